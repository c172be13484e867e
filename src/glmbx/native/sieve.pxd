# List the points of a strip that lie in a box, several at once and with no branch on any of them.
#
# The sieve sees each point's first two coordinates as floats, in units of a cell. Rounding keeps their order,
# so no point of the box is lost. Vectors of four are part of every x86-64 and ARM64 processor.

from libc.math cimport INFINITY
from libc.stdint cimport int32_t

from glmbx.native.grid cimport Cells

cdef extern from * nogil:
    """
    #include <cstdint>
    #include <cstring>
    #ifdef __SSE2__
    #include <emmintrin.h>
    #endif

    typedef float glmbx_floats __attribute__((vector_size(16)));
    typedef int32_t glmbx_ints __attribute__((vector_size(16)));

    struct glmbx_mesh { glmbx_floats low_x, high_x, low_y, high_y; glmbx_ints mark; };

    static inline glmbx_mesh glmbx_mesh_of(
        float low_x, float high_x, float low_y, float high_y, int32_t mark
    ) {
        glmbx_floats ones = {1, 1, 1, 1};
        return {ones * low_x, ones * high_x, ones * low_y, ones * high_y, glmbx_ints{} + mark};
    }

    static inline int glmbx_sift(
        const glmbx_mesh* mesh, const float* xs, const float* ys, int32_t first, int32_t stop,
        int32_t* points, int32_t* marks
    ) {
        // For each set of four bits, the places of those that are set.
        static const glmbx_ints places[16] = {
            {}, {0}, {1}, {0, 1}, {2}, {0, 2}, {1, 2}, {0, 1, 2},
            {3}, {0, 3}, {1, 3}, {0, 1, 3}, {2, 3}, {0, 2, 3}, {1, 2, 3}, {0, 1, 2, 3}};
        static const unsigned char counts[16] = {0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4};
        glmbx_floats x, y;
        memcpy(&x, xs + first, sizeof(x));
        memcpy(&y, ys + first, sizeof(y));
        glmbx_ints in = ~((x < mesh->low_x) | (x > mesh->high_x) | (y < mesh->low_y) | (y > mesh->high_y));
        in &= places[15] < stop - first;
    #ifdef __SSE2__
        int bits = _mm_movemask_ps((__m128)in);
    #else
        int bits = (in[0] & 1) | (in[1] & 2) | (in[2] & 4) | (in[3] & 8);
    #endif
        glmbx_ints chosen = places[bits] + first;
        memcpy(points, &chosen, sizeof(chosen));
        memcpy(marks, &mesh->mark, sizeof(chosen));
        return counts[bits];
    }
    """
    enum:
        SIFTED_AT_ONCE "4"  # `sift` may read and write so many entries, whatever it finds

    cdef cppclass Mesh "glmbx_mesh":
        pass
    Mesh mesh_of "glmbx_mesh_of"(float low_x, float high_x, float low_y, float high_y, int32_t mark) noexcept
    # Lists the points from `first` on that are in the mesh, each with its mark, and returns their count.
    int sift "glmbx_sift"(
        const Mesh* mesh, const float* xs, const float* ys, int32_t first, int32_t stop, int32_t* points,
        int32_t* marks,
    ) noexcept


cdef struct Sieve:
    Cells cells
    float* xs  # for each point, and SIFTED_AT_ONCE more
    float* ys


cdef inline double in_cells(const Cells* cells, int axis, double value) noexcept nogil:
    return (value - cells.low[axis]) * cells.per_unit[axis]


cdef inline void hide_from_sieve(const Sieve* sieve, Py_ssize_t point) noexcept nogil:
    sieve.ys[point] = INFINITY


cdef inline void add_to_sieve(const Sieve* sieve, Py_ssize_t point) noexcept nogil:
    sieve.xs[point] = in_cells(&sieve.cells, 0, sieve.cells.points[point].at[0])
    sieve.ys[point] = in_cells(&sieve.cells, 1, sieve.cells.points[point].at[1])
