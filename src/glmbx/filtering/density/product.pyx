"""The multi-object density, a product of GLMBs, and the buffers that its update works in."""

from cpython.buffer cimport PyBUF_WRITE
from cpython.memoryview cimport PyMemoryView_FromMemory
from cython.parallel cimport prange
from libc.stdint cimport INT32_MAX, int32_t, uint64_t
from libcpp.vector cimport vector

from glmbx.filtering.density.records cimport CAPS, FaintLane, FilterStep, Label, SureLane
from glmbx.models.contract cimport copy_component, load_model
from glmbx.models.records cimport Component, box_columns, component_at, divides, note_width
from glmbx.models.states cimport States
from glmbx.native.arena cimport allocate, clear_arena
from glmbx.native.buckets cimport share_start, threads_for
from glmbx.native.grid cimport Cells, Grid, Point
from glmbx.native.memory cimport aligned, at_least, grown, release, return_freed_memory
from glmbx.native.sieve cimport SIFTED_AT_ONCE

import numpy as np

from glmbx.errors import InputError
from glmbx.models.motion.displacement import NO_FIELD
from glmbx.native.grid import cell_counts

cdef enum:
    # A frame is refused if one gate holds more detections than both its label's share of FRAME_BUDGET and
    # LABEL_BUDGET.
    FRAME_BUDGET = 100_000_000
    LABEL_BUDGET = 20_000
    SCANS_A_SORTING = 4  # in so few, objects seldom move far from their neighbours in memory
    # The buffers are released once the density has shrunk by this factor, and by so many components more.
    SHRINKAGE = 3
    LEAST_RELEASED = 100_000
    RELEASES = 4  # scans in a row, since the storage of the lanes and the arenas is in use by turns


