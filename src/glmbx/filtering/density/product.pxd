from libc.math cimport NAN
from libc.stdint cimport int32_t, uint8_t, uint64_t
from libcpp.vector cimport vector

from glmbx.filtering.density.records cimport (
    FAINT_UNIT, Cap, Claim, Contest, Descent, Detection, DivisionHypothesis, FaintBatch, FaintLane,
    FilterStep, Gate, Label, Merge, Merges, Rivals, SureLabel, SureLane
)
from glmbx.models.contract cimport position_of
from glmbx.models.records cimport NONE, Component, axis_count
from glmbx.native.arena cimport Arena
from glmbx.native.atomic cimport atomic_add
from glmbx.native.grid cimport Cells, Grid, Point, cell_along, strip_at
from glmbx.native.memory cimport prefetch

cdef enum:
    BATCH = 1024  # items that a thread takes at a time
    LOOK_AHEAD = 8  # labels
    STINTS_A_THREAD = 6

ctypedef Component* ComponentPointer


cdef cppclass SureStore:
    vector[SureLabel] labels
    vector[char] components
    vector[int32_t] order


cdef cppclass FaintStore:
    vector[char] components
    vector[int32_t] origins


cdef class Density:
    cdef FilterStep step
    cdef Grid grid
    cdef int max_threads
    cdef public Py_ssize_t tracks_confirmed
    cdef readonly Py_ssize_t node_count
    cdef readonly object record, field
    cdef object measurements
    cdef vector[Label] labels, spare_labels
    cdef Py_ssize_t resting_labels  # the general lane's, before any sure ones joined it
    cdef vector[SureStore] sure_stores  # the lane's, and a spare one
    cdef vector[FaintStore] faint_stores
    cdef vector[Claim] claims
    cdef vector[int32_t] sure_buckets, sure_rows
    cdef vector[uint8_t] is_left
    cdef vector[FaintBatch] faint_batches
    cdef vector[float] sieve_places, contest_places
    cdef int scans_since_sorting
    cdef Py_ssize_t most_nodes  # since the buffers were last released
    cdef int releases_due
    cdef vector[Arena] posterior_arenas, prior_arenas, pair_arenas
    cdef vector[Merges] merges
    cdef vector[Gate] gates
    cdef vector[Detection] detections
    cdef vector[Contest] contests
    cdef vector[Point] contest_points
    cdef vector[int32_t] contest_starts, contest_of
    cdef vector[Descent] descents
    cdef vector[ComponentPointer] sisters
    cdef vector[int32_t] unsettled, shared, leaders, next_members, buckets, partition_scratch
    cdef vector[int32_t] order, contested, group_leaders
    cdef vector[Rivals] rivals  # for each of `contested`

    cdef int make_room(self, uint64_t seed) except -1
    cdef void release_buffers(self) noexcept
    cdef int widen_general_lane(self, Py_ssize_t count) except -1
    cdef int widen_sure_lane(self, Py_ssize_t slots) except -1
    cdef int refuse_wide_gates(self) except -1
    cdef int spare_sure_lane(self, Py_ssize_t slots, SureLane* lane) except -1
    cdef int spare_faint_lane(self, Py_ssize_t count, FaintLane* lane) except -1
    cdef void adopt_spare_lanes(self, SureLane sure, Py_ssize_t label_count, FaintLane faint) noexcept
    cdef int list_components(self, vector[ComponentPointer]* listed) except -1
    cdef int select(self, const int32_t* keys, Py_ssize_t items, vector[int32_t]* chosen) except -1


cdef inline void note_truncation(FilterStep* step, Cap cap, double probability) noexcept nogil:
    atomic_add(&step.cut[<int>cap], <long long>(1e6 * probability))


cdef inline int note_merge(FilterStep* step, int thread, Merge merge) except -1 nogil:
    """Keep it for the smoother, if it casts any doubt on a link."""
    if merge.detection != NONE and merge.parent != NONE and merge.parent != merge.rival:
        step.merges[thread].made.push_back(merge)
    return 0


cdef inline void start_label(Label* label, Component* only) noexcept nogil:
    label.components, label.count = only, 1
    label.joint = NULL
    label.member = 0
    label.track = label.origin = label.detection = NONE
    label.reported, label.is_tentative = False, True
    label.link_probability = NAN


cdef inline int32_t as_origin(int32_t mother) noexcept nogil:
    """Encode a mother's track for `Label.origin`, as a number below NONE. Birth cells lie above it."""
    return NONE - 1 - mother if mother != NONE else NONE


cdef inline int32_t mother_of(int32_t origin) noexcept nogil:
    return NONE - 1 - origin if origin < NONE else NONE


