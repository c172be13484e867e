"""From the hypotheses that a search found to a group's stored posterior: normalise, merge, truncate."""

from libc.math cimport exp
from libc.stdint cimport int16_t, int32_t, uint64_t

from glmbx.filtering.density.product cimport least_existence, measurement_at, note_merge, note_truncation
from glmbx.filtering.estimation.estimate cimport drop_label, is_reported, settle_label
from glmbx.filtering.density.records cimport COMPONENTS, HYPOTHESES, FilterStep, Joint, Label, Merge
from glmbx.filtering.update.daughters cimport note_second_daughters, start_first_daughter
from glmbx.filtering.update.hypotheses cimport (
    UNDIVIDED, Group, Hypotheses, LocalHypothesis, Rank, clear_hypotheses, collapse, is_negligible, sort_ranks
)
from glmbx.models.records cimport NONE, Component, Prediction, StepModel, component_at, divides
from glmbx.models.contract cimport can_merge, copy_component, correct, merge, predict
from glmbx.native.arena cimport Arena, allocate
from glmbx.native.splitmix cimport scramble


cdef inline Component* state_at(const StepModel* model, const Group* group, int32_t state) noexcept nogil:
    return component_at(model, <Component*>group.states.data(), state)


cdef void weigh_local_hypotheses(Group* group) noexcept nogil:
    """Turn log weights into probabilities, and sum them for each local hypothesis."""
    cdef Hypotheses* found = &group.search.found
    cdef size_t h, member, members = group.members.size()
    cdef double total = 0
    cdef int32_t local
    for h in range(found.weights.size()):
        if is_negligible(&group.search, found.weights[h]):
            found.weights[h] = 0
        else:
            found.weights[h] = exp(found.weights[h] - group.search.log_best)
        total += found.weights[h]
    for h in range(found.weights.size()):
        found.weights[h] /= total
        for member in range(members):
            local = found.entries[h * members + member]
            if local != NONE:
                group.local_hypotheses[local].weight += found.weights[h]


cdef int correct_local_hypotheses(FilterStep* step, Group* group) except -1 nogil:
    """Give each local hypothesis a Gaussian.

    Near-equal ones are merged. Those of different labels are merged only if they took the same detection.
    """
    cdef const StepModel* model = &step.model
    cdef LocalHypothesis* local
    cdef Component* fresh
    cdef Component* kept
    cdef const Component* predicted = NULL
    cdef Prediction ahead
    cdef size_t k
    cdef int32_t state, states = 0
    group.ranks.clear()
    for k in range(group.local_hypotheses.size()):
        if group.local_hypotheses[k].weight > 0:
            group.ranks.push_back(Rank(group.local_hypotheses[k].weight, 0, k))
    sort_ranks(&group.ranks)
    if group.states.size() < group.ranks.size() * model.stride:
        group.states.resize(group.ranks.size() * model.stride)
    for k in range(group.ranks.size()):
        local = &group.local_hypotheses[group.ranks[k].hypothesis]
        fresh = state_at(model, group, states)
        if local.prior != predicted:
            predicted = local.prior
            predict(model, predicted, &ahead)
        if local.sister == UNDIVIDED:
            correct(model, &ahead, measurement_at(step, local.detection), fresh)
        else:
            start_first_daughter(step, &ahead, local, fresh)
        fresh.weight, fresh.detection = local.weight, local.detection
        # Until it is stored, a state's parent is the label that may share it, or NONE for any.
        fresh.parent = local.label if local.detection == NONE else NONE
        for state in range(states):
            kept = state_at(model, group, state)
            if kept.parent == fresh.parent and can_merge(model, kept, fresh, step.limits.merge_distance):
                merge(model, kept, fresh)
                local.state = state
                break
        else:
            local.state = states
            states += 1
    return 0


