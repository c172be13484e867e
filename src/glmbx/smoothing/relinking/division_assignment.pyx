"""An assignment in which a row may take two columns, by dividing.

No auction solves that. So one solves the rest, and each split is then made or undone if that gains once the
rows that it displaces have found other columns, and the columns that it leaves other rows.
"""

from libc.math cimport exp, isinf
from libc.stdint cimport int32_t
from libcpp cimport bool as cbool
from libcpp.algorithm cimport stable_sort
from libcpp.vector cimport vector

from glmbx.models.records cimport NONE
from glmbx.smoothing.relinking.assignment cimport ABSENT, Choice, Chooser, Edge, Revision, Split, assign, index_edges

cdef enum:
    DEPTH = 3  # of a chain of rows that each take the next one's column
    ROUNDS = 3

# A split that would lose more than this adds nothing to the odds against the links.
cdef double NEGLIGIBLE_LOSS = 8


cdef struct Held:
    int32_t row
    int32_t column
    int32_t split
    double value


cdef cppclass Trial:
    Revision* revision
    vector[Held] undo
    vector[char] is_locked  # for each row: it is on the chain that is being followed
    vector[double] best_value  # for each row
    vector[int32_t] displaced, vacated
    double gain


cdef inline void mark_columns(Revision* revision, int32_t row, int32_t holder) noexcept nogil:
    cdef const Chooser* own = &revision.rows[row]
    if own.column != NONE:
        revision.columns[own.column].holder = holder
    if own.split != NONE:
        revision.columns[revision.splits[own.split].columns[0]].holder = holder
        revision.columns[revision.splits[own.split].columns[1]].holder = holder


cdef inline void put(Revision* revision, Held held) noexcept nogil:
    """Any columns must be free."""
    cdef Chooser* own = &revision.rows[held.row]
    mark_columns(revision, held.row, NONE)
    own.column, own.split, own.value = held.column, held.split, held.value
    mark_columns(revision, held.row, held.row)


cdef inline int change(Trial* trial, Held held) except -1 nogil:
    cdef const Chooser* own = &trial.revision.rows[held.row]
    trial.undo.push_back(Held(held.row, own.column, own.split, own.value))
    trial.gain += held.value - own.value
    put(trial.revision, held)
    return 0


cdef int release(Trial* trial, int32_t row) except -1 nogil:
    cdef const Chooser* own = &trial.revision.rows[row]
    if own.column != NONE:
        trial.vacated.push_back(own.column)
    if own.split != NONE:
        trial.vacated.push_back(trial.revision.splits[own.split].columns[0])
        trial.vacated.push_back(trial.revision.splits[own.split].columns[1])
    return change(trial, Held(row, NONE, NONE, 0))


cdef inline bint may_move(const Trial* trial, int32_t row) noexcept nogil:
    return not trial.is_locked[row] and trial.revision.rows[row].split == NONE


cdef double best_column(Trial* trial, int32_t row, int depth, const Edge** chosen) noexcept nogil:
    """What a row without a column could gain, and by which edge."""
    cdef const Revision* revision = trial.revision
    cdef const Edge* edge
    cdef const Edge* onward
    cdef double gain, best = 0
    cdef int32_t k, holder
    chosen[0], trial.is_locked[row] = <const Edge*>NULL, True
    for k in range(revision.rows[row].first_edge, revision.rows[row].last_edge):
        edge = &revision.by_row[k]
        gain, holder = edge.value, revision.columns[edge.column].holder
        if holder != NONE:
            gain -= revision.rows[holder].value
            if not (depth and may_move(trial, holder) and gain + trial.best_value[holder] > best):
                continue
            gain += best_column(trial, holder, depth - 1, &onward)
        if gain > best:
            best, chosen[0] = gain, edge
    trial.is_locked[row] = False
    return best


cdef double best_row(Trial* trial, int32_t column, int depth, const Edge** chosen) noexcept nogil:
    """The same for a column without a row."""
    cdef const Revision* revision = trial.revision
    cdef const Edge* edge
    cdef const Edge* onward
    cdef const Chooser* mover
    cdef double gain, best = 0
    cdef int32_t k
    chosen[0] = NULL
    for k in range(revision.columns[column].first_edge, revision.columns[column].last_edge):
        edge = &revision.by_column[k]
        mover = &revision.rows[edge.row]
        if not may_move(trial, edge.row):
            continue
        gain = edge.value - mover.value
        if depth and mover.column != NONE and gain > -NEGLIGIBLE_LOSS:
            trial.is_locked[edge.row] = True
            gain += best_row(trial, mover.column, depth - 1, &onward)
            trial.is_locked[edge.row] = False
        if gain > best:
            best, chosen[0] = gain, edge
    return best


