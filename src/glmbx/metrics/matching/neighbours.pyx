"""Finds the true and estimated points of one frame that lie within the cutoff of each other."""

from cython.parallel cimport prange
from libc.math cimport fabs, sqrt
from libc.stdint cimport int32_t, int64_t
from libcpp.vector cimport vector

from glmbx.metrics.ospa.intrinsics cimport power
from glmbx.metrics.matching.pairs cimport NearPair, Pairs
from glmbx.native.buckets cimport share_start, threads_for
from glmbx.native.grid cimport Cells, Grid, Point, cell_along, first_from, strip_at, strip_span

cdef enum:
    CROWDED_SPAN = 16
    VISITS_A_PAIR = 50  # cells and points that a search may look at, for each pair that it may find


cdef struct PairSearch:
    const Cells* cells
    double cutoff
    double norm
    int64_t most_pairs


def find_near_pairs(
    const double[:, ::1] truth, Grid estimates, double cutoff, double norm, int64_t most_pairs, int threads,
    Pairs pairs,
):
    """Fill `pairs` with rows of the two sets, each true point's nearest first.

    Distances are p-norms with p = `norm`. Returns False, early, if the frame is too crowded for `most_pairs`.
    """
    cdef PairSearch search = PairSearch(&estimates.cells, cutoff, norm, most_pairs)
    cdef Py_ssize_t share, rows = truth.shape[0]
    cdef int shares = threads_for(rows, threads)
    cdef int64_t visits = 0
    pairs.reset(shares, estimates.size)
    for share in prange(shares, nogil=True, num_threads=shares, schedule="static"):
        visits += search_rows(
            &search, truth, share_start(rows, share, shares), share_start(rows, share + 1, shares),
            &pairs.shares[share],
        )
    return len(pairs) <= most_pairs and visits <= VISITS_A_PAIR * most_pairs


cdef int64_t search_rows(
    const PairSearch* search, const double[:, ::1] truth, Py_ssize_t start, Py_ssize_t stop,
    vector[NearPair]* out,
) except -1 nogil:
    cdef vector[NearPair] found  # on this thread's stack, since the lists' headers share a cache line
    cdef double at[3]
    cdef int64_t visits = 0
    cdef Py_ssize_t row
    found.swap(out[0])
    found.reserve(2 * (stop - start))
    for row in range(start, stop):
        at[0], at[1] = truth[row, 0], truth[row, 1]
        at[2] = truth[row, 2] if truth.shape[1] == 3 else 0
        visits += search_around(search, at, <int32_t>row, &found)
        if <int64_t>found.size() > search.most_pairs or visits > VISITS_A_PAIR * search.most_pairs:
            break
    found.swap(out[0])
    return visits


cdef inline int64_t search_around(
    const PairSearch* search, const double* at, int32_t row, vector[NearPair]* found
) except -1 nogil:
    cdef const Cells* cells = search.cells
    cdef double cutoff = search.cutoff
    cdef int32_t left = cell_along(cells, 0, at[0] - cutoff), right = cell_along(cells, 0, at[0] + cutoff)
    cdef int32_t low = cell_along(cells, 1, at[1] - cutoff), high = cell_along(cells, 1, at[1] + cutoff)
    cdef int32_t y, z, start, stop, point, bottom = 0, top = 0
    cdef size_t nearest = found.size()
    cdef int64_t visits = 0
    cdef NearPair pair
    if cells.count[2] > 1:
        bottom, top = cell_along(cells, 2, at[2] - cutoff), cell_along(cells, 2, at[2] + cutoff)
    pair.truth = row
    for z in range(bottom, top + 1):
        for y in range(low, high + 1):
            start, stop = strip_span(cells, strip_at(cells, y, z), left, right)
            if stop - start > CROWDED_SPAN:
                start = first_from(cells, start, stop, at[0] - cutoff)
                stop = first_beyond(cells, start, stop, at[0] + cutoff)
            visits += 1 + stop - start
            for point in range(start, stop):
                pair.distance = separation(search, at, &cells.points[point])
                if pair.distance < 1:
                    pair.estimate = cells.points[point].row
                    found.push_back(pair)
                    if pair.distance < found[0][nearest].distance:
                        found[0][found.size() - 1] = found[0][nearest]
                        found[0][nearest] = pair
    return visits


cdef inline int32_t first_beyond(const Cells* cells, int32_t start, int32_t stop, double x) noexcept nogil:
    while start < stop and cells.points[start].at[0] <= x:
        start += 1
    return start


cdef inline double separation(const PairSearch* search, const double* at, const Point* point) noexcept nogil:
    """The distance as a fraction of the cutoff, or any value from 1 up if it is beyond."""
    cdef double x = fabs(at[0] - point.at[0]), y = fabs(at[1] - point.at[1]), z = fabs(at[2] - point.at[2])
    cdef double longest = max(x, y, z), norm = search.norm
    if longest >= search.cutoff:
        return 1
    if norm == 1:
        return (x + y + z) / search.cutoff
    if norm == 2 and 1e-150 < longest < 1e150:
        return sqrt(x * x + y * y + z * z) / search.cutoff
    if longest == 0:
        return 0
    # Relative to the longest side, the powers neither overflow nor all vanish.
    x, y, z = power(x / longest, norm), power(y / longest, norm), power(z / longest, norm)
    return power(x + y + z, 1 / norm) * (longest / search.cutoff)
