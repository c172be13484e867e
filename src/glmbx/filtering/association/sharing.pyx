"""Share out the detections that labels of several groups gate."""

from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t
from libcpp cimport bool as cbool
from libcpp.algorithm cimport sort
from libcpp.vector cimport vector

from glmbx.filtering.density.product cimport BATCH, Density
from glmbx.filtering.density.records cimport Detection, FilterStep, Pair


cdef struct GroupedPair:
    Pair* pair
    int32_t leader


cdef cppclass SharingScratch:
    vector[GroupedPair] grouped
    char own_cache_line[128]


cdef cbool by_leader(const GroupedPair& a, const GroupedPair& b) noexcept nogil:
    return a.leader < b.leader if a.leader != b.leader else a.pair.label < b.pair.label


cdef int share_detection(
    FilterStep* step, const Detection* detection, SharingScratch* scratch
) except -1 nogil:
    """Set each `to_label` so that the other groups' messages to the detection count as more clutter."""
    cdef Pair* pair = detection.pairs
    cdef double total = 0, own
    cdef int32_t leader
    cdef size_t start = 0, stop, k
    cdef bint any_grouped = False
    while pair != NULL:
        any_grouped |= step.leaders[pair.label] != pair.label
        total += pair.to_detection
        pair = pair.next
    pair = detection.pairs
    if not any_grouped:
        while pair != NULL:
            pair.to_label = 1 / (1 + max(total - pair.to_detection, 0.0))
            pair = pair.next
        return 0
    scratch.grouped.clear()
    while pair != NULL:
        leader = pair.label
        while step.leaders[leader] != leader:
            leader = step.leaders[leader]
        scratch.grouped.push_back(GroupedPair(pair, leader))
        pair = pair.next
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


def share_detections(Density density):
    """Reads `leaders`, and writes each contested pair's `to_label`."""
    cdef FilterStep* step = &density.step
    cdef const int32_t* contested = density.contested.data()
    cdef Py_ssize_t k, count = density.contested.size()
    cdef vector[SharingScratch] scratches
    scratches.resize(step.threads)
    for k in prange(count, nogil=True, num_threads=step.threads, schedule="dynamic", chunksize=BATCH):
        share_detection(step, &step.scan.detections[contested[k]], &scratches[threadid()])
