"""Approximate association probabilities, by belief propagation (Williams and Lau, 2014).

They choose the groups, and nothing else. Only pairs on shared detections take part.
"""

from cython.parallel cimport prange
from libc.stdint cimport int32_t
from libcpp.vector cimport vector

from glmbx.tracking.density cimport Density, Scan
from glmbx.tracking.records cimport Detection, Gate, Pair

cdef enum:
    PASSES = 5


cdef void sort_pairs(Detection* detection) noexcept nogil:
    """Threads hung the pairs in any order; sums must run in one."""
    cdef Pair* unsorted = detection.pairs
    cdef Pair* pair
    cdef Pair** slot
    detection.pairs = NULL
    while unsorted != NULL:
        pair, unsorted = unsorted, unsorted.next
        slot = &detection.pairs
        while slot[0] != NULL and slot[0].label < pair.label:
            slot = &slot[0].next
        pair.next = slot[0]
        slot[0] = pair


cdef inline void answer_labels(const Detection* detection) noexcept nogil:
    """vacancy = 1 / (1 + the other labels' claims)"""
    cdef double total = 0
    cdef Pair* pair = detection.pairs
    while pair != NULL:
        total += pair.claim
        pair = pair.next
    pair = detection.pairs
    while pair != NULL:
        pair.vacancy = 1 / (1 + (total - pair.claim))
        pair = pair.next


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


def propagate_beliefs(Density density):
    """Afterwards a pair's probability is its claim over 1 + the claims on its detection."""
    cdef Scan* scan = &density.scan
    cdef vector[int32_t] sharers
    cdef Py_ssize_t k
    cdef int _pass
    density.select(scan.shared_labels, scan.label_count, &sharers)
    density.select(scan.shared_detections, scan.detection_count, &density.contested)
    cdef const int32_t* contested = density.contested.data()
    cdef Py_ssize_t contested_count = density.contested.size(), sharer_count = sharers.size()
    with nogil:
        for k in prange(contested_count, num_threads=scan.threads, schedule="dynamic", chunksize=1024):
            sort_pairs(&scan.detections[contested[k]])
        for _pass in range(PASSES):
            for k in prange(contested_count, num_threads=scan.threads, schedule="dynamic", chunksize=1024):
                answer_labels(&scan.detections[contested[k]])
            for k in prange(sharer_count, num_threads=scan.threads, schedule="dynamic", chunksize=1024):
                claim_detections(&scan.gates[sharers[k]])
