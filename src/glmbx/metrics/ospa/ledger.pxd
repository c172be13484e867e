from libc.stdint cimport int32_t, int64_t, uint8_t
from libcpp.vector cimport vector

from glmbx.metrics.matching.pairs cimport Pairs
from glmbx.metrics.ospa.roster cimport Roster

cdef enum:
    PRECISE_BITS = 40  # a sum in fixed point that has fewer cannot stand for its terms


# Sums over some meetings of two tracks, which are the frames that have them within the cutoff.
cdef packed struct Sums:
    int64_t distances  # in fixed point
    int32_t meetings


# A true track's sums over all its meetings with its favourite, a partner that no other has as its favourite.
cdef struct Account:
    int64_t distances
    int32_t meetings
    int32_t favourite


# What a former favourite has left in the columns of the window's frames.
cdef struct Tenure:
    int32_t truth
    int32_t estimate
    Sums sums


# A pair that would make better favourites than the present ones, with its sums so far.
cdef struct Proposal:
    Tenure pair
    double mean


cdef class Ledger:
    cdef Roster truth, estimates
    cdef double time_power, track_power
    cdef readonly int64_t unit
    cdef int coarsening
    cdef Account[::1] accounts
    # A meeting is loose if it is kept as an encounter or in a tenure.
    cdef int64_t[::1] truth_loose, estimate_loose  # the closeness of all a track's loose meetings
    cdef Sums[::1] favourite_loose  # the part of an account that is loose
    cdef int32_t[::1] owners  # the true track whose favourite an estimate is
    cdef vector[Tenure] tenures  # oldest first
    cdef uint8_t[::1] truth_open
    cdef double[::1] settled
    cdef Pairs loose_pairs
    cdef object spare_column

    cdef int make_room(self) except -1
    cdef int consider(self, const Proposal* proposal) except -1


cdef inline int64_t closeness_of(Ledger ledger, Sums sums) noexcept nogil:
    """Rounded up, and by less than one step for each meeting."""
    return ((sums.meetings * ledger.unit - sums.distances) >> ledger.coarsening) + sums.meetings


cdef inline double mean_distance(
    int64_t distances, int64_t meetings, int64_t either, int64_t unit
) noexcept nogil:
    """The mean over the frames that hold either track; each but the meetings counts a whole cutoff."""
    return <double>(distances + (either - meetings) * unit) / <double>(either * unit)
