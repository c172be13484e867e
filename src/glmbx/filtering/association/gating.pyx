"""Find the detections that each label could have made."""

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, exp, log, sqrt
from libc.stdint cimport int32_t
from libcpp cimport bool as cbool
from libcpp.algorithm cimport sort, stable_sort, unique
from libcpp.vector cimport vector

from glmbx.filtering.association.claims cimport LARGEST_RATIO
from glmbx.filtering.density cimport (
    BATCH, LOOK_AHEAD, Density, detected_weight, look_ahead, measurement_at, note_cut, survival_of
)
from glmbx.filtering.records cimport PAIRS, Detection, FilterStep, Gate, Label, Pair
from glmbx.models cimport detailed
from glmbx.models.dense cimport kalman
from glmbx.models.records cimport (
    NONE, Component, Prediction, StepModel, axis_count, column_count, component_at, is_dense, is_detailed,
    mode_count, period_of, wrapped, wraps
)
from glmbx.models.state cimport innovation_variance, predict, predicted_measurement
from glmbx.native.arena cimport Arena, allocate
from glmbx.native.atomic cimport atomic_exchange, atomic_raise_to
from glmbx.native.grid cimport Cells, cell_along, first_from, strip_at, strip_span

from glmbx.errors import InputError

cdef enum:
    # A frame may spend this many comparisons, and one box in any case this many; past both it is refused.
    FRAME_BUDGET = 100_000_000
    LABEL_BUDGET = 20_000
    MOST_COMPONENTS_A_BOX = 4
    POINTS_SCANNED_A_COMPARISON = 16  # ruling a point out by the box is this much cheaper
    COMPARISONS_BETWEEN_SIGNAL_CHECKS = 5_000_000
    LONGEST_PLAIN_SCAN = 16

cdef double LIKELY = 0.5


cdef struct Term:
    # One Gaussian of a label's predicted measurement.
    double centre[3]
    double precision[3]
    double peak  # `Pair.ratio` at the centre, times the intensity of clutter and births
    double reach  # squared distance at which the gate ends
    const Component* dense  # gives the distance in place of the centre and precision


cdef struct GateBox:
    double low[3]
    double high[3]
    double peak


cdef struct Gated:
    int32_t detection
    double ratio


cdef cppclass GateScratch:
    vector[Term] terms
    Prediction predictions[MOST_COMPONENTS_A_BOX]  # of a detailed model, one for each term
    vector[int32_t] shortlist
    vector[Gated] gated
    double full_gate_peak  # a lower term has a narrower gate
    Py_ssize_t listed  # of the shortlist
    Py_ssize_t seen
    Py_ssize_t budget  # for a label
    Py_ssize_t spent
    bint over_budget
    char own_cache_line[128]


cdef inline int predict_terms(
    FilterStep* step, int axes, int modes, const Label* label, int first, int last, double full_gate_peak,
    Term* terms, GateBox* box,
) noexcept nogil:
    """A gate ends at `gate_probability`, or sooner where no detection could pass the pruning threshold."""
    cdef const StepModel* model = &step.model
    cdef double survival = survival_of(step, label), detected = survival * model.sensor.detection
    cdef double scale = detected / (1 - label.existence * detected)
    cdef Prediction ahead
    cdef Component* component
    cdef Term* term
    cdef double half_width, best_ratio, offset
    cdef int c, mode, a, count = 0
    if is_dense(model):
        scale = detected / (1 - survival * detected_weight(model, label))
    box.peak = 0
    for a in range(3):
        box.low[a] = INFINITY if a < axes else 0
        box.high[a] = -box.low[a]
    for c in range(first, last):
        component = component_at(model, label.components, c)
        predict(model, component, &ahead)
        for mode in range(modes):
            term = &terms[count]
            term.peak = scale * component.weight * ahead.peak[mode]
            term.reach = step.limits.gate
            term.dense = component
            if not term.peak:
                continue
            if term.peak < full_gate_peak:
                best_ratio = term.peak * step.scan.largest_inverse_intensity
                term.reach = 2 * log(best_ratio / step.limits.prune_threshold)
                if not term.reach > 0:
                    continue
            count += 1
            box.peak += term.peak
            for a in range(axes):
                term.centre[a] = predicted_measurement(model, &ahead, a)
                if wraps(model):  # all terms on one side of the seam
                    offset = wrapped(term.centre[a] - terms.centre[a], period_of(model, a))
                    term.centre[a] = terms.centre[a] + offset
                term.precision[a] = ahead.precision[mode][a]
                half_width = sqrt(term.reach * innovation_variance(model, &ahead, mode, a))
                box.low[a] = min(box.low[a], term.centre[a] - half_width)
                box.high[a] = max(box.high[a], term.centre[a] + half_width)
    return count


