"""The velocities of the tracks near each of some points."""

from cython.parallel cimport prange
from libc.math cimport INFINITY
from libc.stdint cimport int32_t

from glmbx.native.buckets cimport threads_for
from glmbx.native.grid cimport Cells, Grid, Point, Walk, next_span, walk_box

import numpy as np

cdef enum:
    NEIGHBOURS = 6
    MOST_DOUBLINGS = 64  # the search radius doubles at most this often to find enough neighbours


cdef struct Nearest:
    double distances[NEIGHBOURS]  # squared, rising
    int32_t rows[NEIGHBOURS]


cdef void search(const Cells* cells, const double* centre, double reach, Nearest* nearest) noexcept nogil:
    """Find the nearest points in the cells about `centre`, leaving out any at `centre` itself."""
    cdef double low[3]
    cdef double high[3]
    cdef int32_t index
    cdef const Point* point
    cdef double distance
    cdef int a, slot
    for slot in range(NEIGHBOURS):
        nearest.distances[slot], nearest.rows[slot] = INFINITY, -1
    for a in range(3):
        low[a], high[a] = centre[a] - reach, centre[a] + reach
    cdef Walk walk = walk_box(cells, 3, low, high)
    while next_span(cells, &walk):
        for index in range(walk.start, walk.stop):
            point, distance = &cells.points[index], 0
            for a in range(3):
                distance += (point.at[a] - centre[a]) * (point.at[a] - centre[a])
            slot = NEIGHBOURS - 1
            if not 0 < distance < nearest.distances[slot]:
                continue
            while slot and nearest.distances[slot - 1] > distance:
                nearest.distances[slot] = nearest.distances[slot - 1]
                nearest.rows[slot] = nearest.rows[slot - 1]
                slot -= 1
            nearest.distances[slot], nearest.rows[slot] = distance, point.row


cdef void average(
    const Cells* cells, double reach, const double* velocities, int axes, const double* point, double* moments
) noexcept nogil:
    cdef double centre[3]
    cdef double weights[NEIGHBOURS]
    cdef double total = 0, offset
    cdef Nearest nearest
    cdef int _, a, k, count = 0
    for a in range(3):
        centre[a] = point[a] if a < axes else 0
    for _ in range(MOST_DOUBLINGS):
        search(cells, centre, reach, &nearest)
        if nearest.distances[NEIGHBOURS - 1] <= reach * reach:
            break
        reach *= 2
    while count < NEIGHBOURS and nearest.rows[count] >= 0:
        weights[count] = 1 / (nearest.distances[count] + nearest.distances[0])
        total += weights[count]
        count += 1
    for a in range(axes):
        for k in range(count):
            moments[a] += weights[k] / total * velocities[nearest.rows[k] * axes + a]
        for k in range(count):
            offset = velocities[nearest.rows[k] * axes + a] - moments[a]
            moments[axes + a] += weights[k] / total * offset * offset


def neighbour_velocities(
    const double[:, ::1] positions, const double[:, ::1] velocities, const double[:, ::1] points, int threads
):
    """For each point, the mean and variance of its six nearest tracks' velocities. Nearer weigh more."""
    cdef Grid grid = Grid()
    cdef int axes = points.shape[1]
    cdef Py_ssize_t k, count = len(points)
    cdef double[:, ::1] moments = np.zeros((count, 2 * axes))
    grid.fill(positions, threads)
    cdef const Cells* cells = &grid.cells
    cdef double reach = 3 / (max(cells.per_unit[0], cells.per_unit[1], cells.per_unit[2]) or 1)
    threads = threads_for(8 * count, threads)
    for k in prange(count, nogil=True, num_threads=threads, schedule="dynamic", chunksize=64):
        average(cells, reach, &velocities[0, 0], axes, &points[k, 0], &moments[k, 0])
    return np.asarray(moments)
