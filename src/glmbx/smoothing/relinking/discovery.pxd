from libc.stdint cimport int32_t
from libcpp.vector cimport vector

from glmbx.smoothing.window.links cimport Place, Window

cdef enum:
    MOST_DETECTIONS = 6


cdef struct NewTrack:
    double odds
    int count
    Place places[MOST_DETECTIONS]


cdef int discover_tracks(
    const Window* window, vector[int32_t]* scans, vector[NewTrack]* accepted
) except -1 nogil
