# Weigh the other links that a track could have. These functions only read the window.
#
# At a *cut* after some scan, each track is a *head* up to that scan and a *tail* after it. A detection in no
# track is a head or a tail of its own.

from libc.math cimport log
from libc.stdint cimport int32_t
from libcpp.vector cimport vector

from glmbx.models.contract cimport (
    correct, join_flow, kinematic_density, likelihood, miss_probability, peak_density, predict
)
from glmbx.models.records cimport NO_GATE, NONE, Component, Prediction, StepModel
from glmbx.smoothing.relinking.gates cimport density_at, gate_prediction, reversed_state, step_back
from glmbx.smoothing.relinking.recall cimport Recall, recall_head, recalled_tail_weight
from glmbx.smoothing.relinking.replay cimport (
    Head, Weight, coast, copy_head, is_in_flow, over, weight_alone, weight_if_last, weight_with
)
from glmbx.smoothing.window.links cimport (
    DetectionNode, Place, Window, after, before, has_flow, in_division, measurement_at, node_at, nowhere, same
)

cdef extern from *:
    # An edge is dropped below this weight, relative to staying unassigned.
    const double LEAST_OPTION "1e-4"
    # The present links get this bonus in log weight, so that they are not traded for equal ones.
    const double HYSTERESIS "0.01"
    # An edge below this fraction of the row's present weight does not bring in the column's holder.
    const double LEAST_PLAUSIBLE "1e-4"
    # A head is followed through misses until its chance of being alive is below LEAST_ALIVE. A tail is
    # followed back until the chance of its misses is below LEAST_MISSED.
    const double LEAST_ALIVE "0.01"
    const double LEAST_MISSED "0.005"
    const double LIKELY_OBJECT "0.5"


cdef struct ProposedEdge:
    # This is a column that a row may take.
    Place head
    Place column
    double value  # the log of its weight over that of both staying unassigned
    bint is_plausible  # whether it rivals the row's present column, so that its holder should join


cdef struct ProposedDivision:
    # These are two columns that a row may take as its daughters.
    Place daughters[2]
    double value
    double merit  # `value`, less about what the heads that hold these columns would lose
    bint is_present


cdef cppclass Proposals:
    vector[ProposedEdge] found
    vector[ProposedDivision] divisions
    vector[int32_t] gated
    Recall recall
    char own_cache_line[128]


cdef inline int propose(
    Proposals* proposals, Place head, Place column, double weight, double present
) except -1 nogil:
    if weight > LEAST_OPTION:
        proposals.found.push_back(ProposedEdge(head, column, log(weight), weight > LEAST_PLAUSIBLE * present))
    return 0


cdef inline double propose_present(
    Proposals* proposals, Place head, Place column, double weight
) except -1 nogil:
    proposals.found.push_back(ProposedEdge(head, column, log(max(weight, 1e-300)) + HYSTERESIS, True))
    return max(weight, 1.0)


cdef inline bint looks_forward(const Window* window, Place last) noexcept nogil:
    """True if the head that ends at `last` searches for tails itself.

    With a velocity, a first detection's gate is wide. So the tails search for it instead, unless it is part
    of a division, or is unlinked and either a likely object or guided by the flow.
    """
    cdef const DetectionNode* own = node_at(window, last)
    if not last.scan or own.earlier != NONE or not window.scans.model.motion.has_velocity:
        return True
    if in_division(window, last):
        return True
    return own.later == NONE and (own.birth_share >= LIKELY_OBJECT or has_flow(window, last))


cdef inline bint is_far(
    const Window* window, const StepModel* model, const Prediction* ahead, double peak, Place place
) noexcept nogil:
    """True if the detection is too far from the prediction to be worth taking from another track."""
    return kinematic_density(model, ahead, measurement_at(window, place)) < LEAST_PLAUSIBLE * peak


cdef inline int propose_tails(
    const Window* window, int32_t cut, Place last, Proposals* proposals
) except -1 nogil:
    """Propose tails for the head that ends at `last`."""
    cdef Head head, guide
    cdef Place tail, own = after(window, last), rival
    cdef int32_t index, scan
    cdef double weight, present = 1, least = 0, peak = 0
    cdef const StepModel* model
    cdef Prediction ahead
    recall_head(window, last, &head, &proposals.recall)
    copy_head(window, &guide, &head)
    if is_in_flow(window, &head):
        join_flow(&window.scans[last.scan].model, measurement_at(window, last), &guide.state)
    while head.scan < cut:
        coast(window, &head)
        coast(window, &guide)
    cdef double single = weight_if_last(window, &head)
    if own.index != NONE:
        weight = recalled_tail_weight(window, &head, own, NO_GATE, &proposals.recall)
        present = propose_present(proposals, last, own, weight / single)
        if own.scan == cut + 1 and present > 1:
            least = LEAST_PLAUSIBLE * guide.alive * density_at(window, &guide.state, own)
    if not looks_forward(window, last):
        return 0
    for scan in range(cut + 1, window.last + 1):
        model = &window.scans[scan].model
        predict(model, &guide.state, &ahead)
        gate_prediction(window, model, &ahead, scan, least / guide.alive, &proposals.gated)
        if head.detections == 1 and own.index == NONE:
            peak = peak_density(model, &ahead)
        for index in proposals.gated:
            tail = Place(scan, index)
            rival = before(window, tail)
            if (rival.index != NONE and rival.scan > cut) or same(tail, own):
                continue
            if not (peak and rival.index != NONE and is_far(window, model, &ahead, peak, tail)):
                weight = recalled_tail_weight(window, &head, tail, window.gate, &proposals.recall)
                propose(proposals, last, tail, weight / single, present)
        if (own.index != NONE and scan > own.scan) or coast(window, &guide) < LEAST_ALIVE:
            break
        if guide.alive < LEAST_ALIVE * guide.ended:
            break
        if head.detections > 1:  # so that no later option need coast through this scan
            copy_head(window, &head, &guide)
    return 0


