"""Labelled estimates of the present frame, and the association history that the smoother reads."""

from cython.parallel cimport prange
from libc.stdint cimport INT32_MAX, int32_t, int64_t
from libcpp.vector cimport vector

from glmbx.spatial.buckets cimport share_start
from glmbx.tracking.columns cimport Columns, address, make_columns
from glmbx.tracking.density cimport LOOK_AHEAD, Density, Scan, look_ahead
from glmbx.tracking.kalman cimport copy_component, merge
from glmbx.tracking.records cimport NONE, Component, Label, Pair, Parameters, component_at

import numpy as np

from glmbx.errors import InputError

cdef enum:
    SHARES_A_THREAD = 8
    NEAR = 6  # sds


cdef struct Tally:
    Py_ssize_t reported
    Py_ssize_t confirmed
    Py_ssize_t nodes


cdef struct Report:
    Columns columns
    int32_t* node
    int32_t* birth_cell
    Py_ssize_t first_new_track


cdef Tally count_labels(const Label* labels, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef Tally tally = Tally(0, 0, 0)
    cdef Py_ssize_t index
    for index in range(start, stop):
        tally.reported += labels[index].reported
        tally.confirmed += labels[index].reported & (labels[index].track == NONE)
        tally.nodes += labels[index].count
    return tally


cdef inline const Component* mean_state(
    const Parameters* p, const Label* label, Component* mean
) noexcept nogil:
    """The mean of the reported component and those near it. A far one would pull it where no object is."""
    cdef const Component* first = label.components
    cdef const Component* other
    cdef double distance
    cdef int c, a
    if label.count == 1:
        return first
    copy_component(p, mean, first)
    for c in range(1, label.count):
        other = component_at(p, label.components, c)
        distance = 0
        for a in range(p.dimensions):
            distance += (other.axis[a].position - first.axis[a].position) ** 2 / first.axis[a].pp
        if distance < NEAR * NEAR:
            merge(p, mean, other)
    return mean


cdef void report_labels(
    const Scan* scan, Py_ssize_t start, Py_ssize_t stop, Tally at, const Report* out
) noexcept nogil:
    cdef Label* label
    cdef Component mean
    cdef const Component* state
    cdef Py_ssize_t index
    cdef int a, dimensions = scan.p.dimensions
    for index in range(start, stop):
        look_ahead(scan, index + 2 * LOOK_AHEAD)
        label = &scan.labels[index]
        label.first_node = at.nodes
        at.nodes += label.count
        if not label.reported:
            continue
        if label.track == NONE:
            label.track = out.first_new_track + at.confirmed
            out.birth_cell[at.confirmed] = label.birth_cell
            at.confirmed += 1
        out.columns.track[at.reported] = label.track
        out.node[at.reported] = label.first_node
        out.columns.existence[at.reported] = label.existence
        out.columns.detection[at.reported] = NONE
        if label.detection != NONE:
            out.columns.detection[at.reported] = scan.cells.points[label.detection].row
        state = mean_state(&scan.p, label, &mean)
        for a in range(dimensions):
            out.columns.position[at.reported * dimensions + a] = state.axis[a].position
            out.columns.velocity[at.reported * dimensions + a] = state.axis[a].velocity
        at.reported += 1


cdef void keep_one_report(const Scan* scan, int32_t detection) noexcept nogil:
    cdef Label* keeper = NULL
    cdef Label* label
    cdef const Pair* pair = scan.detections[detection].pairs
    while pair != NULL:
        label = &scan.labels[pair.label]
        pair = pair.next
        if label.count and label.reported and label.detection == detection:
            if keeper == NULL or <float>label.components.weight > <float>keeper.components.weight:
                keeper, label = label, keeper
            if label != NULL:
                label.detection = NONE


def settle_disputes(Density density):
    """Where labels of several groups would report one detection, only the likeliest does."""
    cdef Scan* scan = &density.scan
    cdef const int32_t* contested = density.contested.data()
    cdef Py_ssize_t k, count = density.contested.size()
    for k in prange(count, nogil=True, num_threads=scan.threads, schedule="static"):
        if scan.detections[contested[k]].reports > 1:
            keep_one_report(scan, contested[k])


def estimate(Density density):
    """Number the new tracks. Returns the reported labels' columns, and the new tracks' birth cells."""
    cdef Scan* scan = &density.scan
    cdef Py_ssize_t share, shares = scan.threads * SHARES_A_THREAD, count = scan.label_count
    cdef vector[Tally] starts
    cdef Tally total = Tally(0, 0, 0), own
    starts.resize(shares)
    for share in prange(shares, nogil=True, num_threads=scan.threads, schedule="dynamic"):
        starts[share] = count_labels(
            scan.labels, share_start(count, share, shares), share_start(count, share + 1, shares)
        )
    for share in range(shares):
        own, starts[share] = starts[share], total
        total = Tally(total.reported + own.reported, total.confirmed + own.confirmed, total.nodes + own.nodes)
    if max(density.tracks_confirmed + total.confirmed, total.nodes) > INT32_MAX:
        raise InputError(f"the limit is {INT32_MAX:,} tracks in a run, and as many histories in a frame")

    cdef Report out
    columns = make_columns(total.reported, scan.p.dimensions, &out.columns)
    columns["node"], birth_cells = np.empty(total.reported, np.int32), np.empty(total.confirmed, np.int32)
    out.node, out.birth_cell = <int32_t*>address(columns["node"]), <int32_t*>address(birth_cells)
    out.first_new_track = density.tracks_confirmed
    for share in prange(shares, nogil=True, num_threads=scan.threads, schedule="dynamic"):
        report_labels(
            scan, share_start(count, share, shares), share_start(count, share + 1, shares), starts[share],
            &out,
        )
    density.tracks_confirmed += total.confirmed
    density.node_count = total.nodes
    return columns, birth_cells[birth_cells != NONE]


def history(Density density, const int64_t[::1] input_rows):
    """After `estimate`: (parent, detection) for each component, and the sorted points with their rows."""
    cdef const Scan* scan = &density.scan
    cdef int32_t[:, ::1] nodes = np.empty((density.node_count, 2), np.int32)
    cdef double[:, ::1] points = np.empty((scan.detection_count, scan.p.dimensions))
    cdef int64_t[::1] rows = np.empty(scan.detection_count, np.int64)
    cdef Component* component
    cdef Py_ssize_t index
    cdef int c, a
    with nogil:
        for index in prange(scan.label_count, num_threads=scan.threads, schedule="static"):
            look_ahead(scan, index + 2 * LOOK_AHEAD)
            for c in range(scan.labels[index].count):
                component = component_at(&scan.p, scan.labels[index].components, c)
                nodes[scan.labels[index].first_node + c, 0] = component.parent
                nodes[scan.labels[index].first_node + c, 1] = component.detection
        for index in prange(scan.detection_count, num_threads=scan.threads, schedule="static"):
            rows[index] = input_rows[scan.cells.points[index].row]
            for a in range(scan.p.dimensions):
                points[index, a] = scan.cells.points[index].at[a]
    return np.asarray(nodes), np.asarray(points), np.asarray(rows)
