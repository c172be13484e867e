"""Objects that touch push each other apart."""

from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.stdint cimport int32_t

from glmbx.native.buckets cimport threads_for
from glmbx.native.grid cimport Cells, Grid, Point, cell_along, strip_at, strip_span

import numpy as np

# Each of two takes back this much of their overlap in a step. With more, a packed layer would ring.
cdef double YIELD = 0.2


cdef void add_pushes(
    const Cells* cells, const Point* own, int dimensions, double distance, double* push
) noexcept nogil:
    cdef int32_t low[3]
    cdef int32_t high[3]
    cdef int32_t y_cell, z_cell, other, start, stop
    cdef double apart
    cdef int a
    for a in range(3):
        low[a] = cell_along(cells, a, own.at[a] - distance)
        high[a] = cell_along(cells, a, own.at[a] + distance)
    for z_cell in range(low[2], high[2] + 1):
        for y_cell in range(low[1], high[1] + 1):
            start, stop = strip_span(cells, strip_at(cells, y_cell, z_cell), low[0], high[0])
            for other in range(start, stop):
                apart = 0
                for a in range(dimensions):
                    apart += (own.at[a] - cells.points[other].at[a]) ** 2
                apart = sqrt(apart)
                for a in range(dimensions if 0 < apart < distance else 0):
                    push[a] += YIELD * (distance / apart - 1) * (own.at[a] - cells.points[other].at[a])


def pushes(Grid grid, int dimensions, double distance, int threads):
    """For each point of the grid, in their first order: how far those within `distance` move it."""
    cdef double[:, ::1] push = np.zeros((grid.size, dimensions))
    cdef const Cells* cells = &grid.cells
    cdef Py_ssize_t k, count = grid.size
    for k in prange(count, nogil=True, num_threads=threads_for(count, threads), schedule="static"):
        add_pushes(cells, &cells.points[k], dimensions, distance, &push[cells.points[k].row, 0])
    return np.asarray(push)
