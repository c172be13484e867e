"""A division is reported once the second daughter is confirmed. The first then gets a new track too."""

from libc.math cimport NAN
from libc.stdint cimport int32_t
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from glmbx.filtering.density.product cimport Density, as_origin, mother_of
from glmbx.filtering.density.records cimport Label
from glmbx.models.records cimport NONE


def name_daughters(Density density, columns, int32_t first_new_track):
    """Write the daughters' tracks and origins, and `parent` in the columns that `estimate` returned.

    A second daughter whose sister is not reported with her has no parent.
    """
    cdef int32_t[::1] track = columns["track"], parent = columns["parent"]
    cdef double[::1] link_probability = columns["link_probability"]
    cdef unordered_map[int32_t, Label*] second_daughters
    cdef vector[Label*] reported
    cdef Label* label
    cdef Py_ssize_t row
    for row in range(density.step.label_count):
        label = &density.step.labels[row]
        if not label.reported:
            continue
        reported.push_back(label)
        if label.track >= first_new_track and mother_of(label) != NONE:
            second_daughters[mother_of(label)] = label
            label.origin = NONE
    for row in range(len(track) if second_daughters.size() else 0):
        label = reported[row]
        if second_daughters.count(label.track):
            label.origin = as_origin(label.track)
            second_daughters[label.track].origin = label.origin
            track[row] = label.track = density.tracks_confirmed
            link_probability[row] = NAN
            density.tracks_confirmed += 1
    for row in range(len(track)):
        parent[row] = mother_of(reported[row])
