"""Fit an affine model to a user's function about each of many Gaussians: statistical linear regression.

By the third-degree cubature rule, a Gaussian of n entries has 2 n points, sqrt(n) sds to either side along
each column of its Cholesky factor. The affine model and its residual give exactly the moments of their
images.
"""

from cython.parallel cimport prange
from libc.math cimport fabs, sqrt

from glmbx.models.atlas cimport Affine, Atlas, affine_in, affine_size
from glmbx.models.gaussian.linalg cimport cholesky, multiply_transposed
from glmbx.models.mixture cimport move_only
from glmbx.models.records cimport MAX_ENTRIES, MAX_SQUARE, Component, StepModel, wrapped
from glmbx.models.states cimport States
from glmbx.native.grid cimport Grid

import numpy as np

# So many rows are quickly searched even in one cell.
FEW_ROWS = 64
# A user's function gets this many states in a call, so that its arrays stay in the processor's cache.
STATES_A_CALL = 2048
# A direction without variance still gets a slope, for other states, from a step of this relative size.
cdef double LEAST_STEP = 1e-7


cdef struct Cloud:
    # The cubature points of some Gaussians and their images under the function, with a row for each entry.
    const double* points
    const double* images
    Py_ssize_t row_length
    int entries
    int columns
    const double* periods


cdef void place_points(
    const StepModel* model, const Component* state, bint is_moved, double* points, Py_ssize_t row_length
) noexcept nogil:
    cdef double lower[MAX_SQUARE]
    cdef Component moved
    cdef int row, k, n = model.entries
    cdef double reach = sqrt(n)
    if is_moved:
        move_only(model, state, &moved)
        state = &moved
    cholesky(state.state + n, n, lower)
    for row in range(n):
        if not lower[row * (n + 1)] > 1e-6 * LEAST_STEP * fabs(state.state[row]):
            lower[row * (n + 1)] = LEAST_STEP * (fabs(state.state[row]) or 1)
        for k in range(n):
            points[row * row_length + k] = state.state[row] + reach * lower[row * n + k]
            points[row * row_length + n + k] = state.state[row] - reach * lower[row * n + k]


cdef void regress(const Cloud* cloud, Py_ssize_t index, Affine local) noexcept nogil:
    cdef double spans[MAX_SQUARE]  # between opposite points; lower triangular
    cdef double bends[MAX_SQUARE]  # how far the middle of each opposite pair of images is from their mean
    cdef double offsets[2 * MAX_ENTRIES]
    cdef const double* row
    cdef double* slopes
    cdef double mean
    cdef int a, k, entry, n = cloud.entries
    for entry in range(n):
        row = cloud.points + entry * cloud.row_length + 2 * n * index
        local.origin[entry] = (row[entry] + row[n + entry]) / 2
        for k in range(entry + 1):
            spans[entry * n + k] = row[k] - row[n + k]
    for a in range(cloud.columns):
        row, slopes, mean = cloud.images + a * cloud.row_length + 2 * n * index, local.jacobian + a * n, 0
        for k in range(2 * n):
            offsets[k] = wrapped(row[k] - row[0], cloud.periods[a])
            mean += offsets[k]
        mean /= 2 * n
        local.image[a] = row[0] + mean
        for k in range(n - 1, -1, -1):
            bends[a * n + k] = ((offsets[k] + offsets[n + k]) / 2 - mean) / sqrt(n)
            slopes[k] = offsets[k] - offsets[n + k]
            for entry in range(k + 1, n):
                slopes[k] -= slopes[entry] * spans[entry * n + k]
            slopes[k] /= spans[k * (n + 1)]
    multiply_transposed(bends, bends, cloud.columns, n, cloud.columns, local.residual)


def linearise(function, States states, const double[::1] periods, bint is_moved):
    """Return the rows of an atlas: the function's affine model about each state, or about its prediction.

    The function takes a state in each row, which it may change. `periods` has one for each of its columns.
    """
    cdef int n = states.model.entries, m = len(periods)
    cdef double[:, ::1] rows = np.empty((len(states), affine_size(n, m)))
    cdef double[:, ::1] points
    cdef const double[:, ::1] images
    cdef Py_ssize_t k, start, count
    cdef Cloud cloud
    for start in range(0, len(states), STATES_A_CALL):
        count = min(STATES_A_CALL, len(states) - start)
        points = np.empty((n, 2 * n * count))
        for k in prange(count, nogil=True, num_threads=states.threads, schedule="static"):
            place_points(
                &states.model, states.items[start + k], is_moved, &points[0, 2 * n * k], 2 * n * count
            )
        images = np.ascontiguousarray(function(np.array(points).T).T)
        cloud = Cloud(&points[0, 0], &images[0, 0], 2 * n * count, n, m, &periods[0])
        for k in prange(count, nogil=True, num_threads=states.threads, schedule="static"):
            regress(&cloud, k, affine_in(&rows[0, 0], start + k, n, m))
    return np.asarray(rows)


def _fences(positions):
    """Tukey's, for each axis. One state that a motion flung far away would put all the others in one cell."""
    low, high = np.quantile(positions, [0.25, 0.75], axis=0)
    return np.column_stack([low - 1.5 * (high - low), high + 1.5 * (high - low)])


cdef class AtlasTable:
    """An `Atlas` of these rows. Unless it `is_searched` by position, each state names its own row."""

    cdef Atlas atlas
    cdef Grid grid
    cdef readonly object rows

    def __init__(
        self, const double[:, ::1] rows, int entries, int columns, int dimensions, bint is_motion,
        bint is_searched,
    ):
        if len(rows) and rows.shape[1] != affine_size(entries, columns):
            raise ValueError("the rows do not fit the function")
        self.rows = np.asarray(rows)
        self.atlas = Atlas(NULL, len(rows), entries, columns, dimensions, is_motion, NULL)
        if len(rows):
            self.atlas.rows = &rows[0, 0]
        if is_searched and len(rows):
            self.grid, positions = Grid(), np.ascontiguousarray(self.rows[:, :dimensions])
            self.grid.fill(positions, 1, _fences(positions) if len(rows) > FEW_ROWS else None)
            self.atlas.cells = &self.grid.cells

    @property
    def address(self):
        return <size_t>&self.atlas
