"""Find each label's likely divisions, given the other labels' messages to the detections near it."""

from cython.parallel cimport prange, threadid
from libc.stdint cimport int16_t, int32_t
from libcpp cimport bool as cbool
from libcpp.algorithm cimport sort, stable_sort, unique
from libcpp.vector cimport vector

from glmbx.filtering.association.messages cimport LARGEST_RATIO, send_with_divisions
from glmbx.filtering.density.product cimport (
    BATCH, Density, beside_faint, contest_at, measurement_at, divisions_of
)
from glmbx.filtering.density.records cimport (
    Contest, Descent, DivisionHypothesis, FilterStep, Gate, Label, Pair
)
from glmbx.models.contract cimport (
    MOST_IMAGES, Reach, box_images, chance_to_divide, division_reach, is_centred, is_nearer, pair_density,
    predict, single_density, squared_reach, volume_at
)
from glmbx.models.records cimport NONE, Box, Component, Prediction, StepModel, box_columns, component_at
from glmbx.native.arena cimport Arena, allocate
from glmbx.native.grid cimport Walk, next_span, walk_box

# A division costs far more to follow than a pair, so it needs this many times `prune_threshold`.
cdef double DIVISION_PRUNE_FACTOR = 10
# A daughter whose sister is missed is sought within this share of the squared reach.
cdef double SINGLE_REACH = 0.5

cdef enum:
    MOST_NEAR = 64  # so many detections near a mother are tried, those of highest `merit`


cdef struct Near:
    int32_t detection
    double to_label
    double worth  # `to_label` times the detection's inverse intensity
    double merit  # the same for an intensity in space, where `Reach.highest` is


cdef struct Proposal:
    double share  # its weight over that of the label's hypotheses without a division
    double factor
    double ratio
    int component
    Near first
    Near second


cdef struct Widened:
    int32_t label
    Gate gate


cdef cppclass DivisionScratch:
    vector[int32_t] listed
    vector[Near] near
    vector[Proposal] proposals
    vector[Pair] pairs
    vector[DivisionHypothesis] divisions
    vector[Widened] widened
    char own_cache_line[128]


cdef cbool worthier(const Near& a, const Near& b) noexcept nogil:
    return a.merit > b.merit


cdef cbool likelier(const Proposal& a, const Proposal& b) noexcept nogil:
    return a.share > b.share


cdef inline Near near_to(const FilterStep* step, int32_t label, int32_t index) noexcept nogil:
    cdef const Contest* contest = contest_at(step, index)
    cdef const Pair* pair = contest.pairs
    cdef double messages = 0
    while pair != NULL:
        messages += pair.to_detection if pair.label != label else 0
        pair = pair.next
    cdef double worth = contest.inverse_intensity * beside_faint(contest) / (1 + messages)
    return Near(index, 1 / (1 + messages), worth, worth * volume_at(&step.model, measurement_at(step, index)))


cdef int list_near(
    const FilterStep* step, int32_t label, const Reach* reach, DivisionScratch* scratch
) except -1 nogil:
    cdef vector[int32_t]* listed = &scratch.listed
    cdef Box images[MOST_IMAGES]
    cdef Walk walk
    cdef int32_t index
    cdef int k
    listed.clear()
    for k in range(box_images(&step.model, &reach.box, images)):
        walk = walk_box(&step.scan.sieve.cells, box_columns(&step.model), images[k].low, images[k].high)
        while next_span(&step.scan.sieve.cells, &walk):
            for index in range(walk.start, walk.stop):
                if not step.scan.is_left[index]:
                    continue
                if squared_reach(&step.model, reach, measurement_at(step, index)) <= 1:
                    listed.push_back(index)
    sort(listed.begin(), listed.end())
    listed.erase(unique(listed.begin(), listed.end()), listed.end())
    scratch.near.clear()
    for index in listed[0]:
        scratch.near.push_back(near_to(step, label, index))
    stable_sort(scratch.near.begin(), scratch.near.end(), worthier)
    scratch.near.resize(min(scratch.near.size(), <size_t>MOST_NEAR))
    return 0


cdef inline int propose(
    const FilterStep* step, DivisionScratch* scratch, int component, double factor, double scale,
    double total, Near first, Near second,
) except -1 nogil:
    """Keep a division unless it is negligible.

    `factor` lacks the detections' inverse intensities. Times `scale`, it is comparable to `Pair.ratio`.
    """
    cdef double share = factor * first.worth * second.worth * scale / total
    if share > DIVISION_PRUNE_FACTOR * step.limits.prune_threshold:
        factor *= first.worth / first.to_label * second.worth / second.to_label
        scratch.proposals.push_back(
            Proposal(share, factor, min(factor * scale, LARGEST_RATIO), component, first, second)
        )
    return 0


