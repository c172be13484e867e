from libc.stdint cimport int32_t, int64_t, uint64_t
from libcpp.vector cimport vector

from glmbx.metrics.ospa.intrinsics cimport count_bits


cdef struct Member:
    int64_t id
    int32_t next  # in its hash chain
    int32_t frames  # in which it is present; 0 for a free slot


# One bit for each frame of the window, `words` words a slot.
cdef struct Presence:
    const uint64_t* bits
    Py_ssize_t words


cdef class Roster:
    cdef readonly Py_ssize_t count
    cdef readonly Py_ssize_t slots
    cdef Member[::1] members
    cdef uint64_t[:, ::1] bits
    cdef int32_t[::1] chains
    cdef int32_t[::1] slot_of_row
    cdef int hash_bits
    cdef vector[int32_t] free_slots

    cdef Presence presence(self) noexcept
    cdef int make_room(self, Py_ssize_t slots, Py_ssize_t words) except -1
    cdef int32_t enrol(self, int64_t id) except -1
    cdef int release(self, int32_t slot) except -1


cdef inline int64_t frames_with_either(
    const Presence* first, int32_t first_slot, const Presence* second, int32_t second_slot
) noexcept nogil:
    cdef Py_ssize_t word, words = first.words
    cdef int64_t frames = 0
    for word in range(words):
        frames += count_bits(first.bits[first_slot * words + word] | second.bits[second_slot * words + word])
    return frames
