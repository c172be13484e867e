# A user's Python function, as the kernels call it: a table of affine models, each fitted about one Gaussian.
#
# The filter and the fit make a row for each state, in one call of the function. The smoother tries states
# that nobody foresaw, so each of those borrows the row whose position is nearest.

from libc.math cimport INFINITY
from libc.stdint cimport int32_t

from glmbx.models.gaussian.linalg cimport add_scaled, dot
from glmbx.models.records cimport MAX_ENTRIES
from glmbx.native.grid cimport Cells, Walk, cell_along, next_span, walk_cells


cdef struct Atlas:
    const double* rows
    Py_ssize_t count
    int entries  # of a state
    int columns  # of the function's value
    int dimensions
    bint is_motion
    const Cells* cells  # over the rows' positions, or NULL if each state names its row


cdef struct Affine:
    # f(x) = image + jacobian (x - origin), with an error of the covariance `residual`.
    double* origin
    double* image
    double* jacobian
    double* residual


cdef inline int affine_size(int entries, int columns) noexcept nogil:
    return entries + columns * (1 + entries + columns)


cdef inline Affine affine_in(const double* rows, Py_ssize_t row, int entries, int columns) noexcept nogil:
    cdef double* origin = <double*>rows + row * affine_size(entries, columns)
    cdef double* jacobian = origin + entries + columns
    return Affine(origin, origin + entries, jacobian, jacobian + columns * entries)


cdef inline double squared_parting(const Atlas* atlas, int32_t row, const double* mean) noexcept nogil:
    """The squared distance between where a motion takes this state and the row's own."""
    cdef Affine local = affine_in(atlas.rows, row, atlas.entries, atlas.columns)
    cdef double offset[MAX_ENTRIES]
    cdef double total = 0
    cdef int a
    add_scaled(mean, -1, local.origin, atlas.entries, offset)
    for a in range(atlas.dimensions):
        total += dot(local.jacobian + a * atlas.entries, offset, atlas.entries) ** 2
    return total


cdef inline int32_t nearest_row(const Atlas* atlas, const double* position) noexcept nogil:
    """The nearest row in the smallest block of cells about the position that holds any.

    For a motion the distance after the move counts too, which tells velocities apart.
    """
    cdef const Cells* cells = atlas.cells
    cdef int32_t first[3]
    cdef int32_t last[3]
    cdef int32_t centre, index, best = -1, reach = 1
    cdef double distance, least = INFINITY
    cdef Walk walk
    cdef int a
    while best < 0:
        for a in range(3):
            centre = cell_along(cells, a, position[a]) if a < atlas.dimensions else 0
            first[a], last[a] = max(centre - reach, 0), min(centre + reach, cells.count[a] - 1)
        walk = walk_cells(first, last)
        while next_span(cells, &walk):
            for index in range(walk.start, walk.stop):
                distance = 0
                for a in range(atlas.dimensions):
                    distance += (cells.points[index].at[a] - position[a]) ** 2
                if atlas.is_motion and distance < least:
                    distance += squared_parting(atlas, cells.points[index].row, position)
                if best < 0 or distance < least:
                    best, least = cells.points[index].row, distance
        reach *= 2
    return best


cdef inline Affine affine_at(const Atlas* atlas, const double* mean, double anchor) noexcept nogil:
    """The atlas must have a row."""
    cdef Py_ssize_t row = <Py_ssize_t>anchor if atlas.cells == NULL else nearest_row(atlas, mean)
    return affine_in(atlas.rows, row, atlas.entries, atlas.columns)


cdef inline void apply_affine(
    const Atlas* atlas, const Affine* local, const double* mean, double* image
) noexcept nogil:
    cdef double offset[MAX_ENTRIES]
    cdef int k, n = atlas.entries
    add_scaled(mean, -1, local.origin, n, offset)
    for k in range(atlas.columns):
        image[k] = local.image[k] + dot(local.jacobian + k * n, offset, n)
