# Measurement-driven birth: each detection that nothing known explains starts a new object.

from libc.stdint cimport int32_t

from glmbx.filtering.birth.birth_map cimport Intensity, birth_cell
from glmbx.filtering.density.product cimport (
    as_origin, beside_faint, contest_measurement, detection_of, start_label
)
from glmbx.filtering.density.records cimport CERTAIN, Contest, FilterStep, Label
from glmbx.filtering.update.daughters cimport likeliest_mother
from glmbx.models.contract cimport (
    WITH_FLOW, copy_component, is_inside, join_flow, make_daughter, merge, position_of, start_at
)
from glmbx.models.records cimport NONE, Component, axis_count, component_at, divides
from glmbx.native.arena cimport Arena, allocate


cdef inline double daughter_existence(const FilterStep* step, Py_ssize_t contest) noexcept nogil:
    if not divides(&step.model):
        return 0
    return min(step.scan.descents[detection_of(step, contest)].probability / CERTAIN, 1.0)


cdef inline double unexplained(const FilterStep* step, Py_ssize_t index) noexcept nogil:
    """The probability that the contest's detection is clutter or a new object's first."""
    cdef const Contest* contest = &step.scan.contests[index]
    return max(1 - contest.taken / CERTAIN - daughter_existence(step, index), 0.0) * beside_faint(contest)


cdef inline double birth_existence(const FilterStep* step, Py_ssize_t contest) noexcept nogil:
    """It is 0 for an object that is not worth keeping."""
    cdef double share = step.scan.contests[contest].birth_share
    cdef double existence = daughter_existence(step, contest) + share * unexplained(step, contest)
    return existence * (existence > max(step.limits.prune_threshold, step.limits.candidate_threshold * share))


cdef inline int newborn_components(const FilterStep* step) noexcept nogil:
    return 2 if step.model.sensor.flow_column and step.limits.max_components > 1 else 1


cdef inline int32_t write_newborn(
    const FilterStep* step, const Intensity* intensity, Py_ssize_t contest, double existence, Component* born
) noexcept nogil:
    """Write `newborn_components`, and return their origin. In a flow, the first moves with it."""
    cdef int32_t detection = detection_of(step, contest)
    cdef bint is_daughter = 2 * daughter_existence(step, contest) > existence
    cdef Component spare
    cdef Component* apart = component_at(&step.model, born, 1) if newborn_components(step) > 1 else &spare
    cdef double point[3]
    cdef int a
    start_at(&step.model, contest_measurement(step, contest), born)
    born.weight, born.detection, born.parent = existence, detection, NONE
    if divides(&step.model) and is_daughter:
        make_daughter(&step.model, born)
    if step.model.sensor.flow_column:
        copy_component(&step.model, apart, born)
        born.weight, apart.weight = WITH_FLOW * existence, (1 - WITH_FLOW) * existence
        join_flow(&step.model, contest_measurement(step, contest), born)
        if apart == &spare:
            merge(&step.model, born, apart)
    if divides(&step.model) and is_daughter:
        return as_origin(likeliest_mother(&step.scan.descents[detection]))
    for a in range(axis_count(&step.model)):
        point[a] = position_of(&step.model, born, a)
    cdef int32_t cell = birth_cell(intensity, axis_count(&step.model), point)
    # An object that was there from the start says nothing of where objects are born.
    if intensity.present > intensity.uniform + intensity.learned[cell]:
        return NONE
    return cell


cdef inline int start_newborn(
    const FilterStep* step, const Intensity* intensity, Py_ssize_t contest, Label* label, Arena* arena
) except -1 nogil:
    start_label(label, <Component*>allocate(arena, newborn_components(step) * step.model.stride))
    label.count, label.existence = newborn_components(step), birth_existence(step, contest)
    label.origin = write_newborn(step, intensity, contest, label.existence, label.components)
    label.detection = label.components.detection
    # Outside the region no birth is expected, so one detection there is not enough.
    label.reported = (
        label.existence >= step.limits.confirm_existence
        and step.scan.contests[contest].reports == 0
        and is_inside(&step.model, label.components)
    )
    return 0
