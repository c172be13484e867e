"""Start the smoother's links from the filter's association history."""

from cython.parallel cimport prange
from libc.stdint cimport int32_t, uint16_t
from libcpp.vector cimport vector

from glmbx.models.records cimport NONE
from glmbx.native.atomic cimport atomic_raise_to, atomic_replace
from glmbx.native.buckets cimport threads_for
from glmbx.native.memory cimport prefetch
from glmbx.native.odds cimport odds_of, packed_odds
from glmbx.smoothing.window.links cimport (
    DetectionNode, LagWindow, Place, Window, before, is_daughter, is_mother, link, node_at, nowhere, same
)


cdef enum:
    LOOK_AHEAD = 16  # traces
    RIVALRY = 10  # the odds of a swap may be this much above what one of its two detections suggests

# Where objects have a velocity, later scans have chosen among a label's histories. So the odds against the
# chosen one seldom exceed these, whatever they were at the time.
cdef double MOST_SETTLED_ODDS = 0.25


cdef struct Trace:
    # A trace follows one of the filter's tracks back in time.
    int32_t node  # its component in the current scan, or NONE once the trace has ended
    int32_t detection  # the detection that this component took
    Place later  # the detection that it took next
    uint16_t odds_against  # the largest that the filter gave between here and `later`


cdef inline void join(
    const Window* window, Trace* trace, Place here, bint is_new, uint16_t least
) noexcept nogil:
    """Link `here` to the trace's later detection if both are free, and mark uncertain links as dirty."""
    cdef Place later = trace.later
    if later.index == NONE:
        if here.scan < window.last and trace.odds_against >= least:
            window.scans[here.scan].dirty[here.index] = 1
        return
    cdef DetectionNode* linked = node_at(window, later)
    if same(before(window, later), here):
        if not is_new:
            trace.node = NONE  # the rest was linked with an earlier batch
    elif is_mother(window, here) or is_daughter(window, later):
        trace.node = NONE  # an earlier batch has put a division here
    elif node_at(window, here).later == NONE and linked.earlier == NONE:
        link(window, here, later)
        if trace.odds_against >= least or RIVALRY * odds_of(linked.cut_before) >= odds_of(least):
            window.scans[later.scan].dirty[later.index] = 1
        # These odds stand unless the link is revisited.
        if window.scans.model.motion.has_velocity:
            linked.replaced = min(trace.odds_against, packed_odds(MOST_SETTLED_ODDS))
        else:
            linked.cut_before = max(trace.odds_against, linked.cut_before)
    else:
        window.scans[here.scan].dirty[here.index] = window.scans[later.scan].dirty[later.index] = 1


def backtrack_links(
    LagWindow lag, histories, const int32_t[::1] anchor_scans, const int32_t[::1] anchor_nodes,
    int first_new, Py_ssize_t first_tentative, double least_odds,
):
    """Follow each track back from its component in its anchor scan, and link the detections that it took.

    `histories` has, for each component of each scan, its (parent, detection) and the odds against it. Where
    two tracks took one detection, the first keeps it. The other ends there if it is tentative, as those from
    `first_tentative` on are. Links that earlier batches made, before the scan `first_new`, stay.

    A track's ends become dirty, and so does each link against which the filter gave `least_odds` or more.
    """
    cdef const Window* window = &lag.window
    cdef Py_ssize_t k, count = len(anchor_nodes)
    cdef int threads = threads_for(count, window.threads)
    cdef const int32_t[:, ::1] nodes
    cdef const uint16_t[::1] odds_against
    cdef uint16_t least = packed_odds(least_odds)
    cdef vector[Trace] traces
    cdef Trace* trace
    cdef DetectionNode* detection_nodes
    cdef int32_t scan, node
    traces.assign(count, Trace(NONE, NONE, nowhere(), 0))
    for scan in range(window.last, 0, -1):
        nodes, odds_against = histories[scan - 1]
        detection_nodes = window.scans[scan].detection_nodes
        with nogil:
            for k in prange(count, num_threads=threads, schedule="static"):
                trace = &traces[k]
                if anchor_scans[k] == scan:
                    trace.node = anchor_nodes[k]
                    trace.odds_against = least if scan < window.last else 0
                trace.detection = NONE
                if trace.node != NONE:
                    trace.detection = nodes[trace.node, 1]
            for k in prange(count, num_threads=threads, schedule="static"):
                trace = &traces[k]
                if k + LOOK_AHEAD < count and trace[LOOK_AHEAD].detection != NONE:
                    prefetch(detection_nodes + trace[LOOK_AHEAD].detection)
                if trace.detection != NONE:
                    atomic_raise_to(&detection_nodes[trace.detection].slot, <int32_t>(count - k))
            for k in prange(count, num_threads=threads, schedule="static"):
                trace = &traces[k]
                if k + LOOK_AHEAD < count and trace[LOOK_AHEAD].detection != NONE:
                    prefetch(detection_nodes + trace[LOOK_AHEAD].detection)
                    if trace[LOOK_AHEAD].later.index != NONE:
                        prefetch(node_at(window, trace[LOOK_AHEAD].later))
                node = trace.node
                if node == NONE:
                    continue
                trace.node = nodes[node, 0]
                if trace.detection != NONE:
                    if atomic_replace(
                        &detection_nodes[trace.detection].slot, <int32_t>(count - k), <int32_t>NONE
                    ):
                        join(window, trace, Place(scan, trace.detection), scan >= first_new, least)
                        trace.later, trace.odds_against = Place(scan, trace.detection), 0
                    elif k < first_tentative:
                        trace.odds_against = least
                    else:
                        trace.node = NONE
                trace.odds_against = max(trace.odds_against, odds_against[node])
                if (nodes[node, 0] == NONE or k >= first_tentative) and trace.later.index != NONE:
                    window.scans[trace.later.scan].dirty[trace.later.index] = 1
