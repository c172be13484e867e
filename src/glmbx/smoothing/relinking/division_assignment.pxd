from glmbx.smoothing.relinking.assignment cimport Revision


cdef int assign_with_splits(Revision* revision) except -1 nogil
