"""Sliding sums for each track, from which most of the assignment is settled without the window's history.

Most meetings are between a true track and its favourite. Their distances form a frame's column, with one
number a true slot, which is read only to take the frame out again. All other meetings are the frame's
encounters. When a track changes its favourite, the sums of its entries in the columns become a tenure.

The closeness of two tracks is the sum of 1 - distance over their meetings. A track's closeness to all its
partners but one bounds what any of those can gain, however many brief encounters there are.
"""

from cython.parallel cimport prange

from glmbx.metrics.matching.pairs cimport NearPair
from glmbx.metrics.ospa.encounters cimport BLOCK, Encounters, EncounterView
from glmbx.metrics.ospa.intrinsics cimport CLOSENESS_BITS, LOOK_AHEAD, fixed_power
from glmbx.metrics.ospa.roster cimport NO_SLOT, Presence, frames_with_either
from glmbx.native.atomic cimport atomic_add
from glmbx.native.buckets cimport threads_for
from glmbx.native.memory cimport prefetch

from collections import namedtuple

import numpy as np

from glmbx.metrics.ospa.encounters import lasting_memory
from glmbx.metrics.ospa.roster import lengthened

ACCOUNT = np.dtype([("distances", np.int64), ("meetings", np.int32), ("favourite", np.int32)])
SUMS = np.dtype([("distances", np.int64), ("meetings", np.int32)])

# What the window keeps of a frame. The column holds each distance plus 1, and 0 where there is none.
Posting = namedtuple("Posting", ["encounters", "column"])

cdef enum:
    WINDOW_BITS = 22  # a longer window than this still holds fewer frames
    BATCH = 512  # pairs


cdef class Ledger:
    def __init__(self, Roster truth, Roster estimates, window, double time_power, double order):
        """`time_power` is the power of the mean over time, and `order` that of the mean over tracks."""
        cdef int unit_bits = 62 - min(window.bit_length(), WINDOW_BITS)
        self.truth, self.estimates = truth, estimates
        self.time_power, self.track_power = time_power, order / time_power
        self.unit, self.coarsening = <int64_t>1 << unit_bits, unit_bits - CLOSENESS_BITS
        self.accounts, self.favourite_loose = np.zeros(0, ACCOUNT), np.zeros(0, SUMS)
        self.truth_loose = self.estimate_loose = np.zeros(0, np.int64)
        self.owners, self.loose_pairs = np.zeros(0, np.int32), Pairs()
        self.make_room()

    def post(self, Pairs pairs, bint will_leave):
        """Add the pairs, which name rows of the frame that the rosters were given last.

        A frame that will never leave the window needs no column.
        """
        cdef Py_ssize_t share, shares = pairs.shares.size()
        cdef int threads = max(shares, 1)
        self.make_room()
        column = None
        if will_leave:
            column, self.spare_column = self.spare_column, None
            if column is None or len(column) < self.truth.slots:
                column = np.frombuffer(lasting_memory(self.truth.room * sizeof(int64_t)), np.int64)
            # Clearing it only now also brings it into the cache, where its entries are written in no order.
            column[: self.truth.slots] = 0
        cdef int64_t[::1] view = column
        cdef int64_t* entries = NULL
        if will_leave:
            entries = &view[0]
        self.loose_pairs.reset(shares, self.estimates.slots)
        for share in prange(shares, nogil=True, num_threads=threads, schedule="static"):
            post_share(self, &pairs.shares[share], entries, &self.loose_pairs.shares[share])
        for share in range(shares):
            pair_newcomers(self, &self.loose_pairs.shares[share], entries)
        encounters = Encounters(self.loose_pairs, self.truth.slots)
        book_encounters(self, encounters, 1, threads)
        return Posting(encounters, column)

    def withdraw(self, posting, int threads):
        """Take away the oldest frame."""
        cdef int64_t[::1] column = posting.column
        cdef Py_ssize_t slot, listed = column.shape[0], slots = self.truth.slots
        cdef Account* accounts = &self.accounts[0]
        cdef int64_t* entries = &column[0]
        book_encounters(self, posting.encounters, -1, threads)
        shorten_tenures(self, entries, listed)
        threads = threads_for(slots, threads)
        for slot in prange(slots, nogil=True, num_threads=threads, schedule="static"):
            if slot < listed:
                accounts[slot].distances -= entries[slot] - (entries[slot] > 0)
                accounts[slot].meetings -= entries[slot] > 0
            if (accounts[slot].meetings == 0) & (accounts[slot].favourite != NO_SLOT):
                self.owners[accounts[slot].favourite] = NO_SLOT
                accounts[slot].favourite = NO_SLOT
        self.spare_column = posting.column

    cdef int make_room(self) except -1:
        cdef Py_ssize_t slot, before = self.accounts.shape[0], room = self.truth.room
        if room > before:
            self.accounts = lengthened(self.accounts, room, ACCOUNT)
            self.truth_loose = lengthened(self.truth_loose, room, np.int64)
            self.favourite_loose = lengthened(self.favourite_loose, room, SUMS)
            self.truth_open, self.settled = np.zeros(room + BLOCK, np.uint8), np.empty(room)
            for slot in range(before, room):
                self.accounts[slot].favourite = NO_SLOT
        before, room = self.owners.shape[0], self.estimates.room
        if room > before:
            self.estimate_loose = lengthened(self.estimate_loose, room, np.int64)
            self.owners = np.pad(self.owners, (0, room - before), constant_values=NO_SLOT)
        return 0

    cdef int consider(self, const Proposal* proposal) except -1:
        """Make the pair favourites, unless the estimate is nearer to the track that has it now."""
        cdef const Tenure* pair = &proposal.pair
        cdef int32_t owner = self.owners[pair.estimate]
        cdef Presence truth = self.truth.presence(), estimates = self.estimates.presence()
        if owner != NO_SLOT:
            if proposal.mean >= mean_distance(
                self.accounts[owner].distances, self.accounts[owner].meetings,
                frames_with_either(&truth, owner, &estimates, pair.estimate), self.unit,
            ):
                return 0
            end_tenure(self, owner)
        end_tenure(self, pair.truth)
        self.accounts[pair.truth] = Account(pair.sums.distances, pair.sums.meetings, pair.estimate)
        self.favourite_loose[pair.truth], self.owners[pair.estimate] = pair.sums, pair.truth
        return 0


