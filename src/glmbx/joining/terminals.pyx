"""Keep where and how each track starts, and where and how it has ended so far."""

from libc.stdint cimport int32_t, int64_t

from glmbx.filtering.estimation.columns cimport address
from glmbx.models.records cimport NONE, wrapped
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

TERMINAL = np.dtype([("position", "f8", 3), ("time", "f8"), ("velocity", "f4", 3), ("rows", "i4")])
REMEMBERED = MEMORY


def extend_tracks(
    starts, ends, const int32_t[::1] slots, const double[:, ::1] positions, double time,
    const double[::1] periods, double[:, ::1] bounds,
):
    """Add a frame's rows to the records of their `slots`, and widen each axis's `bounds` to hold them."""
    cdef Terminal* first = <Terminal*>address(starts)
    cdef Terminal* last = <Terminal*>address(ends)
    cdef Terminal* end
    cdef Py_ssize_t row, count = len(slots)
    cdef int a, axes = positions.shape[1]
    cdef double value, pace, gain
    for row in range(count):
        if row + AHEAD < count:
            prefetch(last + slots[row + AHEAD])
            prefetch(&last[slots[row + AHEAD]].rows)
        end = last + slots[row]
        pace = 1 / (time - end.time) if end.rows else 0
        gain = 1.0 / min(max(end.rows, 1), <int>MEMORY)
        for a in range(axes):
            value = positions[row, a]
            end.velocity[a] += gain * (pace * wrapped(value - end.position[a], periods[a]) - end.velocity[a])
            end.position[a] = value
            if not bounds[a, 0] <= value <= bounds[a, 1]:
                bounds[a, 0], bounds[a, 1] = min(bounds[a, 0], value), max(bounds[a, 1], value)
        end.time = time
        end.rows += 1
        if end.rows == 1:
            first[slots[row]] = end[0]
        elif end.rows <= MEMORY + 1:
            for a in range(axes):
                first[slots[row]].velocity[a] = end.velocity[a]


def give_slots(const int64_t[::1] tracks, int32_t[::1] slot_of, int32_t count):
    """Return each row's slot, and the rows of new tracks. Those get the slots from `count` on."""
    cdef int32_t[::1] slots = np.empty(len(tracks), np.int32)
    cdef int64_t[::1] new = np.empty(len(tracks), np.int64)
    cdef Py_ssize_t row, found = 0
    for row in range(len(tracks)):
        if row + AHEAD < len(tracks):
            prefetch(&slot_of[tracks[row + AHEAD]])
        if slot_of[tracks[row]] == NONE:
            slot_of[tracks[row]], new[found] = count + found, row
            found += 1
        slots[row] = slot_of[tracks[row]]
    return np.asarray(slots), np.asarray(new)[:found]
