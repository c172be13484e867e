"""How well a sample of the tracks fits a scan of positions."""

from libc.math cimport NAN, log, sqrt
from libc.stdint cimport int32_t

from glmbx.filtering.density.product cimport Density, measurement_at
from glmbx.filtering.density.records cimport FilterStep
from glmbx.models.contract cimport (
    innovation_variance, is_inside, likelihood, predict, predicted_measurement, term_count, term_weight
)
from glmbx.models.records cimport NONE, Component, Prediction, StepModel, component_at
from glmbx.native.grid cimport Walk, next_span, walk_box

import numpy as np

cdef enum:
    MOST_IN_A_STRIP = 1000
    GATE_SDS = 4

# A track whose history is less likely than this may well find no detection where it expects one.
cdef double CLEAR_HISTORY = 0.8


cdef inline double typical_variance(const StepModel* model, const Prediction* ahead, int a) noexcept nogil:
    cdef int term, likeliest = 0
    for term in range(term_count(model, ahead)):
        if term_weight(model, ahead, term) > term_weight(model, ahead, likeliest):
            likeliest = term
    return innovation_variance(ahead, likeliest, a)


cdef double best_match(const FilterStep* step, const Prediction* ahead, double* offset) noexcept nogil:
    """The likelihood ratio of the likeliest detection nearby, and where it lies."""
    cdef const StepModel* model = &step.model
    cdef double low[3]
    cdef double high[3]
    cdef double reach, ratio, best = 0
    cdef int32_t index
    cdef int a
    for a in range(model.dimensions):
        reach = GATE_SDS * sqrt(typical_variance(model, ahead, a))
        low[a] = predicted_measurement(model, ahead, a) - reach
        high[a] = predicted_measurement(model, ahead, a) + reach
    cdef Walk walk = walk_box(&step.scan.sieve.cells, model.dimensions, low, high)
    while next_span(&step.scan.sieve.cells, &walk):
        for index in range(walk.start, min(walk.stop, walk.start + MOST_IN_A_STRIP)):
            ratio = likelihood(model, ahead, measurement_at(step, index), GATE_SDS * GATE_SDS)
            ratio *= step.scan.detections[index].inverse_intensity
            if ratio > best:
                best = ratio
                for a in range(model.dimensions):
                    offset[a] = measurement_at(step, index)[a] - predicted_measurement(model, ahead, a)
    return best


cdef inline const Component* just_detected(const FilterStep* step, Py_ssize_t index) noexcept nogil:
    """The state of a track that reported a detection, or NULL. The general labels follow the sure slots."""
    if index < step.sure.count:
        if step.sure.labels[index].detection == NONE:
            return NULL
        return component_at(&step.model, step.sure.components, index)
    index -= step.sure.count
    if step.labels[index].track == NONE or step.labels[index].detection == NONE:
        return NULL
    cdef Component* first = step.labels[index].components
    return first if first.weight > CLEAR_HISTORY else <Component*>NULL


def match_view(Density density, Py_ssize_t sample):
    """Match a sample of the tracks that were just detected to the scan, and return a row for each.

    It has the scan's log-likelihood ratio; then, on each axis, the predicted position, its sd, and the offset
    of the likeliest detection. That is NaN where a miss is likelier.
    """
    cdef const FilterStep* step = &density.step
    cdef const StepModel* model = &step.model
    cdef int a, count = 0, axes = model.dimensions
    table = np.empty((min(sample, step.sure.count + step.label_count), 1 + 3 * axes))
    cdef double[:, ::1] rows = table
    cdef double offset[3]
    cdef double seen, missed = 1 - model.motion.survival * model.sensor.detection
    cdef const Component* state
    cdef Prediction ahead
    cdef Py_ssize_t index = 0, labels = step.sure.count + step.label_count
    cdef Py_ssize_t stride = max(labels // max(sample, 1), 1)
    while index < labels and count < sample:
        state = just_detected(step, index)
        index += 1
        if state == NULL or not is_inside(model, state):
            continue
        predict(model, state, &ahead)
        if not term_count(model, &ahead):
            continue
        seen = (1 - missed) * best_match(step, &ahead, offset)
        rows[count, 0] = log(missed + seen)
        for a in range(axes):
            rows[count, 1 + a] = predicted_measurement(model, &ahead, a)
            rows[count, 1 + axes + a] = sqrt(typical_variance(model, &ahead, a))
            rows[count, 1 + 2 * axes + a] = offset[a] if seen > missed else NAN
        count += 1
        index = max(index, count * stride)
    return table[:count]


def is_in_place(const double[:, ::1] rows, double least_share, double most_sds):
    """Whether `least_share` of `match_view`'s rows have a detection, with a mean offset in `most_sds`."""
    cdef Py_ssize_t k, matched = 0
    cdef int a, axes = rows.shape[1] // 3
    cdef double sums[3]
    cdef double squares = 0
    sums[0] = sums[1] = sums[2] = 0
    for k in range(len(rows)):
        if rows[k, 1 + 2 * axes] == rows[k, 1 + 2 * axes]:
            matched += 1
            for a in range(axes):
                sums[a] += rows[k, 1 + 2 * axes + a] / rows[k, 1 + axes + a]
    for a in range(axes):
        squares += sums[a] * sums[a]
    return matched >= least_share * len(rows) and squares <= (most_sds * matched) ** 2
