"""Approximate association probabilities, by belief propagation (Williams and Lau, 2014).

They choose the groups, and tell each group how strongly the others claim its detections.
Only pairs on shared detections take part.
"""

from cython.parallel cimport prange
from libc.stdint cimport int32_t
from libcpp.vector cimport vector

from glmbx.tracking.density cimport BATCH, Density, Scan
from glmbx.tracking.records cimport NONE, Detection, Gate, Pair

cdef enum:
    PASSES = 5
    # A detection whose claims are below this many link thresholds sends messages too weak to iterate on.
    SETTLED_CLAIM = 10
    SETTLED = NONE - 1


cdef Pair* sorted_by_label(Pair* pairs) noexcept nogil:
    """Merge sort. Threads hung the pairs in any order, and sums must run in one."""
    if pairs.next == NULL:
        return pairs
    cdef Pair* halves[2]
    cdef Pair* pair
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
    """vacancy = 1 / (1 + the other labels' claims). Returns the sum of the claims."""
    cdef double total = 0
    cdef Pair* pair = detection.pairs
    while pair != NULL:
        total += pair.claim
        pair = pair.next
    pair = detection.pairs
    while pair != NULL:
        pair.vacancy = 1 / (1 + (total - pair.claim))
        pair = pair.next
    return total


cdef inline void claim_detections(const Gate* gate) noexcept nogil:
    """claim = ratio / (1 + the other detections' ratio x vacancy)"""
    cdef double total = 0
    cdef Pair* pair
    cdef int k
    for k in range(gate.count):
        total += gate.pairs[k].ratio * gate.pairs[k].vacancy
    for k in range(gate.count):
        pair = &gate.pairs[k]
        pair.claim = pair.ratio / (1 + (total - pair.ratio * pair.vacancy))


cdef inline void first_answer(const Scan* scan, int32_t index) noexcept nogil:
    """Mark the labels that must claim again, or else take the detection out of the later passes."""
    cdef Detection* detection = &scan.detections[index]
    detection.pairs = sorted_by_label(detection.pairs)
    cdef Pair* pair = detection.pairs
    if answer_labels(detection) < SETTLED_CLAIM * scan.p.link_threshold:
        scan.shared_detections[index] = SETTLED
        return
    while pair != NULL:
        # With one pair, a label's claim never changes.
        if scan.gates[pair.label].count > 1:
            scan.shared_labels[pair.label] = 0
        pair = pair.next


def propagate_beliefs(Density density):
    """Afterwards a pair's probability is its claim over 1 + the claims on its detection."""
    cdef Scan* scan = &density.scan
    cdef vector[int32_t] labels, detections
    cdef Py_ssize_t k, label_count, detection_count
    cdef int _pass, threads = scan.threads
    density.select(scan.shared_detections, scan.detection_count, &density.contested)
    detection_count = density.contested.size()
    for k in prange(detection_count, nogil=True, num_threads=threads, schedule="dynamic", chunksize=BATCH):
        first_answer(scan, density.contested[k])

    density.select(scan.shared_labels, scan.label_count, &labels)
    density.select(scan.shared_detections, scan.detection_count, &detections)
    label_count, detection_count = labels.size(), detections.size()
    with nogil:
        for _pass in range(PASSES):
            if _pass:
                for k in prange(detection_count, num_threads=threads, schedule="dynamic", chunksize=BATCH):
                    answer_labels(&scan.detections[detections[k]])
            for k in prange(label_count, num_threads=threads, schedule="dynamic", chunksize=BATCH):
                claim_detections(&scan.gates[labels[k]])
