from libc.stdint cimport int32_t, uint8_t

cdef enum:
    BLOCK_BITS = 8
    BLOCK = 256  # true slots whose encounters are stored together, so that one byte names the slot


cdef packed struct Encounter:
    double distance
    int32_t estimate  # a slot


cdef struct EncounterView:
    Py_ssize_t blocks
    const int32_t* starts  # of each block, and the end
    const uint8_t* truth  # the slot within its block
    const Encounter* encounters


cdef class Encounters:
    cdef EncounterView view
    cdef uint8_t[::1] memory
