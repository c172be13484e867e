"""The entries of the smoother's table of tracks, and their update in each frame."""

from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t

from glmbx.native.buckets cimport threads_for
from glmbx.native.memory cimport prefetch

import numpy as np

ENTRY = np.dtype([("step", "i8"), ("track", "i4"), ("node", "i4")], align=True)


cdef enum:
    LOOK_AHEAD = 16  # rows


cdef struct Entry:
    int64_t step  # when the track was last reported
    int32_t track
    int32_t node  # the filter's component that it last reported


def note_reports(
    Entry[::1] entries, const int32_t[::1] places, int64_t step, const int32_t[::1] nodes, int threads
):
    cdef Py_ssize_t row
    cdef Entry* entry
    threads = threads_for(places.shape[0], threads)
    for row in prange(places.shape[0], nogil=True, num_threads=threads, schedule="static"):
        prefetch(&entries[places[min(row + LOOK_AHEAD, places.shape[0] - 1)]])
        entry = &entries[places[row]]
        entry.step, entry.node = step, nodes[row]