cdef inline bint fits_column(int64_t steps, double distance) noexcept nogil:
    """A distance that the fixed point would blur stays an encounter, which keeps all its digits."""
    return (steps >> PRECISE_BITS > 0) | (distance == 0)


cdef int post_share(
    Ledger ledger, const vector[NearPair]* pairs, int64_t* column, vector[NearPair]* loose
) except -1 nogil:
    """Add the meetings of favourites to their accounts and to any `column`, and list the rest by slot."""
    cdef NearPair batch[BATCH]
    cdef const int32_t* true_slots = ledger.truth.slot_of_row.data()
    cdef const int32_t* estimated_slots = ledger.estimates.slot_of_row.data()
    cdef const NearPair* source = pairs.const_data()
    cdef Account* accounts = &ledger.accounts[0]
    cdef Py_ssize_t index, ahead, count, kept, left = pairs.size()
    cdef int64_t steps, own, unit = ledger.unit
    cdef double time_power = ledger.time_power
    cdef NearPair pair
    while left:
        count, kept = min(left, <Py_ssize_t>BATCH), 0
        for index in range(count):
            pair = source[index]
            batch[index] = NearPair(true_slots[pair.truth], estimated_slots[pair.estimate], pair.distance)
        for index in range(count):
            ahead = true_slots[source[min(index + 2 * LOOK_AHEAD, left - 1)].truth]
            prefetch(accounts + ahead)
            if column:
                prefetch(column + ahead)
            pair = batch[index]
            steps = fixed_power(pair.distance, time_power, unit)
            own = (accounts[pair.truth].favourite == pair.estimate) & fits_column(steps, pair.distance)
            accounts[pair.truth].distances += steps & -own
            accounts[pair.truth].meetings += <int32_t>own
            if column:
                column[pair.truth] += (steps + 1) & -own
            batch[kept] = pair
            kept += 1 - own
        loose.insert(loose.end(), &batch[0], &batch[0] + kept)
        source += count
        left -= count
    return 0


cdef int pair_newcomers(Ledger ledger, vector[NearPair]* loose, int64_t* column) except -1:
    """Give a track without a favourite its nearest free estimate, if the two cannot have met before."""
    cdef NearPair* pairs = loose.data()
    cdef NearPair* following
    cdef Py_ssize_t index, kept = 0, count = loose.size()
    cdef int64_t steps
    cdef NearPair pair
    for index in range(count):
        prefetch(&ledger.accounts[pairs[min(index + LOOK_AHEAD, count - 1)].truth])
        pair = pairs[index]
        if ledger.accounts[pair.truth].favourite == NO_SLOT and is_first_meeting(ledger, &pair):
            if index + 1 < count and pairs[index + 1].truth == pair.truth:
                # The better of the two goes on, to be compared with the track's next pair.
                following = pairs + index + 1
                if following.distance > pair.distance or not is_first_meeting(ledger, following):
                    pair, following[0] = following[0], pair
            else:
                ledger.accounts[pair.truth].favourite = pair.estimate
                ledger.owners[pair.estimate] = pair.truth
                steps = fixed_power(pair.distance, ledger.time_power, ledger.unit)
                if fits_column(steps, pair.distance):
                    ledger.accounts[pair.truth] = Account(steps, 1, pair.estimate)
                    if column:
                        column[pair.truth] = steps + 1
                    continue
        pairs[kept] = pair
        kept += 1
    loose.resize(kept)
    return 0


