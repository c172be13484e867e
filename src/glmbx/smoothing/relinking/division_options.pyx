"""The pairs of tails that a head could divide into, and the weight of each. These only read the window."""

from libc.math cimport INFINITY, log
from libc.stdint cimport int32_t
from libcpp cimport bool as cbool
from libcpp.algorithm cimport stable_sort
from libcpp.vector cimport vector

from glmbx.models.gaussian.axes cimport NO_GATE
from glmbx.models.spawning cimport (
    Reach, division_reach, is_centred, pair_density, single_density, start_unseen_daughter
)
from glmbx.models.records cimport NONE, Component, Prediction, StepModel
from glmbx.models.gaussian.per_axis cimport predict, start_at
from glmbx.models.attributes.terms cimport readiness
from glmbx.smoothing.relinking.gates cimport list_about
from glmbx.smoothing.relinking.options cimport (
    LEAST_OPTION, HYSTERESIS, Offer, Offers, SplitOffer, looks_forward, tail_weight
)
from glmbx.smoothing.relinking.replay cimport LEAST_RATIO, Head, coast, finish, head_at, take, weight_with
from glmbx.smoothing.window.links cimport (
    Place, Window, after, before, daughter_at, is_daughter, is_mother, kin_at, measurement_at, nowhere, same,
    sighting_at
)

cdef enum:
    MOST_SPLITS = 12  # for a head
    MOST_MISSES = 3  # of the mother before she divides, and of the second daughter after that

# Misses are followed down to this probability.
cdef double LEAST_MISSED = 1e-4
# Of the highest density, for a likely pair of sisters.
cdef double LEAST_FIT = 0.003


cdef struct Mother:
    Place last
    Prediction ahead  # into the frame in which she divides
    int32_t frame  # that one
    Reach reach
    double weight  # of her dividing then, over that of her staying single
    double usual  # the value of an ordinary link


cdef double age_at(const Window* window, Place last) noexcept nogil:
    """Infinite if she has matured, or did not begin as a daughter."""
    cdef double now = window.frames[last.frame].time
    while last.frame and now - window.frames[last.frame].time < window.frames.model.attributes.division.maturity:
        if is_daughter(window, last):
            return now - window.frames[last.frame].time
        last = before(window, last)
        if last.index == NONE:
            return INFINITY
    return INFINITY if last.frame else now + kin_at(window, last).age


cdef double readiness_ahead(const Window* window, Place first) noexcept nogil:
    """Of a daughter that starts here, when her own track divides."""
    cdef const StepModel* model = &window.frames[first.frame].model
    cdef double age = 0, born = window.frames[first.frame].time
    while first.index != NONE and age < model.attributes.division.maturity:
        age = window.frames[first.frame].time - born + model.attributes.dt
        if is_mother(window, first):
            return readiness(&model.attributes, age)
        first = after(window, first)
    return 1


cdef double daughter_weight(const Window* window, Place tail) noexcept nogil:
    """Of the tail as a daughter's, but for the density of its first detection, over that of it alone."""
    cdef double share = max(<double>sighting_at(window, tail).birth_share, LEAST_RATIO), rest
    cdef double weight = sighting_at(window, tail).inverse_intensity / window.unit_volume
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
    return earlier.index == NONE or earlier.frame <= mother.last.frame


cdef inline bint is_present(const Window* window, Place last, Place first, Place second) noexcept nogil:
    if not is_mother(window, last):
        return False
    cdef Place one = daughter_at(window, last, 0), other = daughter_at(window, last, 1)
    return (same(one, first) and same(other, second)) or (same(one, second) and same(other, first))


cdef inline int offer(
    const Window* window, const Mother* mother, Place first, Place second, double weight, Offers* offers
) except -1 nogil:
    cdef SplitOffer split
    split.is_present = is_present(window, mother.last, first, second)
    if weight > LEAST_OPTION and not split.is_present:
        split.daughters[0], split.daughters[1], split.value = first, second, log(weight)
        split.merit = split.value - mother.usual * max(is_held(window, first) + is_held(window, second), 1)
        offers.splits.push_back(split)
    return 0