cdef inline DivisionHypothesis* divisions_of(const Gate* gate) noexcept nogil:
    return <DivisionHypothesis*>(gate.pairs + gate.count)


cdef inline double to_label_at(const Gate* gate, int pair) noexcept nogil:
    return 1 if pair == NONE else gate.pairs[pair].to_label


cdef inline int32_t parent_node(const FilterStep* step, const Label* label, int component) noexcept nogil:
    return NONE if label.first_node >= step.first_site_node else label.first_node + component


cdef inline const double* measurement_at(const FilterStep* step, int32_t detection) noexcept nogil:
    if detection == NONE:
        return NULL
    return step.scan.measurements + detection * step.scan.width


cdef inline int32_t detection_of(const FilterStep* step, Py_ssize_t contest) noexcept nogil:
    return step.scan.contest_sieve.cells.points[contest].row


cdef inline const double* contest_measurement(const FilterStep* step, Py_ssize_t contest) noexcept nogil:
    if step.scan.is_bare:  # the contests' copies lie closer together
        return &step.scan.contest_sieve.cells.points[contest].at[0]
    return step.scan.measurements + detection_of(step, contest) * step.scan.width


cdef inline double beside_faint(const Contest* contest) noexcept nogil:
    """The share of clutter and births in the intensity of all that is no label."""
    return 1 / (1 + contest.faint / FAINT_UNIT)


cdef inline Py_ssize_t batch_count(Py_ssize_t items) noexcept nogil:
    return (items + <Py_ssize_t>BATCH - 1) // <Py_ssize_t>BATCH


cdef inline Py_ssize_t stint(const FilterStep* step, Py_ssize_t items) noexcept nogil:
    """How many items a thread takes at a time. Threads that work side by side fight over cache lines."""
    return 1 + items // (<Py_ssize_t>STINTS_A_THREAD * step.threads)


cdef inline Py_ssize_t batch_stop(Py_ssize_t batch, Py_ssize_t items) noexcept nogil:
    return min((batch + 1) * <Py_ssize_t>BATCH, items)


cdef inline double survival_of(const FilterStep* step, const Label* label) noexcept nogil:
    return 1 if label.first_node >= step.first_site_node else step.model.motion.survival


cdef inline Contest* contest_at(const FilterStep* step, int32_t detection) noexcept nogil:
    return &step.scan.contests[step.scan.contest_of[detection]]


cdef inline int32_t bucket_at(const FilterStep* step, const Component* component) noexcept nogil:
    """The bucket of 4 strips x 16 cells. Labels are sorted by it, to read the points nearly in order."""
    cdef const Cells* cells = &step.bucket_cells
    cdef int32_t cell[3]
    cdef int a
    cell[1] = cell[2] = 0
    for a in range(axis_count(&step.model)):
        cell[a] = cell_along(cells, a, position_of(&step.model, component, a))
    cdef int32_t strip = strip_at(cells, cell[1], cell[2]), x_cell = cell[0]
    return (strip >> 2) * ((cells.count[0] >> 4) + 1) + (x_cell >> 4)


cdef inline Py_ssize_t bucket_count(const FilterStep* step) noexcept nogil:
    cdef const Cells* cells = &step.bucket_cells
    return ((cells.count[1] * cells.count[2] >> 2) + 1) * ((cells.count[0] >> 4) + 1)


cdef inline void look_ahead(const FilterStep* step, Py_ssize_t index) noexcept nogil:
    """Prefetch a label's components. They lie in last frame's order, which the processor cannot foresee."""
    if index < step.label_count:
        prefetch(step.labels[index].components)
        prefetch(<char*>step.labels[index].components + 64)
        prefetch(<char*>step.labels[index].components + 128)


cdef inline void fetch_pairs(
    const FilterStep* step, Py_ssize_t index, const void* rows, size_t size
) noexcept nogil:
    """Prefetch the entries of `rows` for a later label's detections, and a nearer label's contests."""
    cdef const Gate* gate
    cdef int k
    if index + 2 * LOOK_AHEAD < step.label_count:
        gate = &step.gates[index + 2 * LOOK_AHEAD]
        for k in range(gate.count):
            prefetch(<const char*>rows + gate.pairs[k].detection * size)
            prefetch(step.scan.contest_of + gate.pairs[k].detection)
        gate = &step.gates[index + LOOK_AHEAD]
        for k in range(gate.count):
            prefetch(contest_at(step, gate.pairs[k].detection))


cdef inline double least_existence(const FilterStep* step, const Label* label) noexcept nogil:
    return step.least_tentative if label.track == NONE else step.limits.prune_threshold