cdef int propose_for(
    const FilterStep* step, int32_t index, int c, double scale, double total, DivisionScratch* scratch
) except -1 nogil:
    """Propose the divisions of component `c`.

    `total` is the weight of the label's hypotheses without a division, in the units of `Pair.ratio`.
    """
    cdef const StepModel* model = &step.model
    cdef const double* points[2]
    cdef Near missed = Near(NONE, 1, 1, 1), first, second
    cdef Prediction ahead
    cdef size_t k, other
    predict(model, component_at(model, step.labels[index].components, c), &ahead)
    cdef double chance = chance_to_divide(&ahead), gate = step.limits.gate, density
    cdef double least = DIVISION_PRUNE_FACTOR * step.limits.prune_threshold * total / (chance * scale)
    if not chance:
        return 0
    cdef Reach reach = division_reach(model, &ahead, gate)
    list_near(step, index, &reach, scratch)
    propose(step, scratch, c, chance * (1 - model.sensor.detection) ** 2, scale, total, missed, missed)
    for k in range(scratch.near.size()):
        points[0] = measurement_at(step, scratch.near[k].detection)
        if squared_reach(model, &reach, points[0]) <= SINGLE_REACH:
            density = single_density(model, &ahead, points[0], gate)
            propose(step, scratch, c, chance * density, scale, total, scratch.near[k], missed)
        for other in range(k + 1, scratch.near.size()):
            first, second = scratch.near[k], scratch.near[other]
            if reach.highest * first.merit * second.merit < least:
                break
            points[1] = measurement_at(step, second.detection)
            if not is_centred(model, &reach, points[0], points[1], model.sensor.located_column):
                continue
            density = pair_density(model, &ahead, points[0], points[1], gate)
            if is_nearer(model, &reach, points[1], points[0]):
                first, second = second, first
            propose(step, scratch, c, chance * density, scale, total, first, second)
    return 0


cdef int16_t pair_for(vector[Pair]* pairs, int32_t label, Near near) except -2 nogil:
    cdef size_t k
    if near.detection == NONE:
        return NONE
    for k in range(pairs.size()):
        if pairs[0][k].detection == near.detection:
            return k
    pairs.push_back(Pair(0, 0, near.to_label, label, near.detection, NULL))
    return pairs.size() - 1


cdef int widen_gate(
    const FilterStep* step, int32_t index, DivisionScratch* scratch, Arena* arena
) except -1 nogil:
    """Make a gate with the likeliest proposals, and a pair for each of their detections."""
    cdef Gate gate = step.gates[index]
    cdef Proposal proposal
    cdef int16_t first, second
    cdef int k
    stable_sort(scratch.proposals.begin(), scratch.proposals.end(), likelier)
    scratch.proposals.resize(min(scratch.proposals.size(), <size_t>step.limits.max_pairs))
    scratch.pairs.assign(gate.pairs, gate.pairs + gate.count)
    scratch.divisions.clear()
    for proposal in scratch.proposals:
        first = pair_for(&scratch.pairs, index, proposal.first)
        second = pair_for(&scratch.pairs, index, proposal.second)
        scratch.divisions.push_back(
            DivisionHypothesis(proposal.factor, proposal.ratio, proposal.component, first, second)
        )
    gate.count, gate.divisions = scratch.pairs.size(), scratch.divisions.size()
    gate.pairs = <Pair*>allocate(
        arena, gate.count * sizeof(Pair) + gate.divisions * sizeof(DivisionHypothesis)
    )
    for k in range(gate.count):
        gate.pairs[k] = scratch.pairs[k]
    for k in range(gate.divisions):
        divisions_of(&gate)[k] = scratch.divisions[k]
    send_with_divisions(&gate)
    scratch.widened.push_back(Widened(index, gate))
    return 0


cdef int propose_for_label(
    FilterStep* step, int32_t index, DivisionScratch* scratch, Arena* arena
) except -1 nogil:
    cdef const StepModel* model = &step.model
    cdef const Label* label = &step.labels[index]
    cdef const Gate* gate = &step.gates[index]
    cdef double total = 1, survival = model.motion.survival, detected = 0
    cdef int k
    for k in range(gate.outcome_count):
        if gate.outcomes[k].pair == NONE:
            detected += component_at(model, label.components, gate.outcomes[k].component).weight * (
                1 - gate.outcomes[k].factor
            )
    cdef double scale = survival / (1 - survival * min(detected, 1.0))
    for k in range(gate.count):
        total += gate.pairs[k].ratio * gate.pairs[k].to_label
    scratch.proposals.clear()
    for k in range(label.count):
        propose_for(step, index, k, scale * component_at(model, label.components, k).weight, total, scratch)
    return widen_gate(step, index, scratch, arena) if scratch.proposals.size() else 0


cdef void replace_gate(FilterStep* step, const Widened* widened) noexcept nogil:
    """Put the new gate's pairs in their detections' lists, in place of the old gate's."""
    cdef const Gate* old = &step.gates[widened.label]
    cdef Pair** slot
    cdef Pair* pair
    cdef int k
    for k in range(widened.gate.count):
        pair = &widened.gate.pairs[k]
        slot = &contest_at(step, pair.detection).pairs
        if k < old.count:
            while slot[0] != &old.pairs[k]:
                slot = &slot[0].next
            pair.next = old.pairs[k].next
        else:
            pair.next = slot[0]
            if pair.next != NULL:
                step.scan.shared[step.scan.contest_of[pair.detection]] = 0
        slot[0] = pair
    step.gates[widened.label] = widened.gate


def propose_divisions(Density density):
    """Add likely divisions to the gates. Returns True if any, and belief propagation must then run again.

    Writes the gates of the labels that may divide, and those detections' `pairs` and `shared`. Clears
    `descents` and `sisters`.
    """
    cdef FilterStep* step = &density.step
    cdef vector[DivisionScratch] scratches
    cdef Py_ssize_t index, found = 0
    cdef size_t k
    scratches.resize(step.threads)
    with nogil:
        for index in prange(step.scan.count, num_threads=step.threads, schedule="static"):
            step.scan.descents[index] = Descent(0, 0)
        for index in prange(step.label_count, num_threads=step.threads, schedule="dynamic", chunksize=BATCH):
            step.sisters[index] = <Component*>NULL
            propose_for_label(step, index, &scratches[threadid()], &step.pair_arenas[threadid()])
        for index in range(step.threads):
            found += scratches[index].widened.size()
            for k in range(scratches[index].widened.size()):
                replace_gate(step, &scratches[index].widened[k])
    return found > 0
