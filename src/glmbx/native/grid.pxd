from libc.stdint cimport int32_t
from libcpp.vector cimport vector


cdef struct Point:
    double at[3]  # 0 on the axes that the points lack
    int32_t row  # where it stood in the input


# A strip is a row of cells along x. Points are stored strip by strip, each strip by rising x.
cdef struct Cells:
    double low[3]
    double per_unit[3]
    int32_t count[3]
    const Point* points
    const int32_t* starts


cdef class Grid:
    cdef Cells cells
    cdef readonly Py_ssize_t size
    cdef vector[Point] points
    cdef vector[int32_t] starts, strip_keys, strip_order, strip_starts

    cdef int _lay_out(self, const double[:, ::1] position, bounds, units, int threads) except -1


cdef inline int32_t cell_along(const Cells* cells, int axis, double value) noexcept nogil:
    """The cell that holds `value`; the outer cells reach to infinity."""
    cdef double cell = (value - cells.low[axis]) * cells.per_unit[axis]
    cdef double last = cells.count[axis] - 1
    cell = cell if cell > 0 else 0
    return <int32_t>(cell if cell < last else last)


cdef inline int32_t strip_at(const Cells* cells, int32_t y_cell, int32_t z_cell) noexcept nogil:
    return z_cell * cells.count[1] + y_cell


cdef inline const int32_t* starts_from(const Cells* cells, int32_t x, int32_t y, int32_t z) noexcept nogil:
    """The first point of a cell, and of each cell after it."""
    return cells.starts + <Py_ssize_t>strip_at(cells, y, z) * cells.count[0] + x


cdef struct Walk:
    # A walk over a block of cells, one strip at a time. `start` and `stop` bound the present strip's points.
    int32_t first_x, last_x, first_y, last_y, last_z, y_cell, z_cell, start, stop


cdef inline Walk walk_cells(const int32_t* first, const int32_t* last) noexcept nogil:
    return Walk(first[0], last[0], first[1], last[1], last[2], first[1], first[2], 0, 0)


cdef inline Walk walk_box(const Cells* cells, int axes, const double* low, const double* high) noexcept nogil:
    """Start a walk over the cells that meet a box. The points lack the axes after the first `axes`."""
    cdef int32_t first[3]
    cdef int32_t last[3]
    cdef int a
    for a in range(3):
        first[a] = cell_along(cells, a, low[a]) if a < axes else 0
        last[a] = cell_along(cells, a, high[a]) if a < axes else 0
    return walk_cells(first, last)


cdef inline bint next_span(const Cells* cells, Walk* walk) noexcept nogil:
    """Go on to the next strip. Returns False once there is none."""
    if walk.y_cell > walk.last_y:
        walk.y_cell, walk.z_cell = walk.first_y, walk.z_cell + 1
        if walk.z_cell > walk.last_z or walk.y_cell > walk.last_y:
            return False
    cdef const int32_t* starts = starts_from(cells, 0, walk.y_cell, walk.z_cell)
    walk.start, walk.stop = starts[walk.first_x], starts[walk.last_x + 1]
    walk.y_cell += 1
    return True


cdef inline int32_t first_from(const Cells* cells, int32_t start, int32_t stop, double x) noexcept nogil:
    """Find by bisection the first point of a span that is not left of `x`. It pays only in a long span."""
    cdef int32_t middle
    while start < stop:
        middle = start + (stop - start) // 2
        if cells.points[middle].at[0] < x:
            start = middle + 1
        else:
            stop = middle
    return start
