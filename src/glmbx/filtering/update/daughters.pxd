# What a group's splits leave: the first daughter's state, and the start of the second's label.

from libc.stdint cimport int32_t, int64_t

from glmbx.filtering.density.product cimport measurement_at
from glmbx.filtering.density.records cimport CERTAIN, Descent, FilterStep
from glmbx.filtering.update.hypotheses cimport UNDIVIDED, Group, LocalHypothesis
from glmbx.models.spawning cimport make_daughter, start_unseen_daughter
from glmbx.models.records cimport NONE, Component
from glmbx.models.gaussian.per_axis cimport start_at
from glmbx.models.state cimport copy_component, merge
from glmbx.native.arena cimport Arena, allocate
from glmbx.native.atomic cimport atomic_add, atomic_raise_to


cdef inline void start_first_daughter(
    const FilterStep* step, const Group* group, const LocalHypothesis* outcome, Component* born
) noexcept nogil:
    if outcome.detection == NONE:
        start_unseen_daughter(&step.model, &group.predictions[outcome.prediction], NULL, born)
    else:
        start_at(&step.model, measurement_at(step, outcome.detection), born)
        make_daughter(&step.model, born)


cdef inline int32_t likeliest_mother(const Descent* descent) noexcept nogil:
    return <int32_t>((descent.likeliest & 0xFFFFFFFFLL) - 1)


cdef inline int note_missed_sister(
    FilterStep* step, const Group* group, const LocalHypothesis* outcome, Arena* arena
) except -1 nogil:
    """All that one label may have left are matched by one Gaussian."""
    cdef Component** kept = &step.sisters[outcome.label]
    cdef Component born
    start_unseen_daughter(
        &step.model, &group.predictions[outcome.prediction], measurement_at(step, outcome.detection), &born
    )
    born.weight, born.detection, born.parent = outcome.weight, NONE, NONE
    if kept[0] == NULL:
        kept[0] = <Component*>allocate(arena, step.model.stride)
        copy_component(&step.model, kept[0], &born)
    else:
        merge(&step.model, kept[0], &born)
    return 0


cdef inline int note_second_daughters(FilterStep* step, const Group* group, Arena* arena) except -1 nogil:
    """Once the outcomes are weighed. Writes the members' `sisters`, and adds to detections' `descents`."""
    cdef const LocalHypothesis* outcome
    cdef Descent* descent
    cdef int64_t rank
    cdef size_t k
    for k in range(group.outcomes.size()):
        outcome = &group.outcomes[k]
        if outcome.sister == UNDIVIDED or not outcome.weight:
            continue
        if outcome.sister == NONE:
            note_missed_sister(step, group, outcome, arena)
            continue
        descent, rank = &step.scan.descents[outcome.sister], <int64_t>(outcome.weight * (1 << 30))
        atomic_add(&descent.probability, <long long>(outcome.weight * CERTAIN))
        rank = (rank << 32) + step.labels[outcome.label].track + 1
        atomic_raise_to(&descent.likeliest, rank)
    return 0
