"""The multi-object density, a product of GLMBs, and the buffers that its update works in."""

from libc.stdint cimport int32_t, uint64_t
from libcpp.vector cimport vector

from glmbx.spatial.buckets cimport bucket_order, threads_for
from glmbx.spatial.grid cimport Grid
from glmbx.spatial.memory cimport at_least
from glmbx.tracking.arena cimport clear_arena


cdef class Density:
    """Labels stand in spatial order. Their components and joint hypotheses lie in one arena a thread."""

    def __init__(self, parameters, int threads):
        self.scan.p = parameters
        self.scan.threads = 1
        self.max_threads = threads
        self.grid = Grid()
        self.posterior_arenas.resize(threads)
        self.prior_arenas.resize(threads)
        self.pair_arenas.resize(threads)

    def __len__(self):
        return self.scan.label_count

    def clear(self):
        self.scan.label_count = self.node_count = 0

    def set_parameters(self, parameters):
        self.scan.p = parameters

    def load_frame(self, const double[:, ::1] points, bounds, uint64_t seed):
        """Sort the frame's detections and make room for its update. The density is not yet changed."""
        cdef Scan* scan = &self.scan
        cdef int thread
        self.grid.fill(points, self.max_threads, bounds)
        scan.cells = self.grid.cells
        scan.seed = seed
        scan.detection_count = self.grid.size
        scan.threads = threads_for(scan.label_count + scan.detection_count, self.max_threads)
        scan.gates = at_least(self.gates, scan.label_count)
        scan.detections = at_least(self.detections, scan.detection_count)
        scan.shared_labels = at_least(self.shared_labels, scan.label_count)
        scan.shared_detections = at_least(self.shared_detections, scan.detection_count)
        scan.leaders = at_least(self.leaders, scan.label_count)
        scan.next_members = at_least(self.next_members, scan.label_count)
        scan.patches = at_least(self.patches, scan.label_count + scan.detection_count)
        at_least(self.order, scan.label_count + scan.detection_count)
        for thread in range(self.max_threads):
            clear_arena(&self.pair_arenas[thread])
        scan.pair_arenas = self.pair_arenas.data()

    def begin_update(self, double coasting_existence):
        """The posterior becomes the prior, and the prior's storage is freed for the new posterior."""
        cdef int thread
        self.posterior_arenas.swap(self.prior_arenas)
        for thread in range(self.max_threads):
            clear_arena(&self.posterior_arenas[thread])
        self.scan.posterior_arenas = self.posterior_arenas.data()
        self.scan.coasting_existence = coasting_existence
        self.tracks_ended = 0
        self.scan.tracks_ended = &self.tracks_ended

    cdef void adopt_spare_labels(self, Py_ssize_t count) noexcept:
        self.labels.swap(self.spare_labels)
        self.scan.labels = self.labels.data()
        self.scan.label_count = count

    cdef int select(self, const int32_t* keys, Py_ssize_t items, vector[int32_t]* chosen) except -1:
        """List the items whose key is 0."""
        cdef int32_t starts[2]
        cdef int32_t* order = self.order.data()
        with nogil:
            bucket_order(keys, items, 1, order, starts, self.scan.threads)
        chosen.assign(order, order + starts[1])
        return 0
