"""Likelihoods of linked detections. A row's `rival` is the weight of its link being wrong."""

from libc.math cimport log
from libc.stdint cimport int16_t, int64_t, uint8_t
from libcpp.vector cimport vector

from glmbx.models.contract cimport (
    blend, correct, correct_feature, correct_in_gate, drift_feature, enter_step, feature_ratio, load_model,
    move_only, predict, set_anchor, set_delay, start_at, start_feature
)
from glmbx.models.records cimport MAX_MODES, NO_GATE, NONE, Component, Feature, Prediction, StepModel

import numpy as np

# Below this share, an explanation is not followed further.
cdef double NEGLIGIBLE = 3e-3


cdef struct Scanner:
    StepModel model
    int64_t step  # the one that the model is set to


cdef inline const StepModel* at_step(
    Scanner* scanner, const double[:, ::1] steps, int64_t step
) noexcept nogil:
    if scanner.step != step:
        scanner.step = step
        enter_step(&scanner.model, &steps[step, 0])
    return &scanner.model


def link_densities(
    records, const double[:, ::1] steps, const double[:, ::1] measurements, const int16_t[::1] sensors,
    const int64_t[:, ::1] moves, const double[::1] delays, first, const double[::1] rival,
):
    """Return each detection's density given its tracklet's earlier ones, by the tracker's own filter.

    `records` has the model of each sensor, with no attribute that changes a detection's weight. A row of
    `moves` names two `steps`: one for the gap before the detection, or NONE, and one for its last step. With
    a user's class, the atlases have a row for each of those. `delays` are from a frame's time to a rotating
    radar's plot. `rival` is the density if the object was missed and the detection is false.
    """
    cdef const uint8_t[::1] starts = first.view(np.uint8)
    cdef double[::1] densities = np.ones(len(measurements))
    cdef vector[Scanner] scanners
    cdef Scanner* scanner
    cdef const StepModel* model
    cdef Component state, missed
    cdef Prediction ahead
    cdef Py_ssize_t row
    scanners.resize(len(records))
    for row, record in enumerate(records):
        load_model(&scanners[row].model, record)
        scanners[row].step = NONE
    with nogil:
        for row in range(measurements.shape[0]):
            scanner = &scanners[sensors[row]]
            if row == 0 or starts[row]:
                start_at(&scanner.model, &measurements[row, 0], &state)
                continue
            if moves[row, 0] != NONE:
                set_anchor(&scanner.model, &state, 2 * row)
                move_only(at_step(scanner, steps, moves[row, 0]), &state, &state)
            model = at_step(scanner, steps, moves[row, 1])
            set_anchor(model, &state, 2 * row + 1)
            set_delay(&scanner.model, delays[row])
            predict(model, &state, &ahead)
            densities[row] = correct_in_gate(model, &ahead, &measurements[row, 0], NO_GATE, &state)
            densities[row] += rival[row]
            if rival[row] > NEGLIGIBLE * densities[row]:  # the blend starts at 0 here, so is continuous
                correct(model, &ahead, NULL, &missed)
                blend(model, &state, &missed, rival[row] / densities[row] - NEGLIGIBLE)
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


cdef inline double observe(
    ModeWeights* weights, const double* detection, bint detected, double in_view
) noexcept nogil:
    cdef double total = 0
    cdef int k
    for k in range(weights.modes):
        weights.alive[k] *= detection[k] if detected else 1 - in_view * detection[k]
        total += weights.alive[k]
    return total


def detection_likelihood(
    const int64_t[::1] step_index, first, const int64_t[::1] watched, const double[::1] rival,
    const int16_t[::1] sensors, const double[:, ::1] in_view, const double[::1] survival,
    const double[:, ::1] kept, const double[:, ::1] drawn, const double[:, ::1] detection,
    const double[::1] shares,
):
    """Return the log-likelihood of each row's hit, the misses before it, and `watched` steps after an end.

    This is the forward algorithm over the detection modes. `sensors` and `survival` are by step, `shares` by
    mode, and `kept` and `drawn` by both. `detection` is by sensor and mode. `in_view` is, by row and
    sensor, the factor on P_D in a scan that misses the object after that row. `rival` weighs the object
    having ended and a new one begun.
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
                alive = observe(&weights, &detection[sensors[step_index[row]], 0], True, 1)
            else:
                for step in range(step_index[row - 1] + 1, step_index[row] + 1):
                    advance(&weights, survival[step], &kept[step, 0], &drawn[step, 0])
                    alive = observe(
                        &weights, &detection[sensors[step], 0], step == step_index[row],
                        in_view[row - 1, sensors[step]],
                    )
                terms[row] = log(alive + weights.ended * rival[row] + 1e-300)
            for k in range(weights.modes):
                weights.alive[k] = weights.alive[k] / alive if alive else shares[k]
            weights.ended, alive = 0, 1
            if row + 1 == count or starts[row + 1]:
                for step in range(step_index[row] + 1, step_index[row] + watched[row] + 1):
                    advance(&weights, survival[step], &kept[step, 0], &drawn[step, 0])
                    alive = observe(
                        &weights, &detection[sensors[step], 0], False, in_view[row, sensors[step]]
                    )
                    if alive < NEGLIGIBLE * NEGLIGIBLE * weights.ended:
                        break
                terms[row] += log(alive + weights.ended + 1e-300)
    return np.asarray(terms)


def feature_likelihood(const double[::1] values, const double[::1] times, first, Feature feature):
    """Return the log-likelihood ratio of each standardised value. The `feature` is that of a step of 1."""
    cdef const uint8_t[::1] starts = first.view(np.uint8)
    cdef double state[2]
    cdef double[::1] terms = np.zeros(len(values))
    cdef Py_ssize_t row
    with nogil:
        for row in range(values.shape[0]):
            if row == 0 or starts[row]:
                start_feature(&feature, values[row], state)
            else:
                drift_feature(feature.drift * (times[row] - times[row - 1]), state)
                terms[row] = log(feature_ratio(&feature, state, values[row]))
                correct_feature(&feature, state, values[row])
    return np.asarray(terms)
