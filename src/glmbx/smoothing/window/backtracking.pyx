"""Start the smoother's links from the filter's association history."""

from cython.parallel cimport prange
from libc.stdint cimport int32_t, uint16_t
from libcpp.vector cimport vector

from glmbx.models.records cimport NONE
from glmbx.native.atomic cimport atomic_raise_to, atomic_release
from glmbx.native.buckets cimport threads_for
from glmbx.native.memory cimport prefetch
from glmbx.native.odds cimport packed_odds
from glmbx.smoothing.window.links cimport (
    DetectionNode, LagWindow, Place, Window, before, is_daughter, is_mother, link, node_at, nowhere, same
)


cdef enum:
    LOOK_AHEAD = 16  # traces

# A link that no merge and no revision has touched keeps the filter's odds against it, up to these. Larger
# odds were for histories that later scans have refuted.
cdef double MOST_UNSEEN_ODDS = 0.003


cdef struct Trace:
    # A trace follows one of the filter's tracks back in time.
    int32_t node  # its component in the current scan, or NONE once the trace has ended
    int32_t detection  # the detection that this component took
    Place later  # the detection that it took next
    uint16_t odds_against  # the largest that the filter gave between here and `later`
    bint is_end  # whether its track ends in between, or lost a detection there to another


cdef struct Thresholds:
    uint16_t dirty  # odds from which a link is revised
    uint16_t unseen


cdef inline void join(
    const Window* window, Trace* trace, Place here, bint is_new, bint is_settled, Thresholds least
) noexcept nogil:
    """Link `here` to the trace's later detection if both are free, and mark uncertain links as dirty."""
    cdef Place later = trace.later
    if later.index == NONE:
        if here.scan < window.last and trace.is_end:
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
        if trace.is_end or (not is_settled and trace.odds_against >= least.dirty):
            window.scans[later.scan].dirty[later.index] = 1
        linked.replaced = min(trace.odds_against, least.dirty if not is_settled else least.unseen)
    else:
        window.scans[here.scan].dirty[here.index] = window.scans[later.scan].dirty[later.index] = 1


def backtrack_links(
    LagWindow lag, histories, const int32_t[::1] anchor_scans, const int32_t[::1] anchor_nodes,
    int first_new, int last_settled, Py_ssize_t first_tentative, double least_odds,
):
    """Follow each track back from its component in its anchor scan, and link the detections that it took.

    `histories` has, for each component of each scan, its (parent, detection) and the odds against it. Where
    two tracks took one detection, the first keeps it. The other ends there if it is tentative, as those from
    `first_tentative` on are. Links that earlier batches made, before the scan `first_new`, stay.

    A track's ends become dirty. After the scan `last_settled`, so does each link against which the filter
    gave `least_odds` or more.
    """
    cdef const Window* window = &lag.window
    cdef Py_ssize_t k, count = len(anchor_nodes)
    cdef int threads = threads_for(count, window.threads)
    cdef const int32_t[:, ::1] nodes
    cdef const uint16_t[::1] odds_against
    cdef Thresholds least = Thresholds(packed_odds(least_odds), packed_odds(MOST_UNSEEN_ODDS))
    cdef vector[Trace] traces
    cdef Trace* trace
    cdef DetectionNode* detection_nodes
    cdef int32_t* slot
    cdef int32_t scan, node
    traces.assign(count, Trace(NONE, NONE, nowhere(), 0, False))
    for scan in range(window.last, 0, -1):
        nodes, odds_against = histories[scan - 1]
        detection_nodes = window.scans[scan].detection_nodes
        with nogil:
            for k in prange(count, num_threads=threads, schedule="static"):
                trace = &traces[k]
                if anchor_scans[k] == scan:
                    trace.node = anchor_nodes[k]
                    trace.is_end = scan < window.last
                trace.detection = NONE
                if trace.node != NONE:
                    trace.detection = nodes[trace.node, 1]
            for k in prange(count, num_threads=threads, schedule="static"):
                prefetch(detection_nodes + traces[min(k + 2 * LOOK_AHEAD, count - 1)].detection)
                if traces[k].detection != NONE:
                    slot = &detection_nodes[traces[k].detection].slot
                    if threads > 1:
                        atomic_raise_to(slot, <int32_t>(count - k))
                    else:
                        slot[0] = max(slot[0], <int32_t>(count - k))
            for k in prange(count, num_threads=threads, schedule="static"):
                trace = &traces[k]
                if k + LOOK_AHEAD < count and trace[LOOK_AHEAD].detection != NONE:
                    prefetch(detection_nodes + trace[LOOK_AHEAD].detection)
                    # Another thread may have moved that trace on, so its node need not be in bounds.
                    prefetch(&odds_against[0] + trace[LOOK_AHEAD].node)
                    prefetch(&nodes[0, 0] + 2 * <Py_ssize_t>trace[LOOK_AHEAD].node)
                    if trace[LOOK_AHEAD].later.index != NONE:
                        prefetch(node_at(window, trace[LOOK_AHEAD].later))
                node = trace.node
                if node == NONE:
                    continue
                trace.node = nodes[node, 0]
                if trace.detection != NONE:
                    if atomic_release(
                        &detection_nodes[trace.detection].slot, <int32_t>(count - k), <int32_t>NONE
                    ):
                        join(
                            window, trace, Place(scan, trace.detection), scan >= first_new,
                            scan < last_settled, least,
                        )
                        trace.later, trace.odds_against, trace.is_end = Place(scan, trace.detection), 0, False
                    elif k < first_tentative:
                        trace.is_end = True
                    else:
                        trace.node = NONE
                trace.odds_against = max(trace.odds_against, odds_against[node])
                if (nodes[node, 0] == NONE or k >= first_tentative) and trace.later.index != NONE:
                    window.scans[trace.later.scan].dirty[trace.later.index] = 1
