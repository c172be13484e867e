# The results of a group's divisions: the first daughter's state, and the start of the second's label.

from libc.stdint cimport int32_t, int64_t

from glmbx.filtering.density.product cimport measurement_at
from glmbx.filtering.density.records cimport CERTAIN, Descent, FilterStep
from glmbx.filtering.update.hypotheses cimport UNDIVIDED, Group, LocalHypothesis
from glmbx.models.contract cimport (
    copy_component, make_daughter, merge, predict, start_at, start_unseen_daughter
)
from glmbx.models.records cimport NONE, Component, Prediction
from glmbx.native.arena cimport Arena, allocate
from glmbx.native.atomic cimport atomic_add, atomic_raise_to


cdef inline void start_first_daughter(
    const FilterStep* step, const Prediction* ahead, const LocalHypothesis* local, Component* born
) noexcept nogil:
    if local.detection == NONE:
        start_unseen_daughter(&step.model, ahead, NULL, born)
    else:
        start_at(&step.model, measurement_at(step, local.detection), born)
        make_daughter(&step.model, born)


cdef inline int32_t likeliest_mother(const Descent* descent) noexcept nogil:
    return <int32_t>((descent.likeliest & 0xFFFFFFFFLL) - 1)


cdef inline int note_missed_sister(
    FilterStep* step, const LocalHypothesis* local, Arena* arena
) except -1 nogil:
    """Merge a missed second daughter into the one Gaussian that her mother's label keeps for them."""
    cdef Component** kept = &step.sisters[local.label]
    cdef Component born
    cdef Prediction ahead
    predict(&step.model, local.prior, &ahead)
    start_unseen_daughter(&step.model, &ahead, measurement_at(step, local.detection), &born)
    born.weight, born.detection, born.parent = local.weight, NONE, NONE
    if kept[0] == NULL:
        kept[0] = <Component*>allocate(arena, step.model.stride)
        copy_component(&step.model, kept[0], &born)
    else:
        merge(&step.model, kept[0], &born)
    return 0


cdef inline int note_second_daughters(FilterStep* step, const Group* group, Arena* arena) except -1 nogil:
    """Write the members' `sisters` and add to `descents`. The local hypotheses must have been weighed."""
    cdef const LocalHypothesis* local
    cdef Descent* descent
    cdef int64_t rank
    cdef size_t k
    for k in range(group.local_hypotheses.size()):
        local = &group.local_hypotheses[k]
        if local.sister == UNDIVIDED or not local.weight:
            continue
        if local.sister == NONE:
            note_missed_sister(step, local, arena)
            continue
        descent, rank = &step.scan.descents[local.sister], <int64_t>(local.weight * (1 << 30))
        atomic_add(&descent.probability, <long long>(local.weight * CERTAIN))
        rank = (rank << 32) + step.labels[local.label].track + 1
        atomic_raise_to(&descent.likeliest, rank)
    return 0
