"""The sure lane: confirmed labels that have one component, and one fate that is all but certain.

Belief propagation's message from a label to a detection z is r(z) / (1 + the sum over its other detections y
of r(y) / (1 + the other labels' messages to y)), where r is `Pair.ratio`. Leaving the others' messages out
gives a lower bound, and putting those bounds in gives an upper one. A label's chance of its best detection is
then at least what it would be if its rivals there sent their upper bounds, and the holders of its other
detections their lower ones. If that, or its chance of a miss, is within `most_doubt` of 1, the label takes
that fate. Otherwise the general lane takes the label.
"""

from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t
from libcpp.vector cimport vector

from glmbx.filtering.association.gates cimport (
    TOGETHER, Gating, Hit, Query, check_gatings, gate_together, start_gatings
)
from glmbx.filtering.association.messages cimport (
    LARGEST_RATIO, firmer_hold, hold, press_claim, strongest_rival
)
from glmbx.filtering.density.product cimport (
    BATCH, Density, batch_count, batch_stop, bucket_at, measurement_at, start_label, stint
)
from glmbx.filtering.density.records cimport UNREPORTED, Claim, Detection, FilterStep, Label, SureLabel
from glmbx.filtering.estimation.estimate cimport LIKELY, is_track_reported
from glmbx.models.contract cimport chance_to_divide, copy_component, correct, is_inside, predict
from glmbx.models.records cimport NONE, Component, Prediction, StepModel, component_at, divides, stride_of
from glmbx.native.memory cimport prefetch

cdef enum:
    IN_DOUBT = -1  # as `Claim.absent`


cdef inline float least_message(float ratio, float other_ratios) noexcept nogil:
    return ratio / (1 + other_ratios)


cdef inline float beside_holders(
    const FilterStep* step, int32_t detection, float ratio, float others
) noexcept nogil:
    """The most that a label's `ratio` can weigh, beside the labels that hold that detection more firmly."""
    return ratio / (1 + firmer_hold(&step.scan.detections[detection], least_message(ratio, others)))


cdef inline float weight_of_second(const FilterStep* step, const Claim* claim) noexcept nogil:
    return beside_holders(step, claim.second, claim.second_ratio, claim.best_ratio + claim.other_ratios)


cdef inline float weight_of_best(const FilterStep* step, const Claim* claim) noexcept nogil:
    return beside_holders(step, claim.best, claim.best_ratio, claim.second_ratio + claim.other_ratios)


cdef inline void rank_hits(
    const FilterStep* step, const Gating* gating, Py_ssize_t count, Claim* claims
) noexcept nogil:
    cdef const Hit* hit
    cdef Claim* claim
    cdef double ratio
    cdef float loser
    cdef int32_t lost
    cdef Py_ssize_t k
    for k in range(count):
        hit = &gating.hits[k]
        claim = &claims[hit.query]
        ratio = hit.factor * gating.queries[hit.query].odds
        ratio *= step.scan.detections[hit.point].inverse_intensity
        loser, lost = min(ratio, LARGEST_RATIO), hit.point
        if loser > claim.best_ratio:
            loser, claim.best_ratio, lost, claim.best = claim.best_ratio, loser, claim.best, lost
        if loser > claim.second_ratio:
            loser, claim.second_ratio, claim.second = claim.second_ratio, loser, lost
        claim.other_ratios += loser


cdef inline void write_fate(
    FilterStep* step, Py_ssize_t slot, const Prediction* ahead, int32_t detection
) noexcept nogil:
    """`ahead` is NULL if the scan leaves the label as it is."""
    cdef const StepModel* model = &step.model
    cdef Component* posterior = component_at(model, step.next_sure.components, slot)
    if ahead == NULL:
        copy_component(model, posterior, component_at(model, step.sure.components, step.sure.order[slot]))
    else:
        correct(model, ahead, measurement_at(step, detection), posterior)
    posterior.weight, posterior.detection, posterior.parent = 1, detection, step.sure.order[slot]
    step.sure_buckets[slot] = bucket_at(step, posterior) if step.sorts_sure else 0
    if detection != NONE:
        step.sure_rows[slot] = step.scan.sieve.cells.points[detection].row
    else:  # this spares most misses a second look at their state
        step.sure_rows[slot] = NONE if is_inside(model, posterior) else UNREPORTED


