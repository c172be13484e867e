"""Ordering a frame's rows by the cells of a coarse grid."""

from libc.stdint cimport int32_t

import numpy as np

from glmbx.native.buckets cimport bucket_order

ctypedef fused stored:
    float
    double


cdef inline int32_t _cell(double value, double low, double cells_a_unit, int side) noexcept nogil:
    cdef double scaled = (value - low) * cells_a_unit
    return <int32_t>min(scaled, side - 1.0) if scaled > 0 else 0


def cell_along(double value, double low, double high, int side):
    """Which of `side` equal cells from `low` to `high` holds the value. The outer ones reach to infinity."""
    return _cell(value, low, side / (high - low), side)


def order_by_cell(const stored[::1] x, const stored[::1] y, origin, region, int side):
    """The stable order by cell of the points `origin + (x, y)`, and where each cell starts in it."""
    cdef Py_ssize_t row, rows = x.shape[0]
    cdef double x_origin = origin[0], y_origin = origin[1], left = region[0][0], bottom = region[1][0]
    cdef double x_cells = side / (region[0][1] - left), y_cells = side / (region[1][1] - bottom)
    order, starts = np.empty(rows, np.int32), np.zeros(side * side + 1, np.int32)
    cdef int32_t[::1] cells = np.empty(rows, np.int32), order_view = order, starts_view = starts
    if rows:
        with nogil:
            for row in range(rows):
                cells[row] = side * _cell(y[row] + y_origin, bottom, y_cells, side)
                cells[row] += _cell(x[row] + x_origin, left, x_cells, side)
            bucket_order(&cells[0], rows, side * side, &order_view[0], &starts_view[0], 1)
    return order, starts
