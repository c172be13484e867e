# One revision of the links as an assignment of rows to columns, in which any may also stay single.

from libc.stdint cimport int32_t
from libcpp.vector cimport vector

from glmbx.smoothing.window.links cimport Place

cdef enum:
    ABSENT = -2  # a column's holder is not among the rows, so no other may have it


cdef struct Chooser:
    Place head
    Place tail  # where one detection is being chosen; else nowhere
    Place own  # its column before the revision
    int32_t column  # after it, or NONE
    int32_t first_edge
    int32_t last_edge
    int wave
    double slack  # the weight of staying single, over that of its column at its price
    double value  # of its column or its split
    int32_t split  # the one that it has, or NONE
    double split_odds  # of the splits that would take its column from it


cdef struct Choice:
    Place place
    int32_t holder
    int32_t first_edge  # in `by_column`
    int32_t last_edge
    double price


cdef struct Edge:
    int32_t row
    int32_t column
    double value  # the log of its weight over those of its row and its column staying single
    double slack


cdef struct Split:
    int32_t row
    int32_t columns[2]
    double value
    bint is_present


cdef cppclass Revision:
    vector[Split] splits
    vector[Chooser] rows
    vector[Choice] columns
    vector[Edge] edges
    vector[Edge] by_row
    vector[Edge] by_column


cdef int index_edges(Revision* revision) except -1 nogil
cdef void assign(Revision* revision) noexcept nogil
cdef double odds_against(const Revision* revision, int32_t row) noexcept nogil
