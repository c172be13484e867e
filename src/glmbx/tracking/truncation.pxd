from glmbx.tracking.arena cimport Arena
from glmbx.tracking.density cimport Scan
from glmbx.tracking.hypotheses cimport Group


cdef int store_posterior(const Scan* scan, Group* group, Arena* arena) except -1 nogil
