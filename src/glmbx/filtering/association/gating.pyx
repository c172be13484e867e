"""Find the detections that each label of the general lane could have made."""

from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t
from libcpp cimport bool as cbool
from libcpp.algorithm cimport sort
from libcpp.vector cimport vector

from glmbx.filtering.association.gates cimport (
    TOGETHER, Gating, Hit, Query, check_gatings, gate_together, start_gatings
)
from glmbx.filtering.association.messages cimport LARGEST_RATIO, press_claim
from glmbx.filtering.density.product cimport (
    LOOK_AHEAD, Density, look_ahead, note_truncation, stint, survival_of
)
from glmbx.filtering.density.records cimport PAIRS, FilterStep, Gate, Label, Outcome, Pair
from glmbx.models.contract cimport misses_alike
from glmbx.models.records cimport NONE, component_at
from glmbx.native.arena cimport Arena, allocate, commit, reserve

cdef enum:
    LABELS_AT_A_TIME = 256
    HINTS = 256  # a power of two


cdef struct Gated:
    double ratio
    int32_t detection
    int32_t pair  # or NONE if it is dropped


cdef cppclass GateScratch:
    vector[Outcome] outcomes  # of a few labels. Each names a detection at first, and then an entry of `gated`
    vector[Gated] gated  # of one label
    vector[Gated] ranked
    int32_t hints[HINTS]  # for a detection's lowest bits: the last entry of `gated` that had them
    char own_cache_line[128]


cdef cbool stronger(const Gated& a, const Gated& b) noexcept nogil:
    return a.ratio > b.ratio if a.ratio != b.ratio else a.detection < b.detection


cdef inline int32_t entry_for(GateScratch* scratch, int32_t detection, int32_t count) noexcept nogil:
    """The detection's place among the first `count` of `gated`, or else `count`."""
    cdef const Gated* gated = scratch.gated.data()
    cdef int32_t entry = scratch.hints[detection & (HINTS - 1)]
    if not 0 <= entry < count or (gated[entry].detection ^ detection) & (HINTS - 1):
        return count
    while entry >= 0 and gated[entry].detection != detection:
        entry -= 1
    return entry if entry >= 0 else count


cdef inline int32_t sum_over_components(
    const FilterStep* step, const Label* label, Outcome* outcomes, Py_ssize_t outcome_count,
    GateScratch* scratch,
) except -1 nogil:
    """Fill `gated` with the ratio of each of the label's detections, and return their count."""
    cdef double weight, detected = 0, survival = survival_of(step, label)
    cdef Py_ssize_t k
    cdef int32_t entry, count = 0
    if <Py_ssize_t>scratch.gated.size() < outcome_count:
        scratch.gated.resize(2 * outcome_count)
    cdef Gated* gated = scratch.gated.data()
    for k in range(outcome_count):
        weight = component_at(&step.model, label.components, outcomes[k].component).weight
        if outcomes[k].pair == NONE:
            detected += weight * (1 - outcomes[k].factor)
            continue
        entry = entry_for(scratch, outcomes[k].pair, count) if label.count > 1 else count
        if entry == count:
            gated[count] = Gated(0, outcomes[k].pair, NONE)
            scratch.hints[outcomes[k].pair & (HINTS - 1)] = count
            count += 1
        gated[entry].ratio += weight * outcomes[k].factor
        outcomes[k].pair = entry
    weight = survival / (1 - survival * min(detected, 1.0))
    for k in range(count):
        gated[k].ratio *= weight * step.scan.detections[gated[k].detection].inverse_intensity
        gated[k].ratio = min(gated[k].ratio, LARGEST_RATIO)
    return count


cdef int cap_pairs(FilterStep* step, GateScratch* scratch, int32_t count) except -1 nogil:
    """Keep only the `max_pairs` strongest."""
    cdef Gated* gated = scratch.gated.data()
    cdef double total = 1, cut = 0
    cdef int32_t k, kept = 0
    scratch.ranked.clear()
    for k in range(count):
        if gated[k].pair != NONE:
            scratch.ranked.push_back(gated[k])
    sort(scratch.ranked.begin(), scratch.ranked.end(), stronger)
    for k in range(count):
        if gated[k].pair == NONE:
            continue
        total += gated[k].ratio
        if stronger(gated[k], scratch.ranked[step.limits.max_pairs]):
            gated[k].pair = kept
            kept += 1
        else:
            gated[k].pair = NONE
            cut += gated[k].ratio
    note_truncation(step, PAIRS, cut / total)
    return kept


