"""The tracks that one side has in the window: a compact slot for each id, and the frames it is present in."""

from cython.parallel cimport prange

from glmbx.metrics.ospa.intrinsics cimport LOOK_AHEAD
from glmbx.native.buckets cimport share_start, threads_for
from glmbx.native.memory cimport at_least, prefetch

import numpy as np

ctypedef fused identifier:
    int32_t
    int64_t

cdef enum:
    LISTED_A_TRACK = 16  # an id is looked up directly if it is below this many times the number of tracks


cdef class Roster:
    """A track keeps its slot until its last frame leaves the window."""

    def __init__(self):
        self.ids, self.bits = np.zeros(0, np.int64), np.zeros((1, 0), np.uint64)
        self.listed = self.following = np.zeros(0, np.int32)
        self.make_room(1, 1)
        self.make_index(1, 1)

    def add_frame(self, const identifier[::1] ids, Py_ssize_t bit, int threads):
        """Mark `ids` present in the frame that `bit` stands for. Returns an id that is repeated, or None."""
        cdef Py_ssize_t row, share, rows = ids.shape[0], word = bit // 64, marked = 0, large = 0
        cdef int shift = bit % 64, shares = threads_for(rows, threads)
        cdef int32_t* slot_of_row = at_least(self.slot_of_row, rows)
        cdef vector[vector[int32_t]] unknown
        cdef int64_t highest = -1, limit = LISTED_A_TRACK * max(self.count, rows)
        self.make_room(0, word + 1)
        unknown.resize(shares)
        # Two threads meet only on a repeated id, and then write the same.
        for share in prange(shares if rows else 0, nogil=True, num_threads=shares, schedule="static"):
            mark_known(
                self, &ids[0], share_start(rows, share, shares), share_start(rows, share + 1, shares), bit,
                &unknown[share],
            )

        for share in range(shares):
            for row in unknown[share]:
                marked += 1
                if 0 <= ids[row] < limit:
                    highest = max(highest, ids[row])
                else:
                    large += 1
        self.make_room(self.count + marked, word + 1)
        self.make_index(highest + 1, self.hashed + large)
        cdef uint64_t* bits = &self.bits[word, 0]
        for share in range(shares):
            for row in unknown[share]:
                slot_of_row[row] = self.enrol(ids[row])
                bits[slot_of_row[row]] |= <uint64_t>1 << shift
        marked = 0
        for row in prange(self.slots, nogil=True, num_threads=shares, schedule="static"):
            marked += bits[row] >> shift & 1
        if marked == rows:
            return None
        is_first = np.zeros(rows, bool)
        is_first[np.unique(ids, return_index=True)[1]] = True
        row = is_first.argmin()
        return ids[row]

    def drop_frame(self, Py_ssize_t bit):
        """Forget the frame that `bit` stands for, and the tracks that have no other."""
        cdef Presence presence = self.presence()
        cdef uint64_t* bits = &self.bits[bit // 64, 0]
        cdef uint64_t before, mask = <uint64_t>1 << bit % 64
        cdef int32_t slot
        for slot in range(self.slots):
            before = bits[slot]
            bits[slot] = before & ~mask
            if before == mask and frames_with(&presence, slot) == 0:
                self.release(slot)

    cdef Presence presence(self) noexcept:
        return Presence(&self.bits[0, 0], self.bits.shape[0], self.room)

    cdef int make_room(self, Py_ssize_t slots, Py_ssize_t words) except -1:
        cdef Py_ssize_t more = slots + slots // 4 - self.room if slots > self.room else 0
        if more or words > self.bits.shape[0]:
            self.room += more
            self.ids = lengthened(self.ids, self.room, np.int64)
            self.following = lengthened(self.following, self.room, np.int32)
            bits = np.zeros((max(words, self.bits.shape[0]), self.room), np.uint64)
            bits[: self.bits.shape[0], : self.bits.shape[1]] = self.bits
            self.bits = bits
        return 0

    cdef int make_index(self, Py_ssize_t listed, Py_ssize_t hashed) except -1:
        """Make room for the ids below `listed`, and for so many others."""
        if listed <= self.listed.shape[0] and hashed <= <Py_ssize_t>1 << self.hash_bits:
            return 0
        cdef Presence presence = self.presence()
        cdef int32_t slot
        listed = listed + listed // 4 if listed > self.listed.shape[0] else self.listed.shape[0]
        self.listed = np.full(listed, NO_SLOT, np.int32)
        self.hash_bits, self.hashed = int(hashed + hashed // 4 + 1).bit_length(), 0
        self.chains = np.full(<Py_ssize_t>1 << self.hash_bits, NO_SLOT, np.int32)
        for slot in range(self.slots):
            if frames_with(&presence, slot):
                self.index(slot)
        return 0

    cdef int32_t enrol(self, int64_t id) except -1:
        cdef int32_t slot = self.listed[id] if is_listed(self, id) else find_hashed(self, id)
        if slot != NO_SLOT:
            return slot
        if self.free_slots.empty():
            slot = <int32_t>self.slots
            self.slots += 1
        else:
            slot = self.free_slots.back()
            self.free_slots.pop_back()
        self.ids[slot] = id
        self.index(slot)
        self.count += 1
        return slot

    cdef void index(self, int32_t slot) noexcept:
        cdef Py_ssize_t chain = chain_of(self.ids[slot], self.hash_bits)
        if is_listed(self, self.ids[slot]):
            self.listed[self.ids[slot]] = slot
        else:
            self.following[slot], self.chains[chain] = self.chains[chain], slot
            self.hashed += 1

    cdef int release(self, int32_t slot) except -1:
        cdef int32_t* link = &self.chains[chain_of(self.ids[slot], self.hash_bits)]
        if is_listed(self, self.ids[slot]):
            self.listed[self.ids[slot]] = NO_SLOT
        else:
            while link[0] != slot:
                link = &self.following[link[0]]
            link[0] = self.following[slot]
            self.hashed -= 1
        self.free_slots.push_back(slot)
        self.count -= 1
        return 0


def lengthened(values, size, dtype):
    """A copy with zeros at its end, which take no memory until they are written."""
    longer = np.zeros(size, dtype)
    longer[: len(values)] = np.frombuffer(values, dtype)
    return longer


cdef int mark_known(
    Roster roster, const identifier* ids, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t bit,
    vector[int32_t]* unknown,
) except -1 nogil:
    """Write these rows' slots and set their bits. The rows without a slot go to `unknown`."""
    cdef int32_t* slot_of_row = roster.slot_of_row.data()
    cdef const int32_t* listed = &roster.listed[0]
    cdef uint64_t* bits = &roster.bits[bit // 64, 0]
    cdef uint64_t limit = roster.listed.shape[0], mask = <uint64_t>1 << bit % 64
    cdef Py_ssize_t row
    for row in range(start, stop):
        if <uint64_t>ids[row] < limit:
            prefetch(listed + min(<uint64_t>ids[min(row + 4 * LOOK_AHEAD, stop - 1)], limit))
            slot_of_row[row] = listed[ids[row]]
            continue
        if row + 2 * LOOK_AHEAD < stop:
            prefetch(&roster.chains[chain_of(ids[row + 2 * LOOK_AHEAD], roster.hash_bits)])
            prefetch(&roster.ids[max(roster.chains[chain_of(ids[row + LOOK_AHEAD], roster.hash_bits)], 0)])
        slot_of_row[row] = find_hashed(roster, ids[row])
    for row in range(start, stop):
        prefetch(bits + slot_of_row[min(row + 4 * LOOK_AHEAD, stop - 1)])
        if slot_of_row[row] == NO_SLOT:
            unknown.push_back(<int32_t>row)
        else:
            bits[slot_of_row[row]] |= mask
    return 0


cdef inline bint is_listed(Roster roster, int64_t id) noexcept nogil:
    return 0 <= id < roster.listed.shape[0]


cdef inline int32_t find_hashed(Roster roster, int64_t id) noexcept nogil:
    cdef int32_t slot = roster.chains[chain_of(id, roster.hash_bits)]
    while slot != NO_SLOT and roster.ids[slot] != id:
        slot = roster.following[slot]
    return slot


cdef inline Py_ssize_t chain_of(int64_t id, int hash_bits) noexcept nogil:
    """Successive ids get successive chains, so dense ids seldom collide; the high bits shift the run."""
    cdef uint64_t shift = (<uint64_t>id >> hash_bits) * 0x9E3779B97F4A7C15ULL >> (64 - hash_bits)
    return (<uint64_t>id + shift) & ((<uint64_t>1 << hash_bits) - 1)
