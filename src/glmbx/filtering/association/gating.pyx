"""Find the detections that each label could have made."""

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t
from libcpp cimport bool as cbool
from libcpp.algorithm cimport sort, stable_sort, unique
from libcpp.vector cimport vector

from glmbx.filtering.association.messages cimport LARGEST_RATIO
from glmbx.filtering.association.query cimport (
    MOST_COMPONENTS_A_BOX, Query, detection_odds, predict_component, predict_label, ratio_at
)
from glmbx.filtering.density.product cimport (
    BATCH, Density, detected_weight, look_ahead, measurement_at, note_truncation
)
from glmbx.filtering.density.records cimport PAIRS, Detection, FilterStep, Gate, Label, Pair
from glmbx.models.contract cimport MOST_IMAGES, box_images, gate_limits
from glmbx.models.records cimport NONE, Box, GateLimits, box_columns, wraps
from glmbx.native.arena cimport Arena, allocate
from glmbx.native.atomic cimport atomic_exchange, atomic_raise_to
from glmbx.native.grid cimport Cells, Walk, cell_along, first_from, next_span, strip_at, strip_span, walk_box
from glmbx.native.memory cimport Blank, prefetch

from glmbx.errors import InputError

cdef enum:
    # A frame is refused if one box needs more comparisons than both its label's share of FRAME_BUDGET
    # and LABEL_BUDGET.
    FRAME_BUDGET = 100_000_000
    LABEL_BUDGET = 20_000
    POINTS_SCANNED_A_COMPARISON = 16  # ruling a point out by the box is this much cheaper
    COMPARISONS_BETWEEN_SIGNAL_CHECKS = 5_000_000
    LONGEST_PLAIN_SCAN = 16
    GATED_TOGETHER = 16  # so many labels are predicted together, to overlap their arithmetic and reads

cdef double LIKELY = 0.5


cdef struct Gated:
    int32_t detection
    double ratio


cdef cppclass GateScratch:
    vector[Blank[Query]] queries
    vector[int32_t] shortlist
    vector[Gated] gated
    GateLimits limits
    Py_ssize_t listed  # the entries of `shortlist` that are in use
    Py_ssize_t seen
    Py_ssize_t budget  # comparisons allowed for one box
    Py_ssize_t spent
    bint over_budget
    char own_cache_line[128]


cdef inline double least_ratio(FilterStep* step, int32_t point, bint likely) noexcept nogil:
    """The ratio that a pair must exceed to be kept.

    For a likely label it ignores `strongest_message`, which other threads are still writing.
    """
    return step.limits.prune_threshold * (1 if likely else 1 + step.scan.detections[point].strongest_message)


