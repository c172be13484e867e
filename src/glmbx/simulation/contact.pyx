"""Objects that touch push each other apart."""

from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.stdint cimport int32_t

from glmbx.native.buckets cimport threads_for
from glmbx.native.grid cimport Cells, Grid, Point, Walk, first_from, next_span, walk_box

import numpy as np

# Each of two takes back this much of their overlap in a step. With more, a packed layer would ring.
cdef double YIELD = 0.2

cdef enum:
    BATCH = 64
    LONG_SPAN = 16


cdef void add_pushes(
    const Cells* cells, const Point* own, int dimensions, double distance, double* push
) noexcept nogil:
    """The points that may touch are listed first, since a branch on each would often be mispredicted."""
    cdef int32_t near[BATCH]
    cdef double low[3]
    cdef double high[3]
    cdef double most = distance * distance * (1 + 1e-9)
    cdef int32_t other, count = 0
    cdef int a
    for a in range(3):
        low[a], high[a] = own.at[a] - distance, own.at[a] + distance
    cdef Walk walk = walk_box(cells, dimensions, low, high)
    while next_span(cells, &walk):
        if walk.stop - walk.start > LONG_SPAN:
            walk.start = first_from(cells, walk.start, walk.stop, low[0])
        for other in range(walk.start, walk.stop):
            if cells.points[other].at[0] > high[0]:
                break
            near[count] = other
            count += squared_distance(own, cells.points + other) <= most
            if count == BATCH:
                push_apart(cells, own, near, count, dimensions, distance, push)
                count = 0
    push_apart(cells, own, near, count, dimensions, distance, push)


cdef inline double squared_distance(const Point* own, const Point* other) noexcept nogil:
    cdef double x = own.at[0] - other.at[0], y = own.at[1] - other.at[1], z = own.at[2] - other.at[2]
    return x * x + y * y + z * z


cdef inline void push_apart(
    const Cells* cells, const Point* own, const int32_t* near, int32_t count, int dimensions, double distance,
    double* push,
) noexcept nogil:
    cdef const Point* other
    cdef double apart, share
    cdef int32_t index
    cdef int a
    for index in range(count):
        other = cells.points + near[index]
        apart = sqrt(squared_distance(own, other))
        share = YIELD * (distance / apart - 1) if 0 < apart < distance else 0
        for a in range(dimensions):
            push[a] += share * (own.at[a] - other.at[a])


def pushes(Grid grid, int dimensions, double distance, int threads):
    """For each point of the grid, in their first order: how far those within `distance` move it."""
    cdef double[:, ::1] push = np.zeros((grid.size, dimensions))
    cdef const Cells* cells = &grid.cells
    cdef Py_ssize_t k, count = grid.size
    for k in prange(count, nogil=True, num_threads=threads_for(count, threads), schedule="static"):
        add_pushes(cells, &cells.points[k], dimensions, distance, &push[cells.points[k].row, 0])
    return np.asarray(push)
