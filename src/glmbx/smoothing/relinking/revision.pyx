"""Raise the multi-scan GLMB posterior of the window's links by local search.

The links partition the detections into tracks and lone detections. The objective is their weight

    W = prod over lone z of [1 - b(z) + b(z) E(z)] * prod over tracks t of [b(z_t) E(t) prod_k p_S L_k].

z_t is a track's first detection, and k runs over its later scans, up to its last detection. L_k is
p_D g(z_k) / c(z_k) for a detection z_k, and 1 - p_D for a miss. g is the density that the track's earlier
detections predict, c the intensity of clutter and births, and b the births' share of c. E is the chance of no
later detection in the window, as when the object leaves the region. Out of view, p_D is 0 for a miss. A
division replaces the mother's E and her daughters' b by the weight in division_options.pyx. There are two
kinds of move:

- At a cut between two scans, the tracks' heads (their parts before it) are assigned to their tails. That
  joins, breaks and extends tracks, and undoes swaps. Where objects divide, a head may have two tails.
- In one scan, tracks are assigned to its detections, given their detections before and after it.

Each move takes the tracks that are dirty there and those that compete with them, and finds the best
assignment of all these at once. What it changes becomes dirty, until nothing changes or the sweeps run out.
"""

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t, uint8_t, uint16_t
from libcpp.algorithm cimport sort, unique
from libcpp.vector cimport vector

from glmbx.models.contract cimport predict, start_at, term_count
from glmbx.models.records cimport NONE, Component, Prediction, StepModel
from glmbx.native.odds cimport packed_odds
from glmbx.smoothing.relinking.assignment cimport (
    ABSENT, Column, Division, Edge, Revision, Row, odds_against, rank_edges
)
from glmbx.smoothing.relinking.discovery cimport NewTrack, discover_tracks
from glmbx.smoothing.relinking.options cimport (
    Proposals, ProposedDivision, ProposedEdge, looks_forward, propose_detections, propose_heads, propose_tails
)
from glmbx.smoothing.relinking.recall cimport start_recall
from glmbx.smoothing.relinking.replay cimport odds_of_reality, real_start
from glmbx.smoothing.relinking.division_options cimport propose_divisions, propose_mothers
from glmbx.smoothing.relinking.division_assignment cimport assign_with_divisions
from glmbx.smoothing.window.links cimport (
    DetectionNode, LagWindow, Place, Window, after, before, daughter_at, descend, in_division, is_daughter,
    is_mother, link, measurement_at, mother_at, node_at, nowhere, prefetch_place, same, undivide
)

cdef enum:
    WAVES = 4  # rounds that bring in the competitors of the rows, then their competitors, and so on
    ITEMS_A_THREAD = 64
    RECALLED_SCANS = 16  # of each sensor, whose dirty detections' heads and tails are remembered
    DISCOVERY_SWEEP = 2  # after this sweep, the free detections are searched for tracks
    DISCOVERY_ROUNDS = 2
    # A dirty detection takes part in the revisions within so many scans of it, and one more once it has
    # changed.
    REACH = 1

cdef double WEAK_ODDS = 1000
# A division brings in the holders of its tails only if its merit is above this, and its log weight is no
# further than this below its head's best.
cdef double LEAST_MERIT = -6


cdef struct Span:
    int thread
    int32_t start
    int32_t stop
    int32_t first_division
    int32_t last_division


cdef cppclass Relinker:
    const Window* window
    int sweep
    int32_t scan  # or the scan before the cut
    bint is_cut
    vector[vector[int32_t]] dirty  # for each scan
    vector[vector[int32_t]] crowded  # for each scan: the detections from which new tracks are sought
    Revision revision
    vector[int32_t] young_tails  # the columns whose present head is missing or has only one detection
    vector[Proposals] proposals  # for each thread
    vector[Span] spans
    Py_ssize_t changes


