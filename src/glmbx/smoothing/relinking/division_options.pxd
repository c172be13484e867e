from libc.stdint cimport int32_t

from glmbx.smoothing.relinking.options cimport Proposals
from glmbx.smoothing.window.links cimport Place, Window


cdef int propose_divisions(
    const Window* window, Place last, double usual, Proposals* proposals
) except -1 nogil
cdef int propose_mothers(const Window* window, int32_t cut, Place tail, Proposals* proposals) except -1 nogil
