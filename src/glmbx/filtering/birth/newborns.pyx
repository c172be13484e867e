"""Measurement-driven birth: each detection that no label explains starts a label."""

from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY
from libc.stdint cimport int32_t
from libcpp.vector cimport vector

from glmbx.filtering.density.product cimport (
    BATCH, Density, as_origin, measurement_at, bucket_at, bucket_count, start_label
)
from glmbx.filtering.density.records cimport CERTAIN, Detection, FilterStep, Label
from glmbx.filtering.update.daughters cimport likeliest_mother
from glmbx.models.contract cimport (
    WITH_FLOW, copy_component, is_inside, join_flow, located_at, make_daughter, merge, position_of, start_at
)
from glmbx.models.records cimport NONE, Component, component_at, divides
from glmbx.native.arena cimport Arena, allocate
from glmbx.native.buckets cimport bucket_order
from glmbx.native.grid cimport Cells, Point, cell_along
from glmbx.native.memory cimport at_least

from glmbx.filtering.birth.intensity import MARGIN


cdef struct Intensity:
    Cells cells
    int dimensions
    int margin
    const double* learned
    double uniform
    double present


cdef Intensity intensity_of(births, const double[::1] learned):
    cdef Intensity intensity
    intensity.dimensions = len(births.inner)
    for axis in range(intensity.dimensions):
        intensity.cells.low[axis] = births.low[axis]
        intensity.cells.per_unit[axis] = births.per_unit[axis]
        intensity.cells.count[axis] = births.inner[axis]
    intensity.margin = MARGIN
    intensity.learned = &learned[0]
    intensity.uniform = births.uniform
    intensity.present = 0
    return intensity


cdef inline int32_t birth_cell(const Intensity* intensity, const double* point) noexcept nogil:
    cdef int32_t cell = 0
    cdef int axis
    for axis in range(intensity.dimensions):
        cell *= intensity.cells.count[axis] + 2 * intensity.margin
        cell += cell_along(&intensity.cells, axis, point[axis]) + intensity.margin
    return cell


cdef inline bint repeats(const FilterStep* step, Py_ssize_t index) noexcept nogil:
    """Whether this detection measures the same as the one before it. The grid holds three columns at most."""
    cdef const Point* points = step.scan.cells.points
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


cdef void set_least_tentative(
    FilterStep* step, double least_clutter, double most_clutter, double least_newborn
) noexcept:
    step.scan.largest_inverse_intensity = 1 / (least_clutter + least_newborn)
    # Where any detection would start a likely tentative track, an unlikely one is not worth keeping.
    step.least_tentative = max(
        step.limits.prune_threshold,
        step.limits.candidate_threshold * (1 - most_clutter * (1 / (most_clutter + least_newborn))),
    )


cdef inline void start_detection(
    FilterStep* step, Py_ssize_t index, double clutter, double newborn
) noexcept nogil:
    cdef double inverse_intensity = 0 if repeats(step, index) else 1 / (clutter + newborn)
    step.scan.detections[index] = Detection(inverse_intensity, newborn * inverse_intensity, 0, NULL, 0, 0)
    step.scan.shared[index] = NONE


cdef struct Local:
    # What is known of the place of one detection, or of all.
    double clutter  # its intensity
    double gathering  # the factor on uniform births
    double seen  # the intensity of first detections, for a unit density of undetected objects
    double backlog  # those objects are the births of so many steps...
    double present  # ...and this density of objects from the start
    double placed  # any further intensity of first detections


cdef inline double newborn_intensity(const Local* local, double uniform, double learned) noexcept nogil:
    return local.seen * (local.backlog * (uniform * local.gathering + learned) + local.present) + local.placed


def weigh_detections(Density density, births, const double[:, ::1] places):
    """Start each detection's record with the intensity of what no label made: clutter and new objects.

    `places` has the fields of `Local`, in one row or in one for each sorted detection.
    """
    cdef FilterStep* step = &density.step
    cdef Intensity intensity = intensity_of(births, births.learned.reshape(-1))
    cdef Py_ssize_t index, varies = len(places) > 1
    cdef const Local* local
    cdef double learned, least = INFINITY, most = 0, least_newborn = INFINITY
    for index in range(len(places)):
        local = <const Local*>&places[index, 0]
        least, most = min(least, local.clutter), max(most, local.clutter)
        least_newborn = min(least_newborn, newborn_intensity(local, intensity.uniform, 0))
    if len(places):
        set_least_tentative(step, least, most, least_newborn)
    else:
        set_least_tentative(step, 1, 1, 0)
    for index in prange(step.scan.count, nogil=True, num_threads=step.threads, schedule="static"):
        local = <const Local*>&places[index * varies, 0]
        learned = intensity.learned[
            birth_cell(&intensity, located_at(&step.model, measurement_at(step, index)))
        ]
        start_detection(step, index, local.clutter, newborn_intensity(local, intensity.uniform, learned))


cdef inline void write_newborn(const FilterStep* step, Py_ssize_t index, Component* born) noexcept nogil:
    start_at(&step.model, measurement_at(step, index), born)
    born.detection, born.parent = index, NONE


