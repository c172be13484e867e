"""Moments of a user's function of full-covariance Gaussians, by the third-degree cubature rule.

A Gaussian of n entries has 2 n points, sqrt(n) sds to either side along each column of its Cholesky factor.
Their weights are equal, so a covariance comes out positive, and a linear function comes out exact.
"""

from cython.parallel cimport prange
from libc.math cimport sqrt

from glmbx.models.gaussian.full.kalman cimport covariance_of, mean_of, row_taken, set_projection
from glmbx.models.gaussian.full.linalg cimport add_symmetric, cholesky, dot
from glmbx.models.gaussian.full.states cimport States
from glmbx.models.records cimport MAX_ENTRIES, NONE, Component, StepModel, wrapped

import numpy as np

# A user's function gets this many states in a call, so that its arrays stay in the processor's cache.
STATES_A_CALL = 2048

cdef enum:
    SQUARE = MAX_ENTRIES * MAX_ENTRIES


cdef struct Cloud:
    # The cubature points of all Gaussians and their images under the function, with a row for each entry.
    const double* points
    const double* images
    Py_ssize_t row_length
    int columns  # of an image
    const double* periods  # or NULL
    const double* noise


cdef void place_points(
    const StepModel* model, const Component* component, double* points, Py_ssize_t row_length
) noexcept nogil:
    cdef double lower[SQUARE]
    cdef int row, k, n = model.entries
    cdef double reach = sqrt(n)
    cholesky(covariance_of(model, component), n, lower)
    for row in range(n):
        for k in range(n):
            points[row * row_length + k] = mean_of(component)[row] + reach * lower[row * n + k]
            points[row * row_length + n + k] = mean_of(component)[row] - reach * lower[row * n + k]


def cubature_points(States states):
    """Return the cubature points: a row for each entry of the state, and 2 n columns for each Gaussian."""
    cdef Py_ssize_t k, count = len(states), each = 2 * states.model.entries
    cdef double[:, ::1] points = np.empty((states.model.entries, each * count))
    for k in prange(count, nogil=True, num_threads=states.threads, schedule="static"):
        place_points(&states.model, states.items[k], &points[0, each * k], each * count)
    return np.asarray(points)


cdef void match_moments(
    const Cloud* cloud, Py_ssize_t index, int n, double* mean, double* covariance, double* cross
) noexcept nogil:
    """Write the images' mean and covariance with noise, and their cross-covariance unless that is NULL."""
    cdef double offsets[2 * SQUARE]
    cdef double spans[SQUARE]
    cdef double total, scale = sqrt(0.5 / n)
    cdef const double* row
    cdef double* offset
    cdef int a, k, entry
    for a in range(cloud.columns):
        row, offset, total = cloud.images + a * cloud.row_length + 2 * n * index, offsets + 2 * n * a, 0
        for k in range(2 * n):
            offset[k] = row[k] - row[0]
            if cloud.periods != NULL:
                offset[k] = wrapped(offset[k], cloud.periods[a])
            total += offset[k]
        total /= 2 * n
        mean[a] = row[0] + total
        for k in range(2 * n):
            offset[k] = (offset[k] - total) * scale
        for k in range(n):
            spans[a * n + k] = offset[k] - offset[n + k]
    add_symmetric(cloud.noise, 1, offsets, offsets, cloud.columns, 2 * n, covariance)
    for entry in range(n if cross != NULL else 0):
        row = cloud.points + entry * cloud.row_length + 2 * n * index
        for k in range(entry + 1):
            offsets[k] = (row[k] - row[n + k]) * (scale / 2)
        for a in range(cloud.columns):
            cross[entry * cloud.columns + a] = dot(offsets, spans + a * n, entry + 1)


def predict_from_images(
    States states, const double[:, ::1] points, const double[:, ::1] images, const double[:, ::1] noise,
    double[:, :, ::1] cross=None,
):
    """Replace each Gaussian by that of its moved points."""
    cdef const StepModel* model = &states.model
    cdef Cloud cloud = Cloud(&points[0, 0], &images[0, 0], points.shape[1], model.entries, NULL, &noise[0, 0])
    cdef Py_ssize_t k, count = len(states)
    cdef bint wanted = cross is not None
    for k in prange(count, nogil=True, num_threads=states.threads, schedule="static"):
        match_moments(
            &cloud, k, model.entries, mean_of(states.items[k]), covariance_of(model, states.items[k]),
            &cross[k, 0, 0] if wanted else NULL,
        )
        row_taken(model, states.items[k])[0] = NONE


cdef void project_one(
    const StepModel* model, const Cloud* cloud, Py_ssize_t index, Component* component
) noexcept nogil:
    cdef double mean[MAX_ENTRIES]
    cdef double spread[SQUARE]
    cdef double cross[SQUARE]
    match_moments(cloud, index, model.entries, mean, spread, cross)
    set_projection(model, component, mean, spread, cross)


def project_from_images(States states, const double[:, ::1] points, const double[:, ::1] images):
    """Write each Gaussian's projection, from the measurements of its points."""
    cdef const StepModel* model = &states.model
    cdef Cloud cloud = Cloud(
        &points[0, 0], &images[0, 0], points.shape[1], model.sensor.columns, &model.sensor.period[0],
        &model.sensor.covariance[0],
    )
    cdef Py_ssize_t k, count = len(states)
    for k in prange(count, nogil=True, num_threads=states.threads, schedule="static"):
        project_one(model, &cloud, k, states.items[k])
