"""Puts points in the order of a `Grid`, which their positions alone decide, without making its index."""

from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset
from libcpp cimport bool as cbool
from libcpp.algorithm cimport sort
from libcpp.vector cimport vector

from glmbx.native.buckets cimport share_start, threads_for
from glmbx.native.grid cimport Cells, Point, cell_along, strip_at
from glmbx.native.memory cimport at_least, prefetch
from glmbx.simulation.space cimport Space, describe, holds

import numpy as np

from glmbx.errors import InputError
from glmbx.native.grid import MAX_POINTS, cell_counts

cdef enum:
    X_BITS = 30  # of the key that stands for x
    MOST_DIGIT_BITS = 11
    BATCH = 512

# A point's key of x in the high half, and its row in the low.
ctypedef uint64_t Item


cdef struct Extent:
    double low[3]
    double high[3]
    Py_ssize_t points


def in_spatial_order(const double[:, ::1] position, region, int threads):
    """The points that the half-open box holds, strip by strip and by rising x, and the row of each."""
    cdef Space space = describe(region, 0)
    cdef Py_ssize_t share, strip, size = position.shape[0], axes = position.shape[1]
    cdef vector[Extent] extents
    cdef vector[vector[Item]] scratch
    cdef Cells cells
    if size > MAX_POINTS:
        raise InputError(f"a frame has {size:,} rows; the limit is {MAX_POINTS:,}")
    if size == 0:
        return np.empty((0, axes)), np.empty(0, np.int64)
    cdef const double* points = &position[0, 0]
    threads = threads_for(size, threads)
    extents.resize(threads)
    scratch.resize(threads)
    cdef int32_t[::1] strip_of_row = np.empty(size, np.int32)
    for share in prange(threads, nogil=True, num_threads=threads, schedule="static"):
        extents[share] = enclose(
            space, points, share_start(size, share, threads), share_start(size, share + 1, threads),
            &strip_of_row[0],
        )
    cdef Py_ssize_t kept = lay_out(extents, &cells), strips = cells.count[1] * cells.count[2]
    # The points outside go to a last strip, which is left out. The items become the rows in place.
    cdef int32_t[:, ::1] cursors = np.zeros((threads, strips + 16), np.int32)
    cdef Item[::1] items = np.empty(size, np.uint64)
    cdef double[:, ::1] ordered = np.empty((kept, axes))
    for share in prange(threads, nogil=True, num_threads=threads, schedule="static"):
        count_strips(
            cells, points, axes, share_start(size, share, threads), share_start(size, share + 1, threads),
            &strip_of_row[0], &cursors[share, 0],
        )
    counts = np.asarray(cursors).T
    counts[:] = counts.cumsum().reshape(counts.shape) - counts
    cdef int32_t[::1] starts = counts[:, 0].copy()
    with nogil:
        for share in prange(threads, num_threads=threads, schedule="static"):
            spread_by_strip(
                cells, points, axes, share_start(size, share, threads), share_start(size, share + 1, threads),
                &strip_of_row[0], &cursors[share, 0], &items[0],
            )
        for strip in prange(strips, num_threads=threads, schedule="dynamic", chunksize=4):
            if starts[strip + 1] > starts[strip]:
                sort_strip(
                    points, axes, &items[starts[strip]], starts[strip + 1] - starts[strip],
                    &scratch[threadid()], &ordered[starts[strip], 0],
                )
    return np.asarray(ordered), np.asarray(items)[:kept].view(np.int64)


cdef Extent enclose(
    Space space, const double* points, Py_ssize_t start, Py_ssize_t stop, int32_t* strip_of_row
) noexcept nogil:
    """The extent of the points inside. Their strips become 0 for now, and those of the others -1."""
    cdef double left = INFINITY, bottom = INFINITY, near = INFINITY
    cdef double right = -INFINITY, top = -INFINITY, far = -INFINITY
    cdef Py_ssize_t row, outside = 0, axes = space.dimensions
    cdef const double* at
    cdef Extent extent
    for row in range(start, stop):
        at, strip_of_row[row] = points + row * axes, 0
        # A point within the extent so far is inside, and changes nothing.
        if axes == 2 and left <= at[0] <= right and bottom <= at[1] <= top:
            continue
        if not holds(&space, at):
            strip_of_row[row] = -1
            outside += 1
            continue
        left, right = min(left, at[0]), max(right, at[0])
        if axes > 1:
            bottom, top = min(bottom, at[1]), max(top, at[1])
        if axes > 2:
            near, far = min(near, at[2]), max(far, at[2])
    extent.low[0], extent.low[1], extent.low[2] = left, bottom, near
    extent.high[0], extent.high[1], extent.high[2] = right, top, far
    extent.points = stop - start - outside
    return extent


cdef Py_ssize_t lay_out(vector[Extent]& extents, Cells* cells) except -1:
    """Give y and z the cells that a grid would, and x one for each key. Returns the number of points."""
    size, sides = sum([extent.points for extent in extents]), {}
    for axis in range(3):
        low = min([extents[share].low[axis] for share in range(extents.size())])
        high = max([extents[share].high[axis] for share in range(extents.size())])
        cells.low[axis], cells.per_unit[axis], cells.count[axis] = low if low <= high else 0, 0, 1
        if 1e-290 < high - low < INFINITY:
            sides[axis] = high - low
    for axis, count in cell_counts(sides, size).items():
        cells.count[axis] = count if axis else 1 << X_BITS
        cells.per_unit[axis] = cells.count[axis] / sides[axis]
    return size


