"""Weigh the other links that a track could have. These functions only read the window.

At a *cut* after some frame, each track is a *head* up to that frame and a *tail* after it. A detection in no
track is a head or a tail of its own.
"""

from libc.math cimport log
from libc.stdint cimport int32_t

from glmbx.models.gaussian.axes cimport NO_GATE
from glmbx.models.records cimport NONE, Component, Prediction, StepModel
from glmbx.models.gaussian.per_axis cimport join_flow, miss_probability, predict
from glmbx.smoothing.relinking.gates cimport (
    density_at, gate_state, peak_density, position_density, reversed_state, step_back
)
from glmbx.smoothing.relinking.replay cimport Head, coast, copy_head, head_at, weight_alone, weight_with
from glmbx.smoothing.window.links cimport (
    DetectionNode, Place, Window, after, before, has_flow, in_division, measurement_at, node_at, nowhere, same
)

# An edge below this fraction of the row's present weight does not bring in the column's holder.
cdef double LEAST_PLAUSIBLE = 1e-4
# A head is followed through misses until its chance of being alive is below LEAST_ALIVE. A tail is followed
# back until the chance of its misses is below LEAST_MISSED.
cdef double LEAST_ALIVE = 0.01, LEAST_MISSED = 0.005
cdef double LIKELY_OBJECT = 0.5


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


cdef bint looks_forward(const Window* window, Place last) noexcept nogil:
    """True if the head that ends at `last` searches for tails itself.

    With a velocity, a first detection's gate is wide. So the tails search for it instead, unless it is part
    of a division, or is unlinked and either a likely object or guided by the flow.
    """
    cdef const DetectionNode* own = node_at(window, last)
    if not last.frame or own.earlier != NONE or not window.frames.model.motion.has_velocity:
        return True
    if in_division(window, last):
        return True
    return own.later == NONE and (own.birth_share >= LIKELY_OBJECT or has_flow(window, last))


cdef double tail_weight(const Window* window, const Head* head, Place tail, double gate) noexcept nogil:
    cdef double weight = weight_with(window, head, nowhere(), tail, gate)
    return weight / weight_alone(window, nowhere(), tail) if weight else 0


cdef inline bint is_far(
    const Window* window, const StepModel* model, const Prediction* ahead, double peak, Place place
) noexcept nogil:
    """True if the detection is too far from the prediction to be worth taking from another track."""
    return position_density(model, ahead, measurement_at(window, place)) < LEAST_PLAUSIBLE * peak


cdef int propose_tails(const Window* window, int32_t cut, Place last, Proposals* proposals) except -1 nogil:
    """Propose tails for the head that ends at `last`."""
    cdef Head head, guide
    cdef Place tail, own = after(window, last), rival
    cdef int32_t index, frame
    cdef double present = 1, least = 0, peak = 0
    cdef const StepModel* model
    cdef Prediction ahead
    head_at(window, last, &head)
    copy_head(window, &guide, &head)
    if head.detections == 1 and has_flow(window, last):
        join_flow(&window.frames[last.frame].model, measurement_at(window, last), &guide.state)
    while head.frame < cut:
        coast(window, &head)
        coast(window, &guide)
    cdef double single = weight_with(window, &head, nowhere(), nowhere(), NO_GATE)
    if own.index != NONE:
        present = propose_present(proposals, last, own, tail_weight(window, &head, own, NO_GATE) / single)
        if own.frame == cut + 1 and present > 1:
            least = LEAST_PLAUSIBLE * guide.alive * density_at(window, &guide.state, own)
    if not looks_forward(window, last):
        return 0
    for frame in range(cut + 1, window.last + 1):
        model = &window.frames[frame].model
        gate_state(window, model, &guide.state, frame, least / guide.alive, &proposals.gated)
        if head.detections == 1 and own.index == NONE:
            predict(model, &guide.state, &ahead)
            peak = peak_density(model, &ahead)
        for index in proposals.gated:
            tail = Place(frame, index)
            rival = before(window, tail)
            if (rival.index != NONE and rival.frame > cut) or same(tail, own):
                continue
            if not (peak and rival.index != NONE and is_far(window, model, &ahead, peak, tail)):
                propose(
                    proposals, last, tail, tail_weight(window, &head, tail, window.gate) / single, present
                )
        if (own.index != NONE and frame > own.frame) or coast(window, &guide) < LEAST_ALIVE:
            break
        if guide.alive < LEAST_ALIVE * guide.ended:
            break
        if head.detections > 1:  # so that no later option need coast through this frame
            copy_head(window, &head, &guide)
    return 0


