"""A sparse table of distances between true and estimated objects, or tracks."""


cdef class Pairs:
    """The kernels fill it in place, so that its memory serves frame after frame."""

    def __len__(self):
        cdef size_t share, count = 0
        for share in range(self.shares.size()):
            count += self.shares[share].size()
        return count

    cdef int reset(self, int shares, Py_ssize_t estimate_limit) except -1:
        cdef int share
        self.shares.resize(shares)
        for share in range(shares):
            self.shares[share].clear()
        self.estimate_limit = estimate_limit
        return 0