cdef inline int keep_pairs(
    FilterStep* step, const Label* label, GateScratch* scratch, int32_t count
) except -1 nogil:
    """Number the detections that are worth keeping, and return their count.

    A tentative track also drops those much weaker than its best. Ratios above 1 count as 1 there: the
    strongest detection may well belong to another label.
    """
    cdef Gated* gated = scratch.gated.data()
    cdef double strongest = 0
    cdef int32_t k, kept = 0
    cdef bint is_kept
    for k in range(count if label.is_tentative else 0):
        strongest = max(strongest, gated[k].ratio)
    cdef double least = step.limits.candidate_threshold * min(strongest, 1.0)
    for k in range(count):
        is_kept = (gated[k].ratio >= least) & (
            gated[k].ratio > step.limits.prune_threshold * (1 + step.scan.detections[gated[k].detection].held)
        )
        gated[k].pair = kept if is_kept else NONE
        kept += is_kept
    return kept if kept <= step.limits.max_pairs else cap_pairs(step, scratch, count)


cdef inline void press_claims(const FilterStep* step, const Gate* gate) noexcept nogil:
    """Tell the sure labels the most that this label's message to each of its detections could be."""
    cdef double total = 0, others
    cdef const Pair* pair
    cdef int k
    for k in range(gate.count):
        total += gate.pairs[k].ratio / (1 + step.scan.detections[gate.pairs[k].detection].held)
    for k in range(gate.count):
        pair = &gate.pairs[k]
        if step.scan.detections[pair.detection].held:
            others = max(total - pair.ratio / (1 + step.scan.detections[pair.detection].held), 0.0)
            press_claim(step, &step.scan.detections[pair.detection], pair.ratio / (1 + others))


cdef inline int write_gate(
    FilterStep* step, Py_ssize_t index, Outcome* outcomes, Py_ssize_t outcome_count, GateScratch* scratch,
    Arena* arena,
) except -1 nogil:
    cdef const Label* label = &step.labels[index]
    cdef int32_t k, pair, count = sum_over_components(step, label, outcomes, outcome_count, scratch)
    cdef const Gated* gated = scratch.gated.data()
    cdef Gate gate
    gate.count, gate.divisions, gate.outcome_count = keep_pairs(step, label, scratch, count), 0, 0
    gate.pairs = <Pair*>allocate(arena, gate.count * sizeof(Pair))
    for k in range(count):
        if gated[k].pair != NONE:
            gate.pairs[gated[k].pair].detection = gated[k].detection
            gate.pairs[gated[k].pair].ratio = gated[k].ratio
    gate.outcomes = <Outcome*>reserve(arena, outcome_count * sizeof(Outcome))
    for k in range(outcome_count):
        pair = NONE if outcomes[k].pair == NONE else gated[outcomes[k].pair].pair
        gate.outcomes[gate.outcome_count] = Outcome(outcomes[k].factor, outcomes[k].component, pair)
        gate.outcome_count += (pair != NONE) | (outcomes[k].pair == NONE)
    commit(arena, gate.outcome_count * sizeof(Outcome))
    step.gates[index] = gate
    return 0


cdef inline Py_ssize_t add_outcomes(
    const FilterStep* step, Gating* gating, const int32_t* components, int queries, GateScratch* scratch,
    Py_ssize_t count,
) except -1 nogil:
    """Gate the queries, and add each one's hits and then its miss to the first `count` outcomes."""
    cdef Py_ssize_t k, hit_count = gate_together(step, False, gating, queries)
    cdef Py_ssize_t ends[TOGETHER]
    cdef const Hit* hit
    if <Py_ssize_t>scratch.outcomes.size() < count + hit_count + queries:
        scratch.outcomes.resize(2 * (count + hit_count + queries))
    cdef Outcome* outcomes = scratch.outcomes.data() + count
    for k in range(queries):
        ends[k] = 0
    for k in range(hit_count):
        hit = &gating.hits[k]
        outcomes[k + hit.query] = Outcome(hit.factor, components[hit.query], hit.point)
        ends[hit.query] = k + 1
    hit_count = 0
    for k in range(queries):
        hit_count = max(hit_count, ends[k])
        outcomes[hit_count + k] = Outcome(gating.queries[k].miss, components[k], NONE)
    return count + hit_count + queries


