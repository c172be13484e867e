"""Likelihoods of linked detections. A row's `rival` is the weight of its link being wrong."""

from libc.math cimport log, pi
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memset

from glmbx.models.attributes cimport mixture
from glmbx.models.attributes.features cimport correct_feature, drift_feature, feature_ratio, start_feature
from glmbx.models.records cimport MAX_MODES, NONE, Component, Attributes, Feature, Prediction, StepModel
from glmbx.models.gaussian.per_axis cimport blend, start_at

import numpy as np

# Below this share, an explanation is not followed further.
cdef double NEGLIGIBLE = 3e-3


cdef enum:
    DT, DRIFT, DAMPING, PP, PV, VV, PERSISTENCE
cdef enum:
    MEASUREMENT, OUTLIER, BIRTH, PROCESS, WANDER


cdef inline void enter_step(
    StepModel* model, const double* transition, const double[:, ::1] variances
) noexcept nogil:
    cdef int a, k
    model.motion.drift, model.motion.damping = transition[<int>DRIFT], transition[<int>DAMPING]
    model.motion.mode_persistence = transition[<int>PERSISTENCE]
    for a in range(model.dimensions):
        for k in range(3):
            model.attributes.unit_noise[a][k] = transition[PP + k] * variances[<int>PROCESS, a]
        model.attributes.unit_noise[a][0] += transition[<int>DT] * variances[<int>WANDER, a]


def link_densities(
    const double[:, ::1] point, const int64_t[:, ::1] moves, first, const double[::1] rival,
    const double[:, ::1] transitions, const double[::1] scales, const double[::1] shares,
    const double[:, ::1] variances, double outlier_share, double time_noise, bint one_mode_per_gap,
):
    """Return each detection's density given its tracklet's earlier ones, by the tracker's own filter.

    A row of `point` may end with that detection's extra variance. A row of `moves` names two rows of
    `transitions`: one for the gap before the detection, or NONE, and one for its last step. The enums above
    name the columns of `transitions` and the rows of `variances`. `rival` is the density if the object was
    missed and the detection is false.
    """
    cdef const uint8_t[::1] starts = first.view(np.uint8)
    cdef double[::1] densities = np.ones(len(point))
    cdef StepModel model
    cdef Attributes* attributes = &model.attributes
    cdef Component state, missed
    cdef Prediction ahead
    cdef Py_ssize_t row, entered = NONE
    cdef int a, mode
    if len(shares) > MAX_MODES or variances.shape[1] > 3:
        raise ValueError("too many modes or axes")
    memset(&model, 0, sizeof(model))
    model.dimensions, model.motion.modes, model.has_attributes = variances.shape[1], len(shares), True
    model.sensor.gaussian_scale = (2 * pi) ** (-0.5 * model.dimensions)
    attributes.outlier_share, attributes.time_variance = outlier_share, time_noise * time_noise
    attributes.uncertainty_column = model.dimensions if point.shape[1] > model.dimensions else 0
    attributes.detection_modes, attributes.detection_share[0], attributes.detection[0] = 1, 1, 0.5
    attributes.detection_kept[0] = 1
    attributes.gap_noise_entry = 2 * one_mode_per_gap
    attributes.attribute_entries = 2 + 3 * model.dimensions * one_mode_per_gap
    for a in range(model.dimensions):
        model.sensor.variance[a] = variances[<int>MEASUREMENT, a]
        attributes.outlier_variance[a] = variances[<int>OUTLIER, a]
        model.motion.birth_variance[a] = variances[<int>BIRTH, a]
    for mode in range(model.motion.modes):
        model.motion.mode_share[mode], attributes.mode_variance[mode] = shares[mode], scales[mode] ** 2
    with nogil:
        for row in range(point.shape[0]):
            if row == 0 or starts[row]:
                start_at(&model, &point[row, 0], &state)
                continue
            if moves[row, 0] != NONE:
                entered = moves[row, 0]
                enter_step(&model, &transitions[entered, 0], variances)
                mixture.pass_unseen(&model, &state)
            if moves[row, 1] != entered:
                entered = moves[row, 1]
                enter_step(&model, &transitions[entered, 0], variances)
            mixture.predict(&model, &state, &ahead)
            densities[row] = mixture.correct(&model, &ahead, &point[row, 0], &state) + rival[row]
            if rival[row] > NEGLIGIBLE * densities[row]:  # the blend starts at 0 here, so is continuous
                mixture.correct(&model, &ahead, NULL, &missed)
                blend(&model, &state, &missed, rival[row] / densities[row] - NEGLIGIBLE)
    return np.asarray(densities)


