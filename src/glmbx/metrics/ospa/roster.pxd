from libc.stdint cimport int32_t, int64_t, uint64_t
from libcpp.vector cimport vector

from glmbx.metrics.ospa.intrinsics cimport count_bits

cdef enum:
    NO_SLOT = -1


# One bit for each frame of the window. Each word of 64 frames has a row of `room` slots.
cdef struct Presence:
    const uint64_t* bits
    Py_ssize_t words
    Py_ssize_t room


cdef class Roster:
    cdef readonly Py_ssize_t count
    cdef readonly Py_ssize_t slots
    cdef Py_ssize_t room
    cdef int64_t[::1] ids
    cdef uint64_t[:, ::1] bits
    # Small ids index `listed`. The others are hashed to `chains`, and linked through `following`.
    cdef int32_t[::1] listed, chains, following
    cdef Py_ssize_t hashed
    cdef int hash_bits
    cdef vector[int32_t] slot_of_row, free_slots

    cdef Presence presence(self) noexcept
    cdef int make_room(self, Py_ssize_t slots, Py_ssize_t words) except -1
    cdef int make_index(self, Py_ssize_t listed, Py_ssize_t hashed) except -1
    cdef int32_t enrol(self, int64_t id) except -1
    cdef void index(self, int32_t slot) noexcept
    cdef int release(self, int32_t slot) except -1


cdef inline int64_t frames_with_either(
    const Presence* first, int32_t first_slot, const Presence* second, int32_t second_slot
) noexcept nogil:
    cdef Py_ssize_t word
    cdef int64_t frames = count_bits(first.bits[first_slot] | second.bits[second_slot])
    for word in range(1, first.words):
        frames += count_bits(
            first.bits[word * first.room + first_slot] | second.bits[word * second.room + second_slot]
        )
    return frames


cdef inline int64_t frames_with(const Presence* presence, int32_t slot) noexcept nogil:
    return frames_with_either(presence, slot, presence, slot)
