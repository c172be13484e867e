"""Raise the multi-scan posterior of the window's links, by two kinds of revision.

- At a cut between two frames, heads are assigned to tails. That joins, breaks and extends tracks, and undoes
  swaps. Where objects divide, a head may have two tails.
- In one frame, tracks are assigned to its detections, given their detections before and after it.

Each takes in the tracks that are due there and those that they compete with, and finds the best assignment of
all these at once. What it changes is due again, until nothing changes.
"""

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t, uint8_t, uint16_t
from libcpp.vector cimport vector

from glmbx.models.records cimport NONE
from glmbx.native.odds cimport packed_odds
from glmbx.smoothing.relinking.assignment cimport ABSENT, Choice, Chooser, Edge, Revision, Split, odds_against
from glmbx.smoothing.relinking.discovery cimport NewTrack, discover_tracks
from glmbx.smoothing.relinking.options cimport (
    Offer, Offers, SplitOffer, looks_forward, offer_detections, offer_heads, offer_tails
)
from glmbx.smoothing.relinking.replay cimport odds_of_reality, real_start
from glmbx.smoothing.relinking.division_options cimport offer_mothers, offer_splits
from glmbx.smoothing.relinking.division_assignment cimport assign_with_splits
from glmbx.smoothing.window.links cimport (
    LagWindow, Place, DetectionNode, Window, after, before, daughter_at, descend, has_kin, is_daughter, is_mother,
    link, mother_at, nowhere, prefetch_place, same, sighting_at, undivide
)

cdef enum:
    WAVES = 4  # of competitors, of their competitors, and so on
    ITEMS_A_THREAD = 64
    DISCOVERY_SWEEP = 2  # after which the free detections are searched for tracks
    DISCOVERY_ROUNDS = 2
    CROWDED = 5  # in the frames of which one detection in so many was due


cdef double WEAK_ODDS = 1000
# Below this, or so far below its head's best, a split is no reason to look at who holds its tails.
cdef double LEAST_MERIT = -6


cdef struct Span:
    int thread
    int32_t start
    int32_t stop
    int32_t first_split
    int32_t last_split


cdef cppclass Relinker:
    const Window* window
    int reach
    int sweep
    int32_t frame  # or the frame before the cut
    bint is_cut
    vector[vector[int32_t]] due  # for each frame
    Revision revision
    vector[int32_t] young_tails  # columns
    vector[Offers] offers  # for each thread
    vector[Span] spans
    Py_ssize_t changes


cdef int mark(Relinker* state, Place place) except -1 nogil:
    """Have it revisited in the rest of this sweep, and in the next."""
    if place.index == NONE:
        return 0
    cdef uint8_t* due = &state.window.frames[place.frame].due[place.index]
    if not due[0]:
        state.due[place.frame].push_back(place.index)
    due[0] = state.sweep + 1
    return 0


cdef int mark_around(Relinker* state, Place place) except -1 nogil:
    if place.index != NONE:
        mark(state, place)
        mark(state, before(state.window, place))
        mark(state, after(state.window, place))
    return 0


cdef int32_t add_column(Relinker* state, Place place) except -1 nogil:
    cdef DetectionNode* sighting = sighting_at(state.window, place)
    cdef bint is_free = sighting.earlier == NONE and (state.is_cut or sighting.later == NONE)
    if is_daughter(state.window, place) or (not state.is_cut and is_mother(state.window, place)):
        is_free = False
    if sighting.slot == NONE:
        sighting.slot = state.revision.columns.size()
        state.revision.columns.push_back(Choice(place, NONE if is_free else ABSENT, 0, 0, 0))
    return sighting.slot


cdef inline bint is_bound(const Relinker* state, Place head, Place own, Place tail) noexcept nogil:
    """A division is revised only at the cut just after the mother."""
    if state.is_cut:
        return is_mother(state.window, head) and head.frame != state.frame
    return is_mother(state.window, head) or has_kin(state.window, own) or is_daughter(state.window, tail)


cdef inline int hold(Relinker* state, int32_t row, Place place) except -1 nogil:
    cdef int32_t column = add_column(state, place)
    state.revision.columns[column].holder = row
    return 0


