from libc.stdint cimport int32_t
from libcpp.vector cimport vector

from glmbx.native.grid cimport Cells

cdef enum:
    CROWDED_CELL = 16  # a cell of more points than this has them by rising x


cdef class Bins:
    cdef Cells cells  # without its `points`
    cdef readonly Py_ssize_t size
    cdef readonly double cutoff
    cdef vector[int32_t] starts, keys, rows
    cdef vector[double] coordinates  # of `rows`, point by point

    cdef Py_ssize_t lay_out(self, position) except -1
