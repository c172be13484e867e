from glmbx.smoothing.relinking.assignment cimport Revision


cdef int assign_with_divisions(Revision* revision) except -1 nogil
