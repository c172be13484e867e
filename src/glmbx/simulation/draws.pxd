"""Counter-based random numbers: a stream is a pure function of its key, object and frame."""

from libc.math cimport exp, fabs, log
from libc.stdint cimport int64_t, uint64_t

from glmbx.native.splitmix cimport mix

cdef enum:
    LAYERS = 256


# Equal-area layers under the normal density (Marsaglia and Tsang's ziggurat); layer 0 holds the tail.
cdef struct Ziggurat:
    double edge[LAYERS + 1]
    double height[LAYERS + 1]


cdef inline uint64_t open_stream(uint64_t key, uint64_t track, uint64_t frame) noexcept nogil:
    return mix(key + (track << 32 | frame) * 0x9E3779B97F4A7C15ULL)


cdef inline uint64_t next_bits(uint64_t* stream) noexcept nogil:
    stream[0] += 0x9E3779B97F4A7C15ULL
    return mix(stream[0])


cdef inline double uniform(uint64_t* stream) noexcept nogil:
    """In (0, 1]."""
    return (<int64_t>(next_bits(stream) >> 11) + 1) * (1.0 / 9007199254740992.0)


cdef inline double normal(const Ziggurat* table, uint64_t* stream) noexcept nogil:
    cdef uint64_t bits = next_bits(stream)
    cdef int layer = bits & (LAYERS - 1)
    cdef double value = (<int64_t>bits >> 11) * (1.0 / 4503599627370496.0) * table.edge[layer]
    return value if fabs(value) < table.edge[layer + 1] else beyond_core(table, stream, layer, value)


cdef inline double beyond_core(
    const Ziggurat* table, uint64_t* stream, int layer, double value
) noexcept nogil:
    """Finish a draw whose first value may lie above the density, as about one in seventy does."""
    if layer == 0:
        return tail(table.edge[1], stream) * (1 if value > 0 else -1)
    cdef double floor = table.height[layer]
    cdef double height = floor + uniform(stream) * (table.height[layer + 1] - floor)
    return value if height < exp(-0.5 * value * value) else normal(table, stream)


cdef inline double tail(double start, uint64_t* stream) noexcept nogil:
    cdef double excess
    while True:
        excess = -log(uniform(stream)) / start
        if -2 * log(uniform(stream)) > excess * excess:
            return start + excess
