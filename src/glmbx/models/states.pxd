from libcpp.vector cimport vector

from glmbx.models.records cimport Component, StepModel


cdef class States:
    cdef StepModel model
    cdef vector[Component*] items
    cdef int threads
    cdef object owner, record

    cdef States under(self, record)