cdef inline int is_held(const Window* window, Place tail) noexcept nogil:
    return before(window, tail).index != NONE or is_daughter(window, tail)


cdef inline bint may_be_sisters(
    const Window* window, const Mother* mother, Place first, Place second
) noexcept nogil:
    return is_centred(
        &window.frames.model, &mother.ahead, &mother.reach, measurement_at(window, first),
        measurement_at(window, second),
    )


cdef inline double pair_weight(
    const Window* window, const Mother* mother, Place first, Place second, double gate
) noexcept nogil:
    """But for the two `daughter_weight`s."""
    return mother.weight * pair_density(
        &window.frames[mother.frame].model, &mother.ahead, measurement_at(window, first),
        measurement_at(window, second), gate,
    )


cdef inline double leave_unseen(
    const Window* window, const Mother* mother, Place first, double gate, Head* sister
) noexcept nogil:
    """Start the missed sister of a daughter. Returns the weight of all but her tail."""
    cdef const StepModel* model = &window.frames[mother.frame].model
    cdef double weight = single_density(model, &mother.ahead, measurement_at(window, first), gate)
    start_unseen_daughter(model, &mother.ahead, measurement_at(window, first), &sister.state)
    sister.frame, sister.detections, sister.alive, sister.ended = mother.frame, 2, 1, 0
    return mother.weight * weight * daughter_weight(window, first) if weight else 0


cdef int offer_late_sisters(
    const Window* window, const Mother* mother, vector[int32_t]* firsts, Offers* offers
) except -1 nogil:
    """Few tails start later, so those are listed first."""
    cdef const StepModel* model = &window.frames[mother.frame].model
    cdef double weight, missed = 1
    cdef Head sister
    cdef Place first, second
    cdef int32_t frame, index, later
    for frame in range(mother.frame + 1, min(mother.frame + MOST_MISSES, window.last) + 1):
        missed *= 1 - model.sensor.detection
        if missed < LEAST_MISSED:
            break
        list_about(window, frame, &mother.ahead, mother.reach.half_widths, &offers.gated)
        for later in offers.gated:
            second = Place(frame, later)
            if not can_start(window, mother, second) or after(window, second).index == NONE:
                continue
            for index in firsts[0]:
                first = Place(mother.frame, index)
                if not may_be_sisters(window, mother, first, second):
                    continue
                weight = leave_unseen(window, mother, first, window.gate, &sister)
                if weight:
                    weight *= tail_weight(window, &sister, second, window.gate)
                    offer(window, mother, first, second, weight * readiness_ahead(window, second), offers)
    return 0


cdef int offer_divisions_then(const Window* window, const Mother* mother, Offers* offers) except -1 nogil:
    cdef vector[int32_t] firsts
    cdef vector[double] weights  # each is worked out when it is first needed
    cdef Place first, second
    cdef size_t k, other
    cdef int32_t index
    cdef double weight
    list_about(window, mother.frame, &mother.ahead, mother.reach.half_widths, &offers.gated)
    for index in offers.gated:
        if can_start(window, mother, Place(mother.frame, index)):
            firsts.push_back(index)
    weights.resize(firsts.size())
    for k in range(firsts.size()):
        for other in range(k):
            first, second = Place(mother.frame, firsts[other]), Place(mother.frame, firsts[k])
            if not may_be_sisters(window, mother, first, second):
                continue
            weight = pair_weight(window, mother, first, second, window.gate)
            if weight:
                weights[other] = weights[other] or daughter_weight(window, first)
                weights[k] = weights[k] or daughter_weight(window, second)
                offer(window, mother, first, second, weight * weights[other] * weights[k], offers)
    return offer_late_sisters(window, mother, &firsts, offers) if firsts.size() else 0


cdef int offer_present(const Window* window, const Mother* mother, Offers* offers) except -1 nogil:
    """Her first daughter is never the later."""
    cdef SplitOffer split
    cdef Head sister
    cdef Place first = daughter_at(window, mother.last, 0), second = daughter_at(window, mother.last, 1)
    cdef double weight
    if second.frame == first.frame:
        weight = pair_weight(window, mother, first, second, NO_GATE)
        weight *= daughter_weight(window, first) * daughter_weight(window, second)
    else:
        weight = leave_unseen(window, mother, first, NO_GATE, &sister) * readiness_ahead(window, second)
        weight *= tail_weight(window, &sister, second, NO_GATE)
    split.daughters[0], split.daughters[1], split.is_present = first, second, True
    split.value, split.merit = log(max(weight, 1e-300)) + HYSTERESIS, INFINITY
    offers.splits.push_back(split)
    return 0


