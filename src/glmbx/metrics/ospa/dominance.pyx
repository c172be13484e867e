"""Finds the pairs of tracks that every best assignment holds, from the ledger's sums alone."""

from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint8_t

from glmbx.metrics.ospa.intrinsics cimport CLOSENESS_BITS, LOOK_AHEAD, power
from glmbx.metrics.ospa.ledger cimport Account, Ledger, Sums, closeness_of, mean_distance
from glmbx.metrics.ospa.roster cimport Presence, frames_with, frames_with_either
from glmbx.native.buckets cimport share_start, threads_for
from glmbx.native.memory cimport prefetch

import numpy as np

cdef double MARGIN = 1e-6  # far above the rounding of the test for dominance


def settle(Ledger ledger, int64_t frames, int threads):
    """Settle each pair of favourites that gains more than any two it displaces, and mark the rest open.

    `frames` counts those in the window. Returns each true slot's base distance, which is 0 unless it is
    settled, and how many are.
    """
    cdef Py_ssize_t share, settled = 0, slots = ledger.truth.slots
    cdef Presence truth = ledger.truth.presence(), estimates = ledger.estimates.presence()
    cdef int shares = threads_for(slots, threads)
    for share in prange(shares, nogil=True, num_threads=shares, schedule="static"):
        settled += settle_slots(
            ledger, truth, estimates, frames, share_start(slots, share, shares),
            share_start(slots, share + 1, shares),
        )
    return np.asarray(ledger.settled)[:slots], settled


def open_all(Ledger ledger):
    """Leave every track to the assignment."""
    ledger.truth_open[: ledger.truth.slots] = True


cdef Py_ssize_t settle_slots(
    Ledger ledger, Presence truth, Presence estimates, int64_t frames, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    cdef const Account* accounts = &ledger.accounts[0]
    cdef const int64_t* truth_loose = &ledger.truth_loose[0]
    cdef const int64_t* estimate_loose = &ledger.estimate_loose[0]
    cdef uint8_t* is_open = &ledger.truth_open[0]
    cdef double* distances = &ledger.settled[0]
    cdef double mean, gain, track_power = ledger.track_power, root = 1 / ledger.time_power
    cdef double most_gain = track_power / (1 << CLOSENESS_BITS)
    cdef int64_t either, loose, unit = ledger.unit
    cdef Py_ssize_t slot, settled = 0
    cdef const Account* ahead
    cdef Account account
    cdef bint is_clear
    for slot in range(start, stop):
        ahead = accounts + min(slot + 2 * LOOK_AHEAD, stop - 1)
        prefetch(estimate_loose + ahead.favourite)
        prefetch(estimates.bits + ahead.favourite * (ahead.meetings < frames))
        account = accounts[slot]
        if account.meetings == 0:
            is_open[slot], distances[slot] = truth_loose[slot] > 0, 0
            continue
        either = frames
        if account.meetings < frames:
            either = frames_with_either(&truth, <int32_t>slot, &estimates, account.favourite)
        mean = mean_distance(account.distances, account.meetings, either, unit)
        gain = 1 - power(mean, track_power) - MARGIN
        loose = truth_loose[slot] + estimate_loose[account.favourite]
        # Bernoulli's inequality gives a looser bound on the rivals' gain, which is mostly enough.
        is_clear = gain * account.meetings >= loose * most_gain
        if is_clear or gain >= rivals_gain(ledger, slot, &truth, &estimates):
            is_open[slot], distances[slot] = False, power(mean, root)
            settled += 1
        else:
            is_open[slot], distances[slot] = True, 0
    return settled


cdef double rivals_gain(
    Ledger ledger, Py_ssize_t slot, const Presence* truth, const Presence* estimates
) noexcept nogil:
    """What a true track and its favourite can save at most with other partners."""
    cdef int32_t partner = ledger.accounts[slot].favourite
    cdef Sums loose = ledger.favourite_loose[slot]
    cdef int64_t own = closeness_of(ledger, loose) - loose.meetings  # rounded down
    return best_gain(ledger, ledger.truth_loose[slot] - own, frames_with(truth, <int32_t>slot)) + best_gain(
        ledger, ledger.estimate_loose[partner] - own, frames_with(estimates, partner)
    )


cdef inline double best_gain(Ledger ledger, int64_t closeness, int64_t frames) noexcept nogil:
    """What a track of `frames` frames can save at most by a partner of this closeness."""
    cdef double mean = 1 - <double>closeness / <double>(frames << CLOSENESS_BITS)
    return 1 - power(max(mean, 0), ledger.track_power)
