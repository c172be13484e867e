"""Move objects and detect them. Each object draws from a stream of its own, so order is of no account."""

from cython.parallel cimport prange
from libc.math cimport INFINITY, erfc, exp, log, pi, sqrt
from libc.stdint cimport int32_t, uint8_t, uint64_t

from glmbx.simulation.draws cimport LAYERS, Ziggurat, normal, open_stream, uniform
from glmbx.native.buckets cimport threads_for

import numpy as np


cdef Ziggurat build_ziggurat() noexcept:
    cdef Ziggurat table
    cdef int layer
    cdef double start = 3.6541528853610088  # the tail that makes 256 layers end at the mode
    cdef double area = start * exp(-0.5 * start * start) + sqrt(pi / 2) * erfc(start / sqrt(2))
    table.edge[1], table.height[1] = start, exp(-0.5 * start * start)
    table.edge[0], table.height[0] = area / table.height[1], 0
    for layer in range(2, LAYERS):
        table.height[layer] = table.height[layer - 1] + area / table.edge[layer - 1]
        table.edge[layer] = sqrt(-2 * log(table.height[layer]))
    table.edge[LAYERS], table.height[LAYERS] = 0, 1
    return table


cdef Ziggurat ZIGGURAT = build_ziggurat()


# A box with a noise for each of its axes.
cdef struct Space:
    int dimensions
    double low[3]
    double high[3]
    double noise[3]


cdef Space describe(region, noise) except *:
    cdef Space space
    space.dimensions = len(region)
    for axis, sd in enumerate(np.broadcast_to(noise, len(region))):
        space.low[axis], space.high[axis] = region[axis]
        space.noise[axis] = sd
    return space


cdef inline bint holds(const Space* space, const double* point) noexcept nogil:
    cdef int axis
    cdef bint inside = True
    for axis in range(space.dimensions):
        inside &= (space.low[axis] <= point[axis]) & (point[axis] < space.high[axis])
    return inside


def move(
    double[:, ::1] position, double[:, ::1] velocity, const int32_t[::1] track, const int32_t[::1] last_frame,
    int frame, uint64_t key, region, noise, bint random_walk, int threads,
):
    """Step into `frame`, in place. An object that ends is put at infinity, where it stays."""
    cdef Space space = describe(region, noise)
    cdef Py_ssize_t row
    threads = threads_for(position.shape[0], threads)
    for row in prange(position.shape[0], nogil=True, num_threads=threads, schedule="static"):
        step(&space, &position[row, 0], &velocity[row, 0], open_stream(key, track[row], frame), random_walk)
        if frame > last_frame[row] or not holds(&space, &position[row, 0]):
            position[row, 0] = INFINITY


cdef inline void step(
    const Space* space, double* position, double* velocity, uint64_t stream, bint random_walk
) noexcept nogil:
    cdef int axis
    cdef double push
    for axis in range(space.dimensions):
        push = space.noise[axis] * normal(&ZIGGURAT, &stream)
        if random_walk:
            position[axis] += push
        else:
            position[axis] += velocity[axis] + 0.5 * push
            velocity[axis] += push


def inside(const double[:, ::1] position, region, int threads):
    """Which points the half-open box holds."""
    cdef Space space = describe(region, 0)
    cdef Py_ssize_t row
    mask = np.empty(position.shape[0], np.uint8)
    cdef uint8_t[::1] held = mask
    threads = threads_for(position.shape[0], threads)
    for row in prange(position.shape[0], nogil=True, num_threads=threads, schedule="static"):
        held[row] = holds(&space, &position[row, 0])
    return mask.view(bool)


def measure(
    const double[:, ::1] position, const int32_t[::1] track, int frame, uint64_t key, region, noise,
    double detection_probability, double[:, ::1] out, int threads,
):
    """Write the detections that fall inside `region` to the start of `out`, and count them."""
    cdef Space space = describe(region, noise)
    cdef Py_ssize_t row, count = 0
    cdef int axis
    cdef uint8_t[::1] seen = np.empty(position.shape[0], np.uint8)
    threads = threads_for(position.shape[0], threads)
    with nogil:
        for row in prange(position.shape[0], num_threads=threads, schedule="static"):
            seen[row] = sense(
                &space, &position[row, 0], &out[row, 0], open_stream(key, track[row], frame),
                detection_probability,
            )
        for row in range(position.shape[0]):
            for axis in range(space.dimensions):
                out[count, axis] = out[row, axis]
            count += seen[row]
    return count


cdef inline bint sense(
    const Space* space, const double* position, double* detection, uint64_t stream, double probability
) noexcept nogil:
    cdef int axis
    for axis in range(space.dimensions):
        detection[axis] = position[axis] + space.noise[axis] * normal(&ZIGGURAT, &stream)
    return (uniform(&stream) <= probability) & holds(space, detection)
