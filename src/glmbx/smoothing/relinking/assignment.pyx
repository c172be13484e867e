"""Find the best assignment by Bertsekas's auction, and the odds against each row's column."""

from libc.math cimport INFINITY, exp
from libc.stdint cimport int32_t
from libcpp cimport bool as cbool
from libcpp.algorithm cimport sort

from glmbx.models.records cimport NONE

cdef double LEAST_BID = 0.004
# A path is followed while its weight is above LEAST_PATH, and above a share of the odds found so far. That
# bar rises with each step taken, since a crowd of equal options would give billions of paths.
cdef double LEAST_PATH = 1e-6, LEAST_SHARE = 0.01, RISE = 1.02

cdef enum:
    LONGEST_PATH = 4


cdef int index_edges(Revision* revision) except -1 nogil:
    """Sort the usable edges by row, and make room for them by column."""
    cdef Row* rows = revision.rows.data()
    cdef Column* columns = revision.columns.data()
    cdef size_t k, kept = 0
    cdef int32_t total = 0, count
    cdef Edge edge
    for edge in revision.edges:
        if columns[edge.column].holder != ABSENT:
            revision.edges[kept] = edge
            kept += 1
            rows[edge.row].last_edge += 1
            columns[edge.column].last_edge += 1
    revision.edges.resize(kept)
    for k in range(revision.rows.size()):
        count = rows[k].last_edge
        rows[k].first_edge = rows[k].last_edge = total
        total += count
    total = 0
    for k in range(revision.columns.size()):
        count = columns[k].last_edge
        columns[k].first_edge = columns[k].last_edge = total
        total += count
    revision.by_row.resize(kept)
    revision.by_column.resize(kept)
    for edge in revision.edges:
        revision.by_row[rows[edge.row].last_edge] = edge
        rows[edge.row].last_edge += 1
    return 0


cdef void open_auction(Revision* revision) noexcept nogil:
    """Reset holders and prices. The columns of a row that divides get an infinite price."""
    cdef Column* column
    cdef size_t k
    cdef int side
    for k in range(revision.columns.size()):
        column = &revision.columns[k]
        column.holder, column.price, column.last_edge = NONE, 0, column.first_edge
    for k in range(revision.divisions.size()):
        for side in range(2 if revision.rows[revision.divisions[k].row].division == <int32_t>k else 0):
            column = &revision.columns[revision.divisions[k].columns[side]]
            column.holder, column.price = revision.divisions[k].row, INFINITY


cdef void assign(Revision* revision) noexcept nogil:
    """Write each row's column and each column's holder. The prices then give each edge its slack."""
    open_auction(revision)
    cdef Row* rows = revision.rows.data()
    cdef Column* columns = revision.columns.data()
    cdef Edge* edges = revision.by_row.data()
    cdef int32_t first, row, k, best
    cdef double value, best_value, next_value
    for first in range(<int32_t>revision.rows.size()):
        rows[first].column = NONE
        row = first if rows[first].division == NONE else NONE
        while row != NONE:
            best, best_value, next_value = NONE, 0, 0
            for k in range(rows[row].first_edge, rows[row].last_edge):
                value = edges[k].value - columns[edges[k].column].price
                if value > best_value:
                    best, best_value, next_value = edges[k].column, value, best_value
                else:
                    next_value = max(next_value, value)
            rows[row].column = best
            if best == NONE:
                break
            columns[best].price += best_value - next_value + LEAST_BID
            row, columns[best].holder = columns[best].holder, row

    for k in range(<int32_t>revision.columns.size()):
        columns[k].slack = exp(-columns[k].price)
    for row in range(<int32_t>revision.rows.size()):
        value = 0 if rows[row].division == NONE else revision.divisions[rows[row].division].value
        rows[row].value = value
        for k in range(rows[row].first_edge, rows[row].last_edge):
            if edges[k].column == rows[row].column:
                rows[row].value, value = edges[k].value, edges[k].value - columns[edges[k].column].price
        rows[row].slack = exp(-value)
        for k in range(rows[row].first_edge, rows[row].last_edge):
            best = edges[k].column
            edges[k].slack = 0
            if best != rows[row].column and rows[row].division == NONE:
                edges[k].slack = exp(edges[k].value - columns[best].price - value)
            revision.by_column[columns[best].last_edge] = edges[k]
            columns[best].last_edge += 1


