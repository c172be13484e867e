"""Approximate association probabilities, by belief propagation (Williams and Lau, 2014).

They choose the groups, and tell each group how strongly the others claim its detections.
Only pairs on shared detections take part.
"""

from cython.parallel cimport prange
from libc.stdint cimport int32_t
from libcpp.vector cimport vector

from glmbx.filtering.association.messages cimport claim_detections, claim_with_splits
from glmbx.filtering.density.product cimport BATCH, Density
from glmbx.filtering.density.records cimport Detection, FilterStep, Gate, Pair
from glmbx.models.records cimport NONE

cdef enum:
    PASSES = 5
    HASTY_PASSES = 2
    # A detection whose claims are below this many link thresholds sends messages too weak to iterate on.
    SETTLED_CLAIM = 10
    SETTLED = NONE - 1

cdef double MOST_SETTLED_CLAIM = 0.1


cdef Pair* sorted_by_label(Pair* pairs) noexcept nogil:
    """Merge sort. Threads hung the pairs in any order, and sums must run in one."""
    if pairs.next == NULL:
        return pairs
    cdef Pair* pair = pairs.next
    if pair.next == NULL:  # as most are
        if pairs.label < pair.label:
            return pairs
        pair.next, pairs.next = pairs, <Pair*>NULL
        return pair
    cdef Pair* halves[2]
    cdef Pair** end = &pairs
    cdef int half = 0
    halves[0] = halves[1] = NULL
    while pairs != NULL:
        pair, pairs = pairs, pairs.next
        pair.next, halves[half] = halves[half], pair
        half = 1 - half
    halves[0], halves[1] = sorted_by_label(halves[0]), sorted_by_label(halves[1])
    while halves[0] != NULL and halves[1] != NULL:
        half = halves[1].label < halves[0].label
        end[0], halves[half] = halves[half], halves[half].next
        end = &end[0].next
    end[0] = halves[halves[0] == NULL]
    return pairs


cdef inline double answer_labels(const Detection* detection) noexcept nogil:
    """unclaimed = 1 / (1 + the other labels' claims). Returns the sum of the claims."""
    cdef double total = 0
    cdef Pair* pair = detection.pairs
    while pair != NULL:
        total += pair.claim
        pair = pair.next
    pair = detection.pairs
    while pair != NULL:
        pair.unclaimed = 1 / (1 + (total - pair.claim))
        pair = pair.next
    return total


cdef inline void claim_again(const Gate* gate) noexcept nogil:
    if gate.splits:
        claim_with_splits(gate)
    else:
        claim_detections(gate)


cdef inline void first_answer(FilterStep* step, int32_t index) noexcept nogil:
    """Mark the labels that must claim again, or else take the detection out of the later passes."""
    cdef Detection* detection = &step.scan.detections[index]
    detection.pairs = sorted_by_label(detection.pairs)
    cdef Pair* pair = detection.pairs
    if answer_labels(detection) < min(SETTLED_CLAIM * step.limits.link_threshold, MOST_SETTLED_CLAIM):
        step.scan.shared[index] = SETTLED
        return
    while pair != NULL:
        # With one pair, a label's claim never changes.
        if step.gates[pair.label].count > 1:
            step.unsettled[pair.label] = 0
        pair = pair.next


def propagate_beliefs(Density density, bint is_hasty=False):
    """Afterwards a pair's probability is its claim over 1 + the claims on its detection.

    Writes each pair's `claim` and `unclaimed`, sorts each detection's pairs, and lists the contested ones.
    """
    cdef FilterStep* step = &density.step
    cdef vector[int32_t] labels, detections
    cdef Py_ssize_t k, label_count, detection_count
    cdef int _pass, threads = step.threads
    density.select(step.scan.shared, step.scan.count, &density.contested)
    detection_count = density.contested.size()
    for k in prange(detection_count, nogil=True, num_threads=threads, schedule="dynamic", chunksize=BATCH):
        first_answer(step, density.contested[k])

    density.select(step.unsettled, step.label_count, &labels)
    density.select(step.scan.shared, step.scan.count, &detections)
    label_count, detection_count = labels.size(), detections.size()
    with nogil:
        for _pass in range(HASTY_PASSES if is_hasty else PASSES):
            if _pass:
                for k in prange(detection_count, num_threads=threads, schedule="dynamic", chunksize=BATCH):
                    answer_labels(&step.scan.detections[detections[k]])
            for k in prange(label_count, num_threads=threads, schedule="dynamic", chunksize=BATCH):
                claim_again(&step.gates[labels[k]])
