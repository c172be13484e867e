"""Each label's density, projected onto the space of measurements: what the paper's partition starts from."""

from glmbx.tracking.density cimport Density, Scan
from glmbx.tracking.kalman cimport Prediction, innovation_variance, predict
from glmbx.tracking.records cimport Component, Parameters, component_at

import numpy as np


def predicted_measurements(Density density):
    """The mean and sd, for each axis, of each label's predicted measurement."""
    cdef const Scan* scan = &density.scan
    cdef const Parameters* p = &scan.p
    cdef double[:, :, ::1] moments = np.zeros((3, scan.label_count, p.dimensions))
    cdef Component* component
    cdef Prediction ahead
    cdef Py_ssize_t index
    cdef double weight, offset
    cdef int c, mode, a
    for index in range(scan.label_count):
        for c in range(scan.labels[index].count):
            component = component_at(p, scan.labels[index].components, c)
            predict(p, component, &ahead)
            for a in range(p.dimensions):
                if c == 0:
                    moments[0, index, a] = ahead.axis[a].position
                offset = ahead.axis[a].position - moments[0, index, a]
                for mode in range(p.modes):
                    weight = component.weight / scan.labels[index].existence * ahead.mode_weight[mode]
                    moments[1, index, a] += weight * offset
                    moments[2, index, a] += weight * (offset**2 + innovation_variance(p, &ahead, mode, a))
    origin, mean, square = np.asarray(moments)
    return origin + mean, np.sqrt(square - mean**2)
