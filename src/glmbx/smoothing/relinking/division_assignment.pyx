"""Solve an assignment in which a row may take two columns, by dividing.

An auction cannot solve that, so it assigns only the rows that do not divide. A local search then makes or
undoes each division. It keeps the change if the total weight rises, once the displaced rows and the vacated
columns have been reassigned.
"""

from libc.math cimport exp, isinf
from libc.stdint cimport int32_t
from libcpp cimport bool as cbool
from libcpp.algorithm cimport stable_sort
from libcpp.vector cimport vector

from glmbx.models.records cimport NONE
from glmbx.smoothing.relinking.assignment cimport (
    ABSENT, Column, Division, Edge, Revision, Row, assign, index_edges
)

cdef enum:
    DEPTH = 3  # the most displacements in a path of rows that each take the next one's column
    ROUNDS = 3

# A division that would lose more log weight than this adds nothing to the odds against the links.
cdef double NEGLIGIBLE_LOSS = 8


cdef struct Held:
    int32_t row
    int32_t column
    int32_t division
    double value


cdef cppclass Trial:
    Revision* revision
    vector[Held] undo
    vector[char] is_locked  # for each row: whether it is on the path that is being followed
    vector[double] best_value  # for each row
    vector[int32_t] displaced, vacated
    double gain


cdef inline void mark_columns(Revision* revision, int32_t row, int32_t holder) noexcept nogil:
    cdef const Row* own = &revision.rows[row]
    if own.column != NONE:
        revision.columns[own.column].holder = holder
    if own.division != NONE:
        revision.columns[revision.divisions[own.division].columns[0]].holder = holder
        revision.columns[revision.divisions[own.division].columns[1]].holder = holder


cdef inline void put(Revision* revision, Held held) noexcept nogil:
    """Give a row a column or a division. The columns that it takes must be free."""
    cdef Row* own = &revision.rows[held.row]
    mark_columns(revision, held.row, NONE)
    own.column, own.division, own.value = held.column, held.division, held.value
    mark_columns(revision, held.row, held.row)


cdef inline int change(Trial* trial, Held held) except -1 nogil:
    cdef const Row* own = &trial.revision.rows[held.row]
    trial.undo.push_back(Held(held.row, own.column, own.division, own.value))
    trial.gain += held.value - own.value
    put(trial.revision, held)
    return 0


cdef int release(Trial* trial, int32_t row) except -1 nogil:
    cdef const Row* own = &trial.revision.rows[row]
    if own.column != NONE:
        trial.vacated.push_back(own.column)
    if own.division != NONE:
        trial.vacated.push_back(trial.revision.divisions[own.division].columns[0])
        trial.vacated.push_back(trial.revision.divisions[own.division].columns[1])
    return change(trial, Held(row, NONE, NONE, 0))


cdef inline bint may_move(const Trial* trial, int32_t row) noexcept nogil:
    return not trial.is_locked[row] and trial.revision.rows[row].division == NONE


cdef double best_column(Trial* trial, int32_t row, int depth, const Edge** chosen) noexcept nogil:
    """Return the most that an unassigned row could gain, and write the edge that gains it."""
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
    """Return the most that filling a free column could gain, and write the edge that gains it."""
    cdef const Revision* revision = trial.revision
    cdef const Edge* edge
    cdef const Edge* onward
    cdef const Row* mover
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
    """Make the division, or undo it if it is made. Keep the change and return True if the weight rises."""
    cdef Revision* revision = trial.revision
    cdef const Division* division = &revision.divisions[index]
    cdef bint is_made = revision.rows[division.row].division == index
    cdef int32_t other
    cdef int side
    trial.gain = 0
    trial.undo.clear()
    trial.displaced.clear()
    trial.vacated.clear()
    release(trial, division.row)
    for side in range(2):
        other = revision.columns[division.columns[side]].holder
        if other != NONE:
            release(trial, other)
            trial.displaced.push_back(other)
    if is_made:
        trial.displaced.push_back(division.row)
    else:
        change(trial, Held(division.row, NONE, index, division.value))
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
        trial.displaced.push_back(division.row)
        for other in trial.displaced:
            revision.rows[other].division_odds += exp(trial.gain)
    return False


cdef inline double price_of(const Revision* revision, int32_t column) noexcept nogil:
    return 0 if column == NONE or isinf(revision.columns[column].price) else revision.columns[column].price


cdef double bound_of(const Revision* revision, const Division* division) noexcept nogil:
    """Estimate a division's gain from the auction's prices, which ignore the rows that divide."""
    cdef const Row* own = &revision.rows[division.row]
    cdef double profit = 0 if own.division != NONE else own.value - price_of(revision, own.column)
    return (
        division.value - profit
        - price_of(revision, division.columns[0]) - price_of(revision, division.columns[1])
    )


cdef struct Ranked:
    double bound
    int32_t index  # of the division


cdef cbool higher(const Ranked& a, const Ranked& b) noexcept nogil:
    return a.bound > b.bound


cdef int improve(Trial* trial) except -1 nogil:
    """Try each promising division once. Returns whether any raised the weight."""
    cdef Revision* revision = trial.revision
    cdef vector[Ranked] ranks
    cdef Ranked rank
    cdef bint gained = False
    cdef size_t k
    for k in range(revision.rows.size()):
        revision.rows[k].division_odds = 0
    for k in range(revision.divisions.size()):
        rank = Ranked(bound_of(revision, &revision.divisions[k]), k)
        if rank.bound > -NEGLIGIBLE_LOSS or revision.rows[revision.divisions[k].row].division == rank.index:
            ranks.push_back(rank)
    stable_sort(ranks.begin(), ranks.end(), higher)
    for rank in ranks:
        gained |= toggle(trial, rank.index)
    return gained


cdef int keep_usable_divisions(Revision* revision) except -1 nogil:
    """Drop the divisions that need an ABSENT column, and start each row with its present division."""
    cdef const Column* columns = revision.columns.data()
    cdef Division division
    cdef size_t kept = 0
    for division in revision.divisions:
        if ABSENT not in (columns[division.columns[0]].holder, columns[division.columns[1]].holder):
            if division.is_present:
                revision.rows[division.row].division = kept
            revision.divisions[kept] = division
            kept += 1
    revision.divisions.resize(kept)
    return 0


cdef int assign_with_divisions(Revision* revision) except -1 nogil:
    """Write each row's column or division, each column's holder, and each edge's slack."""
    cdef Trial trial
    cdef Edge edge
    cdef int _
    keep_usable_divisions(revision)
    index_edges(revision)
    assign(revision)
    if revision.divisions.empty():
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
