from libc.math cimport NAN
from libc.stdint cimport int32_t, uint64_t
from libcpp.vector cimport vector

from glmbx.filtering.density.records cimport (
    Cap, Descent, Detection, DivisionHypothesis, FilterStep, Gate, Label, Pair
)
from glmbx.models.contract cimport likelihood, miss_probability, misses_alike, position_of, predict
from glmbx.models.records cimport NONE, Component, Prediction, StepModel, axis_count, component_at
from glmbx.native.arena cimport Arena
from glmbx.native.atomic cimport atomic_add
from glmbx.native.grid cimport Cells, Grid, cell_along, strip_at
from glmbx.native.memory cimport prefetch

cdef enum:
    BATCH = 1024  # items that a thread takes at a time
    LOOK_AHEAD = 8  # labels

ctypedef Component* ComponentPointer


cdef class Density:
    cdef FilterStep step
    cdef Grid grid
    cdef int max_threads
    cdef public Py_ssize_t tracks_confirmed
    cdef readonly Py_ssize_t node_count
    cdef readonly object record
    cdef object measurements
    cdef vector[Label] labels, spare_labels
    cdef vector[Arena] posterior_arenas, prior_arenas, pair_arenas
    cdef vector[Gate] gates
    cdef vector[Detection] detections
    cdef vector[Descent] descents
    cdef vector[ComponentPointer] sisters
    cdef vector[int32_t] unsettled, shared, leaders, next_members, buckets, partition_scratch
    cdef vector[int32_t] order, contested, group_leaders

    cdef int make_room(self, uint64_t seed) except -1
    cdef void adopt_spare_labels(self, Py_ssize_t count) noexcept
    cdef int select(self, const int32_t* keys, Py_ssize_t items, vector[int32_t]* chosen) except -1


cdef inline void note_truncation(FilterStep* step, Cap cap, double probability) noexcept nogil:
    atomic_add(&step.cut[<int>cap], <long long>(1e6 * probability))


cdef inline void start_label(Label* label, Component* only) noexcept nogil:
    label.components, label.count = only, 1
    label.joint = NULL
    label.member = 0
    label.track = label.origin = label.detection = NONE
    label.reported = False
    label.link_probability = NAN


cdef inline int32_t as_origin(int32_t mother) noexcept nogil:
    """Encode a mother's track for `Label.origin`, as a number below NONE. Birth cells lie above it."""
    return NONE - 1 - mother if mother != NONE else NONE


cdef inline int32_t mother_of(const Label* label) noexcept nogil:
    return NONE - 1 - label.origin if label.origin < NONE else NONE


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


cdef inline double survival_of(const FilterStep* step, const Label* label) noexcept nogil:
    return 1 if label.first_node >= step.first_site_node else step.model.motion.survival


cdef inline double detected_weight(const StepModel* model, const Label* label) noexcept nogil:
    """The probability that the label exists and is detected or divides, if it survives."""
    if misses_alike(model):
        return label.existence * model.sensor.detection
    cdef const Component* component
    cdef Prediction ahead
    cdef double total = 0
    cdef int c
    for c in range(label.count):
        component = component_at(model, label.components, c)
        predict(model, component, &ahead)
        total += component.weight * (1 - miss_probability(model, &ahead))
    return min(total, 1.0)


cdef inline double detection_factor(
    const FilterStep* step, const Prediction* ahead, const Pair* pair
) noexcept nogil:
    """P_D g(z) / (the intensity of all else that could have made z: clutter, births and other groups)."""
    cdef double density = likelihood(
        &step.model, ahead, measurement_at(step, pair.detection), step.limits.gate
    )
    cdef const Detection* detection = &step.scan.detections[pair.detection]
    return step.model.sensor.detection * density * detection.inverse_intensity * pair.to_label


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


cdef inline double least_existence(const FilterStep* step, const Label* label) noexcept nogil:
    return step.least_tentative if label.track == NONE else step.limits.prune_threshold
