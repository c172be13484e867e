"""Predict full-covariance Gaussians in place, and smooth them backwards.

Each prediction can also write `cross`: the covariance of each state before the move with that after it.
"""

from cython.parallel cimport prange
from libc.math cimport cos, fabs, sin
from libc.string cimport memcpy, memset

from glmbx.models.gaussian.full.kalman cimport covariance_of, mean_of, row_taken
from glmbx.models.gaussian.full.linalg cimport add_symmetric, dot, multiply, multiply_transposed, whitener
from glmbx.models.gaussian.full.states cimport States
from glmbx.models.records cimport MAX_ENTRIES, NONE, Component, StepModel

cdef enum:
    SQUARE = MAX_ENTRIES * MAX_ENTRIES

# Below this angle in a step, a series gives the turn's terms more exactly than their formulas do.
cdef double SMALL_TURN = 0.01


cdef inline void propagate(
    const StepModel* model, Component* component, const double* jacobian, const double* noise, double* cross
) noexcept nogil:
    """P = F P F' + Q, where F is mostly zeros."""
    cdef double moved[SQUARE]
    cdef double* covariance = covariance_of(model, component)
    cdef int row, column, k, n = model.entries
    cdef double factor
    memset(moved, 0, n * n * sizeof(double))
    for row in range(n):
        for k in range(n):
            factor = jacobian[row * n + k]
            if factor:
                for column in range(n):
                    moved[row * n + column] += factor * covariance[k * n + column]
    if cross != NULL:
        for row in range(n):
            for column in range(n):
                cross[row * n + column] = moved[column * n + row]
    add_symmetric(noise, 1, moved, jacobian, n, n, covariance)
    row_taken(model, component)[0] = NONE


cdef void move_linearly(
    const StepModel* model, Component* component, const double* transition, const double* noise, double* cross
) noexcept nogil:
    cdef double mean[MAX_ENTRIES]
    memcpy(mean, mean_of(component), model.entries * sizeof(double))
    multiply(transition, mean, model.entries, model.entries, 1, mean_of(component))
    propagate(model, component, transition, noise, cross)


cdef void turn(
    const StepModel* model, Component* component, double dt, const double* straight, const double* noise,
    double* cross,
) noexcept nogil:
    cdef double jacobian[SQUARE]
    cdef double* mean = mean_of(component)
    cdef int n = model.entries, x = 0, y = 1, u = model.dimensions, v = u + 1, w = n - 1
    cdef double angle = mean[w] * dt, sine = sin(angle), cosine = cos(angle), square = angle * angle
    cdef double along, across, d_along, d_across  # sin(a) / a, (1 - cos(a)) / a, and their derivatives
    cdef double vx = mean[u], vy = mean[v]
    if fabs(angle) < SMALL_TURN:
        along, across = 1 - square / 6 * (1 - square / 20), angle / 2 * (1 - square / 12 * (1 - square / 30))
        d_along, d_across = -angle / 3 * (1 - square / 10), 0.5 - square / 8 * (1 - square / 18)
    else:
        along, across = sine / angle, (1 - cosine) / angle
        d_along, d_across = (cosine - along) / angle, (sine - across) / angle
    mean[x] += dt * (along * vx - across * vy)
    mean[y] += dt * (across * vx + along * vy)
    mean[u], mean[v] = cosine * vx - sine * vy, sine * vx + cosine * vy
    if model.dimensions == 3:
        mean[2] += dt * mean[5]
    memcpy(jacobian, straight, n * n * sizeof(double))
    jacobian[x * n + u] = jacobian[y * n + v] = dt * along
    jacobian[x * n + v], jacobian[y * n + u] = -dt * across, dt * across
    jacobian[u * n + u] = jacobian[v * n + v] = cosine
    jacobian[u * n + v], jacobian[v * n + u] = -sine, sine
    jacobian[x * n + w] = dt * dt * (d_along * vx - d_across * vy)
    jacobian[y * n + w] = dt * dt * (d_across * vx + d_along * vy)
    jacobian[u * n + w], jacobian[v * n + w] = -dt * mean[v], dt * mean[u]
    propagate(model, component, jacobian, noise, cross)


def predict_linear(
    States states, const double[:, ::1] transition, const double[:, ::1] noise, double[:, :, ::1] cross=None
):
    cdef Py_ssize_t k, count = len(states)
    cdef bint wanted = cross is not None
    for k in prange(count, nogil=True, num_threads=states.threads, schedule="static"):
        move_linearly(
            &states.model, states.items[k], &transition[0, 0], &noise[0, 0],
            &cross[k, 0, 0] if wanted else NULL,
        )


def predict_turn(
    States states, double dt, const double[:, ::1] straight, const double[:, ::1] noise,
    double[:, :, ::1] cross=None,
):
    """Predict a turn, linearised about each mean (EKF). `straight` is the transition at a rate of 0."""
    cdef Py_ssize_t k, count = len(states)
    cdef bint wanted = cross is not None
    for k in prange(count, nogil=True, num_threads=states.threads, schedule="static"):
        turn(
            &states.model, states.items[k], dt, &straight[0, 0], &noise[0, 0],
            &cross[k, 0, 0] if wanted else NULL,
        )


cdef void smooth_one(
    const StepModel* model, Component* filtered, const Component* predicted, const Component* later,
    const double* cross, bint with_covariance,
) noexcept nogil:
    cdef double white[SQUARE]
    cdef double half[SQUARE]
    cdef double gain[SQUARE]
    cdef double change[SQUARE]
    cdef int k, n = model.entries
    whitener(covariance_of(model, predicted), n, white)
    for k in range(n):
        change[k] = mean_of(later)[k] - mean_of(predicted)[k]
    for k in range(n):
        half[k] = dot(white + k * n, change, k + 1)
    multiply(half, white, 1, n, n, change)
    for k in range(n):
        mean_of(filtered)[k] += dot(cross + k * n, change, n)
    if with_covariance:
        multiply_transposed(cross, white, n, n, n, half)
        multiply(half, white, n, n, n, gain)
        for k in range(n * n):
            change[k] = covariance_of(model, later)[k] - covariance_of(model, predicted)[k]
        multiply(gain, change, n, n, n, half)
        add_symmetric(covariance_of(model, filtered), 1, half, gain, n, n, covariance_of(model, filtered))


def smooth_back(
    States filtered, States predicted, States later, const double[:, :, ::1] cross, bint with_covariance
):
    """One Rauch-Tung-Striebel step: smooth `filtered` in place, given the next frame's smoothed states."""
    cdef Py_ssize_t k, count = len(filtered)
    for k in prange(count, nogil=True, num_threads=filtered.threads, schedule="static"):
        smooth_one(
            &filtered.model, filtered.items[k], predicted.items[k], later.items[k], &cross[k, 0, 0],
            with_covariance,
        )