cdef inline int32_t shortlist(
    FilterStep* step, const Box* box, bint likely, int32_t start, int32_t stop, int32_t* listed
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
    """Move the detections that are worth keeping to the front, and return their count.

    A tentative track also drops those much weaker than its best. Ratios above 1 count as 1 there: the
    strongest detection may well belong to another label.
    """
    if count == 1:  # the commonest case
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
    note_truncation(step, PAIRS, cut / total)
    return most


cdef inline void post_pairs(FilterStep* step, int32_t index, const Gate* gate, bint likely) noexcept nogil:
    """Add each pair to its detection's list, with the label's first message, and mark shared detections."""
    cdef double total = 0
    cdef Pair* pair
    cdef Detection* detection
    cdef int k
    for k in range(gate.count):
        total += gate.pairs[k].ratio
    for k in range(gate.count):
        pair = &gate.pairs[k]
        pair.label = index
        pair.to_detection = pair.ratio / (1 + (total - pair.ratio))
        pair.to_label = 1
        detection = &step.scan.detections[pair.detection]
        if step.threads > 1:
            pair.next = atomic_exchange(&detection.pairs, pair)
        else:
            pair.next, detection.pairs = detection.pairs, pair
        if pair.next != NULL:
            step.scan.shared[pair.detection] = 0
        if likely and step.threads > 1:
            atomic_raise_to(&detection.strongest_message, pair.to_detection)
        elif likely:
            detection.strongest_message = max(detection.strongest_message, pair.to_detection)


cdef inline void prefetch_box(const FilterStep* step, const Box* box) noexcept nogil:
    """Prefetch the first points of the box's lowest and highest strips."""
    cdef const Cells* cells = &step.scan.cells
    cdef int32_t x_cell = cell_along(cells, 0, box.low[0]), z_cell = 0, y_cell, point, _
    cdef int side
    if box_columns(&step.model) > 2:
        z_cell = cell_along(cells, 2, box.low[2])
    for side in range(2):
        y_cell = cell_along(cells, 1, box.high[1] if side else box.low[1])
        point, _ = strip_span(cells, strip_at(cells, y_cell, z_cell), x_cell, x_cell)
        prefetch(cells.points + point)
        prefetch(cells.points + point + 2)
        prefetch(step.scan.detections + point)
        prefetch(step.scan.detections + point + 2)


cdef inline int search_box(
    FilterStep* step, const Box* box, bint likely, GateScratch* scratch
) except -1 nogil:
    """Add the detections in the box to the shortlist."""
    cdef const Cells* cells = &step.scan.cells
    cdef Walk walk = walk_box(cells, box_columns(&step.model), box.low, box.high)
    cdef int32_t start, stop
    cdef Py_ssize_t seen = scratch.seen, listed = scratch.listed
    while next_span(cells, &walk):
        start, stop = walk.start, walk.stop
        if stop - start > LONGEST_PLAIN_SCAN:
            start = first_from(cells, start, stop, box.low[0])
            stop = first_from(cells, start, stop, box.high[0])
        seen += stop - start
        if scratch.shortlist.size() < <size_t>seen:
            scratch.shortlist.resize(2 * seen)
        listed += shortlist(step, box, likely, start, stop, scratch.shortlist.data() + listed)
    scratch.seen, scratch.listed = seen, listed
    return 0


cdef int search_wrapped(FilterStep* step, const Box* box, bint likely, GateScratch* scratch) except -1 nogil:
    """Search the box and its images across any seams."""
    cdef Box images[MOST_IMAGES]
    cdef int k, count = box_images(&step.model, box, images)
    for k in range(count):
        search_box(step, &images[k], likely, scratch)
    cdef int32_t* listed = scratch.shortlist.data()
    if count > 1:
        sort(listed, listed + scratch.listed)
        scratch.listed = unique(listed, listed + scratch.listed) - listed
    return 0


cdef inline int gate_query(
    FilterStep* step, const Query* query, bint likely, GateScratch* scratch, int found
) except -1 nogil:
    """Weigh the detections in the query's box. Returns the new length of `scratch.gated`."""
    cdef int32_t point
    cdef double ratio
    scratch.seen = scratch.listed = 0
    if query.count and wraps(&step.model):
        search_wrapped(step, &query.box, likely, scratch)
    elif query.count:
        search_box(step, &query.box, likely, scratch)
    cdef Py_ssize_t k, listed = scratch.listed, cost = listed + scratch.seen // POINTS_SCANNED_A_COMPARISON
    scratch.spent += cost
    if cost > scratch.budget:
        scratch.over_budget = True
        return found
    if scratch.gated.size() <= <size_t>(found + listed):
        scratch.gated.resize(2 * (found + listed + 1))
    for k in range(listed):
        point = scratch.shortlist[k]
        ratio = ratio_at(step, query, measurement_at(step, point))
        scratch.gated[found] = Gated(point, ratio * step.scan.detections[point].inverse_intensity)
        found += ratio > 0
    return found


cdef int gate_apart(
    FilterStep* step, const Label* label, Query* query, bint likely, GateScratch* scratch
) except -1 nogil:
    """Gate each component with its own box, since a label's many components may lie far apart."""
    cdef int c, k, found = 0, distinct = 0
    cdef double odds = detection_odds(step, label, detected_weight(&step.model, label))
    for c in range(label.count):
        predict_component(step, label, c, odds, &scratch.limits, query)
        found = gate_query(step, query, likely, scratch, found)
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
    FilterStep* step, int32_t index, Query* query, bint likely, GateScratch* scratch, Arena* arena
) except -1 nogil:
    """Write a label's gate. `query` holds its prediction, unless it has too many components for one box."""
    cdef const Label* label = &step.labels[index]
    cdef int k, count
    if label.count > MOST_COMPONENTS_A_BOX:
        count = gate_apart(step, label, query, likely, scratch)
    else:
        count = gate_query(step, query, likely, scratch, 0)
    cdef Gated* gated = scratch.gated.data()
    count = keep_pairs(step, label, likely, gated, count)
    cdef Gate gate = Gate(<Pair*>allocate(arena, count * sizeof(Pair)), count, 0)
    for k in range(count):
        gate.pairs[k].detection, gate.pairs[k].ratio = gated[k].detection, min(gated[k].ratio, LARGEST_RATIO)
    step.gates[index] = gate
    post_pairs(step, index, &gate, likely)
    return 0


