# Find the detections of a past frame in a track's gate, forward from its head or backward from its tail.

from libc.math cimport log, sqrt
from libc.stdint cimport int32_t
from libcpp.algorithm cimport sort, unique
from libcpp.vector cimport vector

from glmbx.models.gaussian.axes cimport NO_GATE
from glmbx.models.attributes.mixture cimport reach
from glmbx.models.records cimport MAX_MODES, NONE, Component, Prediction, StepModel
from glmbx.models.gaussian.per_axis cimport (
    correct, innovation_variance, likelihood, predict, squared_distance, start_at
)
from glmbx.models.attributes.terms cimport mixture_density
from glmbx.native.grid cimport Cells, cell_along, strip_at, strip_span
from glmbx.smoothing.relinking.replay cimport LONGEST_MEMORY
from glmbx.smoothing.window.links cimport Place, Window, WindowFrame, after, measurement_at, prefetch_place

cdef enum:
    MOST_GATED = 2000
    LONGEST_COUNT = 16


cdef struct Search:
    # A gate is a box, and either each mode's largest squared distance or, with attributes, a least density.
    const StepModel* model
    Prediction ahead
    double low[3]
    double high[3]
    double reaches[MAX_MODES]
    double least
    double gate
    bint is_whole_box


cdef inline bint in_gate(const Search* search, const double* point) noexcept nogil:
    cdef int mode
    if search.is_whole_box:
        return True
    if search.model.has_attributes:
        return likelihood(search.model, &search.ahead, point, search.gate) > search.least
    for mode in range(search.model.motion.modes):
        if squared_distance(search.model.dimensions, &search.ahead, mode, point) <= search.reaches[mode]:
            return True
    return False


cdef inline double density_at(const Window* window, const Component* state, Place place) noexcept nogil:
    """Return the predicted density of a detection in the frame after the state's."""
    cdef Prediction ahead
    predict(&window.frames[place.frame].model, state, &ahead)
    return likelihood(&window.frames[place.frame].model, &ahead, measurement_at(window, place), window.gate)


cdef inline int32_t first_not_left_of(
    const WindowFrame* frame, int32_t start, int32_t stop, double x
) noexcept nogil:
    """Find the first detection at or right of `x` in a sorted span of a strip, by binary search.

    The last few are counted instead, since those reads need not wait for each other.
    """
    cdef int32_t index, middle, left = 0
    while stop - start > LONGEST_COUNT:
        middle = start + (stop - start) // 2
        if frame.measurements[middle * frame.width] < x:
            start = middle + 1
        else:
            stop = middle
    for index in range(start, stop):
        left += frame.measurements[index * frame.width] < x
    return start + left


cdef inline int search_box(
    const WindowFrame* frame, const Search* search, vector[int32_t]* gated
) except -1 nogil:
    cdef const Cells* cells = &frame.cells
    cdef int32_t left = cell_along(cells, 0, search.low[0]), right = cell_along(cells, 0, search.high[0])
    cdef int32_t y_cell, z_cell, start, stop, index
    for z_cell in range(cell_along(cells, 2, search.low[2]), cell_along(cells, 2, search.high[2]) + 1):
        for y_cell in range(cell_along(cells, 1, search.low[1]), cell_along(cells, 1, search.high[1]) + 1):
            start, stop = strip_span(cells, strip_at(cells, y_cell, z_cell), left, right)
            for index in range(first_not_left_of(frame, start, stop, search.low[0]), stop):
                if frame.measurements[index * frame.width] > search.high[0] or gated.size() == MOST_GATED:
                    break
                if in_gate(search, frame.measurements + index * frame.width):
                    gated.push_back(index)
    return 0


cdef inline int search_images(
    const WindowFrame* frame, Search* search, vector[int32_t]* gated
) except -1 nogil:
    """Search the box's periodic images across the seams that it crosses. `image` has a bit per axis."""
    cdef const StepModel* model = search.model
    cdef double low[3]
    cdef double high[3]
    cdef double shifts[3]
    cdef int a, image, crossed = 0
    for a in range(model.dimensions):
        low[a], high[a] = search.low[a], search.high[a]
        shifts[a] = model.sensor.period[a] * ((low[a] < model.low[a]) - (high[a] > model.high[a]))
        crossed |= (shifts[a] != 0) << a
    for image in range(1, crossed + 1):
        if image & crossed == image:
            for a in range(model.dimensions):
                search.low[a] = low[a] + shifts[a] * (image >> a & 1)
                search.high[a] = high[a] + shifts[a] * (image >> a & 1)
            search_box(frame, search, gated)
    sort(gated.begin(), gated.end())
    gated.erase(unique(gated.begin(), gated.end()), gated.end())
    return 0