cdef inline int claim_together(FilterStep* step, Py_ssize_t first, int count, Gating* gating) except -1 nogil:
    cdef const StepModel* model = &step.model
    cdef const int32_t* order = step.sure.order + first
    cdef Claim* claims = step.claims + first
    cdef Claim* claim
    cdef Query* query
    cdef const Prediction* ahead
    cdef int k, line
    for k in range(count, min(2 * <Py_ssize_t>count, step.sure.live - first)):
        prefetch(step.sure.labels + order[k])
        for line in range(0, stride_of(model) + 63, 64):
            prefetch(<char*>component_at(model, step.sure.components, order[k]) + line)
    for k in range(count):
        query = &gating.queries[k]
        step.next_sure.labels[first + k] = step.sure.labels[order[k]]
        query.prior = component_at(model, step.sure.components, order[k])
        query.alive = query.present = step.sure.labels[order[k]].existence * model.motion.survival
        query.worth, claims[k] = 1, Claim(NONE, NONE, 0, 0, 0, 0)
    rank_hits(step, gating, gate_together(step, False, gating, count), claims)
    for k in range(count):
        query, claim = &gating.queries[k], &claims[k]
        ahead = &gating.predictions[k].value if query.is_predicted else NULL
        claim.absent = (1 - query.alive) * query.per_unseen
        if query.alive < LIKELY or (divides(model) and ahead != NULL and chance_to_divide(ahead)):
            claim.absent = <float><int>IN_DOUBT
        # The prediction is at hand now, and the likeliest fate is nearly always the one that is settled on.
        write_fate(step, first + k, ahead, claim.best if claim.best_ratio > 1 else NONE)
        if claim.second != NONE:
            hold(
                step, &step.scan.detections[claim.best],
                least_message(claim.best_ratio, claim.second_ratio + claim.other_ratios),
            )
            hold(
                step, &step.scan.detections[claim.second],
                least_message(claim.second_ratio, claim.best_ratio + claim.other_ratios),
            )
        elif claim.best != NONE:
            hold(step, &step.scan.detections[claim.best], claim.best_ratio)
            press_claim(step, &step.scan.detections[claim.best], claim.best_ratio)
    return 0


cdef int claim_batch(FilterStep* step, Py_ssize_t batch, Gating* gating) except -1 nogil:
    cdef Py_ssize_t first = batch * <Py_ssize_t>BATCH, stop = batch_stop(batch, step.sure.live)
    while first < stop:
        claim_together(step, first, min(<Py_ssize_t>TOGETHER, stop - first), gating)
        first += TOGETHER
    return 0


cdef void press_batch(const FilterStep* step, Py_ssize_t batch) noexcept nogil:
    """Send the upper bounds of the labels that have two detections. For any other, both bounds are one."""
    cdef const Claim* claim
    cdef int32_t torn[BATCH]
    cdef Py_ssize_t slot, count = 0
    for slot in range(batch * <Py_ssize_t>BATCH, batch_stop(batch, step.sure.live)):
        torn[count] = slot
        count += step.claims[slot].second != NONE
    for slot in range(count):
        prefetch(step.scan.detections + step.claims[torn[slot]].best)
        prefetch(step.scan.detections + step.claims[torn[slot]].second)
    for slot in range(count):
        claim = &step.claims[torn[slot]]
        press_claim(
            step, &step.scan.detections[claim.best], claim.best_ratio / (1 + weight_of_second(step, claim))
        )
        press_claim(
            step, &step.scan.detections[claim.second],
            claim.second_ratio / (1 + weight_of_best(step, claim)),
        )


def claim_detections(Density density):
    """Gate the sure labels. Writes `claims`, the detections' bounds, and the likeliest `next_sure`."""
    cdef FilterStep* step = &density.step
    cdef Py_ssize_t batch, batches = batch_count(step.sure.live)
    cdef vector[Gating] gatings
    if not batches:
        return
    start_gatings(step, step.limits.prune_threshold, &gatings)
    with nogil:
        for batch in prange(
            batches, num_threads=step.threads, schedule="dynamic", chunksize=stint(step, batches)
        ):
            claim_batch(step, batch, &gatings[threadid()])
        for batch in prange(batches, num_threads=step.threads, schedule="static"):
            press_batch(step, batch)
    check_gatings(density, &gatings)