cdef inline bint is_first_meeting(Ledger ledger, const NearPair* pair) noexcept:
    """True if the estimate is no track's favourite, and one of the two has no loose meeting."""
    return ledger.owners[pair.estimate] == NO_SLOT and (
        ledger.truth_loose[pair.truth] == 0 or ledger.estimate_loose[pair.estimate] == 0
    )


cdef int book_encounters(Ledger ledger, Encounters frame, int sign, int threads) except -1:
    """Add a frame's encounters to the sums (`sign` 1), or take them away again (-1)."""
    cdef Py_ssize_t block
    threads = threads_for(len(frame), threads)
    for block in prange(frame.view.blocks, nogil=True, num_threads=threads, schedule="static"):
        book_block(ledger, &frame.view, block, sign, threads > 1)
    return 0


cdef inline void book_block(
    Ledger ledger, const EncounterView* view, Py_ssize_t block, int sign, bint is_shared
) noexcept nogil:
    cdef int32_t index, last = view.starts[view.blocks] - 1
    cdef int32_t slot
    cdef Sums meeting = Sums(0, 1)
    for index in range(view.starts[block + 1], view.starts[min(block + 2, view.blocks)]):
        prefetch(&ledger.accounts[(block + 1) * BLOCK + view.truth[index]])
        prefetch(&ledger.truth_loose[(block + 1) * BLOCK + view.truth[index]])
    for index in range(view.starts[block], view.starts[block + 1]):
        prefetch(&ledger.estimate_loose[view.encounters[min(index + <int32_t>LOOK_AHEAD, last)].estimate])
        meeting.distances = fixed_power(view.encounters[index].distance, ledger.time_power, ledger.unit)
        slot = <int32_t>(block * BLOCK + view.truth[index])
        book(ledger, slot, view.encounters[index].estimate, meeting, sign, is_shared)


cdef inline void book(
    Ledger ledger, int32_t slot, int32_t estimate, Sums sums, int sign, bint is_shared
) noexcept nogil:
    """Add loose meetings of a pair to its sums (`sign` 1), or take them away again (-1)."""
    cdef int64_t closeness = sign * closeness_of(ledger, sums)
    ledger.truth_loose[slot] += closeness
    if is_shared:
        atomic_add(&ledger.estimate_loose[estimate], closeness)
    else:
        ledger.estimate_loose[estimate] += closeness
    if ledger.accounts[slot].favourite == estimate:
        ledger.accounts[slot].distances += sign * sums.distances
        ledger.accounts[slot].meetings += sign * sums.meetings
        ledger.favourite_loose[slot].distances += sign * sums.distances
        ledger.favourite_loose[slot].meetings += sign * sums.meetings


cdef int end_tenure(Ledger ledger, int32_t slot) except -1:
    """Leave a true track without a favourite."""
    cdef Account account = ledger.accounts[slot]
    if account.favourite == NO_SLOT:
        return 0
    cdef int64_t distances = account.distances - ledger.favourite_loose[slot].distances
    cdef int32_t meetings = account.meetings - ledger.favourite_loose[slot].meetings
    cdef Sums sums = Sums(distances, meetings)
    ledger.accounts[slot], ledger.favourite_loose[slot] = Account(0, 0, NO_SLOT), Sums(0, 0)
    ledger.owners[account.favourite] = NO_SLOT
    if meetings:
        ledger.tenures.push_back(Tenure(slot, account.favourite, sums))
        book(ledger, slot, account.favourite, sums, 1, False)
    return 0


cdef int shorten_tenures(Ledger ledger, int64_t* column, Py_ssize_t listed) except -1:
    """Take each entry of the oldest column out of its track's oldest tenure, if there is one."""
    cdef Py_ssize_t index, kept = 0, count = ledger.tenures.size()
    cdef Tenure* ahead
    cdef Tenure tenure
    for index in range(count):
        ahead = &ledger.tenures[min(index + LOOK_AHEAD, count - 1)]
        prefetch(column + min(ahead.truth, listed))
        prefetch(&ledger.accounts[ahead.truth])
        prefetch(&ledger.truth_loose[ahead.truth])
        prefetch(&ledger.estimate_loose[ahead.estimate])
        tenure = ledger.tenures[index]
        if tenure.truth < listed and column[tenure.truth]:
            book(ledger, tenure.truth, tenure.estimate, tenure.sums, -1, False)
            tenure.sums = Sums(tenure.sums.distances - (column[tenure.truth] - 1), tenure.sums.meetings - 1)
            book(ledger, tenure.truth, tenure.estimate, tenure.sums, 1, False)
            column[tenure.truth] = 0
        ledger.tenures[kept] = tenure
        kept += tenure.sums.meetings > 0
    ledger.tenures.resize(kept)
    return 0
