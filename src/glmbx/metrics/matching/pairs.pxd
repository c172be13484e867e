from libc.stdint cimport int32_t
from libcpp.vector cimport vector


cdef struct NearPair:
    int32_t truth
    int32_t estimate
    double distance  # as a fraction of the cutoff


cdef class Pairs:
    # One list a thread. The pairs of one true object are successive, in one list.
    cdef vector[vector[NearPair]] shares
    cdef readonly Py_ssize_t estimate_limit  # above every `estimate`

    cdef int reset(self, int shares, Py_ssize_t estimate_limit) except -1