cdef inline int propose_heads(
    const Window* window, int32_t cut, Place tail, Proposals* proposals
) except -1 nogil:
    """Propose heads for the tail that starts at `tail`, by filtering it back in time."""
    cdef Component state
    cdef Head head
    cdef Place last, rival
    cdef int32_t index, scan
    cdef double missed = 1, weight, peak
    cdef Prediction ahead
    cdef const StepModel* model
    if reversed_state(window, tail, &state) == 1 and window.scans.model.motion.has_velocity:
        return 0
    for scan in range(tail.scan - 1, 0, -1):
        model = &window.scans[scan + 1].backward
        predict(model, &state, &ahead)
        if scan <= cut:
            gate_prediction(window, model, &ahead, scan, 0, &proposals.gated)
            peak = peak_density(model, &ahead)
            for index in proposals.gated:
                last = Place(scan, index)
                rival = after(window, last)
                if (rival.index != NONE and rival.scan <= cut) or same(rival, tail):
                    continue
                if rival.index != NONE and is_far(window, model, &ahead, peak, last):
                    continue
                recall_head(window, last, &head, &proposals.recall)
                weight = recalled_tail_weight(window, &head, tail, window.gate, &proposals.recall)
                if weight:
                    propose(proposals, last, tail, weight / weight_if_last(window, &head), 1)
        missed *= miss_probability(model, &ahead)
        # An object that hides is seldom missed, but then for long.
        if missed < LEAST_MISSED * (LEAST_ALIVE if model.attributes.detection_modes > 1 else 1):
            break
        correct(model, &ahead, NULL, &state)
    return 0


cdef inline double detection_weight(
    const Window* window, const Head* head, Place place, Place tail, Weight without, double gate
) noexcept nogil:
    """Return the track's weight with this detection, over that `without` it and with the detection alone."""
    cdef Weight weight = weight_with(window, head, place, tail, gate)
    if not weight.value:
        return 0
    weight.value /= weight_alone(window, place)
    return over(weight, without)


cdef inline int propose_detections(
    const Window* window, int32_t scan, Place last, Place own, Place tail, Proposals* proposals
) except -1 nogil:
    """Propose detections of `scan` for the track that has `last` before that scan and `tail` after it."""
    cdef const StepModel* model = &window.scans[scan].model
    cdef Head head
    cdef Component state
    cdef Prediction ahead
    cdef Place other
    cdef Weight without = Weight(0, 0)
    cdef int32_t index, later
    cdef double present = 1, least = 0
    recall_head(window, last, &head, &proposals.recall)
    while head.detections and head.scan < scan - 1:
        coast(window, &head)
    if own.index != NONE:
        without = weight_with(window, &head, nowhere(), tail, NO_GATE)
        present = propose_present(
            proposals, last, own, detection_weight(window, &head, own, tail, without, NO_GATE)
        )

    cdef int enough = 2 if model.motion.has_velocity else 1
    if head.detections < enough and tail.index != NONE and reversed_state(window, tail, &state) >= enough:
        for later in range(tail.scan, scan + 1, -1):
            step_back(window, &state, later, NULL)
        model = &window.scans[scan + 1].backward
        predict(model, &state, &ahead)
    elif head.detections + (tail.index != NONE) >= enough and head.detections:
        predict(model, &head.state, &ahead)
        if present > 1:
            least = LEAST_PLAUSIBLE * likelihood(model, &ahead, measurement_at(window, own), window.gate)
    else:
        return 0
    gate_prediction(window, model, &ahead, scan, least, &proposals.gated)
    if own.index == NONE and proposals.gated.size():
        without = weight_with(window, &head, nowhere(), tail, NO_GATE)
    for index in proposals.gated:
        other = Place(scan, index)
        if not same(other, own):
            propose(
                proposals, last, other, detection_weight(window, &head, other, tail, without, window.gate),
                present,
            )
    return 0