cdef int rank_hypotheses(Group* group) except -1 nogil:
    """Hypotheses that hold the same set of Gaussians become one, with the labelling of the heaviest.

    No later detection could tell them apart, so they would otherwise stay for ever.
    """
    cdef const Hypotheses* found = &group.search.found
    cdef size_t h, member, members = group.members.size()
    cdef uint64_t signature
    cdef int32_t local
    group.ranks.clear()
    for h in range(found.weights.size()):
        if found.weights[h] > 0:
            signature = 0
            for member in range(members):
                local = found.entries[h * members + member]
                if local != NONE:
                    signature += scramble(group.local_hypotheses[local].state)
            group.ranks.push_back(Rank(found.weights[h], signature, h))
    return collapse(group)


cdef inline int32_t component_for(
    const FilterStep* step, Group* group, size_t member, int32_t local
) noexcept nogil:
    """The member's kept component with this local hypothesis's Gaussian, or else the next free index."""
    cdef const int32_t* kept = &group.kept_local[member * step.limits.max_components]
    cdef int32_t c
    if local == NONE:
        return NONE
    for c in range(group.kept_counts[member]):
        if group.local_hypotheses[kept[c]].state == group.local_hypotheses[local].state:
            return c
    return group.kept_counts[member]


cdef int keep_hypotheses(FilterStep* step, Group* group) except -1 nogil:
    """Keep the heaviest hypotheses that fit `max_hypotheses` and `max_components`, and normalise them."""
    cdef Hypotheses* kept = &group.posterior
    cdef size_t k, member, start, members = group.members.size()
    cdef const int32_t* entries
    cdef int32_t component
    cdef double total = 0, cut = 0
    clear_hypotheses(kept)
    group.kept_counts.assign(members, 0)
    if group.kept_local.size() < members * step.limits.max_components:
        group.kept_local.resize(members * step.limits.max_components)
    for k in range(group.ranks.size()):
        entries = &group.search.found.entries[group.ranks[k].hypothesis * members]
        start = kept.entries.size()
        for member in range(members):
            component = component_for(step, group, member, entries[member])
            if component == step.limits.max_components:
                kept.entries.resize(start)
                cut += group.ranks[k].weight
                break
            kept.entries.push_back(component)
        else:
            for member in range(members):
                component = kept.entries[start + member]
                if component == group.kept_counts[member]:
                    group.kept_local[member * step.limits.max_components + component] = entries[member]
                    group.kept_counts[member] += 1
            kept.weights.push_back(group.ranks[k].weight)
            total += group.ranks[k].weight
            if kept.weights.size() == <size_t>step.limits.max_hypotheses:
                break
    if kept.weights.size() < group.ranks.size():
        note_truncation(step, COMPONENTS, cut)
        note_truncation(step, HYPOTHESES, max(1 - total - cut, 0.0))
    for k in range(kept.weights.size()):
        kept.weights[k] /= total
    return 0


cdef Joint* store_joint(const Group* group, Arena* arena) except NULL nogil:
    cdef const Hypotheses* kept = &group.posterior
    cdef Joint* joint = <Joint*>allocate(arena, sizeof(Joint))
    cdef size_t k
    joint.members, joint.hypotheses = group.members.size(), kept.weights.size()
    joint.weights = <double*>allocate(arena, kept.weights.size() * sizeof(double))
    joint.entries = <int16_t*>allocate(arena, kept.entries.size() * sizeof(int16_t))
    for k in range(kept.weights.size()):
        joint.weights[k] = kept.weights[k]
    for k in range(kept.entries.size()):
        joint.entries[k] = kept.entries[k]
    return joint


cdef double link_probability(const Group* group, int32_t index, const Label* label) noexcept nogil:
    """The probability of the label's last link, whichever member of the group makes it.

    The label must have its new components, but still its old `detection`.
    """
    cdef int32_t detection = label.components.detection
    cdef const LocalHypothesis* local
    cdef double linked = 0, alike = 0
    cdef size_t k
    for k in range(group.local_hypotheses.size()):
        local = &group.local_hypotheses[k]
        if local.detection != detection or local.sister != UNDIVIDED:
            continue
        if local.label == index:
            linked += local.weight * local.continuity
            alike += local.weight
        elif detection != NONE and label.detection != NONE and local.earlier == label.detection:
            linked += local.weight
    return linked / alike if detection == NONE and alike else linked