cdef int predict_detailed_terms(
    FilterStep* step, const Label* label, int first, int last, GateScratch* scratch, GateBox* box
) noexcept nogil:
    """The same, where a term is a whole component. Its `peak` is the factor on its likelihood."""
    cdef const StepModel* model = &step.model
    cdef double survival = survival_of(step, label), centre, weight, least
    cdef double scale = survival * model.sensor.detection / (1 - survival * detected_weight(model, label))
    cdef double half_widths[3]
    cdef Component* component
    cdef Prediction* ahead
    cdef int c, a, count = 0
    box.peak = 0
    for a in range(3):
        box.low[a] = INFINITY if a < axis_count(model) else 0
        box.high[a] = -box.low[a]
    for c in range(first, last):
        component, ahead = component_at(model, label.components, c), &scratch.predictions[count]
        detailed.predict(model, component, ahead)
        weight = scratch.terms[count].peak = scale * component.weight
        least = step.limits.prune_threshold / (weight * step.scan.largest_inverse_intensity)
        box.peak += weight * detailed.reach(model, ahead, least, step.limits.gate, half_widths)
        if half_widths[0]:
            count += 1
            for a in range(axis_count(model)):
                centre = scratch.predictions[0].axis[a].position
                centre += wrapped(ahead.axis[a].position - centre, period_of(model, a))
                box.low[a] = min(box.low[a], centre - half_widths[a])
                box.high[a] = max(box.high[a], centre + half_widths[a])
    return count


cdef double detailed_sum(
    const FilterStep* step, GateScratch* scratch, int count, const double* point
) noexcept nogil:
    cdef double density, total = 0
    cdef int b
    for b in range(count):
        density = detailed.likelihood(&step.model, &scratch.predictions[b], point, step.limits.gate)
        total += scratch.terms[b].peak * density
    return total


cdef inline double separable_sum(int axes, const Term* terms, int count, const double* point) noexcept nogil:
    cdef double distance, offset, total = 0
    cdef int b, a
    for b in range(count):
        distance = 0
        for a in range(axes):
            offset = point[a] - terms[b].centre[a]
            distance += offset * offset * terms[b].precision[a]
        if distance <= terms[b].reach:
            total += terms[b].peak * exp(-0.5 * distance)
    return total


cdef inline double mixture_sum(
    const StepModel* model, const Term* terms, int count, const double* point
) noexcept nogil:
    cdef double distance, total = 0
    cdef int b
    if not is_dense(model):
        return separable_sum(axis_count(model), terms, count, point)
    for b in range(count):
        distance = kalman.squared_distance(model, terms[b].dense, point)
        if distance <= terms[b].reach:
            total += terms[b].peak * exp(-0.5 * distance)
    return total


cdef inline double least_ratio(FilterStep* step, int32_t point, bint likely) noexcept nogil:
    """What a pair must pass. Likely labels ignore the claims, which other threads are still making."""
    return step.limits.prune_threshold * (1 if likely else 1 + step.scan.detections[point].strong_claim)


cdef inline int32_t shortlist(
    FilterStep* step, const GateBox* box, bint likely, int32_t start, int32_t stop, int32_t* listed
) noexcept nogil:
    """List the points of a span that are worth weighing, without a branch to mispredict."""
    cdef const double* at
    cdef int32_t point, count = 0
    for point in range(start, stop):
        at = &step.scan.cells.points[point].at[0]
        listed[count] = point
        count += (
            (at[0] >= box.low[0]) & (at[0] <= box.high[0]) & (at[1] >= box.low[1]) & (at[1] <= box.high[1])
            & (box.peak * step.scan.detections[point].inverse_intensity > least_ratio(step, point, likely))
        )
    return count


cdef cbool by_detection(const Gated& a, const Gated& b) noexcept nogil:
    return a.detection < b.detection


cdef cbool stronger(const Gated& a, const Gated& b) noexcept nogil:
    return a.ratio > b.ratio if a.ratio != b.ratio else a.detection < b.detection


cdef inline int keep_pairs(
    FilterStep* step, const Label* label, bint likely, Gated* gated, int count
) except -1 nogil:
    """Move those worth keeping to the front, and count them.

    A candidate also drops those much weaker than its best. Ratios above 1 count as 1 there: the strongest
    detection may well belong to another label.
    """
    if count == 1:  # as most gates hold
        return gated.ratio > least_ratio(step, gated.detection, likely)
    cdef double strongest = 0, total = 1, cut = 0
    cdef int k, kept = 0, most = step.limits.max_pairs
    for k in range(count if label.track == NONE else 0):
        strongest = max(strongest, gated[k].ratio)
    cdef double least = step.limits.candidate_threshold * min(strongest, 1.0)
    for k in range(count):
        gated[kept] = gated[k]
        kept += (gated[k].ratio >= least) & (gated[k].ratio > least_ratio(step, gated[k].detection, likely))
    if kept <= most:
        return kept
    sort(gated, gated + kept, stronger)
    for k in range(kept):
        total += gated[k].ratio
        cut += gated[k].ratio if k >= most else 0
    note_cut(step, PAIRS, cut / total)
    return most


