"""List the detections that the sure lane has left, and put the general labels' pairs on them."""

from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t
from libcpp.vector cimport vector

from glmbx.filtering.association.messages cimport (
    firmer_hold, hold, press_claim, send_to_detections, strongest_rival
)
from glmbx.filtering.density.product cimport Density, beside_faint, contest_at, fetch_pairs, stint
from glmbx.filtering.density.records cimport Contest, Detection, FilterStep, Gate, Outcome, Pair, Scan
from glmbx.models.records cimport NONE
from glmbx.native.atomic cimport atomic_exchange
from glmbx.native.grid cimport Cells, Point
from glmbx.native.memory cimport aligned, at_least
from glmbx.native.sieve cimport SIFTED_AT_ONCE, add_to_sieve, hide_from_sieve

cdef enum:
    # The contests are fewer than the detections, so their cells are wider. A power of two rounds alike.
    CELLS_JOINED = 4
    DROPPED = NONE - 1

# This keeps the ratio of a faint hit within the range of `Contest.faint`.
cdef float LEAST_OPEN = 1e-5


cdef int32_t count_strip(const Scan* scan, Py_ssize_t strip) noexcept nogil:
    cdef const int32_t* starts = scan.sieve.cells.starts + strip * scan.sieve.cells.count[0]
    cdef int32_t index, count = 0
    for index in range(starts[0], starts[scan.sieve.cells.count[0]]):
        count += scan.is_left[index]
    return count


cdef void list_strip(Scan* scan, Py_ssize_t strip, int32_t first, int32_t* rows) noexcept nogil:
    """List a strip's contests from the number `first` on. `rows` needs room for them, and one more."""
    cdef const int32_t* starts = scan.sieve.cells.starts + strip * scan.sieve.cells.count[0]
    cdef Cells* cells = &scan.contest_sieve.cells
    cdef int32_t* own_starts = <int32_t*>cells.starts + strip * cells.count[0]
    cdef Point* point
    cdef Detection* detection
    cdef int32_t index, cell, count = 0, start = starts[0], stop = starts[scan.sieve.cells.count[0]]
    for index in range(start, stop):
        scan.contest_of[index] = first + count
        rows[count] = index
        count += scan.is_left[index]
    for cell in range(cells.count[0]):
        index = starts[cell * CELLS_JOINED]
        own_starts[cell] = scan.contest_of[index] if index < stop else first + count
    for index in range(count):
        point, detection = <Point*>&cells.points[first + index], &scan.detections[rows[index]]
        point[0] = scan.sieve.cells.points[rows[index]]
        point.row = rows[index]
        scan.contests[first + index] = Contest(
            detection.inverse_intensity, detection.birth_share, 0, NULL, 0, 0,
            max(1 / (1 + detection.held), LEAST_OPEN),
        )
        detection.held = detection.strongest = detection.runner_up = 0
        add_to_sieve(&scan.contest_sieve, first + index)
        if not detection.inverse_intensity:
            hide_from_sieve(&scan.contest_sieve, first + index)
        scan.shared[first + index] = NONE


cdef inline void hold_firmly(const FilterStep* step, const Gate* gate) noexcept nogil:
    """Send lower bounds on a general label's messages, as the sure labels have."""
    cdef double total = 1
    cdef const Pair* pair
    cdef int k
    for k in range(gate.count):
        total += gate.pairs[k].ratio
    for k in range(gate.count):
        pair = &gate.pairs[k]
        if 4 * pair.ratio > total:
            hold(step, &step.scan.detections[pair.detection], pair.ratio / max(total - pair.ratio, 1.0))


def list_contests(Density density):
    """Start a contest for each detection that is left. Writes those, their cells, and `contest_of`."""
    cdef Scan* scan = &density.step.scan
    cdef Cells* cells = &scan.contest_sieve.cells
    cdef Py_ssize_t strip, strips = scan.sieve.cells.count[1] * scan.sieve.cells.count[2]
    cdef int32_t count = 0, longest = 0, wide = scan.sieve.cells.count[0]
    cdef int threads = density.step.threads
    cdef vector[int32_t] firsts, rows
    cdef Py_ssize_t index
    for index in prange(density.resting_labels, nogil=True, num_threads=threads, schedule="static"):
        hold_firmly(&density.step, &density.step.gates[index])
    firsts.resize(strips)
    for strip in prange(strips, nogil=True, num_threads=threads, schedule="static"):
        firsts[strip] = count_strip(scan, strip)
    for strip in range(strips):
        longest = max(longest, firsts[strip] + 16)
        firsts[strip], count = count, count + firsts[strip]
    cells[0] = scan.sieve.cells
    cells.count[0], cells.per_unit[0] = (wide - 1) // CELLS_JOINED + 1, cells.per_unit[0] / <int>CELLS_JOINED
    cells.starts = at_least(density.contest_starts, strips * cells.count[0])
    cells.points = aligned(density.contest_points, count)
    scan.contest_sieve.xs = at_least(density.contest_places, 2 * <size_t>count + SIFTED_AT_ONCE)
    scan.contest_sieve.ys = scan.contest_sieve.xs + count
    density.contest_starts[strips * cells.count[0]] = scan.contest_count = count
    scan.contests, scan.shared = at_least(density.contests, count), at_least(density.shared, count)
    rows.resize(<size_t>threads * longest)
    for strip in prange(
        strips, nogil=True, num_threads=threads, schedule="dynamic", chunksize=stint(&density.step, strips)
    ):
        list_strip(scan, strip, firsts[strip], &rows[<size_t>threadid() * longest])