cdef int place_row(Trial* trial, int32_t row, int depth) except -1 nogil:
    cdef const Edge* edge
    if not best_column(trial, row, depth, &edge):
        return 0
    cdef int32_t holder = trial.revision.columns[edge.column].holder
    if holder != NONE:
        change(trial, Held(holder, NONE, NONE, 0))
    change(trial, Held(row, edge.column, NONE, edge.value))
    if holder != NONE:
        trial.is_locked[row] = True
        place_row(trial, holder, depth - 1)
        trial.is_locked[row] = False
    return 0


cdef int fill_column(Trial* trial, int32_t column, int depth) except -1 nogil:
    cdef const Edge* edge
    if trial.revision.columns[column].holder != NONE or not best_row(trial, column, depth, &edge):
        return 0
    cdef int32_t left = trial.revision.rows[edge.row].column
    change(trial, Held(edge.row, column, NONE, edge.value))
    if left != NONE and depth:
        trial.is_locked[edge.row] = True
        fill_column(trial, left, depth - 1)
        trial.is_locked[edge.row] = False
    return 0


cdef int toggle(Trial* trial, int32_t index) except -1 nogil:
    """Make the split, or undo it if it is made, and keep that if it gains. Returns whether it does."""
    cdef Revision* revision = trial.revision
    cdef const Split* split = &revision.splits[index]
    cdef bint is_made = revision.rows[split.row].split == index
    cdef int32_t other
    cdef int side
    trial.gain = 0
    trial.undo.clear()
    trial.displaced.clear()
    trial.vacated.clear()
    release(trial, split.row)
    for side in range(2):
        other = revision.columns[split.columns[side]].holder
        if other != NONE:
            release(trial, other)
            trial.displaced.push_back(other)
    if is_made:
        trial.displaced.push_back(split.row)
    else:
        change(trial, Held(split.row, NONE, index, split.value))
    for other in trial.displaced:
        place_row(trial, other, DEPTH)
    for other in trial.vacated:
        fill_column(trial, other, DEPTH)
    if trial.gain > 1e-6:
        return True
    while not trial.undo.empty():
        put(revision, trial.undo.back())
        trial.undo.pop_back()
    if not is_made:
        trial.displaced.push_back(split.row)
        for other in trial.displaced:
            revision.rows[other].split_odds += exp(trial.gain)
    return False


cdef inline double price_of(const Revision* revision, int32_t column) noexcept nogil:
    return 0 if column == NONE or isinf(revision.columns[column].price) else revision.columns[column].price


cdef double bound_of(const Revision* revision, const Split* split) noexcept nogil:
    """By the auction's prices, which know nothing of the rows that divide."""
    cdef const Chooser* own = &revision.rows[split.row]
    cdef double profit = 0 if own.split != NONE else own.value - price_of(revision, own.column)
    return split.value - profit - price_of(revision, split.columns[0]) - price_of(revision, split.columns[1])


cdef struct Ranked:
    double bound
    int32_t split


cdef cbool higher(const Ranked& a, const Ranked& b) noexcept nogil:
    return a.bound > b.bound


cdef int improve(Trial* trial) except -1 nogil:
    """Try each promising split once. Returns whether any gained."""
    cdef Revision* revision = trial.revision
    cdef vector[Ranked] ranks
    cdef Ranked rank
    cdef bint gained = False
    cdef size_t k
    for k in range(revision.rows.size()):
        revision.rows[k].split_odds = 0
    for k in range(revision.splits.size()):
        rank = Ranked(bound_of(revision, &revision.splits[k]), k)
        if rank.bound > -NEGLIGIBLE_LOSS or revision.rows[revision.splits[k].row].split == rank.split:
            ranks.push_back(rank)
    stable_sort(ranks.begin(), ranks.end(), higher)
    for rank in ranks:
        gained |= toggle(trial, rank.split)
    return gained


cdef int keep_usable_splits(Revision* revision) except -1 nogil:
    """Each row starts with its present one."""
    cdef const Choice* columns = revision.columns.data()
    cdef Split split
    cdef size_t kept = 0
    for split in revision.splits:
        if ABSENT not in (columns[split.columns[0]].holder, columns[split.columns[1]].holder):
            if split.is_present:
                revision.rows[split.row].split = kept
            revision.splits[kept] = split
            kept += 1
    revision.splits.resize(kept)
    return 0


cdef int assign_with_splits(Revision* revision) except -1 nogil:
    """Write each row's column or split, each column's holder, and each edge's slack."""
    cdef Trial trial
    cdef Edge edge
    cdef int _
    keep_usable_splits(revision)
    index_edges(revision)
    assign(revision)
    if revision.splits.empty():
        return 0
    trial.revision = revision
    trial.is_locked.assign(revision.rows.size(), False)
    trial.best_value.assign(revision.rows.size(), 0.0)
    for edge in revision.edges:
        trial.best_value[edge.row] = max(trial.best_value[edge.row], edge.value)
    for _ in range(ROUNDS):
        if not improve(&trial):
            break
        assign(revision)
    return 0