cdef inline void post_pairs(FilterStep* step, int32_t index, const Gate* gate, bint likely) noexcept nogil:
    """Hang each pair on its detection, with the label's first message, and mark what is shared."""
    cdef double total = 0
    cdef Pair* pair
    cdef Detection* detection
    cdef int k
    for k in range(gate.count):
        total += gate.pairs[k].ratio
    for k in range(gate.count):
        pair = &gate.pairs[k]
        pair.label = index
        pair.claim = pair.ratio / (1 + (total - pair.ratio))
        pair.unclaimed = 1
        detection = &step.scan.detections[pair.detection]
        if step.threads > 1:
            pair.next = atomic_exchange(&detection.pairs, pair)
        else:
            pair.next, detection.pairs = detection.pairs, pair
        if pair.next != NULL:
            step.scan.shared[pair.detection] = 0
        if likely and step.threads > 1:
            atomic_raise_to(&detection.strong_claim, pair.claim)
        elif likely:
            detection.strong_claim = max(detection.strong_claim, pair.claim)


cdef inline int search_box(
    FilterStep* step, const GateBox* box, bint likely, GateScratch* scratch
) except -1 nogil:
    """Add to the shortlist."""
    cdef const Cells* cells = &step.scan.cells
    cdef int32_t first_x = cell_along(cells, 0, box.low[0]), last_x = cell_along(cells, 0, box.high[0])
    cdef int32_t first_y = cell_along(cells, 1, box.low[1]), last_y = cell_along(cells, 1, box.high[1])
    cdef int32_t first_z = 0, last_z = 0, y_cell, z_cell, start, stop
    cdef Py_ssize_t seen = scratch.seen, listed = scratch.listed
    if column_count(&step.model) > 2:
        first_z, last_z = cell_along(cells, 2, box.low[2]), cell_along(cells, 2, box.high[2])
    for z_cell in range(first_z, last_z + 1):
        for y_cell in range(first_y, last_y + 1):
            start, stop = strip_span(cells, strip_at(cells, y_cell, z_cell), first_x, last_x)
            if stop - start > LONGEST_PLAIN_SCAN:
                start = first_from(cells, start, stop, box.low[0])
                stop = first_from(cells, start, stop, box.high[0])
            seen += stop - start
            if scratch.shortlist.size() < <size_t>seen:
                scratch.shortlist.resize(2 * seen)
            listed += shortlist(step, box, likely, start, stop, scratch.shortlist.data() + listed)
    scratch.seen, scratch.listed = seen, listed
    return 0


cdef int search_wrapped(
    FilterStep* step, GateBox box, int axis, bint likely, GateScratch* scratch
) except -1 nogil:
    """Search the box, and its image a period away along each axis from this one on whose seam it crosses."""
    cdef int32_t* listed
    cdef int side
    if axis >= 3 or axis == column_count(&step.model):
        return search_box(step, &box, likely, scratch)
    cdef double period = step.model.sensor.period[axis], shift
    cdef double low = box.low[axis], high = box.high[axis]
    cdef double seam = -period / 2 if is_dense(&step.model) else step.model.low[axis]
    search_wrapped(step, box, axis + 1, likely, scratch)
    if period and (low < seam or high > seam + period):
        for side in range(-1, 2, 2):
            shift = side * period
            box.low[axis], box.high[axis] = low + shift, high + shift
            if box.low[axis] <= seam + period and box.high[axis] >= seam:
                search_wrapped(step, box, axis + 1, likely, scratch)
        listed = scratch.shortlist.data()
        sort(listed, listed + scratch.listed)
        scratch.listed = unique(listed, listed + scratch.listed) - listed
    return 0


cdef inline int gate_components(
    FilterStep* step, const Label* label, int first, int last, bint likely, GateScratch* scratch, int found
) except -1 nogil:
    """Weigh the detections in one box about these components. Returns the new length of `scratch.gated`."""
    cdef Term* terms = scratch.terms.data()
    cdef GateBox box
    cdef int count, axes = min(column_count(&step.model), 3), modes = mode_count(&step.model)
    cdef int32_t point
    cdef double ratio, peak = scratch.full_gate_peak
    if is_detailed(&step.model):
        count = predict_detailed_terms(step, label, first, last, scratch, &box)
    else:
        count = predict_terms(step, axes, modes, label, first, last, peak, terms, &box)
    scratch.seen = scratch.listed = 0
    if count and wraps(&step.model):
        search_wrapped(step, box, 0, likely, scratch)
    elif count:
        search_box(step, &box, likely, scratch)
    cdef Py_ssize_t k, listed = scratch.listed, cost = listed + scratch.seen // POINTS_SCANNED_A_COMPARISON
    scratch.spent += cost
    if cost > scratch.budget:
        scratch.over_budget = True
        return found
    if scratch.gated.size() <= <size_t>(found + listed):
        scratch.gated.resize(2 * (found + listed + 1))
    for k in range(listed):
        point = scratch.shortlist[k]
        if is_detailed(&step.model):
            ratio = detailed_sum(step, scratch, count, measurement_at(step, point))
        else:
            ratio = mixture_sum(&step.model, terms, count, measurement_at(step, point))
        scratch.gated[found] = Gated(point, ratio * step.scan.detections[point].inverse_intensity)
        found += ratio > 0
    return found


