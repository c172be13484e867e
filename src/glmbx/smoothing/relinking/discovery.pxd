# Grow new tracks among the detections that belong to no track.
#
# In a crowd the filter loses some new objects among the others' detections. Once those are accounted for, far
# fewer are left to choose from. The assignments of revision.pyx would not find these objects, since they add
# one link at a time and two detections alone are no likely track.

from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t
from libcpp cimport bool as cbool
from libcpp.algorithm cimport sort
from libcpp.vector cimport vector

from glmbx.models.contract cimport predict, term_count
from glmbx.models.records cimport NO_GATE, NONE, Prediction, StepModel
from glmbx.native.buckets cimport threads_for
from glmbx.smoothing.relinking.gates cimport gate_prediction
from glmbx.smoothing.relinking.replay cimport Head, coast, copy_head, finish, take, weight_alone
from glmbx.smoothing.window.links cimport DetectionNode, Place, Window, in_division, link, node_at, nowhere

cdef extern from *:
    # A new track needs these odds. Later revisions may extend it, and it is dissolved unless its odds reach
    # 1.
    const double LEAST_ODDS "0.1"

cdef enum:
    MOST_DETECTIONS = 6
    MOST_MISSES = 1  # in a row


cdef struct NewTrack:
    double odds
    int count
    Place places[MOST_DETECTIONS]


cdef cppclass DiscoveryScratch:
    vector[int32_t] seconds, gated
    vector[NewTrack] found
    char own_cache_line[128]


cdef inline bint is_free(const Window* window, Place place) noexcept nogil:
    cdef const DetectionNode* own = node_at(window, place)
    return own.earlier == NONE and own.later == NONE and not in_division(window, place)


cdef inline int gate_next(const Window* window, const Head* track, vector[int32_t]* gated) except -1 nogil:
    """List the next scan's detections in the track's gate. Returns whether the track is in its view."""
    cdef const StepModel* model = &window.scans[track.scan + 1].model
    cdef Prediction ahead
    predict(model, &track.state, &ahead)
    gate_prediction(window, model, &ahead, track.scan + 1, 0, gated)
    return term_count(model, &ahead) > 0


cdef inline int grow(
    const Window* window, Head* track, NewTrack* find, DiscoveryScratch* scratch, NewTrack* best
) except -1 nogil:
    """Add the likeliest free detection of each scan, and keep in `best` the likeliest track on the way."""
    cdef Head trial, chosen
    cdef Place place, likeliest
    cdef double odds
    cdef int32_t index
    cdef int k, in_view, misses = 0
    while find.count < MOST_DETECTIONS and track.scan < window.last and misses <= MOST_MISSES:
        in_view = gate_next(window, track, &scratch.gated)
        likeliest = nowhere()
        chosen.alive = track.alive * (1 - window.scans[track.scan + 1].model.sensor.detection)
        for index in scratch.gated:
            place = Place(track.scan + 1, index)
            if is_free(window, place):
                copy_head(window, &trial, track)
                take(window, &trial, place, NO_GATE)
                if trial.alive > chosen.alive:
                    likeliest = place
                    copy_head(window, &chosen, &trial)
        if likeliest.index == NONE:
            coast(window, track)
            misses += in_view
            continue
        copy_head(window, track, &chosen)
        find.places[find.count], misses = likeliest, 0
        find.count += 1
        odds = chosen.alive if find.count == MOST_DETECTIONS else finish(window, &chosen)
        for k in range(find.count if odds > best.odds else 0):
            odds /= weight_alone(window, find.places[k])
        if odds > best.odds:
            best[0] = find[0]
            best.odds = odds
    return 0


cdef inline int start_from(const Window* window, Place first, DiscoveryScratch* scratch) except -1 nogil:
    cdef Head born, track
    cdef NewTrack find, best
    cdef int32_t index
    born.detections, best.count, best.odds = 0, 0, LEAST_ODDS
    take(window, &born, first, NO_GATE)
    # The second detection must give a velocity, so it is sought in the first later frame that has it in view.
    while window.scans[born.scan + 1].frame == window.scans[first.scan].frame or not gate_next(
        window, &born, &scratch.seconds
    ):
        if born.scan + 1 == min(window.last, first.scan + 2 * window.scans_a_frame):
            return 0
        coast(window, &born)
    for index in scratch.seconds:
        find.count, find.places[0], find.places[1] = 2, first, Place(born.scan + 1, index)
        if is_free(window, find.places[1]):
            copy_head(window, &track, &born)
            if take(window, &track, find.places[1], window.gate / 2):
                grow(window, &track, &find, scratch, &best)
    if best.count:
        scratch.found.push_back(best)
    return 0


cdef inline cbool likelier(const NewTrack& a, const NewTrack& b) noexcept nogil:
    if a.odds != b.odds:
        return a.odds > b.odds
    if a.places[0].scan != b.places[0].scan:
        return a.places[0].scan < b.places[0].scan
    return a.places[0].index < b.places[0].index


cdef inline int discover_tracks(
    const Window* window, const vector[Place]* firsts, vector[NewTrack]* accepted
) except -1 nogil:
    """Link new tracks that start at these detections, with a free one after each, likeliest first."""
    cdef vector[DiscoveryScratch] scratches
    cdef Py_ssize_t item, count = firsts.size()
    cdef int k, threads = window.threads
    cdef NewTrack find
    scratches.resize(threads)
    for item in prange(count, num_threads=threads_for(4 * count, threads), schedule="dynamic", chunksize=64):
        if is_free(window, firsts[0][item]):
            start_from(window, firsts[0][item], &scratches[threadid()])
    cdef vector[NewTrack]* found = &scratches[0].found
    for k in range(1, threads):
        found.insert(found.end(), scratches[k].found.begin(), scratches[k].found.end())
    sort(found.begin(), found.end(), likelier)
    accepted.clear()
    for find in found[0]:
        for k in range(find.count):
            if not is_free(window, find.places[k]):
                break
        else:
            for k in range(1, find.count):
                link(window, find.places[k - 1], find.places[k])
            accepted.push_back(find)
    return 0
