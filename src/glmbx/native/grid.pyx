"""Points in spatial order, with an index of cells for box queries."""

from cython.parallel cimport prange
from libc.math cimport INFINITY, isfinite
from libcpp cimport bool as cbool
from libcpp.algorithm cimport sort

from glmbx.native.buckets cimport bucket_order, share_start, threads_for
from glmbx.native.memory cimport aligned, at_least, prefetch

import numpy as np

from glmbx.errors import InputError

MAX_POINTS = 200_000_000

cdef enum:
    # Cells are narrow along x, where a query reads neighbouring cells as one span.
    X_REFINEMENT = 2
    LONGEST_INSERTION_SORT = 16


cdef class Grid:
    """Sorts a frame's points. The order depends on the set of points alone, not on their rows."""

    def fill(self, const double[:, ::1] position, int threads, bounds=None, units=None):
        """Index `position`. Points beyond `bounds`, a (low, high) for each axis, share the outer cells.

        Cells are about square in `units`, a length for each axis.
        """
        cdef Py_ssize_t row, strip, strips
        cdef Cells* cells = &self.cells
        cdef int dimensions = position.shape[1]
        if position.shape[0] > MAX_POINTS:
            raise InputError(f"a frame has {position.shape[0]:,} rows; the limit is {MAX_POINTS:,}")
        self.size = position.shape[0]
        threads = threads_for(self.size, threads)
        self._lay_out(position, bounds, units, threads)
        strips = cells.count[1] * cells.count[2]
        cells.points = aligned(self.points, self.size)
        cells.starts = at_least(self.starts, strips * cells.count[0])
        at_least(self.strip_keys, self.size)
        at_least(self.strip_order, self.size)
        at_least(self.strip_starts, strips)

        with nogil:
            for row in prange(self.size, num_threads=threads, schedule="static"):
                self.strip_keys[row] = strip_at(
                    cells,
                    cell_along(cells, 1, position[row, 1]) if dimensions > 1 else 0,
                    cell_along(cells, 2, position[row, 2]) if dimensions == 3 else 0,
                )
            bucket_order(
                self.strip_keys.data(), self.size, strips, self.strip_order.data(), self.strip_starts.data(),
                threads,
            )
            for strip in prange(strips, num_threads=threads, schedule="dynamic", chunksize=4):
                sort_strip(
                    cells, position, self.strip_order.data(), self.strip_starts[strip],
                    self.strip_starts[strip + 1], <Point*>cells.points, &self.starts[strip * cells.count[0]],
                )
        self.starts[strips * cells.count[0]] = self.size

    def rows(self):
        """The input rows in spatial order."""
        order = np.empty(self.size, np.int32)
        cdef int32_t[::1] view = order
        cdef Py_ssize_t point
        for point in range(self.size):
            view[point] = self.cells.points[point].row
        return order

    cdef int _lay_out(self, const double[:, ::1] position, bounds, units, int threads) except -1:
        """Cover the points with about one square cell each."""
        cdef vector[Box] boxes
        cdef Py_ssize_t share
        cdef int axis
        boxes.resize(threads)
        for share in prange(threads, nogil=True, num_threads=threads, schedule="static"):
            boxes[share] = enclose(
                position, share_start(self.size, share, threads), share_start(self.size, share + 1, threads)
            )
        if not all([boxes[share].finite for share in range(threads)]):
            raise InputError("a coordinate is not a finite number")

        extents = {}
        for axis in range(3):
            low = min([boxes[share].low[axis] for share in range(threads)])
            high = max([boxes[share].high[axis] for share in range(threads)])
            if bounds is not None and axis < len(bounds) and low < bounds[axis][1] and high > bounds[axis][0]:
                low, high = max(low, bounds[axis][0]), min(high, bounds[axis][1])
            self.cells.low[axis] = low if low <= high else 0
            self.cells.per_unit[axis] = 0
            self.cells.count[axis] = 1
            if 1e-290 < high - low < INFINITY:
                extents[axis] = high - low
        sides = extents if units is None else {axis: extents[axis] / units[axis] for axis in extents}
        for axis, count in cell_counts(sides, self.size).items():
            self.cells.count[axis] = count * (X_REFINEMENT if axis == 0 else 1)
            self.cells.per_unit[axis] = self.cells.count[axis] / extents[axis]
        return 0


def cell_counts(extents, cells):
    """Cut a box, given as {axis: extent}, into about `cells` cubes. A thin axis gets one layer."""
    counts = {}
    axes = sorted(extents, key=extents.get)
    while axes:
        axis = axes.pop(0)
        budget = float(cells)
        for longer in axes:
            budget *= extents[axis] / extents[longer]
        counts[axis] = max(1, round(budget ** (1.0 / (len(axes) + 1))))
        cells = max(1.0, cells / counts[axis])
    return counts


cdef struct Box:
    double low[3]
    double high[3]
    bint finite


cdef Box enclose(const double[:, ::1] position, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Box box
    cdef Py_ssize_t row
    cdef int axis
    cdef double value
    box.finite = True
    for axis in range(3):
        box.low[axis], box.high[axis] = INFINITY, -INFINITY
    for row in range(start, stop):
        for axis in range(position.shape[1]):
            value = position[row, axis]
            box.finite &= isfinite(value)
            box.low[axis] = min(box.low[axis], value)
            box.high[axis] = max(box.high[axis], value)
    return box


cdef inline cbool precedes(const Point& a, const Point& b) noexcept nogil:
    cdef int axis
    for axis in range(3):
        if a.at[axis] != b.at[axis]:
            return a.at[axis] < b.at[axis]
    return a.row < b.row


cdef void sort_strip(
    const Cells* cells, const double[:, ::1] position, const int32_t* order, int32_t start, int32_t stop,
    Point* points, int32_t* starts,
) noexcept nogil:
    """Counting sort by cell, then a comparison sort of what is nearly in order."""
    cdef int32_t item, cell, row, slot, fullest = 0, end = start
    cdef Point point
    for cell in range(cells.count[0]):
        starts[cell] = 0
    for item in range(start, stop):
        if item + 16 < stop:
            prefetch(&position[order[item + 16], 0])
        starts[cell_along(cells, 0, position[order[item], 0])] += 1
    for cell in range(cells.count[0]):
        fullest = max(fullest, starts[cell])
        end += starts[cell]
        starts[cell] = end
    for item in range(start, stop):
        row = order[item]
        cell = cell_along(cells, 0, position[row, 0])
        starts[cell] -= 1
        slot = starts[cell]
        points[slot].at[0] = position[row, 0]
        points[slot].at[1] = position[row, 1] if position.shape[1] > 1 else 0
        points[slot].at[2] = position[row, 2] if position.shape[1] == 3 else 0
        points[slot].row = row

    if fullest > LONGEST_INSERTION_SORT:
        sort(points + start, points + stop, precedes)
        return
    for item in range(start + 1, stop):
        point = points[item]
        slot = item
        while slot > start and precedes(point, points[slot - 1]):
            points[slot] = points[slot - 1]
            slot -= 1
        points[slot] = point
