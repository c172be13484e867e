from libc.stdint cimport int32_t, int64_t, uint8_t

from glmbx.metrics.ospa.roster cimport Roster


# The running sums of a true track. Its favourite is the one partner whose sum is kept exactly.
cdef struct Account:
    int64_t closeness  # to all its partners, rounded up
    int64_t distances  # to its favourite, in fixed point
    int32_t favourite
    int32_t meetings  # frames in which its favourite is within the cutoff


cdef class Ledger:
    cdef Roster truth, estimates
    cdef double time_power, track_power
    cdef readonly int64_t unit
    cdef int coarsening
    cdef Account[::1] accounts
    cdef int64_t[::1] estimate_closeness
    cdef uint8_t[::1] truth_open, estimate_open

    cdef int make_room(self) except -1


cdef inline double mean_distance(
    int64_t distances, int64_t meetings, int64_t either, int64_t unit
) noexcept nogil:
    """The mean over the frames that hold either track; each but the meetings counts a whole cutoff."""
    return <double>(distances + (either - meetings) * unit) / <double>(either * unit)
