# Remember the heads and tails that have been filtered, since each takes part in the revisions of many scans.
#
# An entry's key is a hash of the detections that went into it, so a change of links makes it stale by itself.
# What is recalled has the same bits as what would be worked out.

from libc.stdint cimport uint64_t
from libcpp.vector cimport vector

from glmbx.models.records cimport NONE, is_one_gaussian, stride_of
from glmbx.native.splitmix cimport scramble
from glmbx.smoothing.relinking.replay cimport (
    Head, Weight, copy_head, head_at, over, weight_afresh, weight_with
)
from glmbx.smoothing.window.links cimport Place, Window, after, before, is_daughter, is_mother, nowhere

cdef enum:
    MOST_RECALLED = 1 << 15
    HEAD_DOUBLES = 8  # room for all of a head but its state


cdef cppclass Recall:
    vector[uint64_t] head_keys, tail_keys
    vector[double] heads
    vector[Weight] tails


cdef inline Py_ssize_t head_doubles(const Window* window) noexcept nogil:
    return HEAD_DOUBLES + stride_of(&window.scans.model) // sizeof(double)


cdef inline int start_recall(const Window* window, Py_ssize_t dirty, Recall* recall) except -1 nogil:
    """Make room for about so many entries. One per-axis Gaussian is filtered as fast as it is looked up."""
    if is_one_gaussian(&window.scans.model):
        return 0
    cdef Py_ssize_t entries = min(dirty, <Py_ssize_t>MOST_RECALLED)
    recall.head_keys.resize(entries)
    recall.tail_keys.resize(entries)
    recall.heads.resize(entries * head_doubles(window))
    recall.tails.resize(entries)
    return 0


cdef inline uint64_t with_place(uint64_t key, Place place, bint is_kin) noexcept nogil:
    return scramble(key + (<uint64_t>place.scan << 33 | <uint64_t>place.index << 1 | is_kin))


cdef inline void recall_head(const Window* window, Place last, Head* head, Recall* recall) noexcept nogil:
    """The same as `head_at`."""
    if recall.head_keys.empty() or last.index == NONE:
        head_at(window, last, head)
        return
    cdef size_t entry = with_place(0, last, False) % recall.head_keys.size()
    cdef Head* stored = <Head*>&recall.heads[entry * head_doubles(window)]
    cdef Place place = last
    cdef uint64_t key = 0
    cdef int _
    for _ in range(window.head_memory + 1):
        key = with_place(key, place, place.scan and is_daughter(window, place))
        place = before(window, place)
        if place.index == NONE:
            break
    if recall.head_keys[entry] == key:
        copy_head(window, head, stored)
    else:
        head_at(window, last, head)
        copy_head(window, stored, head)
        recall.head_keys[entry] = key


cdef inline Weight recall_tail(const Window* window, Place tail, Recall* recall) noexcept nogil:
    """The same as `weight_afresh`."""
    if recall.tail_keys.empty():
        return weight_afresh(window, tail)
    cdef size_t entry = with_place(0, tail, False) % recall.tail_keys.size()
    cdef Place place = tail
    cdef uint64_t key = 0
    cdef int _
    for _ in range(window.memory + 1):
        key = with_place(key, place, is_mother(window, place))
        place = after(window, place)
        if place.index == NONE:
            break
    if recall.tail_keys[entry] != key:
        recall.tails[entry], recall.tail_keys[entry] = weight_afresh(window, tail), key
    return recall.tails[entry]


cdef inline double recalled_tail_weight(
    const Window* window, const Head* head, Place tail, double gate, Recall* recall
) noexcept nogil:
    """The same as `tail_weight`."""
    cdef Weight weight = weight_with(window, head, nowhere(), tail, gate)
    return over(weight, recall_tail(window, tail, recall)) if weight.value else 0
