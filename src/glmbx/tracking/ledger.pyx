"""What the smoother remembers of each recent track."""

from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t

from glmbx.spatial.buckets cimport threads_for

import numpy as np

# When it was last reported, as which component; its row of carried states; the highest existence it has had.
ENTRY = np.dtype([("step", np.int64), ("node", np.int32), ("carried_row", np.int32), ("peak", np.float64)])


cdef struct Entry:
    int64_t step
    int32_t node
    int32_t carried_row
    double peak


def note_reports(
    Entry[::1] ledger, Py_ssize_t first_track, int64_t step, const int32_t[::1] tracks,
    const int32_t[::1] nodes, const double[::1] existence, int threads,
):
    cdef Py_ssize_t row
    cdef Entry* entry
    threads = threads_for(tracks.shape[0], threads)
    for row in prange(tracks.shape[0], nogil=True, num_threads=threads, schedule="static"):
        entry = &ledger[tracks[row] - first_track]
        entry.step, entry.node = step, nodes[row]
        entry.peak = max(entry.peak, existence[row])
