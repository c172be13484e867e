"""Between a frame's points and a file's columns of offsets from its origin, in one pass each way."""

import numpy as np

ctypedef fused stored:
    float
    double


def encode(const double[:, ::1] position, origin, stored[:, ::1] columns):
    """Write a row of `columns` for each axis."""
    cdef Py_ssize_t row, axis, rows = position.shape[0], axes = position.shape[1]
    cdef double left = origin[0], bottom = origin[1 % axes]
    if rows == 0:
        return
    cdef const double* at = &position[0, 0]
    if axes == 2:
        with nogil:
            for row in range(rows):
                columns[0, row] = <stored>(at[2 * row] - left)
                columns[1, row] = <stored>(at[2 * row + 1] - bottom)
        return
    for axis, left in enumerate(origin):
        with nogil:
            for row in range(rows):
                columns[axis, row] = <stored>(position[row, axis] - left)


def decode(const stored[::1] x, const stored[::1] y, const stored[::1] z, origin, double[:, ::1] position):
    """Write the points. The columns of axes that they lack are not read."""
    cdef Py_ssize_t row, rows = position.shape[0], axes = position.shape[1]
    cdef double left = origin[0], bottom = origin[1 % axes], near = origin[2 % axes]
    if rows == 0:
        return
    cdef double* at = &position[0, 0]
    with nogil:
        for row in range(rows if axes == 1 else 0):
            at[row] = x[row] + left
        for row in range(rows if axes == 2 else 0):
            at[2 * row], at[2 * row + 1] = x[row] + left, y[row] + bottom
        for row in range(rows if axes == 3 else 0):
            at[3 * row], at[3 * row + 1], at[3 * row + 2] = x[row] + left, y[row] + bottom, z[row] + near


def rows_within(const double[:, ::1] position, box):
    """The rows in the half-open box, which need not bound the later axes."""
    cdef double low[3]
    cdef double high[3]
    cdef Py_ssize_t row, axis, kept = 0, axes = min(len(box), position.shape[1])
    cdef Py_ssize_t[::1] rows = np.empty(position.shape[0], np.intp)
    for axis in range(axes):
        low[axis], high[axis] = box[axis]
    with nogil:
        for row in range(position.shape[0]):
            if (
                (axes < 2 or low[1] <= position[row, 1] < high[1])
                and (axes < 1 or low[0] <= position[row, 0] < high[0])
                and (axes < 3 or low[2] <= position[row, 2] < high[2])
            ):
                rows[kept] = row
                kept += 1
    return np.asarray(rows)[:kept]
