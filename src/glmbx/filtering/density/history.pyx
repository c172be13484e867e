"""What the smoother needs of each scan. These read the density once its components have been numbered."""

from cython.parallel cimport prange
from libc.stdint cimport int32_t, uint16_t
from libcpp.algorithm cimport copy
from libcpp.vector cimport vector

from glmbx.filtering.density.product cimport LOOK_AHEAD, ComponentPointer, Density, detection_of, look_ahead
from glmbx.filtering.density.records cimport Contest, FilterStep, Label, Merge, Node
from glmbx.filtering.estimation.columns cimport address
from glmbx.filtering.estimation.estimate cimport LIKELY
from glmbx.models.contract cimport store_start
from glmbx.models.records cimport NONE, Component, component_at
from glmbx.native.odds cimport packed_odds

import numpy as np

MERGE = np.dtype([("detection", "i4"), ("parent", "i4"), ("rival", "i4"), ("odds", "f4")])


cdef inline double odds_beside(double probability) noexcept nogil:
    return 1 / max(probability, 1e-6) - 1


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
    return odds_beside(sure)


def ancestry(Density density):
    """Return (parent, detection) for each component, and the packed odds against it."""
    cdef const FilterStep* step = &density.step
    arrays = np.empty((density.node_count, 2), np.int32), np.empty(density.node_count, np.uint16)
    cdef Node* nodes = <Node*>address(arrays[0])
    cdef uint16_t* odds = <uint16_t*>address(arrays[1])
    cdef const Label* label
    cdef Component* component
    cdef Py_ssize_t index
    cdef int c
    for index in prange(step.sure.count, nogil=True, num_threads=step.threads, schedule="static"):
        nodes[index] = Node(step.sure.labels[index].parent, step.sure.labels[index].detection)
        odds[index] = packed_odds(odds_beside(1 - step.sure.labels[index].doubt))
    for index in prange(step.faint.count, nogil=True, num_threads=step.threads, schedule="static"):
        component = component_at(&step.model, step.faint.components, index)
        nodes[step.first_faint_node + index] = Node(component.parent, component.detection)
        odds[step.first_faint_node + index] = packed_odds(odds_beside(component.weight))
    for index in prange(step.label_count, nogil=True, num_threads=step.threads, schedule="static"):
        look_ahead(step, index + 2 * LOOK_AHEAD)
        label = &step.labels[index]
        for c in range(label.count):
            component = component_at(&step.model, label.components, c)
            nodes[label.first_node + c] = Node(component.parent, component.detection)
            odds[label.first_node + c] = packed_odds(odds_against(label, component))
    return arrays


def merges_made(Density density):
    """Return the scan's merges, in any order."""
    cdef Py_ssize_t thread, count = 0
    for thread in range(density.max_threads):
        count += density.merges[thread].made.size()
    merges = np.empty(count, MERGE)
    cdef Merge* free = <Merge*>address(merges)
    for thread in range(density.max_threads):
        free = copy(density.merges[thread].made.begin(), density.merges[thread].made.end(), free)
    return merges


def crowded_detections(Density density, int least):
    """List the detections that `least` or more labels may have made, and the likely new objects.

    The filter may lose either among the histories that compete for the next detection.
    """
    cdef const FilterStep* step = &density.step
    cdef const Contest* contest
    cdef Py_ssize_t k, shared = 0, count = 0, contested = density.contested.size()
    listed = np.empty(step.scan.contest_count + 1, np.int32)
    cdef int32_t* detections = <int32_t*>address(listed)
    cdef int rivals
    for k in range(step.scan.contest_count):
        contest, rivals = &step.scan.contests[k], 0
        if shared < contested and density.contested[shared] == k:
            rivals, shared = density.rivals[shared].count, shared + 1
        detections[count] = detection_of(step, k)
        count += (rivals >= least) | ((contest.birth_share >= LIKELY) & (contest.reports == 0))
    return listed[:count].copy()


def likely_tentative_tracks(Density density, double least):
    """List the tentative tracks' first components that weigh at least `least` and were just detected.

    A component that a detection has only just started is left out.
    """
    cdef const FilterStep* step = &density.step
    cdef const Label* label
    cdef Py_ssize_t index, count = 0
    listed = np.empty(step.label_count, np.int32)
    cdef int32_t* nodes = <int32_t*>address(listed)
    for index in range(step.label_count):
        label = &step.labels[index]
        if (label.existence >= least) & (label.track == NONE) and label.components.weight >= least:
            nodes[count] = label.first_node
            count += label.components.detection != NONE and label.components.parent != NONE
    return listed[:count].copy()


def start_as_filtered(Density density, double[:, ::1] measurements, const float[:] birth_shares):
    """Where no birth could explain a detection, store for its start the heaviest component that took it.

    The smoother can then filter a part of a track from any of its detections.
    """
    cdef const FilterStep* step = &density.step
    cdef double[::1] heaviest = np.zeros(len(measurements))
    cdef vector[ComponentPointer] components
    cdef Component* own
    density.list_components(&components)
    for own in components:
        if own.detection != NONE and not birth_shares[own.detection] and own.weight > heaviest[own.detection]:
            heaviest[own.detection] = own.weight
            store_start(&step.model, own, &measurements[own.detection, 0])