cdef void count_strips(
    Cells cells, const double* points, Py_ssize_t axes, Py_ssize_t start, Py_ssize_t stop,
    int32_t* strip_of_row, int32_t* counts,
) noexcept nogil:
    cdef Py_ssize_t row, end
    cdef uint32_t strips = cells.count[1] * cells.count[2]
    while start < stop:
        end = min(start + BATCH, stop)
        for row in range(start, end if axes == 2 else start):
            strip_of_row[row] |= cell_along(&cells, 1, points[2 * row + 1])
        for row in range(start, end if axes == 3 else start):
            strip_of_row[row] |= strip_at(
                &cells, cell_along(&cells, 1, points[3 * row + 1]), cell_along(&cells, 2, points[3 * row + 2])
            )
        for row in range(start, end):
            strip_of_row[row] = min(<uint32_t>strip_of_row[row], strips)
        for row in range(start, end):
            counts[strip_of_row[row]] += 1
        start = end


cdef void spread_by_strip(
    Cells cells, const double* points, Py_ssize_t axes, Py_ssize_t start, Py_ssize_t stop,
    const int32_t* strip_of_row, int32_t* cursors, Item* items,
) noexcept nogil:
    cdef Py_ssize_t row
    cdef int32_t place
    cdef Item item
    for row in range(start, stop):
        item = <Item>cell_along(&cells, 0, points[row * axes]) << 32 | <Item>row
        place = cursors[strip_of_row[row]]
        cursors[strip_of_row[row]], items[place] = place + 1, item


cdef int sort_strip(
    const double* points, Py_ssize_t axes, Item* items, Py_ssize_t size, vector[Item]* scratch,
    double* ordered,
) except -1 nogil:
    """Write the points in order, and leave their rows in `items`.

    It is a radix sort by two digits of x. They take about `size` squared values, so few points share both.
    """
    cdef int32_t lows[1 << MOST_DIGIT_BITS]
    cdef int32_t highs[1 << MOST_DIGIT_BITS]
    cdef Item* half_sorted = at_least(scratch[0], size)
    cdef Py_ssize_t index, first = 0
    cdef const double* at
    cdef int bits = 2
    while bits < MOST_DIGIT_BITS and 4 << bits < size:
        bits += 1
    cdef int shift = 32 + X_BITS - 2 * bits
    cdef Item key, previous = <Item>-1, mask = (1 << bits) - 1
    cdef int32_t low_total = 0, high_total = 0
    memset(lows, 0, sizeof(int32_t) << bits)
    memset(highs, 0, sizeof(int32_t) << bits)
    for index in range(size):
        prefetch(points + <uint32_t>items[index] * axes)
        lows[items[index] >> shift & mask] += 1
        highs[items[index] >> shift >> bits] += 1
    for index in range(<Py_ssize_t>1 << bits):
        lows[index], low_total = low_total, low_total + lows[index]
        highs[index], high_total = high_total, high_total + highs[index]
    spread_by_digit(items, size, shift, mask, lows, half_sorted)
    spread_by_digit(half_sorted, size, shift + bits, mask, highs, items)
    for index in range(size):
        key = items[index] >> shift
        if key == previous and index >= first:
            first = index - 1 + sort_ties(points, axes, items + index - 1, size - index + 1, shift)
        previous = key
    for index in range(size if axes == 2 else 0):
        items[index] = <uint32_t>items[index]
        at = points + 2 * items[index]
        ordered[2 * index], ordered[2 * index + 1] = at[0], at[1]
    for index in range(0 if axes == 2 else size):
        items[index] = <uint32_t>items[index]
        memcpy(ordered + axes * index, points + axes * items[index], axes * sizeof(double))
    return 0


cdef inline void spread_by_digit(
    const Item* items, Py_ssize_t size, int shift, Item mask, int32_t* cursors, Item* target
) noexcept nogil:
    cdef Py_ssize_t index
    cdef Item item
    cdef int32_t place
    for index in range(size):
        item = items[index]
        place = cursors[item >> shift & mask]
        cursors[item >> shift & mask], target[place] = place + 1, item


cdef Py_ssize_t sort_ties(
    const double* points, Py_ssize_t axes, Item* items, Py_ssize_t most, int shift
) except -1 nogil:
    """Put in order the first items, which share their digits, and count them."""
    cdef vector[Point] ties
    cdef Py_ssize_t index, size = 2
    while size < most and items[size] >> shift == items[0] >> shift:
        size += 1
    if size == 2 and items[0] >> 32 != items[1] >> 32:
        items[0], items[1] = min(items[0], items[1]), max(items[0], items[1])
        return size
    ties.resize(size)
    for index in range(size):
        ties[index].row = <int32_t>items[index]
        memcpy(ties[index].at, points + axes * ties[index].row, axes * sizeof(double))
    sort(ties.begin(), ties.end(), comes_first)
    for index in range(size):
        items[index] = items[index] >> 32 << 32 | <Item>ties[index].row
    return size


cdef inline cbool comes_first(const Point& a, const Point& b) noexcept nogil:
    cdef int axis = 0 if a.at[0] != b.at[0] else 1 if a.at[1] != b.at[1] else 2
    return a.at[axis] < b.at[axis] if a.at[axis] != b.at[axis] else a.row < b.row
