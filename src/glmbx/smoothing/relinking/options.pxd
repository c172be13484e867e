from libc.stdint cimport int32_t
from libcpp.vector cimport vector

from glmbx.smoothing.relinking.replay cimport Head
from glmbx.smoothing.window.links cimport Place, Window

cdef extern from *:
    # An option is dropped below this weight against staying single.
    const double LEAST_OPTION "1e-4"
    # The present links get this bonus, so that they are not traded for equals.
    const double HYSTERESIS "0.01"


cdef struct Offer:
    # A column that a row may have.
    Place head
    Place column
    double value  # the log of the weight over those of both staying single
    bint is_plausible  # beside what the row has now, so that the column's holder is worth bringing in


cdef struct SplitOffer:
    # Two columns that a row may have as its daughters.
    Place daughters[2]
    double value
    double merit  # that, less what the heads that hold them would lose
    bint is_present


cdef cppclass Offers:
    vector[Offer] found
    vector[SplitOffer] splits
    vector[int32_t] gated
    char own_cache_line[128]


cdef double tail_weight(const Window* window, const Head* head, Place tail, double gate) noexcept nogil
cdef bint looks_forward(const Window* window, Place last) noexcept nogil
cdef int offer_tails(const Window* window, int32_t cut, Place last, Offers* offers) except -1 nogil
cdef int offer_heads(const Window* window, int32_t cut, Place tail, Offers* offers) except -1 nogil
cdef int offer_detections(
    const Window* window, int32_t frame, Place last, Place own, Place tail, Offers* offers
) except -1 nogil