cdef inline bint settle_hit(FilterStep* step, Py_ssize_t slot, float others) noexcept nogil:
    """Let the label take its best detection if it is sure of it. `others` is the weight of its other ones."""
    cdef const Claim* claim = &step.claims[slot]
    cdef const Detection* detection = &step.scan.detections[claim.best]
    cdef SureLabel* label = &step.next_sure.labels[slot]
    cdef float own = claim.best_ratio / (1 + others) if others else claim.best_ratio
    cdef float rival = strongest_rival(detection, own)
    cdef double rest = 1 + others + claim.other_ratios, crowding = 1 + <double>rival
    cdef double each = crowding / (rest * crowding + claim.best_ratio)
    if not rest * each < step.limits.most_doubt:
        return False
    label.existence, label.doubt = 1 - claim.absent * each, rest * each
    label.link_probability = (1 - rest * each) * (1 if label.detection != NONE else label.link_probability)
    label.detection, step.scan.is_left[claim.best] = claim.best, False
    return True


cdef inline bint settle_miss(FilterStep* step, Py_ssize_t slot, float others) noexcept nogil:
    cdef const Claim* claim = &step.claims[slot]
    cdef SureLabel* label = &step.next_sure.labels[slot]
    cdef const Component* posterior = component_at(&step.model, step.next_sure.components, slot)
    cdef double missed = 1 - <double>claim.absent, seen = others + claim.other_ratios
    cdef Prediction ahead
    if claim.best != NONE:
        seen += weight_of_best(step, claim)
    if not (seen < step.limits.most_doubt * missed and missed > step.limits.prune_threshold):
        return False
    if claim.best_ratio > 1:
        predict(&step.model, component_at(&step.model, step.sure.components, step.sure.order[slot]), &ahead)
        write_fate(step, slot, &ahead, NONE)
    label.existence, label.doubt = (missed + seen) / (1 + seen), seen / (missed + seen)
    label.link_probability = (1 - label.doubt) * (1 if label.detection != NONE else label.link_probability)
    label.detection = NONE
    if label.existence < max(step.coasting_existence, LIKELY) or step.sure_rows[slot] == UNREPORTED:
        step.sure_rows[slot] = NONE if is_track_reported(step, label.existence, posterior) else UNREPORTED
    return True


cdef Py_ssize_t settle_batch(FilterStep* step, Py_ssize_t batch) noexcept nogil:
    """Settle the labels that are sure, and list the others at the batch's start in `next_sure.order`."""
    cdef Py_ssize_t slot, count = 0, start = batch * <Py_ssize_t>BATCH
    cdef const Claim* claim
    cdef float others
    for slot in range(start, batch_stop(batch, step.sure.live)):
        claim = &step.claims[slot]
        prefetch(
            step.scan.detections + step.claims[min(slot + <Py_ssize_t>TOGETHER, step.sure.live - 1)].best
        )
        others = weight_of_second(step, claim) if claim.second != NONE else 0
        step.next_sure.labels[slot].parent = step.sure.order[slot]
        if claim.absent < 0 or not (
            (claim.best_ratio > 1 and settle_hit(step, slot, others)) or settle_miss(step, slot, others)
        ):
            step.next_sure.order[start + count] = slot
            count += 1
    return count


cdef void demote(FilterStep* step, const int32_t* slots, Py_ssize_t count, Label* labels) noexcept nogil:
    cdef SureLabel* own
    cdef Label* label
    cdef Py_ssize_t k
    for k in range(count):
        own, label = &step.next_sure.labels[slots[k]], &labels[k]
        start_label(label, component_at(&step.model, step.sure.components, own.parent))
        label.existence = label.components.weight = own.existence
        label.is_tentative = False
        label.first_node, label.track, label.origin = own.parent, own.track, own.origin
        label.detection, label.link_probability = own.detection, own.link_probability
        own.track = own.detection = own.parent = step.sure_buckets[slots[k]] = NONE
        step.sure_rows[slots[k]] = UNREPORTED
        component_at(&step.model, step.next_sure.components, slots[k]).weight = 0


def settle_claims(Density density, double coasting_existence):
    """Give each sure label its fate, or append it to the general lane. Writes `next_sure` and `is_left`."""
    cdef FilterStep* step = &density.step
    cdef Py_ssize_t batch, batches = batch_count(step.sure.live)
    cdef vector[Py_ssize_t] firsts
    step.coasting_existence, step.next_sure.count = coasting_existence, step.sure.live
    firsts.assign(batches + 1, step.label_count)
    for batch in prange(batches, nogil=True, num_threads=step.threads, schedule="static"):
        firsts[batch + 1] = settle_batch(step, batch)
    for batch in range(batches):
        firsts[batch + 1] += firsts[batch]
    density.widen_general_lane(firsts[batches])
    for batch in prange(batches, nogil=True, num_threads=step.threads, schedule="static"):
        demote(
            step, step.next_sure.order + batch * <Py_ssize_t>BATCH, firsts[batch + 1] - firsts[batch],
            step.labels + firsts[batch],
        )