cdef inline double daughter_existence(const FilterStep* step, Py_ssize_t index) noexcept nogil:
    return min(step.scan.descents[index].probability / CERTAIN, 1.0) if divides(&step.model) else 0


cdef inline double birth_existence(const FilterStep* step, Py_ssize_t index) noexcept nogil:
    cdef const Detection* detection = &step.scan.detections[index]
    cdef double daughter = daughter_existence(step, index)
    return daughter + detection.birth_share * max(1 - detection.taken / CERTAIN - daughter, 0.0)


cdef inline int32_t birth_bucket(FilterStep* step, Py_ssize_t index) noexcept nogil:
    cdef Component born
    cdef const Detection* detection = &step.scan.detections[index]
    cdef double existence = birth_existence(step, index)
    if existence <= max(step.limits.prune_threshold, step.limits.candidate_threshold * detection.birth_share):
        return NONE
    write_newborn(step, index, &born)
    return bucket_at(step, &born)


cdef int start_newborn(
    FilterStep* step, const Intensity* intensity, int32_t index, Label* label, Arena* arena
) except -1 nogil:
    cdef double point[3]
    cdef bint in_flow = step.model.sensor.flow_column != 0
    cdef Component* born = <Component*>allocate(arena, (1 + in_flow) * step.model.stride)
    cdef int a
    write_newborn(step, index, born)
    start_label(label, born)
    label.existence = born.weight = birth_existence(step, index)
    label.detection = index
    cdef bint is_daughter = 2 * daughter_existence(step, index) > label.existence
    if is_daughter:
        make_daughter(&step.model, born)
    if in_flow:
        label.count, born.weight = 2, (1 - WITH_FLOW) * label.existence
        copy_component(&step.model, component_at(&step.model, born, 1), born)
        born.weight = WITH_FLOW * label.existence
        join_flow(&step.model, measurement_at(step, index), born)
        # The updates size their scratch by this cap, so no label may pass it.
        if label.count > step.limits.max_components:
            merge(&step.model, born, component_at(&step.model, born, 1))
            label.count, born.weight = 1, label.existence
    for a in range(step.model.dimensions):
        point[a] = position_of(&step.model, born, a)
    # Outside the region no birth is expected, so one detection there is not enough.
    label.reported = (
        label.existence >= step.limits.confirm_existence
        and step.scan.detections[index].reports == 0
        and is_inside(&step.model, born)
    )
    label.origin = birth_cell(intensity, point)
    # An object that was there from the start says nothing of where objects are born.
    if intensity.present > intensity.uniform + intensity.learned[label.origin]:
        label.origin = NONE
    if is_daughter:
        label.origin = as_origin(likeliest_mother(&step.scan.descents[index]))
    return 0


cdef int add_missed_sisters(Density density) except -1:
    """Append a label for each second daughter that was missed."""
    cdef FilterStep* step = &density.step
    cdef Py_ssize_t index, old = step.label_count
    cdef Component* sister
    cdef Label* label
    density.labels.resize(max(density.labels.size(), <size_t>(2 * old)))
    step.labels = density.labels.data()
    for index in range(old):
        sister = step.sisters[index]
        if sister != NULL and sister.weight > step.limits.prune_threshold:
            label = &step.labels[step.label_count]
            start_label(label, sister)
            label.existence, label.origin = sister.weight, as_origin(step.labels[index].track)
            step.buckets[step.label_count] = bucket_at(step, sister)
            step.label_count += 1
    return 0


cdef int gather_labels(
    FilterStep* step, const Intensity* intensity, const int32_t* order, Py_ssize_t count, Label* gathered,
    Arena* arena,
) except -1 nogil:
    cdef Py_ssize_t k
    for k in range(count):
        if order[k] < step.label_count:
            gathered[k] = step.labels[order[k]]
        else:
            start_newborn(step, intensity, order[k] - step.label_count, &gathered[k], arena)
    return 0


def add_births(Density density, births, double present):
    """Gather the labels that were kept and the new ones, in spatial order."""
    cdef FilterStep* step = &density.step
    cdef Intensity intensity = intensity_of(births, births.learned.reshape(-1))
    if divides(&step.model):
        add_missed_sisters(density)
    cdef Py_ssize_t index, kept, old = step.label_count
    cdef int32_t* order = density.order.data()
    cdef vector[int32_t] bucket_starts
    cdef Label* gathered
    intensity.present = present
    bucket_starts.resize(bucket_count(step) + 1)
    with nogil:
        for index in prange(step.scan.count, num_threads=step.threads, schedule="static"):
            step.buckets[old + index] = birth_bucket(step, index)
        kept = bucket_order(
            step.buckets, old + step.scan.count, bucket_count(step), order, bucket_starts.data(),
            step.threads,
        )
        gathered = at_least(density.spare_labels, kept)
        for index in prange(0, kept, BATCH, num_threads=step.threads, schedule="dynamic"):
            gather_labels(
                step, &intensity, order + index, min(<Py_ssize_t>BATCH, kept - index), gathered + index,
                &step.posterior_arenas[threadid()],
            )
    density.adopt_spare_labels(kept)
