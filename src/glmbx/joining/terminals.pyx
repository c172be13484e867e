"""Keep where and how each track starts, and where and how it has ended so far."""

from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t
from libcpp.vector cimport vector

from glmbx.filtering.estimation.columns cimport address
from glmbx.models.records cimport NONE, wrapped
from glmbx.native.buckets cimport share_start, threads_for
from glmbx.native.memory cimport prefetch

import numpy as np

cdef enum:
    MEMORY = 3  # a terminal's velocity is the mean of about so many steps
    AHEAD = 16  # rows, for which the records are fetched early

cdef struct Terminal:
    double position[3]
    double time
    float velocity[3]
    int32_t rows  # of the track, up to this terminal
    double travel  # the length of its path that far

TERMINAL = np.dtype(
    [("position", "f8", 3), ("time", "f8"), ("velocity", "f4", 3), ("rows", "i4"), ("travel", "f8")]
)
REMEMBERED = MEMORY


cdef struct Rows:
    # One frame of tracks.
    const int32_t* slots
    const double* positions
    int axes
    double time
    const double* periods


cdef void extend_share(
    Terminal* first, Terminal* last, Rows rows, Py_ssize_t start, Py_ssize_t stop, double* bounds
) noexcept nogil:
    cdef Terminal* end
    cdef Py_ssize_t row
    cdef int a
    cdef double value, pace, gain, step, square
    for row in range(start, stop):
        if row + AHEAD < stop:
            prefetch(last + rows.slots[row + AHEAD])
            prefetch(&last[rows.slots[row + AHEAD]].travel)
        end = last + rows.slots[row]
        pace = 1 / (rows.time - end.time) if end.rows else 0
        gain = 1.0 / min(max(end.rows, 1), <int>MEMORY)
        square = 0
        for a in range(rows.axes):
            value = rows.positions[row * rows.axes + a]
            step = wrapped(value - end.position[a], rows.periods[a]) if end.rows else 0
            end.velocity[a] += gain * (pace * step - end.velocity[a])
            square += step * step
            end.position[a] = value
            if not bounds[2 * a] <= value <= bounds[2 * a + 1]:
                bounds[2 * a], bounds[2 * a + 1] = min(bounds[2 * a], value), max(bounds[2 * a + 1], value)
        end.time = rows.time
        end.travel += sqrt(square)
        end.rows += 1
        if end.rows == 1:
            first[rows.slots[row]] = end[0]
        elif end.rows <= MEMORY + 1:
            for a in range(rows.axes):
                first[rows.slots[row]].velocity[a] = end.velocity[a]


def extend_tracks(
    starts, ends, const int32_t[::1] slots, const double[:, ::1] positions, double time,
    const double[::1] periods, double[:, ::1] bounds, int threads,
):
    """Add a frame's rows to the records of their `slots`, and widen each axis's `bounds` to hold them.

    The frame must have a row, and no slot twice.
    """
    cdef Terminal* first = <Terminal*>address(starts)
    cdef Terminal* last = <Terminal*>address(ends)
    cdef Rows rows = Rows(&slots[0], &positions[0, 0], positions.shape[1], time, &periods[0])
    cdef Py_ssize_t share, count = len(slots), shares = threads_for(count, threads)
    cdef vector[double] widened  # the bounds of each share
    cdef int a
    for _ in range(shares):
        widened.insert(widened.end(), &bounds[0, 0], &bounds[0, 0] + 2 * rows.axes)
    for share in prange(shares, nogil=True, num_threads=shares, schedule="static"):
        extend_share(
            first, last, rows, share_start(count, share, shares), share_start(count, share + 1, shares),
            &widened[2 * rows.axes * share],
        )
    for share in range(shares):
        for a in range(rows.axes):
            bounds[a, 0] = min(bounds[a, 0], widened[2 * (rows.axes * share + a)])
            bounds[a, 1] = max(bounds[a, 1], widened[2 * (rows.axes * share + a) + 1])


def give_slots(const int64_t[::1] tracks, int32_t[::1] slot_of, int32_t count, int threads):
    """Return each row's slot, and the rows of new tracks. Those get the slots from `count` on."""
    cdef Py_ssize_t row, found = 0, rows = len(tracks)
    arrays = np.empty(rows, np.int32), np.empty(rows, np.int64)
    cdef int32_t* slots = <int32_t*>address(arrays[0])
    cdef int64_t* new = <int64_t*>address(arrays[1])
    for row in prange(rows, nogil=True, num_threads=threads_for(rows, threads), schedule="static"):
        prefetch(&slot_of[tracks[min(row + AHEAD, rows - 1)]])
        slots[row] = slot_of[tracks[row]]
    for row in range(rows):
        if slots[row] == NONE:
            slots[row] = slot_of[tracks[row]] = count + found
            new[found] = row
            found += 1
    return arrays[0], arrays[1][:found]
