"""A division is reported once the second daughter is confirmed. The first then gets a new track too."""

from libc.math cimport NAN
from libc.stdint cimport int32_t
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from glmbx.filtering.density.product cimport Density, as_origin, mother_of
from glmbx.filtering.density.records cimport UNREPORTED, FilterStep
from glmbx.models.records cimport NONE


cdef struct Names:
    # Where a label of either lane keeps these.
    int32_t* track
    int32_t* origin


def name_daughters(Density density, columns, int32_t first_new_track):
    """Write the daughters' tracks and origins, and `parent` in the columns that `estimate` returned.

    A second daughter whose sister is not reported with her has no parent.
    """
    cdef int32_t[::1] track = columns["track"], parent = columns["parent"]
    cdef double[::1] link_probability = columns["link_probability"]
    cdef const FilterStep* step = &density.step
    cdef unordered_map[int32_t, int32_t*] second_origins  # by the mother's track
    cdef vector[Names] reported
    cdef Names label
    cdef Py_ssize_t row
    for row in range(step.sure.count):
        if step.sure_rows[row] != UNREPORTED:
            reported.push_back(Names(&step.sure.labels[row].track, &step.sure.labels[row].origin))
    for row in range(step.label_count):
        if step.labels[row].reported:
            label = Names(&step.labels[row].track, &step.labels[row].origin)
            reported.push_back(label)
            if label.track[0] >= first_new_track and mother_of(label.origin[0]) != NONE:
                second_origins[mother_of(label.origin[0])] = label.origin
                label.origin[0] = NONE
    for row in range(len(track) if second_origins.size() else 0):
        if second_origins.count(track[row]):
            label = reported[row]
            second_origins[track[row]][0] = label.origin[0] = as_origin(track[row])
            track[row] = label.track[0] = density.tracks_confirmed
            link_probability[row] = NAN
            density.tracks_confirmed += 1
    for row in range(len(track)):
        parent[row] = mother_of(reported[row].origin[0])
