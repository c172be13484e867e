from libc.stdint cimport int32_t

from glmbx.smoothing.relinking.options cimport Offers
from glmbx.smoothing.window.links cimport Place, Window


cdef int offer_splits(const Window* window, Place last, double usual, Offers* offers) except -1 nogil
cdef int offer_mothers(const Window* window, int32_t cut, Place tail, Offers* offers) except -1 nogil
