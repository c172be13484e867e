"""Sliding sums for each track, which settle most of the assignment without a look at the window's history.

The closeness of two tracks is S / cutoff: the sum of 1 - distance over their meetings. A track's closeness to
all its partners but one bounds what any of those can gain, however many brief encounters there are.
"""

from cython.parallel cimport prange

from glmbx.metrics.ospa.encounters cimport BLOCK, Encounters, EncounterView
from glmbx.metrics.ospa.intrinsics cimport LOOK_AHEAD, fixed_power, power
from glmbx.metrics.ospa.roster cimport Presence, frames_with_either
from glmbx.native.atomic cimport atomic_add
from glmbx.native.buckets cimport threads_for
from glmbx.native.memory cimport prefetch

import numpy as np

ACCOUNT = np.dtype(
    [("closeness", np.int64), ("distances", np.int64), ("favourite", np.int32), ("meetings", np.int32)]
)

cdef enum:
    CLOSENESS_BITS = 20
    WINDOW_BITS = 22  # a longer window than this still holds fewer frames
cdef double MARGIN = 1e-6  # far above the rounding of the test for dominance


cdef class Ledger:
    def __init__(self, Roster truth, Roster estimates, window, double time_power, double order):
        """`time_power` is the power of the mean over time, and `order` that of the mean over tracks."""
        cdef int unit_bits = 62 - min(window.bit_length(), WINDOW_BITS)
        self.truth, self.estimates = truth, estimates
        self.time_power, self.track_power = time_power, order / time_power
        self.unit, self.coarsening = <int64_t>1 << unit_bits, unit_bits - CLOSENESS_BITS
        self.accounts = np.zeros(0, ACCOUNT)
        self.estimate_closeness = np.zeros(0, np.int64)

    def post(self, Encounters frame, int sign, int threads):
        """Add a frame's encounters to the sums (`sign` 1), or take them away again (-1)."""
        cdef EncounterView* view = &frame.view
        cdef Py_ssize_t block
        self.make_room()
        threads = threads_for(len(frame), threads)
        for block in prange(view.blocks, nogil=True, num_threads=threads, schedule="static"):
            post_block(self, view, block, sign, threads > 1)

    def settle(self, int threads):
        """The base distances of the pairs that every best assignment holds. Other tracks are left open."""
        cdef Py_ssize_t slot, settled = 0, slots = self.truth.slots
        cdef Presence truth = self.truth.presence(), estimates = self.estimates.presence()
        cdef double[::1] distances = np.empty(slots)
        cdef int32_t ahead
        self.open_all()
        threads = threads_for(slots, threads)
        for slot in prange(slots, nogil=True, num_threads=threads, schedule="static"):
            ahead = self.accounts[min(slot + LOOK_AHEAD, slots - 1)].favourite
            prefetch(&self.estimate_closeness[ahead])
            prefetch(&self.estimates.members[ahead])
            prefetch(estimates.bits + ahead * estimates.words)
            distances[slot] = dominant_distance(self, <int32_t>slot, &truth, &estimates)
            self.truth_open[slot] = distances[slot] < 0 and self.accounts[slot].closeness > 0
            if distances[slot] >= 0:
                self.estimate_open[self.accounts[slot].favourite] = False
        for slot in range(slots):
            distances[settled] = distances[slot]
            settled += distances[slot] >= 0
        return np.asarray(distances)[:settled]

    def open_all(self):
        """Leave every track to the assignment."""
        self.make_room()
        self.truth_open = np.ones(self.truth.slots + BLOCK, np.uint8)
        self.estimate_open = np.ones(self.estimates.slots, np.uint8)

    cdef int make_room(self) except -1:
        cdef Py_ssize_t missing = self.truth.members.shape[0] - self.accounts.shape[0]
        if missing:
            self.accounts = np.concatenate([self.accounts, np.zeros(missing, ACCOUNT)])
        missing = self.estimates.members.shape[0] - self.estimate_closeness.shape[0]
        if missing:
            self.estimate_closeness = np.pad(self.estimate_closeness, (0, missing))
        return 0


cdef inline int64_t closeness(Ledger ledger, int64_t distance) noexcept nogil:
    return ((ledger.unit - distance) >> ledger.coarsening) + 1


cdef void post_block(
    Ledger ledger, const EncounterView* view, Py_ssize_t block, int sign, bint is_shared
) noexcept nogil:
    cdef Account* accounts = &ledger.accounts[block * BLOCK]
    cdef Account* account
    cdef int64_t distance, counted
    cdef int64_t* partners = &ledger.estimate_closeness[0]
    cdef int32_t index, last = view.starts[view.blocks] - 1
    # The block's accounts are visited in no order, so the processor would not fetch them by itself.
    for index in range(0, BLOCK if block + 1 < view.blocks else 0, 2):
        prefetch(accounts + <Py_ssize_t>BLOCK + index)
    for index in range(view.starts[block], view.starts[block + 1]):
        account = accounts + view.truth[index]
        distance = fixed_power(view.encounters[index].distance, ledger.time_power, ledger.unit)
        if account.closeness == 0:  # no earlier meeting can have been missed
            account.favourite = view.encounters[index].estimate
        account.closeness += sign * closeness(ledger, distance)
        prefetch(partners + view.encounters[min(index + <int32_t>LOOK_AHEAD, last)].estimate)
        if is_shared:
            atomic_add(partners + view.encounters[index].estimate, sign * closeness(ledger, distance))
        else:
            partners[view.encounters[index].estimate] += sign * closeness(ledger, distance)
        counted = sign * (account.favourite == view.encounters[index].estimate)
        account.distances += counted * distance
        account.meetings += <int32_t>counted


cdef inline double dominant_distance(
    Ledger ledger, int32_t slot, const Presence* truth, const Presence* estimates
) noexcept nogil:
    """The base distance to the favourite, if that pair gains more than any two it displaces; or -1."""
    cdef const Account* account = &ledger.accounts[slot]
    cdef int32_t partner = account.favourite
    if account.meetings == 0:
        return -1
    cdef int64_t either = frames_with_either(truth, slot, estimates, partner)
    cdef int64_t own = (account.meetings * ledger.unit - account.distances) >> ledger.coarsening
    cdef double mean = mean_distance(account.distances, account.meetings, either, ledger.unit)
    cdef double rivals = best_gain(ledger, account.closeness - own, ledger.truth.members[slot].frames)
    rivals += best_gain(
        ledger, ledger.estimate_closeness[partner] - own, ledger.estimates.members[partner].frames
    )
    if 1 - power(mean, ledger.track_power) < rivals + MARGIN:
        return -1
    return power(mean, 1 / ledger.time_power)


cdef inline double best_gain(Ledger ledger, int64_t closeness, int64_t frames) noexcept nogil:
    """What a track of `frames` frames can save at most by a partner of this closeness."""
    cdef double mean = 1 - <double>closeness / <double>(frames << CLOSENESS_BITS)
    return 1 - power(max(mean, 0), ledger.track_power)