cdef inline int gate_state(
    const Window* window, const StepModel* model, const Component* state, int32_t number, double least,
    vector[int32_t]* gated,
) except -1 nogil:
    """List the detections of frame `number` in a state's gate, down to the density `least`.

    `model` is that of the step into that frame.
    """
    cdef Search search
    cdef double half_widths[3]
    cdef double square, variance
    cdef int a, mode
    search.model, search.least, search.gate, search.is_whole_box = model, least, window.gate, False
    predict(model, state, &search.ahead)
    gated.clear()
    if model.has_attributes:
        reach(model, &search.ahead, least, window.gate, half_widths)
    else:
        for mode in range(model.motion.modes):
            search.reaches[mode] = window.gate
            if least:
                search.reaches[mode] = min(window.gate, 2 * log(search.ahead.peak[mode] / least))
        for a in range(model.dimensions):
            square = 0
            for mode in range(model.motion.modes):
                variance = innovation_variance(model, &search.ahead, mode, a)
                square = max(square, search.reaches[mode] * variance)
            half_widths[a] = sqrt(square)
    search.low[1] = search.low[2] = search.high[1] = search.high[2] = 0
    for a in range(model.dimensions):
        if not half_widths[a]:
            return 0
        search.low[a] = search.ahead.axis[a].position - half_widths[a]
        search.high[a] = search.ahead.axis[a].position + half_widths[a]
    search_box(&window.frames[number], &search, gated)
    return search_images(&window.frames[number], &search, gated) if model.sensor.wraps else 0


cdef inline int list_about(
    const Window* window, int32_t number, const Prediction* centre, const double* half_widths,
    vector[int32_t]* listed,
) except -1 nogil:
    """List the detections of frame `number` that lie in the ellipsoid with these half widths."""
    cdef Search search
    cdef const double* point
    cdef double square
    cdef size_t k, kept = 0
    cdef int a, axes = window.frames.model.dimensions
    search.is_whole_box = True
    search.low[1] = search.low[2] = search.high[1] = search.high[2] = 0
    for a in range(axes):
        search.low[a] = centre.axis[a].position - half_widths[a]
        search.high[a] = centre.axis[a].position + half_widths[a]
    listed.clear()
    search_box(&window.frames[number], &search, listed)
    for k in range(listed.size()):
        point, square = measurement_at(window, Place(number, listed[0][k])), 0
        for a in range(axes):
            square += ((point[a] - centre.axis[a].position) / half_widths[a]) ** 2
        listed[0][kept] = listed[0][k]
        kept += square <= 1
    listed.resize(kept)
    return 0


cdef inline double peak_density(const StepModel* model, const Prediction* ahead) noexcept nogil:
    """Return the density at the predicted position, ignoring features."""
    cdef double point[4]
    cdef int a
    for a in range(4):
        point[a] = ahead.axis[a].position if a < model.dimensions else 0
    return position_density(model, ahead, point)


cdef inline double position_density(
    const StepModel* model, const Prediction* ahead, const double* point
) noexcept nogil:
    if model.has_attributes:
        return mixture_density(model, ahead, point, NULL, NO_GATE)
    return likelihood(model, ahead, point, NO_GATE)


cdef inline void step_back(
    const Window* window, Component* state, int32_t frame, const double* point
) noexcept nogil:
    """Filter back from `frame` to the frame before, and update with `point` there unless it is NULL."""
    cdef Prediction ahead
    predict(&window.frames[frame].backward, state, &ahead)
    correct(&window.frames[frame].backward, &ahead, point, state)


cdef inline int reversed_state(const Window* window, Place tail, Component* state) noexcept nogil:
    """Filter a tail back in time to its first detection. Returns how many detections that took."""
    cdef Place places[LONGEST_MEMORY]
    cdef int32_t frame
    cdef int k, count = 0
    while tail.index != NONE and count < window.memory:
        prefetch_place(window, tail)
        places[count], tail = tail, after(window, tail)
        count += 1
    tail = places[count - 1]
    start_at(&window.frames[tail.frame].backward, measurement_at(window, tail), state)
    for k in range(count - 2, -1, -1):
        for frame in range(places[k + 1].frame, places[k].frame + 1, -1):
            step_back(window, state, frame, NULL)
        step_back(window, state, places[k].frame + 1, measurement_at(window, places[k]))
    return count
