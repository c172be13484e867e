"""Share out the detections that labels of several groups gate."""

from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t
from libcpp cimport bool as cbool
from libcpp.algorithm cimport sort
from libcpp.vector cimport vector

from glmbx.filtering.density.product cimport BATCH, Density, to_label_at
from glmbx.filtering.density.records cimport FilterStep, Gate, Outcome, Pair, Rivals
from glmbx.models.records cimport NONE, component_at


cdef struct GroupedPair:
    Pair* pair
    int32_t leader


cdef cppclass SharingScratch:
    vector[GroupedPair] grouped
    char own_cache_line[128]


cdef cbool by_leader(const GroupedPair& a, const GroupedPair& b) noexcept nogil:
    return a.leader < b.leader if a.leader != b.leader else a.pair.label < b.pair.label


cdef int share_detection(FilterStep* step, const Rivals* rivals, SharingScratch* scratch) except -1 nogil:
    """Set each `to_label` so that the other groups' messages to the detection count as more clutter."""
    cdef Pair* pair
    cdef double total = 0, own
    cdef int32_t leader
    cdef size_t start = 0, stop, k
    scratch.grouped.clear()
    for k in range(<size_t>rivals.count):
        total += rivals.pairs[k].to_detection
    for k in range(<size_t>rivals.count):
        pair = rivals.pairs[k]
        pair.to_label = 1 / (1 + max(total - pair.to_detection, 0.0))
        if step.next_members[pair.label] != pair.label:
            leader = pair.label
            while step.leaders[leader] != leader:
                leader = step.leaders[leader]
            scratch.grouped.push_back(GroupedPair(pair, leader))
    if scratch.grouped.size() < 2:
        return 0
    sort(scratch.grouped.begin(), scratch.grouped.end(), by_leader)
    while start < scratch.grouped.size():
        stop, own = start, 0
        while stop < scratch.grouped.size() and scratch.grouped[stop].leader == scratch.grouped[start].leader:
            own += scratch.grouped[stop].pair.to_detection
            stop += 1
        for k in range(start, stop):
            scratch.grouped[k].pair.to_label = 1 / (1 + max(total - own, 0.0))
        start = stop
    return 0


cdef inline double weight_of(const FilterStep* step, int32_t index, const Outcome* outcome) noexcept nogil:
    cdef double weight = component_at(&step.model, step.labels[index].components, outcome.component).weight
    return weight * outcome.factor * to_label_at(&step.gates[index], outcome.pair)


cdef void thin_outcomes(const FilterStep* step, int32_t index) noexcept nogil:
    """Drop a tentative member's light outcomes before its group is searched, as a singleton's would be after.

    A label that is independent of the others keeps its heaviest miss, and the whole weight of its misses.
    """
    cdef const Gate* gate = &step.gates[index]
    cdef Outcome* outcome
    cdef double weight, heaviest = 0, heaviest_miss = 0, missed = 0, kept = 0
    cdef int32_t k
    for k in range(gate.outcome_count):
        weight = weight_of(step, index, &gate.outcomes[k])
        heaviest = max(heaviest, weight)
        if gate.outcomes[k].pair == NONE:
            heaviest_miss, missed = max(heaviest_miss, weight), missed + weight
    cdef double least = step.limits.candidate_threshold * heaviest
    cdef double least_miss = min(least, heaviest_miss) if step.labels[index].joint == NULL else 0
    for k in range(gate.outcome_count):
        outcome, weight = &gate.outcomes[k], weight_of(step, index, &gate.outcomes[k])
        if weight < (least_miss if outcome.pair == NONE else least):
            outcome.factor = 0
        elif outcome.pair == NONE:
            kept += weight
    for k in range(gate.outcome_count if 0 < kept < missed else 0):
        if gate.outcomes[k].pair == NONE:
            gate.outcomes[k].factor *= missed / kept


def share_detections(Density density):
    """Reads `leaders`, thins the groups' outcomes, and writes each contested pair's `to_label`."""
    cdef FilterStep* step = &density.step
    cdef Py_ssize_t k, count = density.contested.size()
    cdef vector[SharingScratch] scratches
    scratches.resize(step.threads)
    for k in prange(
        step.label_count, nogil=True, num_threads=step.threads, schedule="dynamic", chunksize=BATCH
    ):
        if step.next_members[k] != k and step.labels[k].is_tentative:
            thin_outcomes(step, k)
    for k in prange(count, nogil=True, num_threads=step.threads, schedule="dynamic", chunksize=BATCH):
        share_detection(step, &density.rivals[k], &scratches[threadid()])