cdef int mark(Relinker* state, Place place) except -1 nogil:
    """Mark a detection as dirty for the rest of this sweep, and for the next."""
    if place.index == NONE:
        return 0
    cdef uint8_t* dirty = &state.window.scans[place.scan].dirty[place.index]
    if not dirty[0]:
        state.dirty[place.scan].push_back(place.index)
    dirty[0] = state.sweep + 1
    return 0


cdef int mark_around(Relinker* state, Place place) except -1 nogil:
    if place.index != NONE:
        mark(state, place)
        mark(state, before(state.window, place))
        mark(state, after(state.window, place))
    return 0


cdef int32_t add_column(Relinker* state, Place place) except -1 nogil:
    cdef DetectionNode* node = node_at(state.window, place)
    cdef bint is_free = node.earlier == NONE and (state.is_cut or node.later == NONE)
    if is_daughter(state.window, place) or (not state.is_cut and is_mother(state.window, place)):
        is_free = False
    if node.slot == NONE:
        node.slot = state.revision.columns.size()
        state.revision.columns.push_back(Column(place, NONE if is_free else ABSENT, 0, 0, 0, 0))
    return node.slot


cdef inline bint is_bound(const Relinker* state, Place head, Place own, Place tail) noexcept nogil:
    """True if a division fixes this row. Divisions are revised only at the cut just after the mother."""
    if state.is_cut:
        return is_mother(state.window, head) and head.scan != state.scan
    return is_mother(state.window, head) or in_division(state.window, own) or is_daughter(state.window, tail)


cdef inline int hold(Relinker* state, int32_t row, Place place) except -1 nogil:
    cdef int32_t column = add_column(state, place)
    state.revision.columns[column].holder = row
    return 0


cdef int32_t add_row(Relinker* state, Place head, Place own, Place tail, int wave) except -2 nogil:
    """Add a track as a row, and return its index. Returns NONE for a track that may not change here."""
    cdef DetectionNode* key = node_at(state.window, head if head.index != NONE else tail)
    if key.slot == NONE and not is_bound(state, head, own, tail):
        key.slot = state.revision.rows.size()
        state.revision.rows.push_back(Row(head, tail, own, NONE, 0, 0, wave, 0, 0, 0, NONE, 0))
        if own.index != NONE:
            hold(state, key.slot, own)
        if is_mother(state.window, head):
            hold(state, key.slot, daughter_at(state.window, head, 0))
            hold(state, key.slot, daughter_at(state.window, head, 1))
    return key.slot


cdef int add_holder(Relinker* state, Place column, int wave) except -1 nogil:
    cdef Place head = before(state.window, column), tail = nowhere()
    if not state.is_cut:
        tail = after(state.window, column)
    elif is_daughter(state.window, column):
        head, column = mother_at(state.window, column), nowhere()
    if head.index != NONE or tail.index != NONE:
        add_row(state, head, column, tail, wave)
    return 0


cdef int seed_cut(Relinker* state, Place place) except -1 nogil:
    cdef const Window* window = state.window
    cdef Place other = after(window, place) if place.scan <= state.scan else before(window, place)
    if other.index != NONE and (other.scan <= state.scan) == (place.scan <= state.scan):
        return 0
    if place.scan <= state.scan:
        add_row(state, place, other, nowhere(), 0)
        return 0
    add_holder(state, place, 0)
    if other.index == NONE or (other.scan and before(window, other).index == NONE):
        state.young_tails.push_back(add_column(state, place))
    return 0


cdef bint may_be_seen(const Window* window, Place place, int32_t scan) noexcept nogil:
    """Whether that scan's sensor could see an object that is where this detection points."""
    cdef const StepModel* model = &window.scans[scan].model
    cdef Component state
    cdef Prediction ahead
    if not (place.scan and model.sensor.has_view):
        return True
    start_at(&window.scans[place.scan].model, measurement_at(window, place), &state)
    predict(model, &state, &ahead)
    return term_count(model, &ahead) > 0