cdef int32_t add_row(Relinker* state, Place head, Place own, Place tail, int wave) except -2 nogil:
    """Returns NONE for a track that may not change here."""
    cdef DetectionNode* key = sighting_at(state.window, head if head.index != NONE else tail)
    if key.slot == NONE and not is_bound(state, head, own, tail):
        key.slot = state.revision.rows.size()
        state.revision.rows.push_back(Chooser(head, tail, own, NONE, 0, 0, wave, 0, 0, NONE, 0))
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
    cdef Place other = after(window, place) if place.frame <= state.frame else before(window, place)
    if other.index != NONE and (other.frame <= state.frame) == (place.frame <= state.frame):
        return 0
    if place.frame <= state.frame:
        add_row(state, place, other, nowhere(), 0)
        return 0
    add_holder(state, place, 0)
    if other.index == NONE or (other.frame and before(window, other).index == NONE):
        state.young_tails.push_back(add_column(state, place))
    return 0


cdef int seed_frame(Relinker* state, Place place) except -1 nogil:
    cdef Place earlier = before(state.window, place), later = after(state.window, place)
    if place.frame == state.frame:
        add_holder(state, place, 0)
    elif place.frame < state.frame and (later.index == NONE or later.frame > state.frame):
        if later.index != NONE or earlier.index != NONE or not place.frame:
            add_row(state, place, nowhere(), later, 0)
    elif place.frame > state.frame and (earlier.index == NONE or earlier.frame < state.frame):
        if later.index != NONE or earlier.index != NONE:
            add_row(state, earlier, nowhere(), place, 0)
    return 0


cdef int find_offers(Relinker* state, Py_ssize_t item, Py_ssize_t first_row, int thread) except -1 nogil:
    """The items of a wave are its new rows, and then any young tails."""
    cdef Offers* offers = &state.offers[thread]
    cdef Py_ssize_t rows = state.revision.rows.size() - first_row
    cdef const Chooser* row = state.revision.rows.data() + first_row + item
    cdef int32_t start = offers.found.size(), first_split = offers.splits.size()
    cdef bint may_divide = state.window.divides and state.frame
    cdef Place tail
    if item + 2 < rows:
        prefetch_place(state.window, row[2].head)
        prefetch_place(state.window, row[2].own)
        prefetch_place(state.window, row[2].tail)
        if row[1].head.index != NONE:
            prefetch_place(state.window, before(state.window, row[1].head))
    if item >= rows:
        tail = state.revision.columns[state.young_tails[item - rows]].place
        offer_heads(state.window, state.frame, tail, offers)
        if may_divide:
            offer_mothers(state.window, state.frame, tail, offers)
    elif state.is_cut:
        offer_tails(state.window, state.frame, row.head, offers)
        if may_divide and row.head.frame == state.frame and looks_forward(state.window, row.head):
            offer_splits(state.window, row.head, best_value(offers, start), offers)
    else:
        offer_detections(state.window, state.frame, row.head, row.own, row.tail, offers)
    state.spans[item] = Span(thread, start, offers.found.size(), first_split, offers.splits.size())
    return 0


cdef inline double best_value(const Offers* offers, size_t start) noexcept nogil:
    cdef double best = 0
    cdef size_t k
    for k in range(start, offers.found.size()):
        best = max(best, offers.found[k].value)
    return best


cdef int add_splits(Relinker* state, int32_t row, const Span* span, int wave) except -1 nogil:
    cdef const SplitOffer* offer
    cdef Split split
    cdef int32_t k
    cdef int side
    cdef double best = 0
    for k in range(span.first_split, span.last_split):
        offer = &state.offers[span.thread].splits[k]
        if offer.merit > 0:
            best = max(best, offer.value)
    for k in range(span.first_split, span.last_split):
        offer = &state.offers[span.thread].splits[k]
        split.row, split.value, split.is_present = row, offer.value, offer.is_present
        for side in range(2):
            split.columns[side] = add_column(state, offer.daughters[side])
            if offer.merit > LEAST_MERIT and offer.value > best + LEAST_MERIT and wave < WAVES - 1:
                add_holder(state, offer.daughters[side], wave + 1)
        state.revision.splits.push_back(split)
    return 0


