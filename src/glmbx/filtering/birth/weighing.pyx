"""Give each detection the intensity of all that is no known object: clutter, and new objects."""

from cython.parallel cimport prange
from libc.math cimport INFINITY
from libc.stdint cimport int32_t
from libc.string cimport memset

from glmbx.filtering.birth.birth_map cimport Intensity, birth_cell, intensity_of
from glmbx.filtering.density.product cimport BATCH, Density, batch_count, batch_stop, measurement_at
from glmbx.filtering.density.records cimport Detection, FilterStep, Scan
from glmbx.models.records cimport axis_count
from glmbx.native.grid cimport Point
from glmbx.native.memory cimport prefetch
from glmbx.native.sieve cimport add_to_sieve, hide_from_sieve


cdef inline bint repeats(const FilterStep* step, Py_ssize_t index) noexcept nogil:
    """Whether this detection measures the same as the one before it. The grid holds three columns at most."""
    cdef const Point* points = step.scan.sieve.cells.points
    cdef int column
    if not (
        index > 0
        and points[index].at[0] == points[index - 1].at[0]
        and points[index].at[1] == points[index - 1].at[1]
        and points[index].at[2] == points[index - 1].at[2]
    ):
        return False
    for column in range(3, step.model.sensor.columns):
        if measurement_at(step, index)[column] != measurement_at(step, index - 1)[column]:
            return False
    return True


cdef struct Values:
    # One for all the detections, or one for each.
    const double* first
    Py_ssize_t stride


cdef struct Places:
    # What is known of where the detections lie.
    Values clutter  # its intensity
    Values gathering  # the factor on uniform births
    Values seen  # the intensity of first detections, for a unit density of undetected objects
    Values backlog  # those objects are the births of so many steps...
    Values present  # ...and this density of objects from the start
    Values placed  # any further intensity of first detections


cdef inline double at(Values values, Py_ssize_t index) noexcept nogil:
    return values.first[index * values.stride]


cdef inline double newborn_intensity(
    const Places* places, Py_ssize_t k, double uniform, double learned
) noexcept nogil:
    cdef double undetected = at(places.backlog, k) * (uniform * at(places.gathering, k) + learned)
    return at(places.seen, k) * (undetected + at(places.present, k)) + at(places.placed, k)


cdef void weigh_batch(
    FilterStep* step, const Intensity* shared, const Places* given, Py_ssize_t batch
) noexcept nogil:
    # These are copies, which the compiler can see that no store changes.
    cdef Intensity intensity = shared[0]
    cdef Places places = given[0]
    cdef Scan scan = step.scan
    cdef Py_ssize_t index, start = batch * <Py_ssize_t>BATCH, stop = batch_stop(batch, scan.count)
    cdef int32_t cells[BATCH]
    cdef int axes = axis_count(&step.model), located = step.model.sensor.located_column
    cdef double newborn, inverse
    for index in range(start, stop):
        add_to_sieve(&scan.sieve, index)
        cells[index - start] = birth_cell(&intensity, axes, scan.measurements + index * scan.width + located)
        prefetch(intensity.learned + cells[index - start])
    for index in range(start, stop):
        newborn = newborn_intensity(
            &places, index, intensity.uniform, intensity.learned[cells[index - start]]
        )
        inverse = 1 / (at(places.clutter, index) + newborn)
        if repeats(step, index):
            inverse = 0
            hide_from_sieve(&scan.sieve, index)
        scan.detections[index] = Detection(inverse, newborn * inverse, 0, 0, 0)
    memset(scan.is_left + start, True, stop - start)


def weigh_detections(Density density, births, tuple fields, double usual_share):
    """Start each detection's record.

    `fields` are those of `Places`: each a float, or an array with a value for each sorted detection.
    `usual_share` is the least share of new objects in a detection's intensity that the model allows.
    """
    cdef FilterStep* step = &density.step
    cdef Intensity intensity = intensity_of(births)
    cdef Places places
    cdef Values* values = <Values*>&places
    cdef double numbers[6]
    cdef const double[:] array
    cdef Py_ssize_t index, distinct = 1
    cdef double least = INFINITY
    for index in range(6):
        values[index] = Values(&numbers[index], 0)
        if isinstance(fields[index], float):
            numbers[index] = fields[index]
        elif step.scan.count:
            array, distinct = fields[index], step.scan.count
            if len(array) != distinct:
                raise ValueError("the values do not fit the scan")
            values[index] = Values(&array[0], array.strides[0] // <Py_ssize_t>sizeof(double))
    for index in range(min(distinct, step.scan.count)):
        least = min(
            least, at(places.clutter, index) + newborn_intensity(&places, index, intensity.uniform, 0)
        )
    step.scan.largest_inverse_intensity = 1 / least if step.scan.count else 1
    # Where any detection would start a likely tentative track, an unlikely one is not worth keeping.
    step.least_tentative = max(step.limits.prune_threshold, step.limits.candidate_threshold * usual_share)
    step.least_faint = max(step.limits.least_faint, step.least_tentative)
    for index in prange(
        batch_count(step.scan.count), nogil=True, num_threads=step.threads, schedule="static"
    ):
        weigh_batch(step, &intensity, &places, index)
