"""The tracks that one side has in the window: a compact slot for each id, and the frames it is present in."""

from cython.parallel cimport prange

from glmbx.metrics.ospa.intrinsics cimport LOOK_AHEAD
from glmbx.native.buckets cimport threads_for
from glmbx.native.memory cimport prefetch

import numpy as np

MEMBER = np.dtype([("id", np.int64), ("next", np.int32), ("frames", np.int32)])

cdef enum:
    NO_SLOT = -1


cdef class Roster:
    """A track keeps its slot until its last frame leaves the window."""

    def __init__(self):
        self.members = np.zeros(0, MEMBER)
        self.bits = np.zeros((0, 1), np.uint64)
        self.make_room(1, 1)

    def add_frame(self, const int64_t[::1] ids, Py_ssize_t bit, int threads):
        """Mark `ids` present in the frame that `bit` stands for. Returns an id that is repeated, or None."""
        cdef Py_ssize_t row, rows = ids.shape[0], word = bit // 64, unknown = 0, marked = 0
        cdef uint64_t mask = <uint64_t>1 << bit % 64
        cdef int32_t[::1] slot_of_row = np.empty(rows, np.int32)
        cdef int32_t slot
        self.slot_of_row = slot_of_row
        threads = threads_for(rows, threads)
        self.make_room(0, word + 1)
        # Two threads meet only on a repeated id, and then write the same.
        for row in prange(rows, nogil=True, num_threads=threads, schedule="static"):
            if row + 2 * LOOK_AHEAD < rows:
                prefetch(&self.chains[chain_of(ids[row + 2 * LOOK_AHEAD], self.hash_bits)])
                slot = max(self.chains[chain_of(ids[row + LOOK_AHEAD], self.hash_bits)], 0)
                prefetch(&self.members[slot])
                prefetch(&self.bits[slot, word])
            slot = find(self, ids[row])
            slot_of_row[row] = slot
            if slot == NO_SLOT:
                unknown += 1
            else:
                self.bits[slot, word] |= mask

        self.make_room(self.count + unknown, word + 1)
        for row in range(rows):
            if slot_of_row[row] == NO_SLOT:
                slot_of_row[row] = self.enrol(ids[row])
                self.bits[slot_of_row[row], word] |= mask
        for row in prange(self.slots, nogil=True, num_threads=threads, schedule="static"):
            self.members[row].frames += (self.bits[row, word] & mask) != 0
            marked += (self.bits[row, word] & mask) != 0
        if marked == rows:
            return None
        is_first = np.zeros(rows, bool)
        is_first[np.unique(ids, return_index=True)[1]] = True
        return ids[is_first.argmin()]

    def drop_frame(self, Py_ssize_t bit):
        """Forget the frame that `bit` stands for, and the tracks that have no other."""
        cdef Py_ssize_t slot, word = bit // 64
        cdef uint64_t mask = <uint64_t>1 << bit % 64
        for slot in range(self.slots):
            if self.bits[slot, word] & mask:
                self.bits[slot, word] ^= mask
                self.members[slot].frames -= 1
                if self.members[slot].frames == 0:
                    self.release(<int32_t>slot)

    cdef Presence presence(self) noexcept:
        return Presence(&self.bits[0, 0], self.bits.shape[1])

    cdef int make_room(self, Py_ssize_t slots, Py_ssize_t words) except -1:
        cdef Py_ssize_t slot, chain, room = self.members.shape[0]
        if slots > room:
            room = slots + slots // 4
            self.members = np.concatenate([self.members, np.zeros(room - self.members.shape[0], MEMBER)])
            self.hash_bits = int(room).bit_length()
            self.chains = np.full(1 << self.hash_bits, NO_SLOT, np.int32)
            for slot in range(self.slots):
                if self.members[slot].frames:
                    chain = chain_of(self.members[slot].id, self.hash_bits)
                    self.members[slot].next, self.chains[chain] = self.chains[chain], <int32_t>slot
        if room > self.bits.shape[0] or words > self.bits.shape[1]:
            self.bits = np.pad(
                self.bits, [(0, room - self.bits.shape[0]), (0, max(words - self.bits.shape[1], 0))]
            )
        return 0

    cdef int32_t enrol(self, int64_t id) except -1:
        cdef Py_ssize_t chain = chain_of(id, self.hash_bits)
        cdef int32_t slot = find(self, id)
        if slot != NO_SLOT:
            return slot
        if self.free_slots.empty():
            slot = <int32_t>self.slots
            self.slots += 1
        else:
            slot = self.free_slots.back()
            self.free_slots.pop_back()
        self.members[slot] = Member(id, self.chains[chain], 0)
        self.chains[chain] = slot
        self.count += 1
        return slot

    cdef int release(self, int32_t slot) except -1:
        cdef int32_t* link = &self.chains[chain_of(self.members[slot].id, self.hash_bits)]
        while link[0] != slot:
            link = &self.members[link[0]].next
        link[0] = self.members[slot].next
        self.free_slots.push_back(slot)
        self.count -= 1
        return 0


cdef inline int32_t find(Roster roster, int64_t id) noexcept nogil:
    cdef int32_t slot = roster.chains[chain_of(id, roster.hash_bits)]
    while slot != NO_SLOT and roster.members[slot].id != id:
        slot = roster.members[slot].next
    return slot


cdef inline Py_ssize_t chain_of(int64_t id, int hash_bits) noexcept nogil:
    """Successive ids get successive chains, so dense ids seldom collide; the high bits shift the run."""
    cdef uint64_t shift = (<uint64_t>id >> hash_bits) * 0x9E3779B97F4A7C15ULL >> (64 - hash_bits)
    return (<uint64_t>id + shift) & ((<uint64_t>1 << hash_bits) - 1)
