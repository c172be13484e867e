# The exact search: every assignment that is not negligible, by branch and bound.

from libc.stdint cimport int32_t

from glmbx.filtering.update.hypotheses cimport (
    Option, Search, hold_columns, is_free, is_negligible, record_chosen
)
from glmbx.models.records cimport NONE


cdef inline int enumerate_from(Search* search, size_t member, double log_weight) except -1 nogil:
    """Record all ways to assign this member and those after it. Stops early if the steps run out."""
    cdef const Option* option
    cdef int32_t index
    search.steps_left -= 1
    if member == search.rows.size():
        return record_chosen(search, log_weight)
    for index in range(search.rows[member].start, search.rows[member].stop):
        option = &search.options[index]
        if search.steps_left < 0:
            break
        if is_negligible(search, log_weight + option.log_weight + search.log_bounds[member + 1]):
            break
        if is_free(search, option.column) and is_free(search, option.second):
            hold_columns(search, option, member)
            search.chosen[member] = index
            enumerate_from(search, member + 1, log_weight + option.log_weight)
            hold_columns(search, option, NONE)
    return 0
