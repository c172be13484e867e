# One revision of the links is an assignment of rows to columns, in which any may stay unassigned.

from libc.stdint cimport int32_t
from libcpp.vector cimport vector

from glmbx.smoothing.window.links cimport Place

cdef enum:
    ABSENT = -2  # the column belongs to a track that is not among the rows, so no row may take it


cdef struct Row:
    Place head
    Place tail  # set only where the columns are one scan's detections
    Place own  # its column before the revision
    int32_t column  # after it, or NONE
    int32_t first_edge
    int32_t last_edge
    int wave
    double slack  # the weight of staying unassigned, over that of its column at the auction's price
    double leaving  # the same for all its moves that displace no other row
    double value  # the log weight of its column or its division
    int32_t division  # the index of its division, or NONE
    double division_odds  # the summed odds of the rejected divisions that would displace it


cdef struct Column:
    Place place
    int32_t holder
    int32_t first_edge  # in `by_column`
    int32_t last_edge
    double price
    double slack  # the relative weight of its staying free


cdef struct Edge:
    int32_t row
    int32_t column
    double value  # the log of its weight over that of its row and its column staying unassigned
    double slack


cdef struct Division:
    int32_t row
    int32_t columns[2]
    double value
    bint is_present


cdef cppclass Revision:
    vector[Division] divisions
    vector[Row] rows
    vector[Column] columns
    vector[Edge] edges
    vector[Edge] by_row
    vector[Edge] by_column


cdef int index_edges(Revision* revision) except -1 nogil
cdef void assign(Revision* revision) noexcept nogil
cdef void rank_edges(Revision* revision) noexcept nogil
cdef double odds_against(const Revision* revision, int32_t row) noexcept nogil
