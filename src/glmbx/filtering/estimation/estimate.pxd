from libc.stdint cimport int32_t

from glmbx.filtering.density.product cimport bucket_at
from glmbx.filtering.density.records cimport CERTAIN, FilterStep, Label
from glmbx.models.records cimport NONE, Component, component_at
from glmbx.models.contract cimport earlier_row, is_inside
from glmbx.native.atomic cimport atomic_add

cdef extern from *:
    const double LIKELY "0.5"
    const double RESOLVED "0.8"  # the weight of a history that ends a confirmed label's time as tentative


cdef inline void drop_label(FilterStep* step, int32_t index) noexcept nogil:
    """Drop a label and count its track as ended. The label must still have its prior components."""
    cdef Label* label = &step.labels[index]
    if label.track != NONE and is_inside(&step.model, label.components):
        atomic_add(&step.tracks_ended, 1)
    label.count = 0
    step.buckets[index] = NONE


cdef inline bint is_missed(const FilterStep* step, const Component* first) noexcept nogil:
    return first.detection == NONE and earlier_row(&step.model, first) == NONE


cdef inline bint is_track_reported(
    const FilterStep* step, double existence, const Component* first
) noexcept nogil:
    if is_missed(step, first):
        return existence >= step.coasting_existence and is_inside(&step.model, first)
    return existence >= min(LIKELY, step.limits.confirm_existence)


cdef inline bint is_reported(const FilterStep* step, const Label* label) noexcept nogil:
    if label.track != NONE:
        return is_track_reported(step, label.existence, label.components)
    if is_missed(step, label.components) and not is_inside(&step.model, label.components):
        return False  # it has left
    return label.existence >= step.limits.confirm_existence


cdef inline double continuity(const Label* label, const Component* prior) noexcept nogil:
    """The chance that a prior component's last detection is the one that its track last reported."""
    return (prior.detection == label.detection) * (1 if label.detection != NONE else label.link_probability)


cdef inline void settle_label(
    FilterStep* step, int32_t index, bint in_best_hypothesis, bint may_report
) noexcept nogil:
    """Record a label's detections, whether to report it, and its bucket, while it is in the cache."""
    cdef Label* label = &step.labels[index]
    cdef const Component* component
    cdef long long weight
    cdef int32_t contest
    cdef int c
    for c in range(label.count):
        component = component_at(&step.model, label.components, c)
        if component.detection != NONE:
            weight = <long long>(component.weight * CERTAIN)
            contest = step.scan.contest_of[component.detection]
            if step.scan.shared[contest] == NONE:
                step.scan.contests[contest].taken += weight
            else:
                atomic_add(&step.scan.contests[contest].taken, weight)
    label.reported = may_report and is_reported(step, label)
    label.detection = label.components.detection if in_best_hypothesis else NONE
    if label.reported and label.detection != NONE:
        label.is_tentative &= label.components.weight < RESOLVED
        contest = step.scan.contest_of[label.detection]
        if step.scan.shared[contest] == NONE:
            step.scan.contests[contest].reports = 1
        else:
            atomic_add(&step.scan.contests[contest].reports, 1)
    step.buckets[index] = bucket_at(step, label.components)
