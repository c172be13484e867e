# A label's messages to its detections, in belief propagation.

from glmbx.filtering.density.product cimport splits_of, unclaimed_at
from glmbx.filtering.density.records cimport Gate, Pair, Split

cdef extern from *:
    const double LARGEST_RATIO "1e30"  # messages are floats


cdef inline void claim_detections(const Gate* gate) noexcept nogil:
    """claim = ratio / (1 + the other detections' ratio x unclaimed)"""
    cdef double total = 0
    cdef Pair* pair
    cdef int k
    for k in range(gate.count):
        total += gate.pairs[k].ratio * gate.pairs[k].unclaimed
    for k in range(gate.count):
        pair = &gate.pairs[k]
        pair.claim = pair.ratio / (1 + (total - pair.ratio * pair.unclaimed))


cdef inline void claim_with_splits(const Gate* gate) noexcept nogil:
    """claim = the weight of the fates that take the detection, over that of those that do not"""
    cdef const Split* split
    cdef double taking, leaving, total = 0
    cdef int k, other
    for k in range(gate.count):
        total += gate.pairs[k].ratio * gate.pairs[k].unclaimed
    for k in range(gate.count):
        taking = gate.pairs[k].ratio
        leaving = 1 + (total - taking * gate.pairs[k].unclaimed)
        for other in range(gate.splits):
            split = &splits_of(gate)[other]
            if split.first == k or split.second == k:
                taking += split.ratio * unclaimed_at(gate, split.first + split.second - k)
            else:
                leaving += split.ratio * unclaimed_at(gate, split.first) * unclaimed_at(gate, split.second)
        gate.pairs[k].claim = min(taking / leaving, LARGEST_RATIO)