cdef inline cbool heavier(const Edge& a, const Edge& b) noexcept nogil:
    if a.slack != b.slack:
        return a.slack > b.slack
    return a.row < b.row if a.row != b.row else a.column < b.column


cdef void rank_edges(Revision* revision) noexcept nogil:
    """Write each row's `leaving`, and put the edges that displace a row or fill a column heaviest first.

    A search for paths can then stop at the first edge that is too light.
    """
    cdef Edge* edges = revision.by_row.data()
    cdef Row* row
    cdef Column column
    cdef size_t index
    cdef int32_t k
    for index in range(revision.rows.size()):
        row = &revision.rows[index]
        row.leaving = row.slack if row.column != NONE else 0
        for k in range(row.first_edge, row.last_edge):
            if revision.columns[edges[k].column].holder == NONE:
                row.leaving += edges[k].slack
                edges[k].slack = 0
        if row.last_edge - row.first_edge > 1:
            sort(edges + row.first_edge, edges + row.last_edge, heavier)
    edges = revision.by_column.data()
    for column in revision.columns:
        if column.last_edge - column.first_edge > 1:
            sort(edges + column.first_edge, edges + column.last_edge, heavier)


cdef struct Path:
    int32_t rows[2 * LONGEST_PATH + 1]
    int length
    double least
    double found  # the odds of the paths that have been completed


cdef inline bint visits(const Path* path, int32_t row) noexcept nogil:
    cdef int k
    for k in range(path.length):
        if path.rows[k] == row:
            return True
    return False


cdef inline bint is_worth(const Path* path, double weight) noexcept nogil:
    return weight > path.least * max(1.0, LEAST_SHARE / LEAST_PATH * path.found)


cdef void refills(
    const Revision* revision, Path* path, int32_t column, double weight, int depth
) noexcept nogil:
    """Sum the weights of the ways to treat a vacated column: it stays free, or another row moves in."""
    if column == NONE:
        path.found += weight
        return
    cdef const Column* vacant = &revision.columns[column]
    cdef const Edge* edge
    cdef int32_t k
    path.found += weight * vacant.slack
    for k in range(
        vacant.first_edge, vacant.last_edge if depth < LONGEST_PATH and is_worth(path, weight) else 0
    ):
        edge = &revision.by_column[k]
        if not is_worth(path, weight * edge.slack):
            break
        if not visits(path, edge.row):
            path.least *= RISE
            path.rows[path.length] = edge.row
            path.length += 1
            refills(revision, path, revision.rows[edge.row].column, weight * edge.slack, depth + 1)
            path.length -= 1


cdef void moves(const Revision* revision, Path* path, int32_t row, double weight) noexcept nogil:
    """Sum the weights of a displaced row's moves: to no column, to a free one, or to another row's."""
    cdef const Row* mover = &revision.rows[row]
    cdef const Edge* edge
    cdef int32_t k, holder
    path.rows[path.length] = row
    path.length += 1
    for k in range(mover.first_edge, mover.last_edge):
        edge = &revision.by_row[k]
        holder = revision.columns[edge.column].holder
        if path.length == 1:
            path.least = LEAST_PATH
        if not is_worth(path, weight * edge.slack):
            break
        if holder == path.rows[0]:
            path.found += weight * edge.slack
        elif path.length < LONGEST_PATH and not visits(path, holder):
            path.least *= RISE
            moves(revision, path, holder, weight * edge.slack)
    if path.length == 1:
        path.least = LEAST_PATH
    refills(revision, path, revision.rows[path.rows[0]].column, weight * mover.leaving, 0)
    path.length -= 1


cdef double odds_against(const Revision* revision, int32_t row) noexcept nogil:
    """Return the relative weight of the assignments that differ by one path or cycle through the row."""
    cdef Path path
    path.length, path.found = 0, revision.rows[row].division_odds
    moves(revision, &path, row, 1)
    return path.found
