# The chance that a link of the window is right.

from libc.math cimport NAN
from libc.stdint cimport int32_t

from glmbx.models.records cimport NONE
from glmbx.native.odds cimport odds_of
from glmbx.smoothing.window.links cimport DetectionNode, Place, Window, before, node_at


cdef inline double beyond_cuts(const DetectionNode* own, double cut, double far_cut) noexcept nogil:
    """Return the odds that replacing a detection adds to those of cutting a link to it.

    The case in which the links on both its sides are cut is counted already, so it is subtracted.
    """
    if not far_cut:
        return odds_of(own.replaced)
    return max(odds_of(own.replaced) - cut * far_cut, 0.0) / (1 + far_cut)


cdef inline double cut_odds(const Window* window, Place place) noexcept nogil:
    """Return the odds that the track before this detection goes on otherwise."""
    return odds_of(max(node_at(window, place).cut_before, node_at(window, before(window, place)).cut_after))


cdef inline double link_probability(const Window* window, Place place, double existence) noexcept nogil:
    """Return the probability that `place` follows the track's last detection of an earlier frame.

    It comes from the odds of the alternatives. Other sensors' detections may lie between the two: a cut
    beside one of them parts the two, but its replacement does not. At a track's end, replacing the detection
    and cutting the link are the same alternative.
    """
    cdef const DetectionNode* own = node_at(window, place)
    cdef int32_t frame = window.scans[place.scan].frame
    cdef Place entry = place
    cdef double cut = 0, others = 0
    while node_at(window, entry).earlier != NONE and window.scans[before(window, entry).scan].frame == frame:
        cut += cut_odds(window, entry)
        entry = before(window, entry)
    if node_at(window, entry).earlier == NONE:
        return NAN
    cdef Place earlier = before(window, entry)
    cdef const DetectionNode* last = node_at(window, earlier)
    cut += cut_odds(window, entry)
    if own.later == NONE:
        cut = max(cut, odds_of(own.replaced))
    else:
        others += beyond_cuts(own, cut, odds_of(own.cut_after))
    if last.earlier == NONE and earlier.scan:
        cut = max(cut, odds_of(last.replaced))
    else:
        others += beyond_cuts(last, cut, odds_of(last.cut_before))
    if window.scans[earlier.scan].frame < frame - 1:
        others += odds_of(node_at(window, entry).gap_filled)
    # The whole track may be false. For a track of two detections, that is the same as cutting the link.
    if own.later != NONE or last.earlier != NONE or not earlier.scan:
        others += 1 / existence - 1
    return 1 / (1 + cut + others)
