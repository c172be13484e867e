"""Move objects and detect them. Each object draws from a stream of its own, so order is of no account."""

from cython.parallel cimport prange
from libc.math cimport INFINITY, erfc, exp, log, pi, sqrt
from libc.stdint cimport int32_t, uint8_t, uint64_t
from libc.string cimport memmove

from glmbx.native.buckets cimport share_start, threads_for
from glmbx.simulation.draws cimport LAYERS, Ziggurat, normal, open_stream, uniform
from glmbx.simulation.space cimport Space, describe, holds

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

cdef enum:
    BATCH = 256  # objects that stay in the cache while they take all their steps


cdef struct Objects:
    double* position
    double* velocity
    const int32_t* track
    const int32_t* last_frame


def move(
    double[:, ::1] position, double[:, ::1] velocity, const int32_t[::1] track, const int32_t[::1] last_frame,
    frames, uint64_t key, region, noise, bint random_walk, int threads,
):
    """Step into each of a range of `frames`, in place. An object that ends is put at infinity for good."""
    cdef Space space = describe(region, noise)
    cdef Py_ssize_t batch, stop, size = position.shape[0]
    cdef int frame, first = frames.start, end = frames.stop
    if size == 0:
        return
    cdef Objects objects = Objects(&position[0, 0], &velocity[0, 0], &track[0], &last_frame[0])
    threads = threads_for(size, threads)
    for batch in prange((size + BATCH - 1) // BATCH, nogil=True, num_threads=threads, schedule="static"):
        stop = min((batch + 1) * BATCH, size)
        for frame in range(first, end):
            step(space, objects, batch * BATCH, stop, frame, key, random_walk)


cdef void step(
    Space space, Objects objects, Py_ssize_t start, Py_ssize_t stop, int frame, uint64_t key, bint random_walk
) noexcept nogil:
    cdef uint64_t streams[BATCH]
    cdef double pushes[3 * BATCH]
    cdef Py_ssize_t index, size = stop - start, axes = space.dimensions
    cdef double* position = objects.position + start * axes
    cdef double* velocity = objects.velocity + start * axes
    draw_noise(&space, objects.track + start, size, frame, key, streams, pushes)
    for index in range(size * axes if random_walk else 0):
        position[index] += pushes[index]
    for index in range(0 if random_walk else size * axes):
        position[index] += velocity[index] + 0.5 * pushes[index]
        velocity[index] += pushes[index]
    for index in range(size):
        if frame > objects.last_frame[start + index] or not holds(&space, position + index * axes):
            position[index * axes] = INFINITY


cdef inline void draw_noise(
    const Space* space, const int32_t* track, Py_ssize_t size, int frame, uint64_t key, uint64_t* streams,
    double* noise,
) noexcept nogil:
    """Open each object's stream, and draw its noise along every axis. Short loops overlap more draws."""
    cdef Py_ssize_t index, axis, axes = space.dimensions
    cdef double sd
    for index in range(size):
        streams[index] = open_stream(key, track[index], frame)
    for axis in range(axes):
        sd = space.noise[axis]
        for index in range(size):
            noise[index * axes + axis] = sd * normal(&ZIGGURAT, streams + index)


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
    cdef Py_ssize_t share, start, count = 0, size = position.shape[0]
    cdef int shares = threads_for(size, threads) if size else 0
    cdef Py_ssize_t[::1] counts = np.empty(shares, np.intp)
    for share in prange(shares, nogil=True, num_threads=max(shares, 1), schedule="static"):
        start = share_start(size, share, shares)
        counts[share] = sense(
            space, &position[start, 0], &track[start], share_start(size, share + 1, shares) - start, frame,
            key, detection_probability, &out[start, 0],
        )
    for share in range(shares):
        start = share_start(size, share, shares)
        memmove(&out[count, 0], &out[start, 0], counts[share] * space.dimensions * sizeof(double))
        count += counts[share]
    return count


cdef Py_ssize_t sense(
    Space space, const double* position, const int32_t* track, Py_ssize_t objects, int frame, uint64_t key,
    double probability, double* out,
) noexcept nogil:
    cdef uint64_t streams[BATCH]
    cdef double points[3 * BATCH]
    cdef uint8_t seen[BATCH]
    cdef Py_ssize_t index, size, start = 0, count = 0, axes = space.dimensions
    while start < objects:
        size = min(objects - start, <Py_ssize_t>BATCH)
        draw_noise(&space, track + start, size, frame, key, streams, points)
        for index in range(size * axes):
            points[index] += position[start * axes + index]
        for index in range(size):
            seen[index] = uniform(streams + index) <= probability
        for index in range(size):
            if holds(&space, points + index * axes):
                # These are all the axes, of one, two or three.
                out[count * axes] = points[index * axes]
                out[count * axes + axes // 2] = points[index * axes + axes // 2]
                out[count * axes + axes - 1] = points[index * axes + axes - 1]
                count += seen[index]
        start += size
    return count