cdef inline void bound_messages(FilterStep* step, const Gate* gate) noexcept nogil:
    """Give a pair whose detection was taken no weight, and send bounds on the others' messages."""
    cdef Pair* pair
    cdef int k
    for k in range(gate.count):
        pair = &gate.pairs[k]
        pair.to_label = 1
        if step.scan.is_left[pair.detection]:
            pair.ratio *= beside_faint(contest_at(step, pair.detection))
        else:
            pair.ratio = 0
    send_to_detections(gate)
    for k in range(gate.count):
        pair = &gate.pairs[k]
        if pair.ratio:
            hold(step, &step.scan.detections[pair.detection], pair.to_detection)
            press_claim(step, &step.scan.detections[pair.detection], pair.ratio)


cdef inline double least_weight(const FilterStep* step, int32_t index) noexcept nogil:
    """The weight below which a pair is negligible beside its label's best, whatever its rivals send."""
    cdef const Gate* gate = &step.gates[index]
    cdef const Pair* pair
    cdef double best = 0
    cdef int k
    for k in range(gate.count):
        pair = &gate.pairs[k]
        best = max(
            best, pair.ratio / (1 + strongest_rival(&step.scan.detections[pair.detection], pair.ratio))
        )
    if step.labels[index].is_tentative:
        return max(step.limits.prune_threshold, step.limits.candidate_threshold * best)
    return step.limits.prune_threshold * max(best, 1.0)


cdef inline void post_gate(FilterStep* step, int32_t index, int32_t* places) noexcept nogil:
    """`places` has room for an entry for each pair, and for one before them."""
    cdef Scan* scan = &step.scan
    cdef Gate* gate = &step.gates[index]
    cdef Contest* contest
    cdef Pair* pair
    cdef Outcome outcome
    cdef double least = least_weight(step, index)
    cdef int32_t k, kept = 0
    cdef bint is_kept
    for k in range(gate.count):
        pair = &gate.pairs[k]
        is_kept = pair.ratio > least * (1 + firmer_hold(&scan.detections[pair.detection], pair.to_detection))
        gate.pairs[kept].detection, gate.pairs[kept].ratio = pair.detection, pair.ratio
        places[k] = kept if is_kept else <int32_t>DROPPED
        kept += is_kept
    gate.count, kept, places[NONE] = kept, 0, NONE
    for k in range(gate.outcome_count):
        outcome = gate.outcomes[k]
        outcome.pair = places[outcome.pair]
        if outcome.pair >= 0:
            contest = contest_at(step, gate.pairs[outcome.pair].detection)
            outcome.factor *= contest.inverse_intensity * beside_faint(contest)
        gate.outcomes[kept] = outcome
        kept += outcome.pair != DROPPED
    gate.outcome_count, step.unsettled[index] = kept, NONE
    for k in range(gate.count):
        pair = &gate.pairs[k]
        contest = contest_at(step, pair.detection)
        pair.label, pair.to_label = index, 1
        if step.threads > 1:
            pair.next = atomic_exchange(&contest.pairs, pair)
        else:
            pair.next, contest.pairs = contest.pairs, pair
        if pair.next != NULL:
            scan.shared[contest - scan.contests] = 0
    send_to_detections(gate)


def post_pairs(Density density):
    """Drop the pairs whose detections were taken, and add each other to its contest, with its first message.

    Writes the gates, whose ratios and factors then count the faint lane, and each contest's `pairs` and
    `shared`.
    """
    cdef FilterStep* step = &density.step
    cdef Py_ssize_t index, room = step.limits.max_pairs + 32
    cdef vector[int32_t] places
    places.resize(step.threads * room)
    with nogil:
        for index in prange(
            step.label_count, num_threads=step.threads, schedule="dynamic",
            chunksize=stint(step, step.label_count),
        ):
            fetch_pairs(step, index, step.scan.detections, sizeof(Detection))
            bound_messages(step, &step.gates[index])
        for index in prange(
            step.label_count, num_threads=step.threads, schedule="dynamic",
            chunksize=stint(step, step.label_count),
        ):
            fetch_pairs(step, index, step.scan.detections, sizeof(Detection))
            post_gate(step, index, &places[threadid() * room + 1])