cdef int gather(Relinker* state) except -1 nogil:
    """Weigh the rows' options, and bring in the rows that hold them, wave by wave."""
    cdef Revision* revision = &state.revision
    cdef Py_ssize_t item, first_row = 0, rows, items
    cdef const Offer* offer
    cdef int32_t k, row
    cdef int wave, threads
    for wave in range(WAVES):
        rows = revision.rows.size() - first_row
        items = rows + state.young_tails.size()
        state.spans.resize(items)
        threads = max(1, min(state.window.threads, items // ITEMS_A_THREAD))
        for k in range(threads):
            state.offers[k].found.clear()
            state.offers[k].splits.clear()
        for item in prange(items, num_threads=threads, schedule="dynamic", chunksize=16):
            find_offers(state, item, first_row, threadid())
        state.young_tails.clear()
        for item in range(items):
            add_splits(state, first_row + item, &state.spans[item], wave)
            for k in range(state.spans[item].start, state.spans[item].stop):
                offer = &state.offers[state.spans[item].thread].found[k]
                row = first_row + item
                if item >= rows:
                    row = add_row(state, offer.head, after(state.window, offer.head), nowhere(), wave + 1)
                    if row == NONE or looks_forward(state.window, offer.head):
                        continue  # the row finds this option itself
                revision.edges.push_back(Edge(row, add_column(state, offer.column), offer.value, 0))
                if offer.is_plausible and wave < WAVES - 1:
                    add_holder(state, offer.column, wave + 1)
        first_row += rows
        if first_row == <Py_ssize_t>revision.rows.size():
            break
    return 0


cdef inline Place chosen(const Revision* revision, const Chooser* row) noexcept nogil:
    return revision.columns[row.column].place if row.column != NONE else nowhere()


cdef void note_odds(const Relinker* state, int32_t index) noexcept nogil:
    cdef const Chooser* row = &state.revision.rows[index]
    cdef Place column = chosen(&state.revision, row)
    cdef uint16_t* odds[2]
    odds[0] = odds[1] = NULL
    if not state.is_cut and column.index != NONE:
        odds[0] = &sighting_at(state.window, column).replaced
    elif not state.is_cut and row.tail.index != NONE and row.tail.frame == state.frame + 1:
        odds[0] = &sighting_at(state.window, row.tail).gap_filled
    elif state.is_cut and column.index != NONE:
        if column.frame == state.frame + 1:
            odds[0] = &sighting_at(state.window, column).cut_before
        if row.head.frame == state.frame:
            odds[1] = &sighting_at(state.window, row.head).cut_after
    if odds[0] == NULL and odds[1] == NULL:
        return
    cdef uint16_t packed = packed_odds(odds_against(&state.revision, index))
    cdef int k
    for k in range(2):
        # A row that a competitor brought in may lack some of its own competitors.
        if odds[k] != NULL:
            odds[k][0] = max(packed, odds[k][0]) if row.wave > 1 and same(column, row.own) else packed


cdef inline bint keeps_split(const Revision* revision, const Chooser* row) noexcept nogil:
    return row.split != NONE and revision.splits[row.split].is_present


cdef int mark_division(Relinker* state, Place mother) except -1 nogil:
    state.changes += 1
    mark_around(state, mother)
    mark_around(state, daughter_at(state.window, mother, 0))
    return mark_around(state, daughter_at(state.window, mother, 1))


cdef int divide(Relinker* state, Place mother, const Split* split) except -1 nogil:
    cdef int side
    for side in range(2):
        descend(state.window, mother, side, state.revision.columns[split.columns[side]].place)
    return mark_division(state, mother)


cdef void divide_in_peace(const Window* window, Revision* revision, Chooser* row) noexcept nogil:
    """Most divisions only add a sister that was free. That changes nothing for others, so nothing is due."""
    cdef Split* split = &revision.splits[row.split]
    cdef Place first = revision.columns[split.columns[0]].place
    cdef Place second = revision.columns[split.columns[1]].place
    cdef Place sister = second if same(first, row.own) else first
    if not (same(first, row.own) or same(second, row.own)):
        return
    if before(window, sister).index == NONE and not is_daughter(window, sister):
        link(window, row.head, nowhere())
        link(window, nowhere(), row.own)
        descend(window, row.head, 0, first)
        descend(window, row.head, 1, second)
        row.own, split.is_present = nowhere(), True


cdef int apply_choices(Relinker* state) except -1 nogil:
    cdef const Window* window = state.window
    cdef Place column
    cdef Chooser row
    cdef size_t k
    for k in range(state.revision.rows.size() if window.divides else 0):
        if state.revision.rows[k].split != NONE:
            divide_in_peace(window, &state.revision, &state.revision.rows[k])
    for row in state.revision.rows:
        if is_mother(window, row.head) and not keeps_split(&state.revision, &row):
            mark_division(state, row.head)
            undivide(window, row.head)
        if row.own.index != NONE and not same(chosen(&state.revision, &row), row.own):
            mark_around(state, row.own)
            link(window, nowhere(), row.own)
            if not state.is_cut:
                link(window, row.own, nowhere())
    for row in state.revision.rows:
        column = chosen(&state.revision, &row)
        if row.split != NONE and not keeps_split(&state.revision, &row):
            divide(state, row.head, &state.revision.splits[row.split])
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


cdef int revise(Relinker* state, int32_t frame, bint is_cut) except -1 nogil:
    cdef const Window* window = state.window
    cdef Revision* revision = &state.revision
    cdef int32_t near, index, count
    cdef Chooser row
    cdef Choice column
    state.frame, state.is_cut = frame, is_cut
    revision.rows.clear()
    revision.columns.clear()
    revision.edges.clear()
    revision.splits.clear()
    for near in range(max(frame - state.reach + is_cut, 0), min(frame + state.reach, window.last) + 1):
        for index in state.due[near]:
            if is_cut:
                seed_cut(state, Place(near, index))
            else:
                seed_frame(state, Place(near, index))
    if revision.columns.empty() and revision.rows.empty():
        return 0
    gather(state)
    assign_with_splits(revision)
    count = revision.rows.size()
    for index in prange(count, num_threads=max(1, min(window.threads, count // (4 * ITEMS_A_THREAD)))):
        note_odds(state, index)
    for row in revision.rows:
        sighting_at(window, row.head if row.head.index != NONE else row.tail).slot = NONE
    for column in revision.columns:
        sighting_at(window, column.place).slot = NONE
    return apply_choices(state)


cdef int unlink(Relinker* state, Place place, Place stop, bint revisit) except -1 nogil:
    """The detections of a track from its start up to another."""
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
    """If a track starts here: unlink it if its odds of being real are lower, or else any false start."""
    if before(state.window, place).index != NONE or after(state.window, place).index == NONE:
        return 0
    if odds_of_reality(state.window, place) < least_odds:
        return unlink(state, place, nowhere(), revisit)
    return unlink(state, place, real_start(state.window, place), False)


cdef int discover(Relinker* state, vector[int32_t]* frames) except -1 nogil:
    """Weak tracks give up their detections first, since each may hide a better one. They can form again."""
    cdef vector[NewTrack] found
    cdef int32_t frame, index
    cdef size_t track
    cdef int _
    for frame in frames[0]:
        for index in range(state.window.frames[frame].count):
            dissolve_below(state, Place(frame, index), WEAK_ODDS, True)
    # A detection whose likeliest track lost to another may start a different one.
    for _ in range(DISCOVERY_ROUNDS):
        discover_tracks(state.window, frames, &found)
        for track in range(found.size()):
            for index in range(found[track].count):
                mark(state, found[track].places[index])
    state.changes += frames.size()
    return 0


def relink(LagWindow lag, int32_t horizon, int sweeps, bint is_sparing):
    """Revise the links up to the frame `horizon`. Writes links and odds, and leaves only later frames due.

    A due detection takes part in the revisions within two frames. If `is_sparing`, within one; and then one
    sweep has to do, unless a frame is crowded.
    """
    cdef Relinker state
    cdef const Window* window = &lag.window
    cdef int32_t frame, index, turn, kept, sweep
    cdef uint8_t* due
    cdef vector[int32_t] crowded
    state.window, state.reach = window, 1 if is_sparing else 2
    state.due.resize(window.last + 1)
    state.offers.resize(window.threads)
    for frame in range(window.last + 1):
        for index in range(window.frames[frame].count):
            if window.frames[frame].due[index]:
                state.due[frame].push_back(index)
        if CROWDED * <Py_ssize_t>state.due[frame].size() > window.frames[frame].count:
            if 1 <= frame <= min(horizon, window.last - 2) and window.frames.model.motion.has_velocity:
                crowded.push_back(frame)
    if is_sparing and crowded.empty():
        sweeps = min(sweeps, 1)
    for sweep in range(1, sweeps + 1):
        state.sweep, state.changes = sweep, 0
        for turn in range(horizon + 1):
            frame = horizon - turn if state.sweep % 2 else turn
            with nogil:
                if frame < window.last:
                    revise(&state, frame, True)
                if frame:
                    revise(&state, frame, False)
            PyErr_CheckSignals()
        for frame in range(1, horizon + 1):
            for index in state.due[frame]:
                dissolve_below(&state, Place(frame, index), 1, False)
        if sweep == DISCOVERY_SWEEP:
            discover(&state, &crowded)
        for frame in range(horizon + 1):
            due, kept = window.frames[frame].due, 0
            for index in state.due[frame]:
                if due[index] > state.sweep and state.sweep < sweeps:
                    state.due[frame][kept] = index
                    kept += 1
                else:
                    due[index] = 0
            state.due[frame].resize(kept)
        if not state.changes and (sweep >= DISCOVERY_SWEEP or crowded.empty()):
            break
