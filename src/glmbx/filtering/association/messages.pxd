# A label's messages to its detections, in belief propagation.

from glmbx.filtering.density.product cimport divisions_of, to_label_at
from glmbx.filtering.density.records cimport Gate, Pair, DivisionHypothesis

cdef extern from *:
    const double LARGEST_RATIO "1e30"  # messages are floats


cdef inline void send_to_detections(const Gate* gate) noexcept nogil:
    """Set to_detection = ratio / (1 + the sum of ratio x to_label over the label's other pairs)."""
    cdef double total = 0
    cdef Pair* pair
    cdef int k
    for k in range(gate.count):
        total += gate.pairs[k].ratio * gate.pairs[k].to_label
    for k in range(gate.count):
        pair = &gate.pairs[k]
        pair.to_detection = pair.ratio / (1 + (total - pair.ratio * pair.to_label))


cdef inline void send_with_divisions(const Gate* gate) noexcept nogil:
    """Set to_detection = the weight of the local hypotheses that take the detection, over the others'."""
    cdef const DivisionHypothesis* division
    cdef double taking, leaving, total = 0
    cdef int k, other
    for k in range(gate.count):
        total += gate.pairs[k].ratio * gate.pairs[k].to_label
    for k in range(gate.count):
        taking = gate.pairs[k].ratio
        leaving = 1 + (total - taking * gate.pairs[k].to_label)
        for other in range(gate.divisions):
            division = &divisions_of(gate)[other]
            if division.first == k or division.second == k:
                taking += division.ratio * to_label_at(gate, division.first + division.second - k)
            else:
                leaving += (
                    division.ratio * to_label_at(gate, division.first) * to_label_at(gate, division.second)
                )
        gate.pairs[k].to_detection = min(taking / leaving, LARGEST_RATIO)