cdef inline int gate_together(
    FilterStep* step, const int32_t* indices, Py_ssize_t waiting, bint likely, GateScratch* scratch,
    Arena* arena,
) except -1 nogil:
    """Gate up to GATED_TOGETHER of the `waiting` labels, and return how many."""
    cdef Py_ssize_t k, count = min(waiting, <Py_ssize_t>GATED_TOGETHER)
    cdef const Label* label
    for k in range(count):
        if k + GATED_TOGETHER < waiting:
            look_ahead(step, indices[k + GATED_TOGETHER])
        label = &step.labels[indices[k]]
        scratch.queries[k].value.count = 0
        if label.count <= MOST_COMPONENTS_A_BOX:
            predict_label(step, label, &scratch.limits, &scratch.queries[k].value)
    for k in range(count):
        if scratch.queries[k].value.count:
            prefetch_box(step, &scratch.queries[k].value.box)
    for k in range(count):
        if not scratch.over_budget:
            gate_label(step, indices[k], &scratch.queries[k].value, likely, scratch, arena)
    return count


cdef int gate_batch(
    FilterStep* step, Py_ssize_t start, bint likely, GateScratch* scratch, Arena* arena
) except -1 nogil:
    cdef int32_t chosen[BATCH]
    cdef Py_ssize_t index, done = 0, count = 0
    for index in range(start, min(start + <Py_ssize_t>BATCH, step.label_count)):
        step.unsettled[index] = NONE
        chosen[count] = index
        count += (step.labels[index].existence >= LIKELY) == likely
    while done < count:
        done += gate_together(step, chosen + done, count - done, likely, scratch, arena)
    if scratch.spent > COMPARISONS_BETWEEN_SIGNAL_CHECKS:
        scratch.spent = 0
        with gil:
            PyErr_CheckSignals()
    return 0


def gate_labels(Density density):
    """Gate the likely labels first, so that the others' wide gates can skip the detections these explain.

    Writes `gates`, their pairs, and each detection's `pairs`, `strongest_message` and `shared`.
    """
    cdef FilterStep* step = &density.step
    cdef vector[GateScratch] scratches
    cdef Py_ssize_t start, budget = max(<Py_ssize_t>LABEL_BUDGET, FRAME_BUDGET // max(step.label_count, 1))
    cdef double least = step.limits.prune_threshold / step.scan.largest_inverse_intensity
    cdef int thread, turn
    scratches.resize(step.threads)
    for thread in range(step.threads):
        scratches[thread].queries.resize(GATED_TOGETHER)
        scratches[thread].limits = gate_limits(step.limits.gate, least)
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