cdef int choose_reports(const FilterStep* step, Group* group) except -1 nogil:
    """Report no more of the members than their likeliest count.

    Four labels that share three objects are each likely to exist. Those that go are not in the best
    hypothesis, or else the least likely.
    """
    cdef const Hypotheses* kept = &group.posterior
    cdef size_t h, member, members = group.members.size(), count, reported = 0, likeliest = 0, weakest = 0
    cdef const Label* label
    cdef double merit, least
    group.is_reported.resize(members)
    for member in range(members):
        label = &step.labels[group.members[member]]
        group.is_reported[member] = label.count > 0 and is_reported(step, label)
        reported += group.is_reported[member]
    if reported < 2:
        return 0
    group.count_weights.assign(reported + 1, 0.0)
    for h in range(kept.weights.size()):
        count = 0
        for member in range(members):
            count += (group.is_reported[member] != 0) & (kept.entries[h * members + member] != NONE)
        group.count_weights[count] += kept.weights[h]
        if group.count_weights[count] > group.count_weights[likeliest]:
            likeliest = count
    while reported > likeliest:
        reported -= 1
        least = 3
        for member in range(members):
            merit = step.labels[group.members[member]].existence + (kept.entries[member] != NONE)
            if group.is_reported[member] and merit < least:
                weakest, least = member, merit
        group.is_reported[weakest] = False
    return 0


cdef int note_merges(FilterStep* step, const Group* group, const LocalHypothesis* kept) except -1 nogil:
    cdef const LocalHypothesis* other
    cdef size_t k
    for k in range(group.local_hypotheses.size()):
        other = &group.local_hypotheses[k]
        if other.state == kept.state and other.weight > 0:
            note_merge(
                step, group.thread,
                Merge(kept.detection, kept.parent, other.parent, other.weight / kept.weight),
            )
    return 0


cdef int store_member(
    FilterStep* step, const Group* group, size_t member, Joint* joint, Arena* arena
) except -1 nogil:
    cdef const StepModel* model = &step.model
    cdef const Hypotheses* kept = &group.posterior
    cdef int32_t c, index = group.members[member]
    cdef Label* label = &step.labels[index]
    cdef const LocalHypothesis* local
    cdef Component* component
    cdef double existence = 0
    cdef size_t h
    for h in range(kept.weights.size()):
        if kept.entries[h * group.members.size() + member] != NONE:
            existence += kept.weights[h]
    if not existence > least_existence(step, label):
        drop_label(step, index)
        return 0
    label.count = group.kept_counts[member]
    label.components = <Component*>allocate(arena, label.count * model.stride)
    for c in range(label.count):
        local = &group.local_hypotheses[group.kept_local[member * step.limits.max_components + c]]
        component = component_at(model, label.components, c)
        copy_component(model, component, state_at(model, group, local.state))
        if component.weight > local.weight:
            note_merges(step, group, local)
        component.parent, component.weight = local.parent, 0
    for h in range(kept.weights.size()):
        c = kept.entries[h * group.members.size() + member]
        if c != NONE:
            component_at(model, label.components, c).weight += kept.weights[h]
    label.existence, label.joint, label.member = min(existence, 1.0), joint, member
    label.link_probability = link_probability(group, index, label)
    return 0


cdef int store_posterior(FilterStep* step, Group* group, Arena* arena) except -1 nogil:
    cdef Joint* joint = NULL
    cdef size_t member
    weigh_local_hypotheses(group)
    if divides(&step.model):
        note_second_daughters(step, group, arena)
    correct_local_hypotheses(step, group)
    rank_hypotheses(group)
    keep_hypotheses(step, group)
    if group.posterior.weights.size() > 1:
        joint = store_joint(group, arena)
    for member in range(group.members.size()):
        store_member(step, group, member, joint, arena)
    choose_reports(step, group)
    for member in range(group.members.size()):
        if step.labels[group.members[member]].count:
            settle_label(
                step, group.members[member], group.posterior.entries[member] != NONE,
                group.is_reported[member],
            )
    return 0
