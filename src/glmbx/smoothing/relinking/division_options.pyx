"""Weigh the pairs of tails that a head could divide into. These functions only read the window."""

from libc.math cimport INFINITY, log
from libc.stdint cimport int32_t
from libcpp cimport bool as cbool
from libcpp.algorithm cimport stable_sort
from libcpp.vector cimport vector

from glmbx.models.contract cimport (
    Reach, chance_to_divide_at, division_reach, is_centred, pair_density, predict, reach_for_sensor,
    readiness_at, single_density, start_at, start_unseen_daughter, volume_at
)
from glmbx.models.records cimport NO_GATE, NONE, Component, Prediction, StepModel
from glmbx.smoothing.relinking.gates cimport list_about
from glmbx.smoothing.relinking.options cimport (
    HYSTERESIS, LEAST_OPTION, Proposals, ProposedDivision, ProposedEdge, looks_forward
)
from glmbx.smoothing.relinking.recall cimport Recall, recall_head
from glmbx.smoothing.relinking.replay cimport (
    LEAST_RATIO, Head, coast, finish, tail_weight, take, weight_if_last
)
from glmbx.smoothing.window.links cimport (
    Place, Window, after, before, daughter_at, is_daughter, is_mother, lineage_at, measurement_at, node_at,
    same
)

cdef enum:
    MOST_DIVISIONS = 12  # for a head
    MOST_MISSES = 3  # frames, of the mother before she divides, and of the second daughter after that

# Misses are followed down to this probability.
cdef double LEAST_MISSED = 1e-4
# A likely pair of sisters has at least this fraction of the highest possible density.
cdef double LEAST_FIT = 0.003


cdef struct Mother:
    Place last
    Prediction ahead  # into the scan in which she divides
    int32_t scan  # the scan in which she divides
    Reach reach
    double weight  # the weight of her dividing then, over that of her track ending
    double usual  # the log weight of her best ordinary link


cdef double age_at(const Window* window, Place last) noexcept nogil:
    """Return the object's age at `last`. It is infinite if she has matured, or was not born by division."""
    cdef double now = window.scans[last.scan].time
    while last.scan and (
        now - window.scans[last.scan].time < window.scans.model.attributes.division.maturity
    ):
        if is_daughter(window, last):
            return now - window.scans[last.scan].time
        last = before(window, last)
        if last.index == NONE:
            return INFINITY
    return INFINITY if last.scan else now + lineage_at(window, last).age


cdef double readiness_ahead(const Window* window, Place first) noexcept nogil:
    """Return the maturity factor of a daughter that starts at `first`, at her own division; else 1."""
    cdef const StepModel* model = &window.scans[first.scan].model
    cdef double age = 0, born = window.scans[first.scan].time
    while first.index != NONE and age < model.attributes.division.maturity:
        age = window.scans[first.scan].time - born + model.attributes.division.step
        if is_mother(window, first):
            return readiness_at(model, age)
        first = after(window, first)
    return 1


cdef double daughter_weight(const Window* window, Place tail) noexcept nogil:
    """Return a tail's weight as a daughter over that as a new track, without its first point's density."""
    cdef double share = max(<double>node_at(window, tail).birth_share, LEAST_RATIO), rest
    cdef double weight = node_at(window, tail).inverse_intensity / window.scans[tail.scan].unit_volume
    cdef Head head
    if after(window, tail).index != NONE or is_mother(window, tail):
        return weight / share * readiness_ahead(window, tail)
    head.detections = 0
    take(window, &head, tail, NO_GATE)
    head.alive, head.ended = 1, 0
    rest = finish(window, &head)
    return weight * rest / (share * rest + 1 - share)


cdef inline bint can_start(const Window* window, const Mother* mother, Place tail) noexcept nogil:
    cdef Place earlier = before(window, tail)
    return earlier.index == NONE or earlier.scan <= mother.last.scan


cdef inline bint is_present(const Window* window, Place last, Place first, Place second) noexcept nogil:
    if not is_mother(window, last):
        return False
    cdef Place one = daughter_at(window, last, 0), other = daughter_at(window, last, 1)
    return (same(one, first) and same(other, second)) or (same(one, second) and same(other, first))


cdef inline int propose(
    const Window* window, const Mother* mother, Place first, Place second, double weight, Proposals* proposals
) except -1 nogil:
    cdef ProposedDivision division
    division.is_present = is_present(window, mother.last, first, second)
    if weight > LEAST_OPTION and not division.is_present:
        division.daughters[0], division.daughters[1], division.value = first, second, log(weight)
        division.merit = division.value - mother.usual * max(
            is_held(window, first) + is_held(window, second), 1
        )
        proposals.divisions.push_back(division)
    return 0