cdef int propose_heads(const Window* window, int32_t cut, Place tail, Proposals* proposals) except -1 nogil:
    """Propose heads for the tail that starts at `tail`, by filtering it back in time."""
    cdef Component state
    cdef Head head
    cdef Place last, rival
    cdef int32_t index, frame
    cdef double missed = 1, single, peak
    cdef Prediction ahead
    cdef const StepModel* model
    if reversed_state(window, tail, &state) == 1 and window.frames.model.motion.has_velocity:
        return 0
    for frame in range(tail.frame - 1, 0, -1):
        model = &window.frames[frame + 1].backward
        if frame <= cut:
            gate_state(window, model, &state, frame, 0, &proposals.gated)
            predict(model, &state, &ahead)
            peak = peak_density(model, &ahead)
            for index in proposals.gated:
                last = Place(frame, index)
                rival = after(window, last)
                if (rival.index != NONE and rival.frame <= cut) or same(rival, tail):
                    continue
                if rival.index != NONE and is_far(window, model, &ahead, peak, last):
                    continue
                head_at(window, last, &head)
                single = weight_with(window, &head, nowhere(), nowhere(), NO_GATE)
                propose(proposals, last, tail, tail_weight(window, &head, tail, window.gate) / single, 1)
        missed *= miss_probability(model, &state)
        # An object that hides is seldom missed, but then for long.
        if missed < LEAST_MISSED * (LEAST_ALIVE if model.attributes.detection_modes > 1 else 1):
            break
        step_back(window, &state, frame + 1, NULL)
    return 0


cdef int propose_detections(
    const Window* window, int32_t frame, Place last, Place own, Place tail, Proposals* proposals
) except -1 nogil:
    """Propose detections of `frame` for the track that has `last` before that frame and `tail` after it."""
    cdef Head head
    cdef Component state
    cdef Place other
    cdef int32_t index, later
    cdef double present = 1, weight
    head_at(window, last, &head)
    while head.detections and head.frame < frame - 1:
        coast(window, &head)
    cdef double single = weight_with(window, &head, nowhere(), tail, NO_GATE)
    if own.index != NONE:
        weight = weight_with(window, &head, own, tail, NO_GATE) / weight_alone(window, own, nowhere())
        present = propose_present(proposals, last, own, weight / single)

    cdef int enough = 2 if window.frames.model.motion.has_velocity else 1
    if head.detections < enough and tail.index != NONE and reversed_state(window, tail, &state) >= enough:
        for later in range(tail.frame, frame + 1, -1):
            step_back(window, &state, later, NULL)
        gate_state(window, &window.frames[frame + 1].backward, &state, frame, 0, &proposals.gated)
    elif head.detections + (tail.index != NONE) >= enough and head.detections:
        weight = LEAST_PLAUSIBLE * density_at(window, &head.state, own) if present > 1 else 0
        gate_state(window, &window.frames[frame].model, &head.state, frame, weight, &proposals.gated)
    else:
        return 0
    for index in proposals.gated:
        other = Place(frame, index)
        weight = 0 if same(other, own) else weight_with(window, &head, other, tail, window.gate)
        if weight:
            propose(proposals, last, other, weight / weight_alone(window, other, nowhere()) / single, present)
    return 0
