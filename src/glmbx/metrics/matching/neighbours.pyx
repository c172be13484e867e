"""Finds the true and estimated points of one frame that lie within the cutoff of each other.

A point has one to three candidates, so a loop over them would mispredict its end almost every time. A batch
of points therefore goes through short passes without branches, each of which leaves a list for the next.
"""

from cython.parallel cimport prange
from libc.math cimport fabs, sqrt
from libc.stdint cimport int32_t, int64_t
from libcpp.vector cimport vector

from glmbx.metrics.matching.bins cimport CROWDED_CELL, Bins
from glmbx.metrics.matching.pairs cimport NearPair, Pairs
from glmbx.metrics.ospa.intrinsics cimport power
from glmbx.native.buckets cimport share_start, threads_for
from glmbx.native.grid cimport Cells, cell_along, strip_at
from glmbx.native.memory cimport prefetch

cdef enum:
    BATCH = 128  # true points
    STRIDE = 4  # candidates that are written at once, whether or not the span has so many
    MOST_CANDIDATES = 1024
    VISITS_A_PAIR = 50  # cells and points that a search may look at, for each pair that it may find


cdef struct PairSearch:
    Cells cells
    const double* truth
    const double* estimates  # in the order of the cells
    const int32_t* estimate_rows
    Py_ssize_t axes
    double cutoff
    double norm
    int64_t most_pairs


# The cells of one strip in which a true point may have neighbours.
cdef struct Span:
    int32_t row
    int32_t first_cell
    int32_t last_cell


cdef struct Candidates:
    int32_t rows[MOST_CANDIDATES + STRIDE]
    int32_t points[MOST_CANDIDATES + STRIDE]


def find_near_pairs(
    const double[:, ::1] truth, Bins estimates, double norm, int64_t most_pairs, int threads, Pairs pairs
):
    """Fill `pairs` with rows of the two sets, by rising true row.

    Distances are p-norms with p = `norm`. Returns False, early, if the frame is too crowded for `most_pairs`.
    """
    cdef Py_ssize_t share, rows = truth.shape[0]
    pairs.reset(threads_for(rows, threads), estimates.size)
    if rows == 0:
        return True
    cdef PairSearch search = PairSearch(
        estimates.cells, &truth[0, 0], estimates.coordinates.data(), estimates.rows.data(),
        truth.shape[1], estimates.cutoff, norm, most_pairs,
    )
    cdef int shares = pairs.shares.size()
    cdef int64_t visits = 0
    for share in prange(shares, nogil=True, num_threads=shares, schedule="static"):
        visits += search_rows(
            search, share_start(rows, share, shares), share_start(rows, share + 1, shares),
            &pairs.shares[share],
        )
    return len(pairs) <= most_pairs and visits <= VISITS_A_PAIR * most_pairs


