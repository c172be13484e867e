from glmbx.filtering.density.records cimport FilterStep
from glmbx.filtering.update.hypotheses cimport Group


cdef int build_prior(FilterStep* step, Group* group) except -1 nogil
