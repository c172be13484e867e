"""Making and reading the displacement fields that field.pxd describes. An empty array is no field."""

from glmbx.models.motion.field cimport Displacement, field_at

import numpy as np

NO_FIELD = np.empty(0)


def field_of(low, spacing, values):
    """`values` has a dimension for each axis, and then one for the displacement."""
    axes = len(low)
    header = np.array([[0.0] * 3, [0.0] * 3, [1.0] * 3])
    header[:, :axes] = low, 1 / np.asarray(spacing), values.shape[:axes]
    return np.append(header, np.pad(values.reshape(-1, axes), [(0, 0), (0, 3 - axes)]))


def uniform_field(shift):
    axes = len(shift)
    values = shift.reshape([1] * axes + [axes])
    return field_of(np.zeros(axes), np.ones(axes), values) if shift.any() else NO_FIELD


def displacements(const double[::1] field, const double[:, :] points):
    cdef Py_ssize_t row, a, axes = points.shape[1]
    cdef double[:, ::1] moves = np.zeros((len(points), axes))
    cdef Displacement moved
    for row in range(len(points) if len(field) else 0):
        moved = field_at(&field[0], points[row, 0], points[row, 1 % axes], points[row, 2 % axes])
        for a in range(axes):
            moves[row, a] = moved.along[a]
    return np.asarray(moves)
