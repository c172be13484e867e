# SplitMix64, from which the kernels make hashes and counter-based random streams.

from libc.stdint cimport uint64_t


cdef inline uint64_t mix(uint64_t bits) noexcept nogil:
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
    return bits ^ (bits >> 31)


cdef inline uint64_t scramble(uint64_t value) noexcept nogil:
    """Hash a value; 0 does not map to 0. Hashing a counter gives a random stream."""
    return mix(value + 0x9E3779B97F4A7C15ULL)
