from glmbx.tracking.hypotheses cimport Search


cdef int sample_assignments(Search* search, int sweeps) except -1 nogil
