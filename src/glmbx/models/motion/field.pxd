# A frame's displacement field, which moves every object beyond its own motion.
#
# It is an array: for each of three axes the first node, the nodes in a unit and their count; then three
# displacements for each node. Between nodes it is linear, and beyond them constant.

cdef extern from *:
    """
    typedef struct { double along[3]; } GlmbxDisplacement;

    // Few frames have a field, so this stays out of the kernels' loops.
    __attribute__((noinline, unused))
    static GlmbxDisplacement glmbx_field_at(const double* field, double x, double y, double z) {
        const double position[3] = {x, y, z}, *values = field + 9;
        long nodes[3][2];
        double shares[3][2];
        for (int a = 0; a < 3; a++) {
            const double last = field[6 + a] - 1, place = (position[a] - field[a]) * field[3 + a];
            const double within = place > 0 ? (place < last ? place : last) : 0;
            nodes[a][0] = (long)within;
            nodes[a][1] = nodes[a][0] + (within < last);
            shares[a][1] = within - nodes[a][0];
            shares[a][0] = 1 - shares[a][1];
        }
        GlmbxDisplacement moved = {{0, 0, 0}};
        for (int corner = 0; corner < 8; corner++) {
            const int i = corner >> 2, j = corner >> 1 & 1, k = corner & 1;
            const double share = shares[0][i] * shares[1][j] * shares[2][k];
            const long node = (nodes[0][i] * (long)field[7] + nodes[1][j]) * (long)field[8] + nodes[2][k];
            for (int a = 0; a < 3; a++) moved.along[a] += share * values[3 * node + a];
        }
        return moved;
    }
    """
    ctypedef struct Displacement "GlmbxDisplacement":
        double along[3]

    Displacement field_at "glmbx_field_at"(const double* field, double x, double y, double z) noexcept nogil


cdef inline Displacement displacement(
    size_t field, bint is_reversed, double x, double y, double z
) noexcept nogil:
    """Back in time, the field is read about where the object came from."""
    cdef Displacement moved = field_at(<const double*>field, x, y, z)
    cdef int a
    if is_reversed:
        moved = field_at(<const double*>field, x - moved.along[0], y - moved.along[1], z - moved.along[2])
        for a in range(3):
            moved.along[a] *= -1
    return moved
