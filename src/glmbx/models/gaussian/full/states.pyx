"""Many full-covariance Gaussians, wherever they are stored, for a motion or a sensor to work on in place."""

from cython.parallel cimport prange
from libc.stdint cimport int64_t

from glmbx.models.gaussian.full.kalman cimport correct, projection_of, put_out_of_view
from glmbx.models.records cimport HEADER_DOUBLES, MAX_COLUMNS, MAX_ENTRIES, Component
from glmbx.native.buckets cimport threads_for

import numpy as np

LARGEST_STATE, LARGEST_MEASUREMENT, HEADER = MAX_ENTRIES, MAX_COLUMNS, HEADER_DOUBLES


cdef class States:
    """The components of a density, or some rows of an array of `model["stride"]` bytes a row."""

    def __init__(self, model, double[:, ::1] rows, const int64_t[::1] chosen=None, int threads=1):
        cdef Py_ssize_t k, count = len(rows) if chosen is None else len(chosen)
        self.model, self.owner, self.threads = model, rows, threads_for(8 * count, threads)
        if rows.shape[1] * <Py_ssize_t>sizeof(double) != self.model.stride:
            raise ValueError("the rows do not fit the model")
        self.items.resize(count)
        for k in range(count):
            self.items[k] = <Component*>&rows[k if chosen is None else chosen[k], 0]

    def __len__(self):
        return self.items.size()

    cdef States like(self):
        cdef States other = States.__new__(States)
        other.model, other.threads, other.owner = self.model, self.threads, self.owner
        return other

    def part(self, Py_ssize_t start, Py_ssize_t stop):
        cdef States other = self.like()
        other.items.assign(self.items.begin() + start, self.items.begin() + min(stop, len(self)))
        return other

    def put_out_of_view(self):
        cdef size_t k
        for k in range(self.items.size()):
            put_out_of_view(&self.model, self.items[k])

    def miss_probabilities(self):
        """The probability that each state is missed. The states must have been projected."""
        return np.array([projection_of(&self.model, self.items[k]).miss for k in range(self.items.size())])

    def correct(self, const double[:, ::1] measurements):
        """Update each state with its row of `measurements`. The states must have been projected."""
        cdef Py_ssize_t k, count = self.items.size()
        for k in prange(count, nogil=True, num_threads=self.threads, schedule="static"):
            if projection_of(&self.model, self.items[k]).peak:
                correct(&self.model, self.items[k], &measurements[k, 0], self.items[k])
