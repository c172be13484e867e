# The recent scans, in order. A frame has one for each sensor that scanned.
# A track is a doubly linked list of their detections.

from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t
from libcpp.vector cimport vector

from glmbx.models.records cimport NONE, Component, StepModel
from glmbx.native.grid cimport Cells
from glmbx.native.memory cimport prefetch


cdef struct Place:
    # A place names a detection in the window. Scan 0 holds the tracks carried from earlier scans instead.
    int32_t scan
    int32_t index  # or NONE


cdef struct DetectionNode:
    # A node holds a detection's links, and the odds against them.
    int32_t earlier  # index, or NONE
    int32_t later
    uint16_t earlier_gap  # in scans
    uint16_t later_gap
    int32_t slot  # for the kernel that is running; NONE otherwise
    float inverse_intensity  # 1 / the intensity of clutter and births here, times the scan's `unit_volume`
    float birth_share  # the births' share of it. In scan 0, the chance that the track's object is alive
    # The odds, as `packed_odds` gives them, that...
    uint16_t cut_before  # ...what follows the earlier detection is another tail, or none
    uint16_t cut_after  # ...this one is followed by another tail, or none
    uint16_t replaced  # ...the track took another detection of this scan, or none
    uint16_t gap_filled  # ...the track took a detection in the scan before, where it has none


cdef enum:
    EMITTED = -2  # a mother in a scan before the window


cdef struct Lineage:
    # Each detection has one where objects divide. It joins a mother's last detection to her daughters' first.
    int32_t mother  # index, NONE or EMITTED
    int32_t daughters[2]
    int32_t mother_gap  # in scans
    int32_t daughter_gaps[2]
    int32_t parent  # the mother's track, once she has been emitted
    float age  # in scan 0


cdef struct WindowScan:
    double time  # since scan 0
    double unit_volume
    int32_t frame  # counted from 1
    int32_t sensor
    Cells cells  # the scan's, but wider along x and without points
    const double* measurements
    Py_ssize_t width
    Py_ssize_t count
    const int64_t* rows
    DetectionNode* detection_nodes
    Lineage* lineage  # or NULL
    const int32_t* crowded  # the detections for which many labels competed, and likely new objects
    Py_ssize_t crowded_count
    uint8_t* dirty  # for each detection: the last sweep that is to revisit it, or 0
    StepModel model  # of the step into this scan
    StepModel backward  # of the same step with time reversed, which leads into the scan before


cdef struct Window:
    WindowScan* scans
    int32_t last  # scan
    Component* carried  # the states in scan 0
    double gate
    int memory  # how many detections before and after a link enter its weight
    int head_memory  # the same before it, which is more where a part of a track cannot start afresh
    int scans_a_frame  # at most
    int threads
    Py_ssize_t detections
    bint divides
    int64_t* narrowed  # a count of the gates that held too many detections


cdef class LagWindow:
    cdef Window window
    cdef vector[WindowScan] scans
    cdef int64_t narrowed
    cdef object carried, past, records


cdef inline Place nowhere() noexcept nogil:
    return Place(0, NONE)


cdef inline bint same(Place first, Place second) noexcept nogil:
    return first.index == second.index and (first.scan == second.scan or first.index == NONE)


cdef inline DetectionNode* node_at(const Window* window, Place place) noexcept nogil:
    return &window.scans[place.scan].detection_nodes[place.index]


cdef inline const double* measurement_at(const Window* window, Place place) noexcept nogil:
    return window.scans[place.scan].measurements + place.index * window.scans[place.scan].width


cdef inline void prefetch_place(const Window* window, Place place) noexcept nogil:
    if place.index != NONE:
        prefetch(node_at(window, place))
        if place.scan:
            prefetch(measurement_at(window, place))


cdef inline bint has_flow(const Window* window, Place place) noexcept nogil:
    return window.scans[place.scan].model.sensor.flow_column != 0


cdef inline Place before(const Window* window, Place place) noexcept nogil:
    cdef const DetectionNode* own = node_at(window, place)
    return Place(place.scan - own.earlier_gap, own.earlier)


cdef inline Place after(const Window* window, Place place) noexcept nogil:
    cdef const DetectionNode* own = node_at(window, place)
    return Place(place.scan + own.later_gap, own.later)


cdef inline void link(const Window* window, Place earlier, Place later) noexcept nogil:
    """Make each point to the other. Either may be nowhere, which makes the other an end."""
    if earlier.index != NONE:
        node_at(window, earlier).later = later.index
        node_at(window, earlier).later_gap = later.scan - earlier.scan
    if later.index != NONE:
        node_at(window, later).earlier = earlier.index
        node_at(window, later).earlier_gap = later.scan - earlier.scan


cdef inline Lineage* lineage_at(const Window* window, Place place) noexcept nogil:
    return &window.scans[place.scan].lineage[place.index]


cdef inline bint is_mother(const Window* window, Place place) noexcept nogil:
    return window.divides and place.index != NONE and lineage_at(window, place).daughters[0] != NONE


cdef inline bint is_daughter(const Window* window, Place place) noexcept nogil:
    return window.divides and place.index != NONE and lineage_at(window, place).mother != NONE


cdef inline bint in_division(const Window* window, Place place) noexcept nogil:
    return is_mother(window, place) or is_daughter(window, place)


cdef inline Place mother_at(const Window* window, Place place) noexcept nogil:
    """Return the mother's last detection, or nowhere if she is not in the window."""
    if not is_daughter(window, place) or lineage_at(window, place).mother == EMITTED:
        return nowhere()
    return Place(place.scan - lineage_at(window, place).mother_gap, lineage_at(window, place).mother)


cdef inline Place daughter_at(const Window* window, Place mother, int k) noexcept nogil:
    cdef const Lineage* own = lineage_at(window, mother)
    return Place(mother.scan + own.daughter_gaps[k], own.daughters[k])


cdef inline void descend(const Window* window, Place mother, int k, Place daughter) noexcept nogil:
    cdef Lineage* own = lineage_at(window, mother)
    own.daughters[k], own.daughter_gaps[k] = daughter.index, daughter.scan - mother.scan
    lineage_at(window, daughter).mother = mother.index
    lineage_at(window, daughter).mother_gap = own.daughter_gaps[k]


cdef inline void undivide(const Window* window, Place mother) noexcept nogil:
    cdef int k
    for k in range(2):
        lineage_at(window, daughter_at(window, mother, k)).mother = NONE
        lineage_at(window, mother).daughters[k] = NONE
