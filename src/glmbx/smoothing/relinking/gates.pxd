# Find the detections of a past scan in a track's gate, forward from its head or backward from its tail.

from libc.stdint cimport int32_t
from libcpp.algorithm cimport sort, unique
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from glmbx.models.contract cimport (
    MOST_IMAGES, Reach, bound, box_images, clear_box, correct, gate_limits, in_gate, likelihood, passes_by,
    predict, squared_reach, start_at
)
from glmbx.models.records cimport (
    NO_GATE, NONE, Box, Component, GateLimits, Prediction, StepModel, box_columns, wraps
)
from glmbx.native.atomic cimport atomic_add
from glmbx.native.grid cimport Walk, next_span, walk_box
from glmbx.smoothing.window.links cimport (
    Place, Window, WindowScan, after, before, measurement_at, prefetch_place
)

cdef enum:
    MOST_GATED = 2000  # a gate that holds more keeps the likeliest
    LONGEST_COUNT = 16


cdef struct Search:
    # It is for the detections in a prediction's gate, or else for those within a mother's reach.
    const StepModel* model
    const Prediction* ahead
    GateLimits limits
    double gate_reach
    const Reach* reach


cdef inline bint is_sought(const Search* search, const double* measurement) noexcept nogil:
    if search.reach != NULL:
        return squared_reach(search.model, search.reach, measurement) <= 1
    return in_gate(search.model, search.ahead, measurement, &search.limits, search.gate_reach)


cdef inline double density_at(const Window* window, const Component* state, Place place) noexcept nogil:
    """Return the predicted density of a detection in the scan after the state's."""
    cdef Prediction ahead
    predict(&window.scans[place.scan].model, state, &ahead)
    return likelihood(&window.scans[place.scan].model, &ahead, measurement_at(window, place), window.gate)


cdef inline int32_t first_not_left_of(
    const WindowScan* scan, int32_t start, int32_t stop, double x
) noexcept nogil:
    """Find the first detection at or right of `x` in a sorted span of a strip, by binary search.

    The last few are counted instead, since those reads need not wait for each other.
    """
    cdef int32_t index, middle, left = 0
    while stop - start > LONGEST_COUNT:
        middle = start + (stop - start) // 2
        if scan.measurements[middle * scan.width] < x:
            start = middle + 1
        else:
            stop = middle
    for index in range(start, stop):
        left += scan.measurements[index * scan.width] < x
    return start + left


cdef inline int search_box(
    const WindowScan* scan, const Search* search, const Box* box, vector[int32_t]* found
) except -1 nogil:
    cdef Walk walk = walk_box(&scan.cells, box_columns(search.model), box.low, box.high)
    cdef int32_t index
    while next_span(&scan.cells, &walk):
        for index in range(first_not_left_of(scan, walk.start, walk.stop, box.low[0]), walk.stop):
            if scan.measurements[index * scan.width] > box.high[0]:
                break
            if is_sought(search, scan.measurements + index * scan.width):
                found.push_back(index)
    return 0


cdef inline int narrow(const WindowScan* scan, const Search* search, vector[int32_t]* found) except -1 nogil:
    cdef vector[pair[double, int32_t]] ranked
    cdef const double* measurement
    cdef double remoteness
    cdef int32_t index
    for index in found[0]:
        measurement = scan.measurements + index * scan.width
        if search.reach != NULL:
            remoteness = squared_reach(search.model, search.reach, measurement)
        else:
            remoteness = -likelihood(search.model, search.ahead, measurement, NO_GATE)
        ranked.push_back(pair[double, int32_t](remoteness, index))
    sort(ranked.begin(), ranked.end())
    found.resize(MOST_GATED)
    for index in range(MOST_GATED):
        found[0][index] = ranked[index].second
    return 0


cdef inline int search_scan(
    const Window* window, int32_t number, const Search* search, const Box* box, vector[int32_t]* found
) except -1 nogil:
    """Search the box, and its images across any seams."""
    cdef Box images[MOST_IMAGES]
    cdef const WindowScan* scan = &window.scans[number]
    cdef int k
    found.clear()
    if box.low[0] > box.high[0]:
        return 0
    if wraps(search.model):
        for k in range(box_images(search.model, box, images)):
            search_box(scan, search, &images[k], found)
        sort(found.begin(), found.end())
        found.erase(unique(found.begin(), found.end()), found.end())
    else:
        search_box(scan, search, box, found)
    if found.size() > MOST_GATED:
        atomic_add(window.narrowed, 1)
        narrow(scan, search, found)
    return 0


cdef inline int gate_prediction(
    const Window* window, const StepModel* model, const Prediction* ahead, int32_t number, double least,
    vector[int32_t]* gated,
) except -1 nogil:
    """List the detections of scan `number` in a prediction's gate, down to the density `least`.

    `model` is that of the step into that scan.
    """
    cdef Search search = Search(model, ahead, gate_limits(window.gate, least), 0, NULL)
    cdef Box box
    clear_box(model, &box)
    search.gate_reach = bound(model, ahead, 1, &search.limits, &box)
    return search_scan(window, number, &search, &box, gated)


cdef inline int list_about(
    const Window* window, int32_t number, const Reach* reach, vector[int32_t]* listed
) except -1 nogil:
    """List the detections of scan `number` within a mother's reach, whose box must be for that sensor."""
    cdef Search search
    search.model, search.reach = &window.scans[number].model, reach
    return search_scan(window, number, &search, &reach.box, listed)


cdef inline void step_back(
    const Window* window, Component* state, int32_t scan, const double* measurement
) noexcept nogil:
    """Filter back from `scan` to the scan before, and update with `measurement` there unless it is NULL."""
    cdef Prediction ahead
    if measurement == NULL and passes_by(&window.scans[scan].backward, state):
        return
    predict(&window.scans[scan].backward, state, &ahead)
    correct(&window.scans[scan].backward, &ahead, measurement, state)


cdef inline int reversed_state(const Window* window, Place tail, Component* state) noexcept nogil:
    """Filter a tail back in time to its first detection. Returns how many frames had a detection of it."""
    cdef Place place = tail, earlier
    cdef int32_t scan
    cdef int _, frames = 1
    for _ in range(window.memory - 1):
        if after(window, place).index == NONE:
            break
        place = after(window, place)
        prefetch_place(window, place)
    start_at(&window.scans[place.scan].model, measurement_at(window, place), state)
    while place.scan > tail.scan:
        earlier = before(window, place)
        for scan in range(place.scan, earlier.scan + 1, -1):
            step_back(window, state, scan, NULL)
        step_back(window, state, earlier.scan + 1, measurement_at(window, earlier))
        frames += window.scans[earlier.scan].frame != window.scans[place.scan].frame
        place = earlier
    return frames
