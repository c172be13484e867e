"""What the smoother needs of each scan. These read the density once its components have been numbered."""

from cython.parallel cimport prange
from libc.stdint cimport int32_t, uint16_t

from glmbx.filtering.density.product cimport LOOK_AHEAD, Density, look_ahead
from glmbx.filtering.density.records cimport FilterStep, Label
from glmbx.models.contract cimport store_start
from glmbx.models.records cimport NONE, Component, component_at
from glmbx.native.odds cimport packed_odds

import numpy as np


cdef inline double odds_against(const Label* label, const Component* component) noexcept nogil:
    """The odds against a component, given that its label exists.

    For a tentative track they include non-existence, which the smoother can decide.
    """
    cdef double sure = component.weight
    if label.track != NONE:
        sure /= label.existence
    # A component may hold several histories, and even labellings, that were merged.
    if component == label.components and label.detection != NONE and label.link_probability < sure:
        sure = label.link_probability
    return 1 / max(sure, 1e-6) - 1


def ancestry(Density density):
    """Return (parent, detection) for each component, and the packed odds against it."""
    cdef const FilterStep* step = &density.step
    cdef int32_t[:, ::1] nodes = np.empty((density.node_count, 2), np.int32)
    cdef uint16_t[::1] odds = np.empty(density.node_count, np.uint16)
    cdef const Label* label
    cdef Component* component
    cdef Py_ssize_t index
    cdef int c
    for index in prange(step.label_count, nogil=True, num_threads=step.threads, schedule="static"):
        look_ahead(step, index + 2 * LOOK_AHEAD)
        label = &step.labels[index]
        for c in range(label.count):
            component = component_at(&step.model, label.components, c)
            nodes[label.first_node + c, 0] = component.parent
            nodes[label.first_node + c, 1] = component.detection
            odds[label.first_node + c] = packed_odds(odds_against(label, component))
    return np.asarray(nodes), np.asarray(odds)


def likely_tentative_tracks(Density density, double least):
    """List the tentative tracks' first components that weigh at least `least` and were just detected.

    A component that a detection has only just started is left out.
    """
    cdef const FilterStep* step = &density.step
    cdef const Label* label
    cdef Py_ssize_t index, count = 0
    cdef int32_t[::1] nodes = np.empty(step.label_count, np.int32)
    for index in range(step.label_count):
        label = &step.labels[index]
        if (label.existence >= least) & (label.track == NONE) and label.components.weight >= least:
            nodes[count] = label.first_node
            count += label.components.detection != NONE and label.components.parent != NONE
    return np.asarray(nodes)[:count].copy()


def start_as_filtered(Density density, double[:, ::1] measurements, const float[:] birth_shares):
    """Where no birth could explain a detection, store for its start the heaviest component that took it.

    The smoother can then filter a part of a track from any of its detections.
    """
    cdef const FilterStep* step = &density.step
    cdef double[::1] heaviest = np.zeros(len(measurements))
    cdef const Component* own
    cdef Py_ssize_t index, c
    for index in range(step.label_count):
        for c in range(step.labels[index].count):
            own = component_at(&step.model, step.labels[index].components, c)
            if own.detection == NONE or birth_shares[own.detection]:
                continue
            if own.weight > heaviest[own.detection]:
                heaviest[own.detection] = own.weight
                store_start(&step.model, own, &measurements[own.detection, 0])