cdef inline int is_held(const Window* window, Place tail) noexcept nogil:
    return before(window, tail).index != NONE or is_daughter(window, tail)


cdef inline bint may_be_sisters(
    const Window* window, const Mother* mother, Place first, Place second
) noexcept nogil:
    return is_centred(
        &window.scans[first.scan].model, &mother.reach, measurement_at(window, first),
        measurement_at(window, second), window.scans[second.scan].model.sensor.located_column,
    )


cdef inline double pair_weight(
    const Window* window, const Mother* mother, Place first, Place second, double gate
) noexcept nogil:
    """Return the weight of dividing into this pair, without the two `daughter_weight` factors."""
    return mother.weight * pair_density(
        &window.scans[mother.scan].model, &mother.ahead, measurement_at(window, first),
        measurement_at(window, second), gate,
    )


cdef inline double leave_unseen(
    const Window* window, const Mother* mother, Place first, double gate, Head* sister
) noexcept nogil:
    """Start the undetected sister of `first`. Returns the division's weight without that sister's tail."""
    cdef const StepModel* model = &window.scans[mother.scan].model
    cdef double weight = single_density(model, &mother.ahead, measurement_at(window, first), gate)
    start_unseen_daughter(model, &mother.ahead, measurement_at(window, first), &sister.state)
    sister.scan, sister.detections, sister.alive, sister.ended = mother.scan, 2, 1, 0
    return mother.weight * weight * daughter_weight(window, first) if weight else 0


cdef inline int32_t last_after_misses(const Window* window, int32_t scan) noexcept nogil:
    return min(scan + MOST_MISSES * window.scans_a_frame, window.last)


cdef int propose_late_sisters(
    const Window* window, const Mother* mother, vector[int32_t]* firsts, Proposals* proposals
) except -1 nogil:
    """Propose divisions whose second daughter is missed at first.

    Few tails start in the later scans, so the outer loop is over those.
    """
    cdef double weight, missed = 1
    cdef Reach reach
    cdef Head sister
    cdef Place first, second
    cdef int32_t scan, index, later
    for scan in range(mother.scan + 1, last_after_misses(window, mother.scan) + 1):
        if window.scans[scan].frame != window.scans[scan - 1].frame:
            missed *= 1 - window.scans[mother.scan].model.sensor.detection
        if missed < LEAST_MISSED:
            break
        reach = mother.reach
        if window.scans[scan].sensor != window.scans[mother.scan].sensor:
            reach_for_sensor(&window.scans[scan].model, &reach)
        list_about(window, scan, &reach, &proposals.gated)
        for later in proposals.gated:
            second = Place(scan, later)
            if not can_start(window, mother, second) or after(window, second).index == NONE:
                continue
            for index in firsts[0]:
                first = Place(mother.scan, index)
                if not may_be_sisters(window, mother, first, second):
                    continue
                weight = leave_unseen(window, mother, first, window.gate, &sister)
                if weight:
                    weight *= tail_weight(window, &sister, second, window.gate)
                    propose(
                        window, mother, first, second, weight * readiness_ahead(window, second), proposals
                    )
    return 0


cdef int propose_sisters(const Window* window, const Mother* mother, Proposals* proposals) except -1 nogil:
    cdef vector[int32_t] firsts
    cdef vector[double] weights  # each is worked out when it is first needed
    cdef Place first, second
    cdef size_t k, other
    cdef int32_t index
    cdef double weight
    list_about(window, mother.scan, &mother.reach, &proposals.gated)
    for index in proposals.gated:
        if can_start(window, mother, Place(mother.scan, index)):
            firsts.push_back(index)
    weights.resize(firsts.size())
    for k in range(firsts.size()):
        for other in range(k):
            first, second = Place(mother.scan, firsts[other]), Place(mother.scan, firsts[k])
            if not may_be_sisters(window, mother, first, second):
                continue
            weight = pair_weight(window, mother, first, second, window.gate)
            if weight:
                weights[other] = weights[other] or daughter_weight(window, first)
                weights[k] = weights[k] or daughter_weight(window, second)
                propose(window, mother, first, second, weight * weights[other] * weights[k], proposals)
    return propose_late_sisters(window, mother, &firsts, proposals) if firsts.size() else 0


cdef int propose_present(const Window* window, const Mother* mother, Proposals* proposals) except -1 nogil:
    """Propose the mother's present division. Her first daughter never starts after her second."""
    cdef ProposedDivision division
    cdef Head sister
    cdef Place first = daughter_at(window, mother.last, 0), second = daughter_at(window, mother.last, 1)
    cdef double weight
    if second.scan == first.scan:
        weight = pair_weight(window, mother, first, second, NO_GATE)
        weight *= daughter_weight(window, first) * daughter_weight(window, second)
    else:
        weight = leave_unseen(window, mother, first, NO_GATE, &sister) * readiness_ahead(window, second)
        weight *= tail_weight(window, &sister, second, NO_GATE)
    division.daughters[0], division.daughters[1], division.is_present = first, second, True
    division.value, division.merit = log(max(weight, 1e-300)) + HYSTERESIS, INFINITY
    proposals.divisions.push_back(division)
    return 0


