from glmbx.tracking.density cimport Scan
from glmbx.tracking.hypotheses cimport Group


cdef int build_prior(const Scan* scan, Group* group) except -1 nogil