cdef int64_t search_rows(
    PairSearch search, Py_ssize_t start, Py_ssize_t stop, vector[NearPair]* out
) except -1 nogil:
    cdef vector[NearPair] found  # on this thread's stack, since the lists' headers share a cache line
    cdef vector[Span] spans
    cdef int64_t visits = 0
    cdef Py_ssize_t count
    found.swap(out[0])
    found.reserve(2 * (stop - start))
    while start < stop and max(<int64_t>found.size(), visits // VISITS_A_PAIR - 1) <= search.most_pairs:
        count = list_spans(&search, start, min(start + BATCH, stop), &spans)
        visits += search_spans(&search, spans.data(), count, &found)
        start += BATCH
    found.swap(out[0])
    return visits


cdef inline Py_ssize_t list_spans(
    const PairSearch* search, Py_ssize_t start, Py_ssize_t stop, vector[Span]* spans
) except -1 nogil:
    """Write the spans of a batch of rows, and count them."""
    cdef int32_t low[3][BATCH]
    cdef int32_t high[3][BATCH]
    cdef Cells cells = search.cells
    cdef double cutoff = search.cutoff
    cdef Py_ssize_t row, count = 0, size = stop - start, axes = search.axes
    cdef const double* at = search.truth + start * axes
    cdef int32_t y, z, first, tallest = 0, deepest = 0, width = cells.count[0]
    cdef int axis
    for row in range(size if axes == 2 else 0):  # with a constant stride, this becomes vector instructions
        for axis in range(2):
            low[axis][row] = cell_along(&cells, axis, at[2 * row + axis] - cutoff)
            high[axis][row] = cell_along(&cells, axis, at[2 * row + axis] + cutoff)
        low[2][row] = high[2][row] = 0
    for row in range(size if axes == 3 else 0):
        for axis in range(3):
            low[axis][row] = cell_along(&cells, axis, at[3 * row + axis] - cutoff)
            high[axis][row] = cell_along(&cells, axis, at[3 * row + axis] + cutoff)
    # The union of their bits is at least the largest difference.
    for row in range(size):
        tallest, deepest = tallest | (high[1][row] - low[1][row]), deepest | (high[2][row] - low[2][row])
    spans.resize(max(<size_t>(size * (tallest + 1) * (deepest + 1) + 1), spans.size()))
    cdef Span* listed = spans.data()
    for row in range(size):
        y, z = low[1][row], low[2][row]
        while True:
            first = strip_at(&cells, y, z) * width
            listed[count] = Span(<int32_t>(start + row), first + low[0][row], first + high[0][row])
            first += width
            listed[count + 1] = Span(<int32_t>(start + row), first + low[0][row], first + high[0][row])
            count += 1 + (y < high[1][row])
            if tallest < 2 and deepest == 0:
                break
            y += 2
            if y > high[1][row]:
                y, z = low[1][row], z + 1
                if z > high[2][row]:
                    break
    return count


cdef inline int64_t search_spans(
    const PairSearch* search, const Span* spans, Py_ssize_t span_count, vector[NearPair]* found
) except -1 nogil:
    """Add the near pairs in these spans to `found`, and count the visits."""
    cdef Candidates candidates
    cdef const int32_t* starts = search.cells.starts
    cdef Py_ssize_t index, count = 0
    cdef int32_t start, stop, step, row
    cdef int64_t visits = span_count
    for index in range(span_count):
        prefetch(starts + spans[index].first_cell)
    for index in range(span_count):
        row = spans[index].row
        start, stop = starts[spans[index].first_cell], starts[spans[index].last_cell + 1]
        if stop - start > CROWDED_CELL:
            start = first_beyond(search, spans[index].first_cell, row, -search.cutoff, start)
            stop = first_beyond(search, spans[index].last_cell, row, search.cutoff, stop)
        visits += stop - start
        prefetch(search.estimates + start * search.axes)
        prefetch(search.estimate_rows + start)
        while True:
            for step in range(STRIDE):
                candidates.rows[count + step], candidates.points[count + step] = row, start + step
            count += min(stop - start, <int32_t>STRIDE)
            start += STRIDE
            if count >= MOST_CANDIDATES:
                keep_near(search, &candidates, count, found)
                count = 0
                if <int64_t>found.size() > search.most_pairs:
                    return visits
            if start >= stop:
                break
    keep_near(search, &candidates, count, found)
    return visits


cdef int32_t first_beyond(
    const PairSearch* search, int32_t cell, int32_t row, double offset, int32_t otherwise
) noexcept nogil:
    """In a crowded cell, where the points within a true one's reach along x start (`offset` < 0) or stop."""
    cdef int32_t middle, start = search.cells.starts[cell], stop = search.cells.starts[cell + 1]
    cdef double x, edge = search.truth[row * search.axes] + offset
    if stop - start <= CROWDED_CELL:
        return otherwise
    while start < stop:
        middle = start + (stop - start) // 2
        x = search.estimates[middle * search.axes]
        if x < edge or (x == edge and offset > 0):
            start = middle + 1
        else:
            stop = middle
    return start


cdef int keep_near(
    const PairSearch* search, Candidates* candidates, Py_ssize_t count, vector[NearPair]* found
) except -1 nogil:
    cdef NearPair near[MOST_CANDIDATES + STRIDE]
    cdef double squares[MOST_CANDIDATES + STRIDE]
    cdef double lengths[MOST_CANDIDATES + STRIDE]
    cdef Py_ssize_t index, boxed = 0, kept = 0, axes = search.axes
    cdef const double* truth = search.truth
    cdef const double* estimates = search.estimates
    cdef const int32_t* estimate_rows = search.estimate_rows
    cdef double x, y, z = 0, distance, cutoff = search.cutoff, norm = search.norm
    cdef int32_t row, point
    for index in range(count):
        row, point = candidates.rows[index], candidates.points[index]
        x = fabs(truth[row * axes] - estimates[point * axes])
        y = fabs(truth[row * axes + 1] - estimates[point * axes + 1])
        if axes == 3:
            z = truth[row * axes + 2] - estimates[point * axes + 2]
        candidates.rows[boxed], candidates.points[boxed], squares[boxed] = row, point, x * x + y * y + z * z
        boxed += larger(x, y) < cutoff
    for index in range(boxed):
        lengths[index] = sqrt(squares[index]) / cutoff
    for index in range(boxed):
        row, point, distance = candidates.rows[index], candidates.points[index], lengths[index]
        if norm != 2 or not 1e-290 < squares[index] < 1e290:
            distance = separation(truth + row * axes, estimates + point * axes, axes, cutoff, norm)
        near[kept] = NearPair(row, estimate_rows[point], distance)
        kept += distance < 1
    found.insert(found.end(), &near[0], &near[0] + kept)
    return 0


cdef inline double larger(double first, double second) noexcept nogil:
    return first if first > second else second


cdef inline double separation(
    const double* true, const double* estimated, Py_ssize_t axes, double cutoff, double norm
) noexcept nogil:
    """The distance as a fraction of the cutoff, or any value from 1 up if it is beyond."""
    cdef double x = fabs(true[0] - estimated[0]), y = fabs(true[1] - estimated[1])
    cdef double z = fabs(true[2] - estimated[2]) if axes == 3 else 0
    cdef double longest = max(x, y, z)
    if longest >= cutoff:
        return 1
    if norm == 1:
        return (x + y + z) / cutoff
    if longest == 0:
        return 0
    # Relative to the longest side, the powers neither overflow nor all vanish.
    x, y, z = power(x / longest, norm), power(y / longest, norm), power(z / longest, norm)
    return power(x + y + z, 1 / norm) * (longest / cutoff)