cdef cbool worthier(const ProposedDivision& a, const ProposedDivision& b) noexcept nogil:
    return a.merit > b.merit


cdef int propose_divisions(
    const Window* window, Place last, double usual, Proposals* proposals
) except -1 nogil:
    """Propose divisions of the head that ends at `last`. `usual` is the log weight of its best link."""
    cdef const StepModel* model
    cdef size_t start = proposals.divisions.size()
    cdef int32_t present = daughter_at(window, last, 0).scan if is_mother(window, last) else NONE
    cdef Mother mother
    cdef Head head
    recall_head(window, last, &head, &proposals.recall)
    cdef double single = weight_if_last(window, &head), alive = head.alive
    cdef double age = age_at(window, last) - window.scans[last.scan].time
    cdef Place later = after(window, last)
    cdef bint goes_on = (
        later.index != NONE and window.scans[later.scan].frame <= window.scans[last.scan].frame + 1
    )
    mother.last, mother.usual = last, usual
    while head.scan < last_after_misses(window, last.scan):
        mother.scan = head.scan + 1
        model = &window.scans[mother.scan].model
        predict(model, &head.state, &mother.ahead)
        mother.weight = head.alive * model.motion.survival / single
        mother.weight *= chance_to_divide_at(model, &mother.ahead, age + window.scans[mother.scan].time)
        mother.reach = division_reach(model, &mother.ahead, window.gate)
        if mother.scan == present:
            propose_present(window, &mother, proposals)
        if mother.weight and head.alive > LEAST_MISSED * alive:
            propose_sisters(window, &mother, proposals)
        if goes_on and mother.scan == later.scan:
            break
        coast(window, &head)
    stable_sort(proposals.divisions.begin() + start, proposals.divisions.end(), worthier)
    proposals.divisions.resize(min(proposals.divisions.size(), start + <size_t>MOST_DIVISIONS))
    return 0


cdef bint may_be_mother(const Window* window, Place last, Place tail, Recall* recall) noexcept nogil:
    """True if `tail` and the successor of `last` could be its two daughters.

    If `last` has no successor in the scan of `tail`, this is true unless `last` is a mother and `tail` a
    daughter already.
    """
    cdef Place sister = after(window, last)
    if sister.index == NONE or sister.scan != tail.scan:
        return not is_mother(window, last) or not is_daughter(window, tail)
    cdef const StepModel* model = &window.scans[tail.scan].model
    cdef Prediction ahead
    cdef Head head
    recall_head(window, last, &head, recall)
    predict(model, &head.state, &ahead)
    cdef double density = pair_density(
        model, &ahead, measurement_at(window, tail), measurement_at(window, sister), window.gate
    )
    cdef double volumes = volume_at(model, measurement_at(window, tail))
    volumes *= volume_at(model, measurement_at(window, sister))
    return density > LEAST_FIT * volumes * division_reach(model, &ahead, window.gate).highest


cdef int propose_mothers(const Window* window, int32_t cut, Place tail, Proposals* proposals) except -1 nogil:
    """Propose the heads at the cut that could be this tail's mother. Their own rows weigh the divisions.

    If the tail is no daughter, and no head's successor is a likely sister for it, all nearby heads are
    proposed.
    """
    cdef const StepModel* model = &window.scans[cut + 1].backward
    cdef size_t start = proposals.found.size()
    cdef bint is_explained = is_daughter(window, tail)
    cdef Place last
    cdef Component state
    cdef Prediction ahead
    cdef int32_t index
    start_at(&window.scans[tail.scan].model, measurement_at(window, tail), &state)
    predict(model, &state, &ahead)
    cdef Reach reach = division_reach(model, &ahead, window.gate)
    list_about(window, cut, &reach, &proposals.gated)
    for index in proposals.gated:
        last = Place(cut, index)
        if tail.scan != cut + 1 or not looks_forward(window, last):
            continue
        if may_be_mother(window, last, tail, &proposals.recall):
            proposals.found.push_back(ProposedEdge(last, tail, 0, False))
            is_explained |= after(window, last).index != NONE
    if is_explained:
        return 0
    proposals.found.resize(start)
    for index in proposals.gated:
        if looks_forward(window, Place(cut, index)):
            proposals.found.push_back(ProposedEdge(Place(cut, index), tail, 0, False))
    return 0