cdef class Density:
    """It has three lanes, each in spatial order: sure labels, general labels and faint histories.

    The general lane's components and joint hypotheses lie in an arena for each thread.
    """

    def __init__(self, record, limits, int threads):
        self.set_model(record)
        self.step.limits = limits
        self.step.threads, self.step.first_site_node = 1, INT32_MAX
        self.max_threads = threads
        self.grid = Grid()
        self.posterior_arenas.resize(threads)
        self.prior_arenas.resize(threads)
        self.pair_arenas.resize(threads)
        self.merges.resize(threads)
        self.sure_stores.resize(2)
        self.faint_stores.resize(2)

    def __len__(self):
        return sum(self.lane_sizes)

    @property
    def lane_sizes(self):
        """The numbers of sure labels, general labels and faint histories."""
        return self.step.sure.live, self.step.label_count, self.step.faint.count

    @property
    def tracks_ended(self):
        return self.step.tracks_ended

    def clear(self):
        self.step.label_count = self.step.sure.count = self.step.sure.live = self.step.faint.count = 0
        self.step.first_faint_node = self.node_count = 0

    def set_model(self, record):
        load_model(&self.step.model, record)
        self.record, self.field = record, NO_FIELD

    def set_wide_uncertainty(self, double variance):
        self.step.model.sensor.wide_uncertainty = variance

    def take_truncation_loss(self):
        """The probability that each of `limits.CAPS` has cut off since this was last called."""
        cuts = [self.step.cut[cap] / 1e6 for cap in range(<int>CAPS)]
        for cap in range(<int>CAPS):
            self.step.cut[cap] = 0
        return cuts

    def set_field(self, field):
        cdef const double[::1] values
        self.field, self.step.model.motion.field = field, 0
        if len(field):
            values = field
            self.step.model.motion.field = <size_t>&values[0]

    def set_limits(self, limits):
        self.step.limits = limits

    @property
    def threads(self):
        return self.max_threads

    def states(self):
        """All the components, in the order of their numbers."""
        cdef States states = States.__new__(States)
        states.model, states.record, states.owner = self.step.model, self.record, self
        states.threads = threads_for(8 * self.node_count, self.max_threads)
        self.list_components(&states.items)
        return states

    cdef int list_components(self, vector[ComponentPointer]* listed) except -1:
        cdef const FilterStep* step = &self.step
        cdef const Label* label
        cdef Py_ssize_t index, c
        listed.resize(self.node_count)
        for index in range(step.sure.count):
            listed[0][index] = component_at(&step.model, step.sure.components, index)
        for index in range(step.label_count):
            label = &step.labels[index]
            for c in range(label.count):
                listed[0][label.first_node + c] = component_at(&step.model, label.components, c)
        for index in range(step.faint.count):
            listed[0][step.first_faint_node + index] = component_at(&step.model, step.faint.components, index)
        return 0

    def add_labels(self, States states, const int32_t[::1] tracks):
        """Add a label for each state, with its weight as the existence. Its first update skips P_S.

        A birth site's track is NONE.
        """
        cdef Py_ssize_t k, count = self.step.label_count
        cdef Label* label
        self.labels.resize(max(self.labels.size(), count + states.items.size() + 1))
        self.step.labels = self.labels.data()
        self.step.first_site_node = min(self.step.first_site_node, self.node_count)
        for k in range(len(states)):
            label = &self.labels[count + k]
            start_label(label, <Component*>allocate(&self.posterior_arenas[0], self.step.model.stride))
            copy_component(&self.step.model, label.components, states.items[k])
            label.existence, label.first_node = label.components.weight, self.node_count + k
            # A site's labels of successive frames may stand for one object, and only a group can merge them.
            label.is_tentative, label.track = False, tracks[k]
        self.step.label_count += len(states)
        self.node_count += len(states)

    def load_scan(self, const double[:, ::1] points, window, units, uint64_t seed):
        """Sort a scan by its first three columns, and make room for its update. The density is not changed.

        `units` has a length for each column, or is None if they are the axes of the `window`.
        """
        cdef Cells* cells = &self.step.bucket_cells
        self.grid.fill(points, self.max_threads, window if units is None else None, units)
        cells[0] = self.grid.cells
        if units is not None or self.step.model.sensor.has_view:  # the scan's cells do not cover the labels
            extents = {axis: high - low for axis, (low, high) in enumerate(window)}
            counts = cell_counts(extents, len(self) + 1)
            for axis in range(3):
                cells.count[axis] = counts.get(axis, 1)
                cells.low[axis] = window[axis][0] if axis in counts else 0
                cells.per_unit[axis] = counts[axis] / extents[axis] if axis in counts else 0
        self.step.model.sensor.flow_column = 0
        self.step.scan.measurements = <const double*>self.grid.cells.points
        self.step.scan.width, self.step.scan.is_bare = sizeof(Point) // sizeof(double), True
        self.make_room(seed)

    def sorted_points(self):
        """The sorted points of the loaded scan, as a view that is valid until the next is loaded."""
        cdef Py_ssize_t count = self.step.scan.count
        if not count:
            return np.empty((0, box_columns(&self.step.model)))
        memory = PyMemoryView_FromMemory(<char*>self.grid.cells.points, count * sizeof(Point), PyBUF_WRITE)
        shape = count, box_columns(&self.step.model)
        return np.ndarray(shape, float, memory, 0, (sizeof(Point), sizeof(double)))

    def sorted_rows(self):
        return self.grid.rows()

    def set_sorted_rows(self, const int32_t[::1] rows):
        """Reorder the input rows of detections that lie at one point. Only the first of them counts."""
        cdef Py_ssize_t index
        if len(rows) != self.grid.size:
            raise ValueError("the rows do not fit the scan")
        for index in range(self.grid.size):
            (<Point*>self.grid.cells.points)[index].row = rows[index]

    def widen_scan(self, const double[:, ::1] measurements):
        """Set each sorted detection's whole measurement, perhaps followed by a newborn's velocity."""
        self.measurements = measurements
        note_width(&self.step.model, measurements.shape[1])
        self.step.scan.measurements = &measurements[0, 0] if len(measurements) else NULL
        self.step.scan.width, self.step.scan.is_bare = measurements.shape[1], False

    cdef int make_room(self, uint64_t seed) except -1:
        cdef FilterStep* step = &self.step
        cdef Py_ssize_t items = step.sure.live + step.label_count + step.faint.count
        cdef Py_ssize_t slots = step.sure.live
        cdef int thread
        self.release_buffers()
        step.scan.sieve.cells = self.grid.cells
        step.scan.sieve.xs = at_least(self.sieve_places, 2 * self.grid.size + SIFTED_AT_ONCE)
        step.scan.sieve.ys = step.scan.sieve.xs + self.grid.size
        step.seed, step.sorts_sure = seed, self.scans_since_sorting + 1 >= SCANS_A_SORTING
        step.scan.count = self.grid.size
        step.threads = threads_for(items + step.scan.count, self.max_threads)
        step.gate_budget = max(<Py_ssize_t>LABEL_BUDGET, FRAME_BUDGET // max(items, 1))
        step.scan.detections = aligned(self.detections, step.scan.count)
        step.scan.is_left = at_least(self.is_left, step.scan.count)
        step.scan.contest_of = at_least(self.contest_of, step.scan.count)
        step.gates = at_least(self.gates, step.label_count)
        step.claims = at_least(self.claims, step.sure.live)
        step.sure_buckets = at_least(self.sure_buckets, slots)
        step.sure_rows = at_least(self.sure_rows, slots)
        step.faint_batches = at_least(self.faint_batches, batch_count(step.faint.count))
        self.spare_sure_lane(slots, &step.next_sure)
        self.resting_labels = step.label_count
        if divides(&step.model):
            step.scan.descents = at_least(self.descents, step.scan.count)
        for thread in range(self.max_threads):
            clear_arena(&self.pair_arenas[thread])
        step.pair_arenas = self.pair_arenas.data()
        return 0

    cdef void release_buffers(self) noexcept:
        """Once the density has shrunk, free the large buffers that hold nothing between scans."""
        if SHRINKAGE * self.node_count + LEAST_RELEASED < self.most_nodes:
            self.most_nodes, self.releases_due = 0, RELEASES
        self.most_nodes = max(self.most_nodes, self.node_count)
        if not self.releases_due:
            return
        self.releases_due -= 1
        release(self.spare_labels)
        release(self.sure_stores[1].labels)
        release(self.sure_stores[1].components)
        release(self.faint_stores[1].components)
        release(self.faint_stores[1].origins)
        release(self.gates)
        release(self.contests)
        release(self.contest_points)
        release(self.rivals)
        release(self.partition_scratch)
        return_freed_memory()

    cdef int widen_general_lane(self, Py_ssize_t count) except -1:
        """Give the general lane `count` labels for this scan. Those that it has, and their gates, stay."""
        cdef FilterStep* step = &self.step
        cdef Py_ssize_t most_labels = count * (1 + divides(&step.model)) + step.scan.count
        step.labels, step.gates, step.label_count = grown(self.labels, count), grown(self.gates, count), count
        step.unsettled = at_least(self.unsettled, count)
        step.leaders = at_least(self.leaders, count)
        step.next_members = at_least(self.next_members, count)
        if divides(&step.model):
            step.sisters = at_least(self.sisters, count)
        step.buckets = at_least(self.buckets, most_labels)
        at_least(self.order, most_labels)
        return 0

    cdef int widen_sure_lane(self, Py_ssize_t slots) except -1:
        """Give `next_sure` so many slots, and keep those that it has."""
        cdef FilterStep* step = &self.step
        cdef SureStore* store = &self.sure_stores[1]
        step.next_sure.labels, step.next_sure.order = grown(store.labels, slots), grown(store.order, slots)
        step.next_sure.components = <Component*>grown(store.components, slots * step.model.stride)
        step.sure_buckets, step.sure_rows = grown(self.sure_buckets, slots), grown(self.sure_rows, slots)
        return 0

    cdef int refuse_wide_gates(self) except -1:
        """Leave the density as it was before the scan, and raise an error."""
        self.step.label_count = self.resting_labels
        raise InputError(
            f"a gate holds more than {self.step.gate_budget:,} detections, the limit for {len(self):,} "
            "labels: the noises or birth_speed are too large for so crowded a frame, or are in another unit"
        )

    cdef int spare_sure_lane(self, Py_ssize_t slots, SureLane* lane) except -1:
        cdef SureStore* store = &self.sure_stores[1]
        lane.count = lane.live = 0
        lane.labels, lane.order = at_least(store.labels, slots), at_least(store.order, slots)
        lane.components = <Component*>at_least(store.components, slots * self.step.model.stride)
        return 0

    cdef int spare_faint_lane(self, Py_ssize_t count, FaintLane* lane) except -1:
        cdef FaintStore* store = &self.faint_stores[1]
        lane.count, lane.origins = count, at_least(store.origins, count)
        lane.components = <Component*>aligned(store.components, count * self.step.model.stride)
        return 0

    def begin_update(self):
        """The posterior becomes the prior, and the prior's storage is freed for the new posterior."""
        cdef int thread
        self.posterior_arenas.swap(self.prior_arenas)
        for thread in range(self.max_threads):
            clear_arena(&self.posterior_arenas[thread])
            self.merges[thread].made.clear()
        self.step.posterior_arenas, self.step.merges = self.posterior_arenas.data(), self.merges.data()
        self.step.tracks_ended = 0
        self.scans_since_sorting = 0 if self.step.sorts_sure else self.scans_since_sorting + 1

    cdef void adopt_spare_lanes(self, SureLane sure, Py_ssize_t label_count, FaintLane faint) noexcept:
        self.labels.swap(self.spare_labels)
        self.sure_stores[0].labels.swap(self.sure_stores[1].labels)
        self.sure_stores[0].components.swap(self.sure_stores[1].components)
        self.sure_stores[0].order.swap(self.sure_stores[1].order)
        self.faint_stores[0].components.swap(self.faint_stores[1].components)
        self.faint_stores[0].origins.swap(self.faint_stores[1].origins)
        self.step.sure, self.step.faint, self.step.labels = sure, faint, self.labels.data()
        self.step.label_count, self.step.first_site_node = label_count, INT32_MAX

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
