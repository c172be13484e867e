"""The likelihood of linked detections, by the tracker's own single-object filter."""

from libc.math cimport log, pi
from libc.stdint cimport int64_t, uint8_t

from glmbx.tracking.kalman cimport (
    NO_GATE, Prediction, correct, likelihood, predict, squared_distance, start_at
)
from glmbx.tracking.records cimport MAX_MODES, Component, Parameters

import numpy as np


cdef inline void enter_step(
    Parameters* p, const double* transition, const double[:, ::1] process_variance
) noexcept nogil:
    cdef int mode, a
    p.drift, p.damping, p.mode_persistence = transition[0], transition[1], transition[5]
    for mode in range(p.modes):
        for a in range(p.dimensions):
            p.noise_pp[mode][a] = transition[2] * process_variance[mode, a]
            p.noise_pv[mode][a] = transition[3] * process_variance[mode, a]
            p.noise_vv[mode][a] = transition[4] * process_variance[mode, a]


cdef inline double log_density(
    const Parameters* p, const Prediction* ahead, const double* point
) noexcept nogil:
    """Where the sum over modes underflows, its largest term stands for it."""
    cdef double total = likelihood(p, ahead, point, NO_GATE) if p.modes > 1 else 0, best = -1e300
    cdef int mode
    if total > 1e-200:
        return log(total)
    for mode in range(p.modes):
        best = max(best, log(ahead.peak[mode]) - 0.5 * squared_distance(p, ahead, mode, point))
    return best


def log_likelihood(
    const double[:, ::1] point, const int64_t[::1] tick, first, const double[:, ::1] transitions,
    const double[:, ::1] process_variance, const double[::1] shares, const double[::1] measurement_variance,
    const double[::1] birth_variance,
):
    """Of each chain's detections, given its first.

    A row of `transitions` is a tick's `Transition`, then its mode persistence. `process_variance` has a row
    for each mode.
    """
    cdef const uint8_t[::1] starts = first.view(np.uint8)
    cdef Parameters p
    cdef Component state
    cdef Prediction ahead
    cdef Py_ssize_t row, step
    cdef double total = 0
    cdef int a, mode
    if len(shares) > MAX_MODES or point.shape[1] > 3:
        raise ValueError("too many modes or axes")
    p.dimensions, p.modes = point.shape[1], len(shares)
    p.gaussian_scale = (2 * pi) ** (-0.5 * p.dimensions)
    for a in range(p.dimensions):
        p.measurement_variance[a], p.birth_variance[a] = measurement_variance[a], birth_variance[a]
    for mode in range(p.modes):
        p.mode_share[mode] = shares[mode]
    with nogil:
        for row in range(point.shape[0]):
            if row == 0 or starts[row]:
                start_at(&p, &point[row, 0], &state)
                continue
            for step in range(tick[row - 1] + 1, tick[row] + 1):
                enter_step(&p, &transitions[step, 0], process_variance)
                predict(&p, &state, &ahead)
                if step < tick[row]:
                    correct(&p, &ahead, NULL, &state)
                else:
                    total += log_density(&p, &ahead, &point[row, 0])
                    correct(&p, &ahead, &point[row, 0], &state)
    return total
