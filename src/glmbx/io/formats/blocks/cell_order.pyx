"""Ordering a frame's rows by the cells of a coarse grid."""

from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memcpy
from libcpp.vector cimport vector

import numpy as np

ctypedef fused stored:
    float
    double


# Successive rows that are in one cell.
cdef struct Run:
    int32_t first
    int32_t rows
    int32_t target  # its cell, and then where it goes


cdef inline int32_t _cell(double value, double low, double cells_a_unit, int side) noexcept nogil:
    cdef double scaled = (value - low) * cells_a_unit
    scaled = scaled if scaled > 0 else 0
    return <int32_t>(scaled if scaled < side - 1.0 else side - 1.0)


def cell_along(double value, double low, double high, int side):
    """Which of `side` equal cells from `low` to `high` holds the value. The outer ones reach to infinity."""
    return _cell(value, low, side / (high - low), side)


cdef class CellOrder:
    """The stable order by cell of some points. Successive ones are often in one cell, and move together."""

    cdef vector[Run] runs
    cdef readonly object starts

    def arrange(self, values):
        """A column in this order."""
        if not isinstance(values, np.ndarray) or values.dtype.hasobject:
            return values.take(self.arrange(np.arange(len(values))))
        arranged = np.empty(len(values), values.dtype)
        cdef const uint8_t[::1] source = np.ascontiguousarray(values).view(np.uint8)
        cdef uint8_t[::1] target = arranged.view(np.uint8)
        cdef Py_ssize_t width = values.itemsize
        cdef Run run
        if len(values) != self.starts[len(self.starts) - 1]:
            raise ValueError("every column should have a value for each point")
        with nogil:
            for run in self.runs:
                memcpy(&target[run.target * width], &source[run.first * width], run.rows * width)
        return arranged


def order_by_cell(const stored[::1] x, const stored[::1] y, origin, region, int side):
    """The order of the points `origin + (x, y)`, with where each cell `starts` in it."""
    cdef Py_ssize_t row, cell, first = 0, rows = x.shape[0]
    cdef double x_origin = origin[0], y_origin = origin[1], left = region[0][0], bottom = region[1][0]
    cdef double x_cells = side / (region[0][1] - left), y_cells = side / (region[1][1] - bottom)
    cdef int32_t[::1] cells = np.empty(rows + 1, np.int32), starts = np.zeros(side * side + 2, np.int32)
    cdef CellOrder order = CellOrder()
    cdef Run* run
    with nogil:
        for row in range(rows):
            cells[row] = side * _cell(y[row] + y_origin, bottom, y_cells, side) + _cell(
                x[row] + x_origin, left, x_cells, side
            )
        cells[rows] = -1
        while first < rows:
            row = first + 1
            while cells[row] == cells[first]:
                row += 1
            order.runs.push_back(Run(<int32_t>first, <int32_t>(row - first), cells[first]))
            starts[cells[first] + 2] += <int32_t>(row - first)
            first = row
        # Each cell's cursor is the next cell's start, at which it ends.
        for cell in range(2, side * side + 2):
            starts[cell] += starts[cell - 1]
        for row in range(<Py_ssize_t>order.runs.size()):
            run = &order.runs[row]
            cell = run.target + 1
            run.target = starts[cell]
            starts[cell] += run.rows
    order.starts = np.asarray(starts)[: side * side + 1]
    return order
