"""The density's labelled histories, as a table."""

from libc.stdint cimport int32_t

from glmbx.filtering.density.product cimport Density
from glmbx.filtering.density.records cimport FilterStep, Label, SureLabel
from glmbx.models.contract cimport earlier_row
from glmbx.models.records cimport Component, StepModel, component_at

import numpy as np

HISTORY = np.dtype([("weight", "f8"), *((name, "i4") for name in ("label", "track", "detection", "earlier"))])


cdef struct History:
    double weight
    int32_t label  # the general labels are numbered first, as in a checkpoint
    int32_t track
    int32_t detection  # as `Component.detection`
    int32_t earlier  # the row that it took in an earlier scan of the frame, or NONE


def list_histories(Density density):
    """Return each label's components in their order, and the expected number of objects in the faint lane."""
    cdef const FilterStep* step = &density.step
    cdef History[::1] listed = np.empty(step.first_faint_node - step.sure.count + step.sure.live, HISTORY)
    cdef const StepModel* model = &step.model
    cdef const Label* label
    cdef const SureLabel* sure
    cdef const Component* own
    cdef Py_ssize_t index, c, row = 0
    cdef double faint = 0
    for index in range(step.label_count):
        label = &step.labels[index]
        for c in range(label.count):
            own = component_at(model, label.components, c)
            listed[row] = History(own.weight, index, label.track, own.detection, earlier_row(model, own))
            row += 1
    for index in range(step.sure.live):
        sure = &step.sure.labels[step.sure.order[index]]
        own = component_at(model, step.sure.components, step.sure.order[index])
        listed[row + index] = History(
            sure.existence, step.label_count + index, sure.track, sure.detection, earlier_row(model, own)
        )
    for index in range(step.faint.count):
        faint += component_at(model, step.faint.components, index).weight
    return listed.base, faint
