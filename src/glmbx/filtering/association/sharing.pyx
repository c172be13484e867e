"""Share out the detections that labels of several groups gate."""

from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t
from libcpp cimport bool as cbool
from libcpp.algorithm cimport sort
from libcpp.vector cimport vector

from glmbx.filtering.density.product cimport BATCH, Density
from glmbx.filtering.density.records cimport Detection, FilterStep, Pair


cdef struct Claim:
    Pair* pair
    int32_t leader


cdef cppclass ClaimScratch:
    vector[Claim] claims
    char own_cache_line[128]


cdef cbool by_leader(const Claim& a, const Claim& b) noexcept nogil:
    return a.leader < b.leader if a.leader != b.leader else a.pair.label < b.pair.label


cdef int share_detection(FilterStep* step, const Detection* detection, ClaimScratch* scratch) except -1 nogil:
    """To each group, the other groups' claims on the detection count as more clutter."""
    cdef Pair* pair = detection.pairs
    cdef double total = 0, own
    cdef int32_t leader
    cdef size_t start = 0, stop, k
    cdef bint any_grouped = False
    while pair != NULL:
        any_grouped |= step.leaders[pair.label] != pair.label
        total += pair.claim
        pair = pair.next
    pair = detection.pairs
    if not any_grouped:
        while pair != NULL:
            pair.unclaimed = 1 / (1 + max(total - pair.claim, 0.0))
            pair = pair.next
        return 0
    scratch.claims.clear()
    while pair != NULL:
        leader = pair.label
        while step.leaders[leader] != leader:
            leader = step.leaders[leader]
        scratch.claims.push_back(Claim(pair, leader))
        pair = pair.next
    sort(scratch.claims.begin(), scratch.claims.end(), by_leader)
    while start < scratch.claims.size():
        stop, own = start, 0
        while stop < scratch.claims.size() and scratch.claims[stop].leader == scratch.claims[start].leader:
            own += scratch.claims[stop].pair.claim
            stop += 1
        for k in range(start, stop):
            scratch.claims[k].pair.unclaimed = 1 / (1 + max(total - own, 0.0))
        start = stop
    return 0


def share_detections(Density density):
    """Reads `leaders`, and writes each contested pair's `unclaimed`."""
    cdef FilterStep* step = &density.step
    cdef const int32_t* contested = density.contested.data()
    cdef Py_ssize_t k, count = density.contested.size()
    cdef vector[ClaimScratch] scratches
    scratches.resize(step.threads)
    for k in prange(count, nogil=True, num_threads=step.threads, schedule="dynamic", chunksize=BATCH):
        share_detection(step, &step.scan.detections[contested[k]], &scratches[threadid()])