cdef inline double worth_of(const FilterStep* step, const Label* label) noexcept nogil:
    """Narrow a tentative track's gates to the hits that can rival the miss of its first component.

    One that is likely to exist is also likely to have a strong hit, beside which `keep_pairs` drops more.
    A confirmed newborn keeps its whole gate, since each of very many hits may be weak.
    """
    cdef double least, seen = survival_of(step, label) * step.model.sensor.detection
    if not (label.is_tentative and misses_alike(&step.model)) or (label.track != NONE and label.count == 1):
        return 1
    least = step.limits.candidate_threshold * label.components.weight * (survival_of(step, label) - seen)
    least = max(
        least / (1 - label.existence * seen),
        step.limits.candidate_threshold * label.existence * label.existence,
    )
    return step.limits.prune_threshold / least if least > step.limits.prune_threshold > 0 else 1


cdef inline Py_ssize_t gate_a_few(
    FilterStep* step, Py_ssize_t start, Py_ssize_t stop, Gating* gating, GateScratch* scratch, Arena* arena
) except -1 nogil:
    """Gate as many labels from `start` on as have TOGETHER components, or one. Returns the next label."""
    cdef const Label* label
    cdef Query* query
    cdef int32_t components[TOGETHER]
    cdef Py_ssize_t index = start, first = 0, count = 0
    cdef double worth
    cdef int c, queries = 0
    while index < stop and (index == start or queries + step.labels[index].count <= TOGETHER):
        look_ahead(step, index + 2 * <Py_ssize_t>LOOK_AHEAD)
        label = &step.labels[index]
        worth = worth_of(step, label)
        for c in range(label.count):
            if queries == TOGETHER:
                count, queries = add_outcomes(step, gating, components, queries, scratch, count), 0
            query, components[queries] = &gating.queries[queries], c
            query.prior = component_at(&step.model, label.components, c)
            query.alive = query.prior.weight * survival_of(step, label)
            query.present = label.existence * survival_of(step, label)
            query.worth = worth
            queries += 1
        index += 1
    add_outcomes(step, gating, components, queries, scratch, count)
    cdef Outcome* outcomes = scratch.outcomes.data()
    stop = index
    for index in range(start, stop):
        count = first
        while (outcomes[count].pair != NONE) | (outcomes[count].component != step.labels[index].count - 1):
            count += 1
        write_gate(step, index, outcomes + first, count + 1 - first, scratch, arena)
        first = count + 1
    return stop


cdef int gate_batch(
    FilterStep* step, Py_ssize_t start, bint press, Gating* gating, GateScratch* scratch, Arena* arena
) except -1 nogil:
    cdef Py_ssize_t index = start, stop = min(start + <Py_ssize_t>LABELS_AT_A_TIME, step.label_count)
    while index < stop:
        index = gate_a_few(step, index, stop, gating, scratch, arena)
    for index in range(start, stop if press else start):
        press_claims(step, &step.gates[index])
    return 0


def gate_labels(Density density, bint demoted):
    """Gate the labels that rested in the general lane, or else those that the sure lane has just handed over.

    Writes `gates`, with their outcomes and their pairs' detections and ratios. The former labels also press
    their claims on the detections, which the latter have done already.
    """
    cdef FilterStep* step = &density.step
    cdef vector[Gating] gatings
    cdef vector[GateScratch] scratches
    cdef Py_ssize_t start, first = density.resting_labels if demoted else 0
    cdef bint press = not demoted and step.sure.live > 0
    if first == step.label_count:
        return
    start_gatings(step, step.limits.prune_threshold, &gatings)
    scratches.resize(step.threads)
    for start in prange(
        first, step.label_count, LABELS_AT_A_TIME, nogil=True, num_threads=step.threads, schedule="dynamic",
        chunksize=stint(step, (step.label_count - first) // <Py_ssize_t>LABELS_AT_A_TIME),
    ):
        gate_batch(
            step, start, press, &gatings[threadid()], &scratches[threadid()], &step.pair_arenas[threadid()]
        )
    check_gatings(density, &gatings)
