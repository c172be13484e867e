"""A new object's Gaussian from one detection, where its position is uniform beforehand."""

from cython.parallel cimport prange
from libc.math cimport exp, pi, pow
from libc.string cimport memcpy

from glmbx.models.gaussian.full.kalman cimport covariance_of, mean_of, row_taken
from glmbx.models.gaussian.full.linalg cimport add_symmetric, dot, multiply, multiply_transposed, whitener
from glmbx.models.gaussian.full.states cimport States
from glmbx.models.records cimport MAX_COLUMNS, MAX_ENTRIES, Component, StepModel, wrapped

cdef enum:
    BLOCK = MAX_COLUMNS * MAX_ENTRIES


cdef double initiate_one(
    const StepModel* model, const double* measurement, const double* position, const double* expected,
    const double* jacobian, const double* variances, Component* born,
) noexcept nogil:
    """Write one newborn, for the sensor z = expected + Hp (p - position) + Hr r + noise.

    Here p is the position, and r is the rest of the state, with mean 0 and covariance Pr. Let
    N = R + Hr Pr Hr', W = N^(-1/2), A = W Hp and B = Pr Hr' W'. The position is the least-squares fit of the
    whitened innovation by A, and the rest takes up what is left of that, through B.
    """
    cdef double spread[BLOCK]
    cdef double white[BLOCK]
    cdef double turned[BLOCK]  # H' W', whose first rows are A'
    cdef double gain[BLOCK]  # Pr H' W', whose last rows are B
    cdef double basis[BLOCK]  # orthonormal rows that span those of A'
    cdef double lift[BLOCK]  # what a move along that basis does to the state
    cdef double root[9]
    cdef double residual[MAX_COLUMNS]
    cdef double offset[MAX_COLUMNS]
    cdef double along[3]
    cdef int k, a, n = model.entries, m = model.sensor.columns, d = model.dimensions
    cdef double* covariance = covariance_of(model, born)
    for a in range(m):
        offset[a] = wrapped(measurement[a] - expected[a], model.sensor.period[a])
        for k in range(n):
            turned[k * m + a] = jacobian[a * n + k]
            gain[a * n + k] = jacobian[a * n + k] * variances[k]
    add_symmetric(&model.sensor.covariance[0], 1, gain, jacobian, m, n, spread)
    cdef double density = whitener(spread, m, white)
    memcpy(spread, turned, n * m * sizeof(double))
    multiply_transposed(spread, white, n, m, m, turned)
    multiply(white, offset, m, m, 1, residual)
    multiply_transposed(turned, turned, d, m, d, spread)
    density *= whitener(spread, d, root)
    multiply(root, turned, d, d, m, basis)
    multiply(basis, residual, d, m, 1, along)
    for a in range(d):
        for k in range(m):
            residual[k] -= along[a] * basis[a * m + k]
    for k in range(n * n):
        covariance[k] = 0
    for k in range(n):
        covariance[k * n + k] = variances[k]
        for a in range(m):
            gain[k * m + a] = variances[k] * turned[k * m + a]
        for a in range(d):
            lift[k * d + a] = root[a * d + k] if k < d else -dot(gain + k * m, basis + a * m, m)
        if k < d:
            mean_of(born)[k] = position[k] + dot(lift + k * d, along, d)
        else:
            mean_of(born)[k] = dot(gain + k * m, residual, m)
    add_symmetric(covariance, -1, gain, gain, n, m, covariance)
    add_symmetric(covariance, 1, lift, lift, n, d, covariance)
    row_taken(model, born)[0] = measurement[m]
    return density * exp(-0.5 * dot(residual, residual, m)) if m > d else density


def initiate(
    States born, const double[:, ::1] measurements, const double[:, ::1] positions,
    const double[:, ::1] expected, const double[:, :, ::1] jacobians, const double[::1] variances,
):
    """Write each detection's newborn. Its weight is the measurement's intensity for a unit density in space.

    The sensor gives `expected` at `positions`, with these `jacobians`. `variances` are 0 for the position.
    """
    cdef Py_ssize_t k, count = len(born)
    cdef double scale = pow(2 * pi, (born.model.dimensions - born.model.sensor.columns) / 2.0)
    for k in prange(count, nogil=True, num_threads=born.threads, schedule="static"):
        born.items[k].weight = scale * initiate_one(
            &born.model, &measurements[k, 0], &positions[k, 0], &expected[k, 0], &jacobians[k, 0, 0],
            &variances[0], born.items[k],
        )
