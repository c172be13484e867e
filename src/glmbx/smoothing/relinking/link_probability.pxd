# The chance that a link of the window is right.

from libc.math cimport NAN

from glmbx.models.records cimport NONE
from glmbx.native.odds cimport odds_of
from glmbx.smoothing.window.links cimport DetectionNode, Place, Window, before, node_at


cdef inline double beyond_cuts(const DetectionNode* own, double cut, double far_cut) noexcept nogil:
    """Return the odds that replacing a detection adds to those of cutting a link to it.

    The case in which the links on both its sides are cut is counted already, so it is subtracted.
    """
    return max(odds_of(own.replaced) - cut * far_cut, 0.0) / (1 + far_cut)


cdef inline double link_probability(const Window* window, Place place, double existence) noexcept nogil:
    """Return the probability of the link into `place`, from the odds of the alternatives to it.

    At a track's end, replacing the detection and cutting the link are the same alternative.
    """
    cdef const DetectionNode* own = node_at(window, place)
    if own.earlier == NONE:
        return NAN
    cdef Place earlier = before(window, place)
    cdef const DetectionNode* last = node_at(window, earlier)
    cdef double cut = odds_of(max(own.cut_before, last.cut_after)), others = 0
    if own.later == NONE:
        cut = max(cut, odds_of(own.replaced))
    else:
        others += beyond_cuts(own, cut, odds_of(own.cut_after))
    if last.earlier == NONE and earlier.frame:
        cut = max(cut, odds_of(last.replaced))
    else:
        others += beyond_cuts(last, cut, odds_of(last.cut_before))
    if own.earlier_gap > 1:
        others += odds_of(own.gap_filled)
    # The whole track may be false. For a track of two detections, that is the same as cutting the link.
    if own.later != NONE or last.earlier != NONE or not earlier.frame:
        others += 1 / existence - 1
    return 1 / (1 + cut + others)
