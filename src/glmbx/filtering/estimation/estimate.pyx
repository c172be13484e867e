"""Labelled estimates of the present frame."""

from cython.parallel cimport prange, threadid
from libc.math cimport NAN
from libc.stdint cimport INT32_MAX, int32_t
from libcpp.vector cimport vector

from glmbx.filtering.density.product cimport LOOK_AHEAD, Density, look_ahead
from glmbx.filtering.density.records cimport FilterStep, Label, Pair
from glmbx.filtering.estimation.columns cimport Columns, address, make_columns, write_state
from glmbx.models.records cimport NONE, Component, StepModel, component_at
from glmbx.models.contract cimport copy_component, earlier_row, merge, merge_means, squared_separation
from glmbx.native.buckets cimport share_start

import numpy as np

from glmbx.errors import InputError

cdef enum:
    SHARES_A_THREAD = 8
    NEAR = 6  # sds


cdef struct Tally:
    Py_ssize_t reported
    Py_ssize_t confirmed
    Py_ssize_t nodes


cdef struct Dispute:
    int32_t detection
    int32_t keeper


cdef struct Report:
    Columns columns
    int32_t* node
    int32_t* birth_cell
    Py_ssize_t first_new_track
    int32_t first_row  # of the scan, in its frame


cdef Tally count_labels(const Label* labels, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Tally tally = Tally(0, 0, 0)
    cdef Py_ssize_t index
    for index in range(start, stop):
        tally.reported += labels[index].reported
        tally.confirmed += labels[index].reported & (labels[index].track == NONE)
        tally.nodes += labels[index].count
    return tally


cdef inline const Component* mean_state(
    const StepModel* model, const Label* label, bint covariance, Component* mean
) noexcept nogil:
    """The mean of the reported component and those near it. A far one would pull it where no object is."""
    cdef const Component* first = label.components
    cdef const Component* other
    cdef int c
    if label.count == 1:
        return first
    copy_component(model, mean, first)
    for c in range(1, label.count):
        other = component_at(model, label.components, c)
        if squared_separation(model, first, other, False) < NEAR * NEAR:
            if covariance:
                merge(model, mean, other)
            else:
                merge_means(model, mean, other)
    return mean


cdef void report_labels(
    FilterStep* step, Py_ssize_t start, Py_ssize_t stop, Tally at, const Report* out
) noexcept nogil:
    cdef Label* label
    cdef Component mean
    cdef Py_ssize_t index
    cdef int32_t row
    cdef double linked
    cdef const Component* state
    for index in range(start, stop):
        look_ahead(step, index + 2 * LOOK_AHEAD)
        label = &step.labels[index]
        label.first_node = at.nodes
        at.nodes += label.count
        linked = label.link_probability
        if label.track == NONE:
            linked = label.link_probability = NAN
        elif linked > 1:  # by rounding
            linked = 1
        if not label.reported:
            if label.detection != NONE and label.track != NONE:
                label.link_probability *= 0  # it took a detection that its track does not show
            label.detection = NONE
            continue
        if label.track == NONE:
            label.track = out.first_new_track + at.confirmed
            out.birth_cell[at.confirmed] = label.origin
            at.confirmed += 1
        out.columns.track[at.reported] = label.track
        out.node[at.reported] = label.first_node
        out.columns.existence[at.reported] = label.existence
        row = NONE
        if label.detection != NONE:
            row = out.first_row + step.scan.cells.points[label.detection].row
        elif label.components.detection == NONE:
            row = earlier_row(&step.model, label.components)
        out.columns.detection[at.reported] = row
        out.columns.link_probability[at.reported] = NAN if row == NONE else linked
        state = mean_state(&step.model, label, out.columns.covariance != NULL, &mean)
        write_state(&step.model, state, &out.columns, at.reported)
        at.reported += 1


cdef int32_t likeliest_reporter(const FilterStep* step, int32_t detection) noexcept nogil:
    cdef int32_t keeper = NONE
    cdef float heaviest = 0
    cdef const Label* label
    cdef const Pair* pair = step.scan.detections[detection].pairs
    while pair != NULL:
        label = &step.labels[pair.label]
        if label.count and label.reported and label.detection == detection:
            if keeper == NONE or <float>label.components.weight > heaviest:
                keeper, heaviest = pair.label, label.components.weight
        pair = pair.next
    return keeper


def settle_disputes(Density density):
    """Where labels of several groups would report one detection, only the likeliest does.

    Writes the others' `detection`, once every keeper has been chosen.
    """
    cdef FilterStep* step = &density.step
    cdef const int32_t* contested = density.contested.data()
    cdef Py_ssize_t k, count = density.contested.size()
    cdef vector[vector[Dispute]] found
    cdef Dispute dispute
    cdef const Pair* pair
    found.resize(step.threads)
    for k in prange(count, nogil=True, num_threads=step.threads, schedule="static"):
        if step.scan.detections[contested[k]].reports > 1:
            found[threadid()].push_back(Dispute(contested[k], likeliest_reporter(step, contested[k])))
    for k in range(step.threads):
        for dispute in found[k]:
            pair = step.scan.detections[dispute.detection].pairs
            while pair != NULL:
                if pair.label != dispute.keeper and step.labels[pair.label].detection == dispute.detection:
                    step.labels[pair.label].detection = NONE
                pair = pair.next


def number_components(Density density):
    """Write each label's `first_node`. This replaces `estimate` after all but a frame's last scan."""
    cdef Py_ssize_t index, nodes = 0
    for index in range(density.step.label_count):
        density.step.labels[index].first_node = nodes
        nodes += density.step.labels[index].count
    density.node_count = nodes


def estimate(Density density, int32_t first_row, bint covariance):
    """Number the new tracks. Returns the reported labels' columns, and the new tracks' birth cells.

    Writes each label's `track` and `first_node`.
    """
    cdef FilterStep* step = &density.step
    cdef Py_ssize_t share, shares = step.threads * SHARES_A_THREAD, count = step.label_count
    cdef vector[Tally] starts
    cdef Tally total = Tally(0, 0, 0), own
    starts.resize(shares)
    for share in prange(shares, nogil=True, num_threads=step.threads, schedule="dynamic"):
        starts[share] = count_labels(
            step.labels, share_start(count, share, shares), share_start(count, share + 1, shares)
        )
    for share in range(shares):
        own, starts[share] = starts[share], total
        total = Tally(total.reported + own.reported, total.confirmed + own.confirmed, total.nodes + own.nodes)
    if max(density.tracks_confirmed + total.confirmed, total.nodes) > INT32_MAX:
        raise InputError(f"the limit is {INT32_MAX:,} tracks in a run, and as many histories in a frame")

    cdef Report out
    columns = make_columns(&step.model, total.reported, covariance, &out.columns)
    columns["node"], birth_cells = np.empty(total.reported, np.int32), np.empty(total.confirmed, np.int32)
    out.node, out.birth_cell = <int32_t*>address(columns["node"]), <int32_t*>address(birth_cells)
    out.first_new_track, out.first_row = density.tracks_confirmed, first_row
    for share in prange(shares, nogil=True, num_threads=step.threads, schedule="dynamic"):
        report_labels(
            step, share_start(count, share, shares), share_start(count, share + 1, shares), starts[share],
            &out,
        )
    density.tracks_confirmed += total.confirmed
    density.node_count = total.nodes
    return columns, birth_cells[birth_cells >= 0]
