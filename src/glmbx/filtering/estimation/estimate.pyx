"""Labelled estimates of the present frame."""

from cython.parallel cimport prange, threadid
from libc.math cimport NAN
from libc.stdint cimport INT32_MAX, int32_t, int64_t
from libcpp.vector cimport vector

from glmbx.filtering.density.product cimport LOOK_AHEAD, Density, contest_at, detection_of, look_ahead
from glmbx.filtering.density.records cimport UNREPORTED, FilterStep, Label, Pair, SureLabel
from glmbx.filtering.estimation.columns cimport Columns, address, make_columns, write_state
from glmbx.models.records cimport NONE, Component, StepModel, component_at
from glmbx.models.contract cimport copy_component, earlier_row, merge, merge_means, squared_separation
from glmbx.models.states cimport States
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


cdef Tally count_sure(const FilterStep* step, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Py_ssize_t slot, reported = 0
    for slot in range(start, stop):
        reported += step.sure_rows[slot] != UNREPORTED
    return Tally(reported, 0, stop - start)


cdef void report_sure(
    const FilterStep* step, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t at, const Report* report
) noexcept nogil:
    cdef Report out = report[0]
    cdef const SureLabel* label
    cdef const Component* state
    cdef Py_ssize_t slot
    cdef int32_t row
    for slot in range(start, stop):
        row = step.sure_rows[slot]
        if row == UNREPORTED:
            continue
        label, state = &step.sure.labels[slot], component_at(&step.model, step.sure.components, slot)
        row = out.first_row + row if row != NONE else earlier_row(&step.model, state)
        out.columns.track[at], out.node[at], out.columns.existence[at] = label.track, slot, label.existence
        out.columns.detection[at] = row
        out.columns.link_probability[at] = NAN if row == NONE else label.link_probability
        write_state(&step.model, state, &out.columns, at)
        at += 1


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
            row = out.first_row + step.scan.sieve.cells.points[label.detection].row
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
    cdef const Pair* pair = contest_at(step, detection).pairs
    while pair != NULL:
        label = &step.labels[pair.label]
        if label.count and label.reported and label.detection == detection:
            if keeper == NONE or <float>label.components.weight >= heaviest:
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
    cdef int32_t detection
    cdef const Pair* pair
    found.resize(step.threads)
    for k in prange(count, nogil=True, num_threads=step.threads, schedule="static"):
        if step.scan.contests[contested[k]].reports > 1:
            detection = detection_of(step, contested[k])
            found[threadid()].push_back(Dispute(detection, likeliest_reporter(step, detection)))
    for k in range(step.threads):
        for dispute in found[k]:
            pair = contest_at(step, dispute.detection).pairs
            while pair != NULL:
                if pair.label != dispute.keeper and step.labels[pair.label].detection == dispute.detection:
                    step.labels[pair.label].detection = NONE
                pair = pair.next


def number_rows(int64_t[::1] detection, const int64_t[::1] rows):
    """Replace each place in the frame that is not NONE by the row that it has in its table."""
    cdef Py_ssize_t k
    for k in range(len(detection) if len(rows) else 0):
        detection[k] = rows[max(detection[k], 0)] | (detection[k] >> 63)


def number_components(Density density):
    """Write each label's `first_node`. This replaces `estimate` after all but a frame's last scan."""
    cdef Py_ssize_t index, nodes = density.step.sure.count
    for index in range(density.step.label_count):
        density.step.labels[index].first_node = nodes
        nodes += density.step.labels[index].count
    density.step.first_faint_node, density.node_count = nodes, nodes + density.step.faint.count


def estimate(Density density, int32_t first_row, bint covariance):
    """Number the new tracks. Returns the reported labels' columns, and the new tracks' birth cells.

    Writes each label's `track` and `first_node`.
    """
    cdef FilterStep* step = &density.step
    cdef Py_ssize_t share, shares = step.threads * SHARES_A_THREAD
    cdef Py_ssize_t count = step.label_count, sure = step.sure.count
    cdef vector[Tally] starts
    cdef Tally total = Tally(0, 0, 0), own
    starts.resize(2 * shares)
    for share in prange(shares, nogil=True, num_threads=step.threads, schedule="dynamic"):
        starts[share] = count_sure(
            step, share_start(sure, share, shares), share_start(sure, share + 1, shares)
        )
        starts[shares + share] = count_labels(
            step.labels, share_start(count, share, shares), share_start(count, share + 1, shares)
        )
    for share in range(2 * shares):
        own, starts[share] = starts[share], total
        total = Tally(total.reported + own.reported, total.confirmed + own.confirmed, total.nodes + own.nodes)
    if max(density.tracks_confirmed + total.confirmed, total.nodes + step.faint.count) > INT32_MAX:
        raise InputError(f"the limit is {INT32_MAX:,} tracks in a run, and as many histories in a frame")

    cdef Report out
    columns = make_columns(&step.model, total.reported, covariance, &out.columns)
    columns["node"], birth_cells = np.empty(total.reported, np.int32), np.empty(total.confirmed, np.int32)
    out.node, out.birth_cell = <int32_t*>address(columns["node"]), <int32_t*>address(birth_cells)
    out.first_new_track, out.first_row = density.tracks_confirmed, first_row
    for share in prange(shares, nogil=True, num_threads=step.threads, schedule="dynamic"):
        report_sure(
            step, share_start(sure, share, shares), share_start(sure, share + 1, shares),
            starts[share].reported, &out,
        )
        report_labels(
            step, share_start(count, share, shares), share_start(count, share + 1, shares),
            starts[shares + share], &out,
        )
    density.tracks_confirmed += total.confirmed
    step.first_faint_node, density.node_count = total.nodes, total.nodes + step.faint.count
    return columns, birth_cells[birth_cells >= 0] if total.confirmed else birth_cells


def states_at(Density density, const int32_t[::1] nodes):
    """Return a copy of the states that `estimate` reported, given the `node` of each."""
    cdef const FilterStep* step = &density.step
    cdef double[:, ::1] rows = np.empty((len(nodes), step.model.stride // sizeof(double)))
    cdef const Component* state
    cdef Component mean
    cdef Py_ssize_t k, index = 0
    for k in range(len(nodes)):
        if nodes[k] < step.sure.count:
            state = component_at(&step.model, step.sure.components, nodes[k])
        else:
            while index < step.label_count and step.labels[index].first_node != nodes[k]:
                index += 1
            if index == step.label_count:
                raise ValueError("the nodes do not fit the density")
            state = mean_state(&step.model, &step.labels[index], True, &mean)
        copy_component(&step.model, <Component*>&rows[k, 0], state)
    return np.asarray(rows)


def state_columns(States states, bint covariance):
    """Return the columns of an `Estimates`, of which only those of the state are filled."""
    cdef Columns out
    cdef size_t k
    columns = make_columns(&states.model, states.items.size(), covariance, &out)
    for k in range(states.items.size()):
        write_state(&states.model, states.items[k], &out, k)
    return columns
