from libc.stdint cimport int32_t, uint64_t
from libcpp.vector cimport vector

from glmbx.spatial.grid cimport Cells, Grid, cell_along, strip_at
from glmbx.tracking.arena cimport Arena
from glmbx.tracking.records cimport NONE, Component, Detection, Gate, Label, Parameters


cdef struct Scan:
    # What a kernel sees of the density and of the frame that updates it.
    Parameters p
    Cells cells
    uint64_t seed
    int threads
    Py_ssize_t label_count
    Py_ssize_t detection_count
    double largest_evidence
    Label* labels
    Gate* gates  # for each label
    Detection* detections  # for each sorted point
    int32_t* shared_labels  # for each label: 0 if it shares a detection, else NONE
    int32_t* shared_detections  # for each point: 0 if several labels gate it, else NONE
    int32_t* leaders  # for each label: the lowest label of its group
    int32_t* next_members  # for each label: the next in the ring of its group
    int32_t* bands  # for each label, then each point: where it goes in the next order, or NONE
    Arena* pair_arenas  # for each thread
    Arena* posterior_arenas


cdef class Density:
    cdef Scan scan
    cdef Grid grid
    cdef int max_threads
    cdef public Py_ssize_t tracks_confirmed
    cdef Py_ssize_t node_count
    cdef vector[Label] labels, spare_labels
    cdef vector[Arena] posterior_arenas, prior_arenas, pair_arenas
    cdef vector[Gate] gates
    cdef vector[Detection] detections
    cdef vector[int32_t] shared_labels, shared_detections, leaders, next_members, bands
    cdef vector[int32_t] order, contested, group_leaders

    cdef void adopt_spare_labels(self, Py_ssize_t count) noexcept
    cdef int select(self, const int32_t* keys, Py_ssize_t items, vector[int32_t]* chosen) except -1


cdef inline const double* point_at(const Scan* scan, int32_t detection) noexcept nogil:
    if detection == NONE:
        return NULL
    return &scan.cells.points[detection].at[0]


cdef inline int32_t band_at(const Scan* scan, const Component* component) noexcept nogil:
    """Labels are ordered by bands of four strips: enough for the points they read to stay in the cache."""
    cdef int32_t z_cell = cell_along(&scan.cells, 2, component.axis[2].position) if scan.p.dimensions == 3 else 0
    return strip_at(&scan.cells, cell_along(&scan.cells, 1, component.axis[1].position), z_cell) >> 2


cdef inline Py_ssize_t band_count(const Scan* scan) noexcept nogil:
    return (scan.cells.count[1] * scan.cells.count[2] >> 2) + 1


cdef inline void drop_label(const Scan* scan, int32_t index) noexcept nogil:
    scan.labels[index].count = 0
    scan.bands[index] = NONE
