from libc.math cimport pow
from libc.stdint cimport int64_t, uint64_t

cdef extern from *:
    """
    /* The builtin is a library call unless the build assumes a recent CPU. */
    static inline int glmbx_count_bits(unsigned long long bits) {
        bits -= (bits >> 1) & 0x5555555555555555ULL;
        bits = (bits & 0x3333333333333333ULL) + ((bits >> 2) & 0x3333333333333333ULL);
        return (((bits + (bits >> 4)) & 0x0f0f0f0f0f0f0f0fULL) * 0x0101010101010101ULL) >> 56;
    }
    """
    int count_bits "glmbx_count_bits"(uint64_t bits) noexcept nogil

cdef enum:
    LOOK_AHEAD = 16  # items between a prefetch and its use
    CLOSENESS_BITS = 20  # of the fixed point in which closeness is summed


cdef inline double power(double base, double exponent) noexcept nogil:
    if exponent == 1:
        return base
    return base * base if exponent == 2 else pow(base, exponent)


cdef inline int64_t fixed_power(double base, double exponent, int64_t unit) noexcept nogil:
    """min(base, 1) ** exponent in parts of `unit`, rounded up so that only zero gives zero."""
    if base >= 1:
        return unit
    return <int64_t>(power(base, exponent) * unit) + (base > 0)