cdef int seed_scan(Relinker* state, Place place) except -1 nogil:
    cdef Place earlier = before(state.window, place), later = after(state.window, place)
    cdef bint is_linked = later.index != NONE or earlier.index != NONE
    if place.scan == state.scan:
        add_holder(state, place, 0)
    elif place.scan < state.scan and (later.index == NONE or later.scan > state.scan):
        if (is_linked or not place.scan) and may_be_seen(state.window, place, state.scan):
            add_row(state, place, nowhere(), later, 0)
    elif place.scan > state.scan and (earlier.index == NONE or earlier.scan < state.scan):
        if is_linked and may_be_seen(state.window, place, state.scan):
            add_row(state, earlier, nowhere(), place, 0)
    return 0


cdef int propose_edges(Relinker* state, Py_ssize_t item, Py_ssize_t first_row, int thread) except -1 nogil:
    """Propose the edges of one item of a wave. The items are its new rows, and then any `young_tails`."""
    cdef Proposals* proposals = &state.proposals[thread]
    cdef Py_ssize_t rows = state.revision.rows.size() - first_row
    cdef const Row* row = state.revision.rows.data() + first_row + item
    cdef int32_t start = proposals.found.size(), first_division = proposals.divisions.size()
    cdef bint may_divide = state.window.divides and state.scan
    cdef Place tail
    if item + 2 < rows:
        prefetch_place(state.window, row[2].head)
        prefetch_place(state.window, row[2].own)
        prefetch_place(state.window, row[2].tail)
        if row[1].head.index != NONE:
            prefetch_place(state.window, before(state.window, row[1].head))
    if item >= rows:
        tail = state.revision.columns[state.young_tails[item - rows]].place
        propose_heads(state.window, state.scan, tail, proposals)
        if may_divide:
            propose_mothers(state.window, state.scan, tail, proposals)
    elif state.is_cut:
        propose_tails(state.window, state.scan, row.head, proposals)
        if may_divide and row.head.scan == state.scan and looks_forward(state.window, row.head):
            propose_divisions(state.window, row.head, best_value(proposals, start), proposals)
    else:
        propose_detections(state.window, state.scan, row.head, row.own, row.tail, proposals)
    state.spans[item] = Span(
        thread, start, proposals.found.size(), first_division, proposals.divisions.size()
    )
    return 0


cdef inline double best_value(const Proposals* proposals, size_t start) noexcept nogil:
    cdef double best = 0
    cdef size_t k
    for k in range(start, proposals.found.size()):
        best = max(best, proposals.found[k].value)
    return best


cdef int add_divisions(Relinker* state, int32_t row, const Span* span, int wave) except -1 nogil:
    cdef const ProposedDivision* proposed
    cdef Division division
    cdef int32_t k
    cdef int side
    cdef double best = 0
    for k in range(span.first_division, span.last_division):
        proposed = &state.proposals[span.thread].divisions[k]
        if proposed.merit > 0:
            best = max(best, proposed.value)
    for k in range(span.first_division, span.last_division):
        proposed = &state.proposals[span.thread].divisions[k]
        division.row, division.value, division.is_present = row, proposed.value, proposed.is_present
        for side in range(2):
            division.columns[side] = add_column(state, proposed.daughters[side])
            if proposed.merit > LEAST_MERIT and proposed.value > best + LEAST_MERIT and wave < WAVES - 1:
                add_holder(state, proposed.daughters[side], wave + 1)
        state.revision.divisions.push_back(division)
    return 0