cdef cbool worthier(const SplitOffer& a, const SplitOffer& b) noexcept nogil:
    return a.merit > b.merit


cdef int offer_splits(const Window* window, Place last, double usual, Offers* offers) except -1 nogil:
    """To the head that ends with this detection, at the cut after it. `usual` is its best link's value."""
    cdef const StepModel* model
    cdef size_t start = offers.splits.size()
    cdef int32_t present = daughter_at(window, last, 0).frame if is_mother(window, last) else NONE
    cdef Mother mother
    cdef Head head
    head_at(window, last, &head)
    cdef double single = weight_with(window, &head, nowhere(), nowhere(), NO_GATE), alive = head.alive
    cdef double age = age_at(window, last) - window.frames[last.frame].time
    cdef bint goes_on = after(window, last).index != NONE and after(window, last).frame == last.frame + 1
    mother.last, mother.usual = last, usual
    while head.frame < min(last.frame + MOST_MISSES, window.last):
        mother.frame = head.frame + 1
        model = &window.frames[mother.frame].model
        predict(model, &head.state, &mother.ahead)
        mother.weight = head.alive * model.motion.survival * model.attributes.division.probability / single
        mother.weight *= readiness(&model.attributes, age + window.frames[mother.frame].time)
        mother.reach = division_reach(model, &mother.ahead, window.gate)
        if mother.frame == present:
            offer_present(window, &mother, offers)
        if mother.weight and head.alive > LEAST_MISSED * alive:
            offer_divisions_then(window, &mother, offers)
        if goes_on:
            break
        coast(window, &head)
    stable_sort(offers.splits.begin() + start, offers.splits.end(), worthier)
    offers.splits.resize(min(offers.splits.size(), start + <size_t>MOST_SPLITS))
    return 0


cdef bint may_have_left(const Window* window, Place last, Place tail) noexcept nogil:
    """Whether the tail could be the sister of what follows that detection now. Or nothing plainly does."""
    cdef Place sister = after(window, last)
    if sister.index == NONE or sister.frame != tail.frame:
        return not is_mother(window, last) or not is_daughter(window, tail)
    cdef const StepModel* model = &window.frames[tail.frame].model
    cdef Prediction ahead
    cdef Head head
    head_at(window, last, &head)
    predict(model, &head.state, &ahead)
    cdef double density = pair_density(
        model, &ahead, measurement_at(window, tail), measurement_at(window, sister), window.gate
    )
    return density > LEAST_FIT * division_reach(model, &ahead, window.gate).highest


cdef int offer_mothers(const Window* window, int32_t cut, Place tail, Offers* offers) except -1 nogil:
    """The heads at the cut that could have left this tail. They weigh that themselves.

    If none has a likely sister for it yet, all that are near must look for one.
    """
    cdef const StepModel* model = &window.frames[cut + 1].backward
    cdef size_t start = offers.found.size()
    cdef bint is_explained = is_daughter(window, tail)
    cdef Place last
    cdef Component state
    cdef Prediction ahead
    cdef int32_t index
    start_at(model, measurement_at(window, tail), &state)
    predict(model, &state, &ahead)
    cdef Reach reach = division_reach(model, &ahead, window.gate)
    list_about(window, cut, &ahead, reach.half_widths, &offers.gated)
    for index in offers.gated:
        last = Place(cut, index)
        if tail.frame == cut + 1 and looks_forward(window, last) and may_have_left(window, last, tail):
            offers.found.push_back(Offer(last, tail, 0, False))
            is_explained |= after(window, last).index != NONE
    if is_explained:
        return 0
    offers.found.resize(start)
    for index in offers.gated:
        if looks_forward(window, Place(cut, index)):
            offers.found.push_back(Offer(Place(cut, index), tail, 0, False))
    return 0