cdef int gate_apart(FilterStep* step, const Label* label, bint likely, GateScratch* scratch) except -1 nogil:
    """Many components lie far apart, so each has a box of its own."""
    cdef int c, k, found = 0, distinct = 0
    for c in range(label.count):
        found = gate_components(step, label, c, c + 1, likely, scratch, found)
    cdef Gated* gated = scratch.gated.data()
    stable_sort(gated, gated + found, by_detection)
    for k in range(found):
        if distinct and gated[distinct - 1].detection == gated[k].detection:
            gated[distinct - 1].ratio += gated[k].ratio
        else:
            gated[distinct] = gated[k]
            distinct += 1
    return distinct


cdef int gate_label(
    FilterStep* step, int32_t index, bint likely, GateScratch* scratch, Arena* arena
) except -1 nogil:
    cdef const Label* label = &step.labels[index]
    cdef int k, count
    if label.count > MOST_COMPONENTS_A_BOX:
        count = gate_apart(step, label, likely, scratch)
    else:
        count = gate_components(step, label, 0, label.count, likely, scratch, 0)
    cdef Gated* gated = scratch.gated.data()
    count = keep_pairs(step, label, likely, gated, count)
    cdef Gate gate = Gate(<Pair*>allocate(arena, count * sizeof(Pair)), count, 0)
    for k in range(count):
        gate.pairs[k].detection, gate.pairs[k].ratio = gated[k].detection, min(gated[k].ratio, LARGEST_RATIO)
    step.gates[index] = gate
    post_pairs(step, index, &gate, likely)
    return 0


cdef int gate_batch(
    FilterStep* step, Py_ssize_t start, bint likely, GateScratch* scratch, Arena* arena
) except -1 nogil:
    cdef int32_t chosen[BATCH]
    cdef Py_ssize_t index, k, count = 0
    for index in range(start, min(start + <Py_ssize_t>BATCH, step.label_count)):
        step.unsettled[index] = NONE
        chosen[count] = index
        count += (step.labels[index].existence >= LIKELY) == likely
    for k in range(count):
        if k + LOOK_AHEAD < count:
            look_ahead(step, chosen[k + LOOK_AHEAD])
        if not scratch.over_budget:
            gate_label(step, chosen[k], likely, scratch, arena)
    if scratch.spent > COMPARISONS_BETWEEN_SIGNAL_CHECKS:
        scratch.spent = 0
        with gil:
            PyErr_CheckSignals()
    return 0


def gate_labels(Density density):
    """Likely labels go first. The unlikely ones, with their wide gates, then skip what those have claimed.

    Writes `gates`, their pairs, and each detection's `pairs`, `strong_claim` and `shared`.
    """
    cdef FilterStep* step = &density.step
    cdef vector[GateScratch] scratches
    cdef Py_ssize_t start, budget = max(<Py_ssize_t>LABEL_BUDGET, FRAME_BUDGET // max(step.label_count, 1))
    cdef double full_gate_peak = 0
    cdef int thread, turn
    if step.limits.prune_threshold > 0:
        full_gate_peak = step.limits.prune_threshold * exp(0.5 * step.limits.gate)
        full_gate_peak /= step.scan.largest_inverse_intensity
    scratches.resize(step.threads)
    for thread in range(step.threads):
        scratches[thread].terms.resize(MOST_COMPONENTS_A_BOX * mode_count(&step.model))
        scratches[thread].full_gate_peak = full_gate_peak
        scratches[thread].budget, scratches[thread].spent = budget, 0
        scratches[thread].over_budget = False

    with nogil:
        for turn in range(2):
            for start in prange(0, step.label_count, BATCH, num_threads=step.threads, schedule="dynamic"):
                gate_batch(step, start, turn == 0, &scratches[threadid()], &step.pair_arenas[threadid()])
    for thread in range(step.threads):
        if scratches[thread].over_budget:
            raise InputError(
                f"a gate holds more than {budget:,} detections, the limit for {step.label_count:,} labels: "
                "the noises or birth_speed are too large for so crowded a frame, or are in another unit"
            )