cdef struct ModeWeights:
    int modes
    double alive[MAX_MODES]
    double ended


cdef inline void advance(
    ModeWeights* weights, double survival, const double* kept, const double* drawn
) noexcept nogil:
    cdef double drawing = 0
    cdef int k
    for k in range(weights.modes):
        drawing += (1 - kept[k]) * weights.alive[k]
        weights.ended += (1 - survival) * weights.alive[k]
    for k in range(weights.modes):
        weights.alive[k] = survival * (kept[k] * weights.alive[k] + drawing * drawn[k])


cdef inline double observe(ModeWeights* weights, const double* detection, bint detected) noexcept nogil:
    cdef double total = 0
    cdef int k
    for k in range(weights.modes):
        weights.alive[k] *= detection[k] if detected else 1 - detection[k]
        total += weights.alive[k]
    return total


def detection_likelihood(
    const int64_t[::1] step_index, first, const int64_t[::1] watched, const double[::1] rival,
    const double[::1] survival, const double[:, ::1] kept, const double[:, ::1] drawn,
    const double[::1] detection, const double[::1] shares,
):
    """Return the log-likelihood of each row's hit, the misses before it, and `watched` steps after an end.

    This is the forward algorithm over the detection modes. `survival` is by time step, `detection` and
    `shares` by mode, and `kept` and `drawn` by both. `rival` weighs the object having ended and a new one
    begun.
    """
    cdef const uint8_t[::1] starts = first.view(np.uint8)
    cdef ModeWeights weights
    cdef Py_ssize_t row, step, count = len(step_index)
    cdef double[::1] terms = np.zeros(count)
    cdef double alive
    cdef int k
    if len(shares) > MAX_MODES:
        raise ValueError("too many modes")
    weights.modes = len(shares)
    with nogil:
        for row in range(count):
            if row == 0 or starts[row]:
                for k in range(weights.modes):
                    weights.alive[k] = shares[k]
                alive = observe(&weights, &detection[0], True)
            else:
                for step in range(step_index[row - 1] + 1, step_index[row] + 1):
                    advance(&weights, survival[step], &kept[step, 0], &drawn[step, 0])
                    alive = observe(&weights, &detection[0], step == step_index[row])
                terms[row] = log(alive + weights.ended * rival[row] + 1e-300)
            for k in range(weights.modes):
                weights.alive[k] = weights.alive[k] / alive if alive else shares[k]
            weights.ended, alive = 0, 1
            if row + 1 == count or starts[row + 1]:
                for step in range(step_index[row] + 1, step_index[row] + watched[row] + 1):
                    advance(&weights, survival[step], &kept[step, 0], &drawn[step, 0])
                    alive = observe(&weights, &detection[0], False)
                    if alive < NEGLIGIBLE * NEGLIGIBLE * weights.ended:
                        break
                terms[row] += log(alive + weights.ended + 1e-300)
    return np.asarray(terms)


def feature_likelihood(
    const double[::1] values, const double[::1] times, first, double noise, double drift, double outlier_share
):
    """Return the log-likelihood ratio of each standardised value. `noise` and `drift` are variances."""
    cdef const uint8_t[::1] starts = first.view(np.uint8)
    cdef Feature feature = Feature(drift, noise, outlier_share, 1, 0, 0)
    cdef double state[2]
    cdef double[::1] terms = np.zeros(len(values))
    cdef Py_ssize_t row
    with nogil:
        for row in range(values.shape[0]):
            if row == 0 or starts[row]:
                start_feature(&feature, values[row], state)
            else:
                drift_feature(drift * (times[row] - times[row - 1]), state)
                terms[row] = log(feature_ratio(&feature, state, values[row]))
                correct_feature(&feature, state, values[row])
    return np.asarray(terms)