cdef int gather(Relinker* state) except -1 nogil:
    """Weigh the rows' edges, and add the rows that hold those columns, breadth first."""
    cdef Revision* revision = &state.revision
    cdef Py_ssize_t item, first_row = 0, rows, items
    cdef const ProposedEdge* proposed
    cdef int32_t k, row
    cdef int wave, threads
    for wave in range(WAVES):
        rows = revision.rows.size() - first_row
        items = rows + state.young_tails.size()
        state.spans.resize(items)
        threads = max(1, min(state.window.threads, items // ITEMS_A_THREAD))
        for k in range(threads):
            state.proposals[k].found.clear()
            state.proposals[k].divisions.clear()
        for item in prange(items, num_threads=threads, schedule="dynamic", chunksize=16):
            propose_edges(state, item, first_row, threadid())
        state.young_tails.clear()
        for item in range(items):
            add_divisions(state, first_row + item, &state.spans[item], wave)
            for k in range(state.spans[item].start, state.spans[item].stop):
                proposed = &state.proposals[state.spans[item].thread].found[k]
                row = first_row + item
                if item >= rows:
                    row = add_row(
                        state, proposed.head, after(state.window, proposed.head), nowhere(), wave + 1
                    )
                    if row == NONE or looks_forward(state.window, proposed.head):
                        continue  # the row finds this option itself
                revision.edges.push_back(Edge(row, add_column(state, proposed.column), proposed.value, 0))
                if proposed.is_plausible and wave < WAVES - 1:
                    add_holder(state, proposed.column, wave + 1)
        first_row += rows
        if first_row == <Py_ssize_t>revision.rows.size():
            break
    return 0


cdef inline Place chosen(const Revision* revision, const Row* row) noexcept nogil:
    return revision.columns[row.column].place if row.column != NONE else nowhere()


cdef void note_odds(const Relinker* state, int32_t index) noexcept nogil:
    cdef const Row* row = &state.revision.rows[index]
    cdef Place column = chosen(&state.revision, row)
    cdef uint16_t* odds[2]
    odds[0] = odds[1] = NULL
    if not state.is_cut and column.index != NONE:
        odds[0] = &node_at(state.window, column).replaced
    elif not state.is_cut and row.tail.index != NONE and row.tail.scan == state.scan + 1:
        odds[0] = &node_at(state.window, row.tail).gap_filled
    elif state.is_cut and column.index != NONE:
        if column.scan == state.scan + 1:
            odds[0] = &node_at(state.window, column).cut_before
        if row.head.scan == state.scan:
            odds[1] = &node_at(state.window, row.head).cut_after
    if odds[0] == NULL and odds[1] == NULL:
        return
    cdef uint16_t packed = packed_odds(odds_against(&state.revision, index))
    cdef int k
    for k in range(2):
        # A row of a late wave may lack some of its competitors, so its odds may only rise while its link
        # stays.
        if odds[k] != NULL:
            odds[k][0] = max(packed, odds[k][0]) if row.wave > 1 and same(column, row.own) else packed


cdef inline bint keeps_division(const Revision* revision, const Row* row) noexcept nogil:
    return row.division != NONE and revision.divisions[row.division].is_present


cdef int mark_division(Relinker* state, Place mother) except -1 nogil:
    state.changes += 1
    mark_around(state, mother)
    mark_around(state, daughter_at(state.window, mother, 0))
    return mark_around(state, daughter_at(state.window, mother, 1))


cdef int divide(Relinker* state, Place mother, const Division* division) except -1 nogil:
    cdef int side
    for side in range(2):
        descend(state.window, mother, side, state.revision.columns[division.columns[side]].place)
    return mark_division(state, mother)


cdef void add_free_sister(const Window* window, Revision* revision, Row* row) noexcept nogil:
    """Apply a division that only adds a free sister, as most do. It affects no other row, so marks none."""
    cdef Division* division = &revision.divisions[row.division]
    cdef Place first = revision.columns[division.columns[0]].place
    cdef Place second = revision.columns[division.columns[1]].place
    cdef Place sister = second if same(first, row.own) else first
    if not (same(first, row.own) or same(second, row.own)):
        return
    if before(window, sister).index == NONE and not is_daughter(window, sister):
        link(window, row.head, nowhere())
        link(window, nowhere(), row.own)
        descend(window, row.head, 0, first)
        descend(window, row.head, 1, second)
        row.own, division.is_present = nowhere(), True


cdef int apply_assignment(Relinker* state) except -1 nogil:
    cdef const Window* window = state.window
    cdef Place column
    cdef Row row
    cdef size_t k
    for k in range(state.revision.rows.size() if window.divides else 0):
        if state.revision.rows[k].division != NONE:
            add_free_sister(window, &state.revision, &state.revision.rows[k])
    for row in state.revision.rows:
        if is_mother(window, row.head) and not keeps_division(&state.revision, &row):
            mark_division(state, row.head)
            undivide(window, row.head)
        if row.own.index != NONE and not same(chosen(&state.revision, &row), row.own):
            mark_around(state, row.own)
            link(window, nowhere(), row.own)
            if not state.is_cut:
                link(window, row.own, nowhere())
    for row in state.revision.rows:
        column = chosen(&state.revision, &row)
        if row.division != NONE and not keeps_division(&state.revision, &row):
            divide(state, row.head, &state.revision.divisions[row.division])
        if same(column, row.own):
            continue
        state.changes += 1
        link(window, row.head, column if state.is_cut or column.index != NONE else row.tail)
        if not state.is_cut and column.index != NONE:
            link(window, column, row.tail)
        mark_around(state, row.head)
        mark_around(state, column)
        mark_around(state, row.tail)
    return 0


cdef int revise(Relinker* state, int32_t scan, bint is_cut) except -1 nogil:
    cdef const Window* window = state.window
    cdef Revision* revision = &state.revision
    cdef int32_t near, index, count, reach = REACH, wide = REACH + 1
    cdef bint is_near
    cdef Row row
    cdef Column column
    if window.divides or not is_cut:  # a missed detection or a mother may be in any sensor's scan
        reach, wide = reach * window.scans_a_frame, wide * window.scans_a_frame
    state.scan, state.is_cut = scan, is_cut
    revision.rows.clear()
    revision.columns.clear()
    revision.edges.clear()
    revision.divisions.clear()
    for near in range(max(scan - wide + is_cut, 0), min(scan + wide, window.last) + 1):
        is_near = scan - reach + is_cut <= near <= scan + reach
        for index in state.dirty[near]:
            if not (is_near or window.scans[near].dirty[index] > 1):
                continue
            if is_cut:
                seed_cut(state, Place(near, index))
            else:
                seed_scan(state, Place(near, index))
    if revision.columns.empty() and revision.rows.empty():
        return 0
    gather(state)
    assign_with_divisions(revision)
    rank_edges(revision)
    count = revision.rows.size()
    for index in prange(count, num_threads=max(1, min(window.threads, count // (4 * ITEMS_A_THREAD)))):
        note_odds(state, index)
    for row in revision.rows:
        node_at(window, row.head if row.head.index != NONE else row.tail).slot = NONE
    for column in revision.columns:
        node_at(window, column.place).slot = NONE
        if column.last_edge > column.first_edge and state.sweep <= DISCOVERY_SWEEP:
            state.crowded[column.place.scan].push_back(column.place.index)
    return apply_assignment(state)


cdef int unlink(Relinker* state, Place place, Place stop, bint revisit) except -1 nogil:
    """Unlink the detections of a track from `place` up to `stop`."""
    cdef Place later
    while not same(place, stop):
        later = after(state.window, place)
        link(state.window, place, nowhere())
        link(state.window, nowhere(), later)
        if revisit:
            mark(state, place)
            mark(state, later)
        place = later
    return 0


cdef int dissolve_below(Relinker* state, Place place, double least_odds, bint revisit) except -1 nogil:
    """Dissolve a track that starts here if its odds of being real are too low; else trim any false start."""
    if before(state.window, place).index != NONE or after(state.window, place).index == NONE:
        return 0
    if odds_of_reality(state.window, place) < least_odds:
        return unlink(state, place, nowhere(), revisit)
    return unlink(state, place, real_start(state.window, place), False)


cdef int widen_if_loose(Relinker* state, Place place) except -1 nogil:
    """Revisit more widely a start or an end that is in no division. A miss may part it from its kin."""
    cdef const Window* window = state.window
    cdef bint is_start = before(window, place).index == NONE, is_end = after(window, place).index == NONE
    if is_start != is_end and not (is_daughter(window, place) if is_start else is_mother(window, place)):
        state.changes += 1
        mark(state, place)
    return 0


cdef int discover(Relinker* state, int32_t last) except -1 nogil:
    """Search for new tracks from the detections that were crowded, or that any revised track could take.

    Weak tracks are dissolved first, since each may hide a better one. They can form again.
    """
    cdef vector[NewTrack] found
    cdef int32_t scan, index
    cdef size_t track
    cdef int _
    cdef vector[int32_t]* own
    cdef vector[Place] crowded
    for scan in range(1, last + 1):
        own = &state.crowded[scan]
        for index in range(state.window.scans[scan].crowded_count):
            own.push_back(state.window.scans[scan].crowded[index])
        sort(own.begin(), own.end())
        own.erase(unique(own.begin(), own.end()), own.end())
        for index in own[0]:
            crowded.push_back(Place(scan, index))
            dissolve_below(state, Place(scan, index), WEAK_ODDS, True)
    # A detection whose likeliest track lost to another may start a different one.
    for _ in range(DISCOVERY_ROUNDS):
        discover_tracks(state.window, &crowded, &found)
        for track in range(found.size()):
            for index in range(found[track].count):
                mark(state, found[track].places[index])
    state.changes += not crowded.empty()
    return 0


def relink(LagWindow lag, int32_t horizon, int sweeps):
    """Revise the links up to the scan `horizon`. Writes links and odds, and leaves only later scans dirty.

    Returns how often a bound cut the search short: the links that the last sweep still changed, and the gates
    that were narrowed.
    """
    cdef Relinker state
    cdef const Window* window = &lag.window
    cdef int32_t scan, index, turn, kept, sweep
    cdef uint8_t* dirty
    cdef Py_ssize_t most_dirty = 0
    state.window, state.changes, lag.narrowed = window, 0, 0
    state.dirty.resize(window.last + 1)
    state.crowded.resize(window.last + 1)
    state.proposals.resize(window.threads)
    for scan in range(window.last + 1):
        for index in range(window.scans[scan].count):
            if window.scans[scan].dirty[index]:
                state.dirty[scan].push_back(index)
        most_dirty = max(most_dirty, <Py_ssize_t>state.dirty[scan].size())
    for index in range(window.threads if sweeps else 0):
        start_recall(
            window, RECALLED_SCANS * window.scans_a_frame * most_dirty, &state.proposals[index].recall
        )
    for sweep in range(1, sweeps + 1):
        state.sweep, state.changes = sweep, 0
        for turn in range(horizon + 1):
            scan = horizon - turn if state.sweep % 2 else turn
            with nogil:
                if scan < window.last:
                    revise(&state, scan, True)
                if scan:
                    revise(&state, scan, False)
            PyErr_CheckSignals()
        for scan in range(1, horizon + 1):
            for index in state.dirty[scan]:
                dissolve_below(&state, Place(scan, index), 1, False)
                if sweep == 1 and window.divides:
                    widen_if_loose(&state, Place(scan, index))
        if sweep == DISCOVERY_SWEEP and window.scans.model.motion.has_velocity:
            discover(&state, min(horizon, window.last - 2))
        for scan in range(horizon + 1):
            dirty, kept = window.scans[scan].dirty, 0
            for index in state.dirty[scan]:
                if dirty[index] > state.sweep and state.sweep < sweeps:
                    state.dirty[scan][kept] = index
                    kept += 1
                else:
                    dirty[index] = 0
            state.dirty[scan].resize(kept)
        if not state.changes and sweep >= DISCOVERY_SWEEP:
            break
    return state.changes + lag.narrowed
