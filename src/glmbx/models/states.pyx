"""Many objects' states, wherever they are stored, for Python to take through the contract in place."""

from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy

from glmbx.models.contract cimport (
    correct, correct_in_gate, filter_step, load_model, merge, miss_probability, move_only, predict,
    set_anchor, start_at, store_start
)
from glmbx.models.mixture cimport start_unseen
from glmbx.models.records cimport MAX_GAIN_DOUBLES, NONE, Component, Prediction
from glmbx.native.buckets cimport threads_for


cdef void advance(const StepModel* model, Component* state, const double* measurement) noexcept nogil:
    cdef double gains[MAX_GAIN_DOUBLES]
    filter_step(model, state, measurement, state, gains)


cdef void add_first_detection(
    const StepModel* model, Component** terms, const Prediction* predictions, size_t count, double gate,
    double* measurement, double* intensity,
) noexcept nogil:
    cdef Component born, seen
    cdef size_t k
    memcpy(born.state, measurement + model.sensor.start_column, model.layout.gaussian_size * sizeof(double))
    start_unseen(model, &born)
    born.weight = intensity[0]
    for k in range(count):
        seen.weight = correct_in_gate(model, &predictions[k], measurement, gate, &seen)
        seen.weight *= terms[k].weight * model.sensor.detection
        if seen.weight > 0 and born.weight > 0:
            merge(model, &born, &seen)
        elif seen.weight > 0:
            memcpy(&born, &seen, model.stride)
    store_start(model, &born, measurement)
    intensity[0] = born.weight


cdef class States:
    """The components of a density, or some rows of an array of `record["stride"]` bytes a row."""

    def __init__(self, record, double[:, ::1] rows, const int64_t[::1] chosen=None, int threads=1):
        cdef Py_ssize_t k, count = len(rows) if chosen is None else len(chosen)
        load_model(&self.model, record)
        self.record, self.owner, self.threads = record, rows, threads_for(8 * count, threads)
        if rows.shape[1] * <Py_ssize_t>sizeof(double) != self.model.stride:
            raise ValueError("the rows do not fit the model")
        self.items.resize(count)
        for k in range(count):
            self.items[k] = <Component*>&rows[k if chosen is None else chosen[k], 0]

    def __len__(self):
        return self.items.size()

    cdef States under(self, record):
        cdef States other = States.__new__(States)
        load_model(&other.model, record)
        other.record, other.threads, other.owner, other.items = record, self.threads, self.owner, self.items
        return other

    def with_record(self, record):
        return self.under(record)

    def number_anchors(self):
        """Let each state use the row of the atlases that has its own index."""
        cdef size_t k
        for k in range(self.items.size()):
            set_anchor(&self.model, self.items[k], k)

    def place(self, const double[:, ::1] gaussians):
        """Start undetected objects that have these full-covariance Gaussians in this frame."""
        cdef Component* born
        cdef size_t k
        for k in range(self.items.size()):
            born = self.items[k]
            memcpy(born.state, &gaussians[k, 0], self.model.layout.gaussian_size * sizeof(double))
            start_unseen(&self.model, born)
            born.detection, born.parent, born.state[self.model.layout.is_new] = NONE, NONE, True

    def start(self, const double[:, ::1] measurements):
        """Start each state at its row of `measurements`."""
        cdef size_t k
        for k in range(self.items.size()):
            start_at(&self.model, &measurements[k, 0], self.items[k])

    def move(self):
        cdef size_t k
        for k in range(self.items.size()):
            move_only(&self.model, self.items[k], self.items[k])

    def advance(self, const double[:, ::1] measurements, const int32_t[::1] taken):
        """Filter each state through the scan, in which it took this row of `measurements`, or NONE."""
        cdef Py_ssize_t k, count = self.items.size()
        for k in prange(count, nogil=True, num_threads=self.threads, schedule="static"):
            if taken[k] == NONE:
                advance(&self.model, self.items[k], NULL)
            else:
                advance(&self.model, self.items[k], &measurements[taken[k], 0])

    def miss(self):
        """Take each state through the scan undetected, and multiply its weight by the chance of that."""
        cdef Prediction ahead
        cdef size_t k
        for k in range(self.items.size()):
            predict(&self.model, self.items[k], &ahead)
            correct(&self.model, &ahead, NULL, self.items[k])
            self.items[k].weight *= miss_probability(&self.model, &ahead)

    def add_first_detections(self, double[:, ::1] measurements, double[::1] intensities, double gate):
        """Take the states for a Poisson intensity of objects that have never been detected.

        Each measurement holds the Gaussian of an object first seen there, and `intensities` that object's
        weight. The states that gate it are merged into both.
        """
        cdef vector[Prediction] predictions
        cdef Py_ssize_t k, count = len(measurements)
        predictions.resize(self.items.size())
        for k in range(len(self)):
            predict(&self.model, self.items[k], &predictions[k])
        for k in prange(count, nogil=True, num_threads=self.threads, schedule="static"):
            add_first_detection(
                &self.model, self.items.data(), predictions.data(), self.items.size(), gate,
                &measurements[k, 0], &intensities[k],
            )
