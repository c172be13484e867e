from libc.stdint cimport int32_t
from libcpp.vector cimport vector

from glmbx.smoothing.window.links cimport Place, Window

cdef extern from *:
    # An edge is dropped below this weight, relative to staying unassigned.
    const double LEAST_OPTION "1e-4"
    # The present links get this bonus in log weight, so that they are not traded for equal ones.
    const double HYSTERESIS "0.01"


cdef struct ProposedEdge:
    # This is a column that a row may take.
    Place head
    Place column
    double value  # the log of its weight over that of both staying unassigned
    bint is_plausible  # whether it rivals the row's present column, so that its holder should join


cdef struct ProposedDivision:
    # These are two columns that a row may take as its daughters.
    Place daughters[2]
    double value
    double merit  # `value`, less about what the heads that hold these columns would lose
    bint is_present


cdef cppclass Proposals:
    vector[ProposedEdge] found
    vector[ProposedDivision] divisions
    vector[int32_t] gated
    char own_cache_line[128]


cdef bint looks_forward(const Window* window, Place last) noexcept nogil
cdef int propose_tails(const Window* window, int32_t cut, Place last, Proposals* proposals) except -1 nogil
cdef int propose_heads(const Window* window, int32_t cut, Place tail, Proposals* proposals) except -1 nogil
cdef int propose_detections(
    const Window* window, int32_t scan, Place last, Place own, Place tail, Proposals* proposals
) except -1 nogil
