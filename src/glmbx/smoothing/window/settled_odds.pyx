"""The odds against the filter's links that later scans have left standing.

A history that rivals the chosen one is refuted in time, or else merges into it. So the odds at a merge
are final, and they fall on the links in which the two histories differ.
"""

from cython.parallel cimport prange
from libc.stdint cimport int32_t, uint16_t
from libcpp.vector cimport vector

from glmbx.filtering.density.records cimport Merge, Node
from glmbx.filtering.estimation.columns cimport address
from glmbx.models.records cimport NONE
from glmbx.native.atomic cimport atomic_raise_to
from glmbx.native.buckets cimport threads_for
from glmbx.native.memory cimport prefetch
from glmbx.native.odds cimport packed_odds
from glmbx.smoothing.window.links cimport LagWindow, Place, Window, before, node_at, same

cdef enum:
    MOST_LINKS = 6  # two histories are followed back over so many, to find where they parted
    LOOK_AHEAD = 8


ctypedef const Node* Nodes


cdef inline void doubt(
    const Window* window, Place place, uint16_t* field, uint16_t odds, uint16_t least
) noexcept nogil:
    atomic_raise_to(field, odds)
    if odds >= least:
        window.scans[place.scan].dirty[place.index] = 1


cdef void spread_merge(
    const Window* window, const Nodes* histories, int32_t scan, const Merge* merge, uint16_t least
) noexcept nogil:
    """Do nothing unless the heavier history's links are the window's, as far back as the two differ."""
    cdef Place differing[MOST_LINKS]  # the later detection of each link that the rival lacks
    cdef Place later = Place(scan, merge.detection), replaced = later
    cdef int32_t own = merge.parent, rival = merge.rival, taken, rival_taken
    cdef int k, count = 0, links = 0, unlike = 0
    cdef bint differs = False, has_met = False
    while scan > 1 and own != NONE and links < MOST_LINKS and not has_met:
        scan -= 1
        taken = histories[scan][own].detection
        rival_taken = histories[scan][rival].detection if rival != NONE else NONE
        if taken != rival_taken:
            differs, unlike, replaced = True, unlike + 1, Place(scan, taken)
        if taken != NONE:
            if not same(before(window, later), Place(scan, taken)):
                return
            differing[count] = later
            count, links = count + differs, links + 1
            later, differs = Place(scan, taken), taken != rival_taken
            has_met = own == rival or (count and taken == rival_taken)
        own, rival = histories[scan][own].parent, histories[scan][rival].parent if rival != NONE else NONE
    cdef uint16_t odds = packed_odds(merge.odds)
    if has_met and unlike == 1 and replaced.index != NONE:
        doubt(window, replaced, &node_at(window, replaced).replaced, odds, least)
        return
    # Histories that never met are two objects', and the earlier links of each hold under both.
    for k in range(count if has_met else min(count, 1)):
        doubt(window, differing[k], &node_at(window, differing[k]).cut_before, odds, least)


def settle_odds(LagWindow lag, int first_new, double least_odds):
    """Write the odds of the merges from the scan `first_new` on. A link with `least_odds` becomes dirty."""
    cdef const Window* window = &lag.window
    cdef vector[Nodes] histories
    cdef const Merge* merges
    cdef Py_ssize_t k, count
    cdef int32_t scan
    cdef uint16_t least = packed_odds(least_odds)
    histories.push_back(NULL)
    for past in lag.past:
        histories.push_back(<Nodes>address(past.nodes))
    for scan in range(max(first_new, 2), window.last + 1):
        merges, count = <const Merge*>address(lag.past[scan - 1].merges), len(lag.past[scan - 1].merges)
        for k in prange(count, nogil=True, num_threads=threads_for(count, window.threads), schedule="static"):
            if k + LOOK_AHEAD < count:
                prefetch(window.scans[scan].detection_nodes + merges[k + LOOK_AHEAD].detection)
                prefetch(histories[scan - 1] + merges[k + LOOK_AHEAD].parent)
            spread_merge(window, histories.data(), scan, &merges[k], least)
