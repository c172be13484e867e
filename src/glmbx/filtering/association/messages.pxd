# A label's messages to its detections, in belief propagation.

from glmbx.filtering.density.product cimport divisions_of, to_label_at
from glmbx.filtering.density.records cimport Detection, DivisionHypothesis, FilterStep, Gate, Pair
from glmbx.native.atomic cimport atomic_raise_to

cdef extern from *:
    const double LARGEST_RATIO "1e30"  # messages are floats


cdef inline void hold(const FilterStep* step, Detection* detection, float message) noexcept nogil:
    """Keep the largest lower bound on the messages to a detection."""
    if step.threads > 1:
        atomic_raise_to(&detection.held, message)
    else:
        detection.held = max(detection.held, message)


cdef inline float firmer_hold(const Detection* detection, float own) noexcept nogil:
    """A lower bound on the other labels' messages, given the label's own."""
    return detection.held if detection.held > own else 0


cdef inline float strongest_rival(const Detection* detection, float own) noexcept nogil:
    return detection.runner_up if own == detection.strongest else detection.strongest


cdef inline void press_claim(const FilterStep* step, Detection* detection, float message) noexcept nogil:
    """Keep the two largest upper bounds on the messages to a detection, in any order of arrival."""
    cdef float met = detection.strongest
    if step.threads > 1:
        met = atomic_raise_to(&detection.strongest, message)
        atomic_raise_to(&detection.runner_up, min(met, message))
    else:
        detection.strongest = max(met, message)
        detection.runner_up = max(detection.runner_up, min(met, message))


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
