"""The moments of each label's predicted measurement, from which the paper's partition starts."""

from glmbx.filtering.density.product cimport Density
from glmbx.filtering.density.records cimport FilterStep
from glmbx.models.contract cimport (
    innovation_variance, predict, predicted_measurement, term_count, term_weight
)
from glmbx.models.records cimport Component, Prediction, StepModel, box_columns, component_at

import numpy as np


def predicted_measurements(Density density):
    """The mean and sd, for each axis, of each label's predicted measurement. Out of view, both are 0."""
    cdef FilterStep* step = &density.step
    cdef const StepModel* model = &step.model
    cdef int axes = box_columns(model)
    cdef double[:, :, ::1] moments = np.zeros((3, step.label_count, axes))
    cdef Component* component
    cdef Prediction ahead
    cdef Py_ssize_t index
    cdef double weight, offset
    cdef int c, term, a
    for index in range(step.label_count):
        for c in range(step.labels[index].count):
            component = component_at(model, step.labels[index].components, c)
            predict(model, component, &ahead)
            if not term_count(model, &ahead):
                continue
            for a in range(axes):
                if not moments[2, index, a]:
                    moments[0, index, a] = predicted_measurement(model, &ahead, a)
                offset = predicted_measurement(model, &ahead, a) - moments[0, index, a]
                for term in range(term_count(model, &ahead)):
                    weight = component.weight / step.labels[index].existence
                    weight *= term_weight(model, &ahead, term)
                    moments[1, index, a] += weight * offset
                    moments[2, index, a] += weight * (offset**2 + innovation_variance(&ahead, term, a))
    origin, mean, square = np.asarray(moments)
    return origin + mean, np.sqrt(np.maximum(square - mean**2, 0))
