"""A new object's Gaussian from one detection, where its position is uniform beforehand."""

from cython.parallel cimport prange
from libc.math cimport exp, pi, pow
from libc.string cimport memcpy

from glmbx.models.gaussian.linalg cimport add_symmetric, dot, multiply, multiply_transposed, whitener
from glmbx.models.records cimport MAX_COLUMNS, MAX_ENTRIES
from glmbx.native.buckets cimport threads_for

import numpy as np

cdef enum:
    BLOCK = MAX_COLUMNS * MAX_ENTRIES


cdef double initiate_one(
    int n, int m, int d, const double* offset, const double* position, const double* jacobian,
    const double* noise, const double* variances, double* mean,
) noexcept nogil:
    """Write one newborn, for the sensor whose innovation is offset = Hp (p - position) + Hr r + noise.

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
    cdef double along[3]
    cdef int k, a
    cdef double* covariance = mean + n
    for a in range(m):
        for k in range(n):
            turned[k * m + a] = jacobian[a * n + k]
            gain[a * n + k] = jacobian[a * n + k] * variances[k]
    add_symmetric(noise, 1, gain, jacobian, m, n, spread)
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
            mean[k] = position[k] + dot(lift + k * d, along, d)
        else:
            mean[k] = dot(gain + k * m, residual, m)
    add_symmetric(covariance, -1, gain, gain, n, m, covariance)
    add_symmetric(covariance, 1, lift, lift, n, d, covariance)
    return density * exp(-0.5 * dot(residual, residual, m)) if m > d else density


def initiate(
    const double[:, ::1] innovations, const double[:, ::1] positions, const double[:, :, ::1] jacobians,
    const double[:, ::1] noise, const double[::1] variances, int threads,
):
    """Return each detection's newborn, and the measurement's density for a unit density in space.

    The sensor is linearised at `positions`, at rest. `variances` are the state's, and 0 for the position.
    """
    cdef Py_ssize_t k, count = len(positions)
    cdef int n = len(variances), m = len(noise), d = positions.shape[1]
    cdef double[:, ::1] gaussians = np.empty((count, n * (n + 1)))
    cdef double[::1] volumes = np.empty(count)
    cdef double scale = pow(2 * pi, (d - m) / 2.0)
    for k in prange(count, nogil=True, num_threads=threads_for(8 * count, threads), schedule="static"):
        volumes[k] = scale * initiate_one(
            n, m, d, &innovations[k, 0], &positions[k, 0], &jacobians[k, 0, 0], &noise[0, 0], &variances[0],
            &gaussians[k, 0],
        )
    return np.asarray(gaussians), np.asarray(volumes)
