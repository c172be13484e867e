"""The multi-object density, a product of GLMBs, and the buffers that its update works in."""

from cython.parallel cimport prange
from libc.stdint cimport INT32_MAX, int32_t, uint64_t
from libcpp.vector cimport vector

from glmbx.filtering.density.records cimport CAPS, FilterStep, Label
from glmbx.models.contract cimport copy_component, load_model
from glmbx.models.records cimport Component, box_columns, component_at, divides, note_width
from glmbx.models.states cimport States
from glmbx.native.arena cimport allocate, clear_arena
from glmbx.native.buckets cimport share_start, threads_for
from glmbx.native.grid cimport Cells, Grid, Point
from glmbx.native.memory cimport at_least

import numpy as np

from glmbx.native.grid import cell_counts


cdef class Density:
    """Labels are kept in spatial order. Each thread has an arena for components and joint hypotheses."""

    def __init__(self, record, limits, int threads):
        self.set_model(record)
        self.step.limits = limits
        self.step.threads, self.step.first_site_node = 1, INT32_MAX
        self.max_threads = threads
        self.grid = Grid()
        self.posterior_arenas.resize(threads)
        self.prior_arenas.resize(threads)
        self.pair_arenas.resize(threads)

    def __len__(self):
        return self.step.label_count

    @property
    def tracks_ended(self):
        return self.step.tracks_ended

    def clear(self):
        self.step.label_count = self.node_count = 0

    def set_model(self, record):
        load_model(&self.step.model, record)
        self.record = record

    def set_wide_uncertainty(self, double variance):
        self.step.model.sensor.wide_uncertainty = variance

    def take_truncation_loss(self):
        """The probability that each of `limits.CAPS` has cut off since this was last called."""
        cuts = [self.step.cut[cap] / 1e6 for cap in range(<int>CAPS)]
        for cap in range(<int>CAPS):
            self.step.cut[cap] = 0
        return cuts

    def set_shift(self, shift):
        for axis, value in enumerate(shift):
            self.step.model.motion.shift[axis] = value

    def set_limits(self, limits):
        self.step.limits = limits

    @property
    def threads(self):
        return self.max_threads

    def states(self):
        """All the components, in the order of their numbers."""
        cdef States states = States.__new__(States)
        cdef const Label* label
        cdef Py_ssize_t index, c
        states.model, states.record, states.owner = self.step.model, self.record, self
        states.threads = threads_for(8 * self.node_count, self.max_threads)
        states.items.resize(self.node_count)
        cdef Component** items = states.items.data()
        cdef int threads = states.threads
        for index in prange(self.step.label_count, nogil=True, num_threads=threads, schedule="static"):
            label = &self.step.labels[index]
            for c in range(label.count):
                items[label.first_node + c] = component_at(&self.step.model, label.components, c)
        return states

    def add_sites(self, States sites):
        """Add a label for each birth site, with its weight as the existence. Its first update skips P_S."""
        cdef Py_ssize_t k, count = self.step.label_count
        cdef Label* label
        self.labels.resize(max(self.labels.size(), count + sites.items.size() + 1))
        self.step.labels, self.step.first_site_node = self.labels.data(), self.node_count
        for k in range(len(sites)):
            label = &self.labels[count + k]
            start_label(label, <Component*>allocate(&self.posterior_arenas[0], self.step.model.stride))
            copy_component(&self.step.model, label.components, sites.items[k])
            label.existence, label.first_node = label.components.weight, self.node_count + k
        self.step.label_count += len(sites)
        self.node_count += len(sites)

    def load_scan(self, const double[:, ::1] points, window, units, uint64_t seed):
        """Sort a scan by its first three columns, and make room for its update. The density is not changed.

        `units` has a length for each column, or is None if they are the axes of the `window`.
        """
        cdef Cells* cells = &self.step.bucket_cells
        self.grid.fill(points, self.max_threads, window if units is None else None, units)
        cells[0] = self.grid.cells
        if units is not None or self.step.model.sensor.has_view:  # the scan's cells do not cover the labels
            extents = {axis: high - low for axis, (low, high) in enumerate(window)}
            counts = cell_counts(extents, self.step.label_count + 1)
            for axis in range(3):
                cells.count[axis] = counts.get(axis, 1)
                cells.low[axis] = window[axis][0] if axis in counts else 0
                cells.per_unit[axis] = counts[axis] / extents[axis] if axis in counts else 0
        self.step.model.sensor.flow_column = 0
        self.step.scan.measurements = <const double*>self.grid.cells.points
        self.step.scan.width = sizeof(Point) // sizeof(double)
        self.make_room(seed)

    def sorted_points(self):
        """The sorted points of the loaded scan, as a view that is valid until the next is loaded."""
        cdef Py_ssize_t count = self.step.scan.count, width = sizeof(Point) // sizeof(double)
        if not count:
            return np.empty((0, box_columns(&self.step.model)))
        points = np.asarray(<double[:count, :width]><double*>self.grid.cells.points)
        return points[:, :box_columns(&self.step.model)]

    def sorted_rows(self):
        return self.grid.rows()

    def set_sorted_rows(self, const int32_t[::1] rows):
        """Reorder the input rows of detections that lie at one point. Only the first of them counts."""
        cdef Py_ssize_t index
        if len(rows) != self.grid.size:
            raise ValueError("the rows do not fit the scan")
        for index in range(self.grid.size):
            self.grid.points[index].row = rows[index]

    def widen_scan(self, const double[:, ::1] measurements):
        """Set each sorted detection's whole measurement, perhaps followed by a newborn's velocity."""
        self.measurements = measurements
        note_width(&self.step.model, measurements.shape[1])
        self.step.scan.measurements = &measurements[0, 0] if len(measurements) else NULL
        self.step.scan.width = measurements.shape[1]

    cdef int make_room(self, uint64_t seed) except -1:
        cdef FilterStep* step = &self.step
        cdef Py_ssize_t most_labels = step.label_count + self.grid.size
        cdef int thread
        step.scan.cells = self.grid.cells
        step.seed = seed
        step.scan.count = self.grid.size
        step.threads = threads_for(step.label_count + step.scan.count, self.max_threads)
        step.gates = at_least(self.gates, step.label_count)
        step.scan.detections = at_least(self.detections, step.scan.count)
        step.unsettled = at_least(self.unsettled, step.label_count)
        step.scan.shared = at_least(self.shared, step.scan.count)
        step.leaders = at_least(self.leaders, step.label_count)
        step.next_members = at_least(self.next_members, step.label_count)
        if divides(&step.model):
            step.scan.descents = at_least(self.descents, step.scan.count)
            step.sisters = at_least(self.sisters, step.label_count)
            most_labels += step.label_count
        step.buckets = at_least(self.buckets, most_labels)
        at_least(self.order, most_labels)
        for thread in range(self.max_threads):
            clear_arena(&self.pair_arenas[thread])
        step.pair_arenas = self.pair_arenas.data()
        return 0

    def begin_update(self, double coasting_existence):
        """The posterior becomes the prior, and the prior's storage is freed for the new posterior."""
        cdef int thread
        self.posterior_arenas.swap(self.prior_arenas)
        for thread in range(self.max_threads):
            clear_arena(&self.posterior_arenas[thread])
        self.step.posterior_arenas = self.posterior_arenas.data()
        self.step.coasting_existence = coasting_existence
        self.step.tracks_ended = 0

    cdef void adopt_spare_labels(self, Py_ssize_t count) noexcept:
        self.labels.swap(self.spare_labels)
        self.step.labels = self.labels.data()
        self.step.label_count, self.step.first_site_node = count, INT32_MAX

    cdef int select(self, const int32_t* keys, Py_ssize_t items, vector[int32_t]* chosen) except -1:
        """List the items whose key is 0."""
        cdef int32_t* order = self.order.data()
        cdef Py_ssize_t share, shares = self.step.threads
        cdef vector[int32_t*] ends
        cdef vector[int32_t].iterator first
        ends.resize(shares)
        for share in prange(shares, nogil=True, num_threads=shares, schedule="static"):
            ends[share] = list_zeros(
                keys, share_start(items, share, shares), share_start(items, share + 1, shares), order
            )
        chosen.clear()
        for share in range(shares):
            first = self.order.begin() + share_start(items, share, shares)
            chosen.insert(chosen.end(), first, self.order.begin() + (ends[share] - order))
        return 0


cdef int32_t* list_zeros(
    const int32_t* keys, Py_ssize_t start, Py_ssize_t stop, int32_t* order
) noexcept nogil:
    """List the items with key 0 from `order[start]` on, without branching, and return the list's end."""
    cdef int32_t* end = order + start
    cdef Py_ssize_t item
    for item in range(start, stop):
        end[0] = item
        end += keys[item] == 0
    return end
