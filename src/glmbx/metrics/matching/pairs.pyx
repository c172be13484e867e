"""A sparse table of distances between true and estimated objects, or tracks."""

import numpy as np

from libc.stdint cimport int32_t, int64_t


cdef class Pairs:
    """The kernels fill it in place, so that its memory serves frame after frame."""

    def __len__(self):
        cdef size_t share, count = 0
        for share in range(self.shares.size()):
            count += self.shares[share].size()
        return count

    def arrays(self):
        """A copy, as the true members, the estimated members and the distances."""
        truth, estimate = np.empty((2, len(self)), np.int64)
        distance = np.empty(len(self))
        cdef int64_t[::1] truths = truth, estimates = estimate
        cdef double[::1] distances = distance
        cdef size_t share, index, row = 0
        cdef NearPair pair
        for share in range(self.shares.size()):
            for index in range(self.shares[share].size()):
                pair = self.shares[share][index]
                truths[row], estimates[row], distances[row] = pair.truth, pair.estimate, pair.distance
                row += 1
        return truth, estimate, distance

    def fill(self, const int64_t[::1] truth, const int64_t[::1] estimate, const double[::1] distance):
        """Replace its pairs by these, in which those of one true member are successive."""
        cdef Py_ssize_t row
        self.reset(1, 0)
        for row in range(truth.shape[0]):
            self.shares[0].push_back(NearPair(<int32_t>truth[row], <int32_t>estimate[row], distance[row]))
            self.estimate_limit = max(self.estimate_limit, estimate[row] + 1)

    cdef int reset(self, int shares, Py_ssize_t estimate_limit) except -1:
        cdef int share
        self.shares.resize(shares)
        for share in range(shares):
            self.shares[share].clear()
        self.estimate_limit = estimate_limit
        return 0
