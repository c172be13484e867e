"""A frame's points by the cells of a grid, for searches within one distance.

Unlike a `Grid`, it leaves the points of a cell in their order, so one counting sort makes it.
"""

from cython.parallel cimport prange
from libc.stdint cimport uint32_t
from libc.string cimport memset
from libcpp.algorithm cimport sort
from libcpp.utility cimport pair as twosome

from glmbx.metrics.ospa.intrinsics cimport LOOK_AHEAD
from glmbx.native.buckets cimport share_start, threads_for
from glmbx.native.grid cimport cell_along, strip_at
from glmbx.native.memory cimport at_least, prefetch

import numpy as np

from glmbx.errors import InputError
from glmbx.native.grid import MAX_POINTS, cell_counts

BOUNDS_SAMPLE = 1000
CELLS_A_POINT = 2


cdef class Bins:
    def __init__(self, double cutoff):
        self.cutoff = cutoff

    def fill(self, const double[:, ::1] position, int threads):
        """Index these finite points, of two or three axes."""
        cdef Py_ssize_t row, share, cells, size = position.shape[0], axes = position.shape[1]
        if size > MAX_POINTS:
            raise InputError(f"a frame has {size:,} rows; the limit is {MAX_POINTS:,}")
        self.size, cells, threads = size, self.lay_out(np.asarray(position)), threads_for(size, threads)
        cdef int32_t* keys = at_least(self.keys, size)
        cdef int32_t* rows = at_least(self.rows, size)
        cdef int32_t* starts = at_least(self.starts, cells)
        cdef double* coordinates = at_least(self.coordinates, size * axes)
        cdef const double* points = NULL
        if size:
            points = &position[0, 0]
        self.cells.starts = starts
        with nogil:
            for share in prange(threads, num_threads=threads, schedule="static"):
                write_keys(
                    self.cells, points, axes, share_start(size, share, threads),
                    share_start(size, share + 1, threads), keys,
                )
            for share in prange(threads, num_threads=threads, schedule="static"):
                sort_cells(
                    keys, points, axes, size, share_start(cells, share, threads),
                    share_start(cells, share + 1, threads), starts, rows,
                )
            starts[cells] = size
            for row in prange(size, num_threads=threads, schedule="static"):
                prefetch(points + rows[min(row + 4 * LOOK_AHEAD, size - 1)] * axes)
                copy_point(points + rows[row] * axes, axes, coordinates + row * axes)

    cdef Py_ssize_t lay_out(self, position) except -1:
        """Return the number of cells. Along y and z, a search meets at most two as a rule."""
        extents = {}
        for axis in range(3):
            self.cells.low[axis], self.cells.per_unit[axis], self.cells.count[axis] = 0, 0, 1
        for axis, (low, high) in enumerate(bulk_bounds(position) if len(position) else ()):
            if 1e-290 < high - low < np.inf:
                self.cells.low[axis], extents[axis] = low, high - low
        for axis, count in cell_counts(extents, CELLS_A_POINT * len(position)).items():
            most = extents[axis] / self.cutoff / 2 if axis else count
            self.cells.count[axis] = max(1, int(min(count, most)))
            self.cells.per_unit[axis] = self.cells.count[axis] / extents[axis]
        return <Py_ssize_t>self.cells.count[0] * self.cells.count[1] * self.cells.count[2]


def bulk_bounds(position):
    """A low and a high for each axis, around most of the points, so that a wild one coarsens nothing."""
    sample = np.sort(position[:: max(1, len(position) // BOUNDS_SAMPLE)], axis=0)
    outer = len(sample) // 50
    return [
        (max(least, low - (high - low) / 2), min(most, high + (high - low) / 2))
        for least, low, high, most in sample[[0, outer, -1 - outer, -1]].T.tolist()
    ]


cdef void write_keys(
    Cells cells, const double* points, Py_ssize_t axes, Py_ssize_t start, Py_ssize_t stop, int32_t* keys
) noexcept nogil:
    cdef Py_ssize_t row
    cdef int32_t strip
    if axes == 2:  # a loop of its own, which the compiler turns into vector instructions
        for row in range(start, stop):
            strip = cell_along(&cells, 1, points[2 * row + 1])
            keys[row] = strip * cells.count[0] + cell_along(&cells, 0, points[2 * row])
        return
    for row in range(start, stop):
        strip = strip_at(
            &cells, cell_along(&cells, 1, points[3 * row + 1]), cell_along(&cells, 2, points[3 * row + 2])
        )
        keys[row] = strip * cells.count[0] + cell_along(&cells, 0, points[3 * row])


cdef int sort_cells(
    const int32_t* keys, const double* points, Py_ssize_t axes, Py_ssize_t size, Py_ssize_t first,
    Py_ssize_t stop, int32_t* starts, int32_t* rows,
) except -1 nogil:
    """Write the starts and the rows of the cells from `first` up to `stop`. Every thread reads all keys."""
    cdef vector[twosome[int32_t, int32_t]] crowds
    cdef Py_ssize_t row, cell
    cdef int32_t end = 0, count
    cdef uint32_t width = stop - first
    memset(starts + first, 0, width * sizeof(int32_t))
    for row in range(size):
        if <uint32_t>(keys[row] - first) < width:
            starts[keys[row]] += 1
        else:
            end += keys[row] < first
    for cell in range(first, stop):
        count = starts[cell]
        end += count
        starts[cell] = end
        if count > CROWDED_CELL:
            crowds.push_back(twosome[int32_t, int32_t](end - count, count))
    for row in range(size - 1, -1, -1):
        if <uint32_t>(keys[row] - first) < width:
            count = starts[keys[row]] - 1
            starts[keys[row]] = count
            rows[count] = <int32_t>row
    for cell in range(<Py_ssize_t>crowds.size()):
        sort_along_x(points, axes, rows + crowds[cell].first, crowds[cell].second)
    return 0


cdef int sort_along_x(const double* points, Py_ssize_t axes, int32_t* rows, int32_t count) except -1 nogil:
    cdef vector[twosome[double, int32_t]] keyed
    cdef int32_t index
    keyed.resize(count)
    for index in range(count):
        keyed[index] = twosome[double, int32_t](points[rows[index] * axes], rows[index])
    sort(keyed.begin(), keyed.end())
    for index in range(count):
        rows[index] = keyed[index].second
    return 0


cdef inline void copy_point(const double* source, Py_ssize_t axes, double* target) noexcept nogil:
    target[0], target[1] = source[0], source[1]
    if axes == 3:
        target[2] = source[2]
