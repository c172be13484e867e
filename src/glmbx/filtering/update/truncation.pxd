from glmbx.filtering.density.records cimport FilterStep
from glmbx.filtering.update.hypotheses cimport Group
from glmbx.native.arena cimport Arena


cdef int store_posterior(FilterStep* step, Group* group, Arena* arena) except -1 nogil
