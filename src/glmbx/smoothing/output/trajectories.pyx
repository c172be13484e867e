"""Smooth along the window's links, emit its first scans, and carry their tracks into the next window."""

from cython.parallel cimport prange, threadid
from libc.math cimport NAN
from libc.stdint cimport int32_t, int64_t, uint8_t
from libcpp.vector cimport vector

from glmbx.filtering.estimation.columns cimport Columns, address, make_columns, write_state
from glmbx.models.contract cimport clear_adjoint, copy_component, filter_step, gain_doubles, smooth_step
from glmbx.models.records cimport NONE, Adjoint, Component, StepModel, component_at
from glmbx.native.buckets cimport share_start, threads_for
from glmbx.native.memory cimport prefetch
from glmbx.smoothing.relinking.link_probability cimport link_probability
from glmbx.smoothing.relinking.replay cimport GONE, Head, coast, copy_head, finish, head_at, odds_of_reality
from glmbx.smoothing.window.links cimport (
    EMITTED, DetectionNode, LagWindow, Lineage, Place, Window, WindowScan, after, daughter_at, in_division,
    is_mother, lineage_at, node_at
)

import numpy as np

from glmbx.smoothing.window.links import NO_LINEAGE, DETECTION_NODE

cdef enum:
    SHARES_A_THREAD = 8
    ABREAST = 16  # trajectories that are smoothed together
    FOLLOWED_AHEAD = 16


cdef struct Trajectory:
    # A trajectory is the part of one track that lies in the window.
    int32_t carried  # its index in scan 0, or NONE
    Place next  # its first detection; after `follow`, its first one beyond the ready scans
    int32_t last  # its last scan with a detection, or 0; or else the last that `show_unseen` gives it
    int32_t first  # scan
    double existence


cdef struct ForwardStep:
    # The forward pass stores this for the backward pass.
    Component* state  # filtered, and then smoothed
    double* gains


cdef int find_trajectories(const Window* window, int32_t ready, vector[Trajectory]* trajectories) except -1:
    """List the carried tracks and those that start in a ready scan, in order of first detection."""
    cdef vector[vector[Trajectory]] found
    cdef int32_t scan
    cdef int threads = threads_for(window.detections, window.threads)
    found.resize(window.last + 1)
    for scan in prange(window.last + 1, nogil=True, num_threads=threads, schedule="dynamic"):
        find_starts(window, scan, ready, &found[scan])
    for scan in range(window.last + 1):
        trajectories.insert(trajectories.end(), found[scan].begin(), found[scan].end())
    return 0


cdef int find_starts(
    const Window* window, int32_t scan, int32_t ready, vector[Trajectory]* found
) except -1 nogil:
    cdef const DetectionNode* own
    cdef int32_t index
    cdef double odds
    for index in range(window.scans[scan].count if scan <= ready else 0):
        own = &window.scans[scan].detection_nodes[index]
        if not scan:
            if own.later == NONE or own.later_gap > ready:
                found.push_back(Trajectory(index, after(window, Place(0, index)), 0, 1, 1))
        elif own.earlier != NONE:
            if own.earlier_gap == scan:
                found.push_back(Trajectory(own.earlier, Place(scan, index), 0, 1, 1))
        elif own.later != NONE or own.birth_share > 0.5 or in_division(window, Place(scan, index)):
            odds = odds_of_reality(window, Place(scan, index))
            if odds >= 1:
                found.push_back(Trajectory(NONE, Place(scan, index), 0, scan, odds / (1 + odds)))
    return 0


cdef int follow(
    const Window* window, int32_t ready, vector[Trajectory]* trajectories, int32_t[:, ::1] taken
) except -1:
    """Write each trajectory's detection in each scan, its `last`, and its `next`."""
    cdef Py_ssize_t k, count = trajectories.size()
    cdef int threads = threads_for(count, window.threads)
    cdef Trajectory* items = trajectories.data()
    cdef vector[Place] places
    cdef int32_t scan
    places.resize(count)
    with nogil:
        for scan in range(1, window.last + 1):
            for k in prange(count, num_threads=threads, schedule="static"):
                if scan == 1:
                    places[k] = items[k].next
                taken[scan, k] = NONE
                if scan > 1 and k + FOLLOWED_AHEAD < count:
                    prefetch(window.scans[scan].detection_nodes + max(places[k + FOLLOWED_AHEAD].index, 0))
                if places[k].scan == scan and places[k].index != NONE:
                    taken[scan, k], items[k].last = places[k].index, scan
                    places[k] = after(window, places[k])
                    if scan <= ready:
                        items[k].next = places[k]
    return 0


cdef void show_unseen(
    const Window* window, int32_t ready, Place place, Trajectory* trajectory
) noexcept nogil:
    """Let a track that has no detection after `place` go on while its object is likelier there than not."""
    cdef Head head, whole
    if trajectory.last >= ready or (trajectory.last and is_mother(window, place)):
        return
    head_at(window, place, &head)
    copy_head(window, &whole, &head)
    cdef double total = finish(window, &whole)
    while head.scan < ready and coast(window, &head) >= 0.5 and 2 * head.ended < total:
        trajectory.last = head.scan


cdef struct Output:
    const Columns* columns  # for each frame
    const int32_t* taken
    const int32_t* tracks
    Py_ssize_t trajectories
    int32_t ready  # scans, which make whole frames
    bint covariance
    Component* states  # for each trajectory, at the last ready scan
    DetectionNode* detection_nodes
    Lineage* lineage  # or NULL


cdef inline Place place_in(const Output* out, int32_t scan, Py_ssize_t trajectory) noexcept nogil:
    return Place(scan, out.taken[scan * out.trajectories + trajectory])


cdef void settle_descent(
    const Window* window, const Output* out, const Trajectory* trajectories
) noexcept nogil:
    """Give daughters the track ids of their emitted mothers. Write each trajectory's parent and age."""
    cdef Lineage* own
    cdef Py_ssize_t k
    cdef int32_t last
    cdef int side
    for k in range(out.trajectories):
        last = trajectories[k].last
        if 1 <= last <= out.ready and is_mother(window, place_in(out, last, k)):
            for side in range(2):
                own = lineage_at(window, daughter_at(window, place_in(out, last, k), side))
                own.mother, own.parent, own.age = EMITTED, out.tracks[k], 0
    for k in range(out.trajectories):
        if trajectories[k].carried == NONE:
            own = lineage_at(window, place_in(out, trajectories[k].first, k))
            out.lineage[k].age = own.age - window.scans[trajectories[k].first].time
        else:
            own = lineage_at(window, Place(0, trajectories[k].carried))
            out.lineage[k].age = own.age
        out.lineage[k].parent = own.parent
        out.lineage[k].age = out.lineage[k].age + window.scans[out.ready].time


cdef void carry_on(
    const Window* window, const Output* out, const Trajectory* trajectory, Py_ssize_t index,
    const ForwardStep* steps,
) noexcept nogil:
    """Write a track's state at the last ready scan, and its chance of being alive, ignoring later links."""
    cdef const StepModel* model = &window.scans.model
    cdef int32_t scan = min(trajectory.last, out.ready)
    cdef DetectionNode* emitted = &out.detection_nodes[index]
    cdef Head head
    while scan and out.taken[scan * out.trajectories + index] == NONE:
        scan -= 1
    head.scan, head.alive = scan, 1
    if scan:
        copy_component(model, &head.state, steps[scan].state)
        emitted[0] = node_at(window, Place(scan, out.taken[scan * out.trajectories + index]))[0]
    else:
        copy_component(model, &head.state, component_at(model, window.carried, trajectory.carried))
        emitted[0] = node_at(window, Place(0, trajectory.carried))[0]
        head.alive = emitted.birth_share
    if scan and is_mother(window, place_in(out, scan, index)):
        head.alive, head.scan = 0, out.ready
    head.ended = 1 - head.alive
    while head.scan < out.ready:
        if coast(window, &head) < GONE and trajectory.next.index == NONE:
            head.alive = 0
            break
    emitted.birth_share = head.alive / (head.alive + head.ended) if head.alive else 0
    if trajectory.next.index != NONE:
        emitted.birth_share = max(emitted.birth_share, <float>1e-30)
    emitted.earlier, emitted.later = NONE, trajectory.next.index
    emitted.later_gap = trajectory.next.scan - out.ready
    head.state.weight, head.state.detection, head.state.parent = 1, NONE, NONE
    copy_component(model, component_at(model, out.states, index), &head.state)


cdef void filter_trajectories(
    const Window* window, const Output* out, const Trajectory* trajectories, Py_ssize_t start,
    Py_ssize_t stop, ForwardStep* steps,
) noexcept nogil:
    """Filter these trajectories scan by scan, so that their arithmetic and memory reads overlap."""
    cdef const WindowScan* past
    cdef const Component* prior
    cdef const int32_t* taken
    cdef const double* measurement
    cdef ForwardStep* step
    cdef Py_ssize_t k
    cdef int32_t scan
    for k in range(stop, min(stop + <Py_ssize_t>ABREAST, out.trajectories)):
        prior = component_at(&window.scans.model, window.carried, max(trajectories[k].carried, 0))
        prefetch(prior)
        prefetch(<const char*>prior + 64)
    for scan in range(1, window.last + 1):
        past, taken = &window.scans[scan], out.taken + scan * out.trajectories
        for k in range(stop, min(stop + <Py_ssize_t>ABREAST, out.trajectories)):
            prefetch(past.measurements + max(taken[k], 0) * past.width)
        prefetch(taken + min(stop + 2 * <Py_ssize_t>ABREAST, out.trajectories - 1))
        for k in range(start, stop):
            if trajectories[k].first <= scan <= trajectories[k].last:
                step = steps + (k - start) * (window.last + 1) + scan
                prior = (step - 1).state if scan > trajectories[k].first else NULL
                if scan == 1 and trajectories[k].carried != NONE:
                    prior = component_at(&past.model, window.carried, trajectories[k].carried)
                if scan <= out.ready and taken[k] != NONE:
                    prefetch(past.rows + taken[k])
                    prefetch(past.detection_nodes + taken[k])
                measurement = NULL
                if taken[k] != NONE:
                    measurement = past.measurements + taken[k] * past.width
                filter_step(&past.model, prior, measurement, step.state, step.gains)


cdef inline void write_row(
    const Window* window, const Output* out, const Trajectory* trajectory, Py_ssize_t index, int32_t scan,
    const Component* state, int64_t row,
) noexcept nogil:
    """Write the frame that `scan` is in. It shows the last detection up to that scan."""
    cdef int32_t frame = window.scans[scan].frame
    cdef const Columns* columns = &out.columns[frame]
    cdef Place place = place_in(out, scan, index)
    while place.index == NONE and window.scans[place.scan - 1].frame == frame:
        place = place_in(out, place.scan - 1, index)
    columns.track[row], columns.existence[row] = out.tracks[index], trajectory.existence
    columns.detection[row], columns.link_probability[row] = NONE, NAN
    if out.lineage != NULL:
        columns.parent[row] = out.lineage[index].parent
    if place.index != NONE:
        columns.detection[row] = window.scans[place.scan].rows[place.index]
        columns.link_probability[row] = link_probability(window, place, trajectory.existence)
    write_state(&window.scans.model, state, columns, row)


cdef void smooth_trajectories(
    const Window* window, const Output* out, const Trajectory* trajectories, Py_ssize_t start,
    Py_ssize_t stop, ForwardStep* steps, int64_t* cursors,
) noexcept nogil:
    """Smooth and write these trajectories. `steps` must have room for each of them in each scan."""
    cdef Py_ssize_t k, scans = window.last + 1
    cdef ForwardStep* own
    cdef Adjoint adjoint
    cdef int32_t scan, frame, shown
    filter_trajectories(window, out, trajectories, start, stop, steps)
    for k in range(start, stop):
        own = steps + (k - start) * scans
        carry_on(window, out, &trajectories[k], k, own)
        clear_adjoint(&window.scans.model, &adjoint, out.covariance)
        for scan in range(trajectories[k].last, trajectories[k].first - 1, -1):
            smooth_step(&window.scans[scan].model, own[scan].gains, own[scan].state, &adjoint, out.covariance)
    for scan in range(1, out.ready + 1):
        frame = window.scans[scan].frame
        for k in range(start, stop if window.scans[scan].model.ends_frame else start):
            shown = min(scan, trajectories[k].last)
            if trajectories[k].first <= shown and window.scans[shown].frame == frame:
                own = steps + (k - start) * scans
                write_row(window, out, &trajectories[k], k, shown, own[shown].state, cursors[frame])
                cursors[frame] += 1


cdef object spans_of(vector[Trajectory]& trajectories, int32_t ready):
    cdef int32_t[:, ::1] spans = np.empty((trajectories.size(), 3), np.int32)
    cdef size_t k
    for k in range(trajectories.size()):
        spans[k, 0], spans[k, 1] = trajectories[k].carried, trajectories[k].first
        spans[k, 2] = max(trajectories[k].last, ready)
    return np.asarray(spans)


def emit(
    LagWindow lag, int32_t ready, carried, int64_t next_track, int32_t catalogued, bint covariance,
    relinearise, note_links,
):
    """Return the columns of the first `ready` scans' frames, the next `Carried`'s arrays, and `next_track`.

    Links from the later scans are redirected to the tracks that are carried on. Tracks whose ids are below
    `catalogued` also get rows while they go unseen. With a user's class,
    `relinearise` is `relinearised` with all but its last two arguments. `note_links`, unless it is None, is
    given each trajectory's detection in each scan, and its track.
    """
    cdef const Window* window = &lag.window
    cdef const StepModel* model = &window.scans.model
    cdef const int32_t[::1] carried_tracks = carried.tracks
    cdef const double[::1] carried_existence = carried.existence
    cdef vector[Trajectory] trajectories
    find_trajectories(window, ready, &trajectories)
    cdef Py_ssize_t k, share, count = trajectories.size()
    cdef int32_t[:, ::1] taken = np.empty((window.last + 1, count), np.int32)
    follow(window, ready, &trajectories, taken)
    if relinearise:
        lag.set_models(relinearise(np.asarray(taken), spans_of(trajectories, ready)))

    cdef int32_t frame_count = window.scans[ready].frame
    cdef int threads = threads_for(count, window.threads)
    cdef Trajectory* own
    for k in prange(count if catalogued else 0, nogil=True, num_threads=threads, schedule="static"):
        own = &trajectories[k]
        if own.carried != NONE and carried_tracks[own.carried] < catalogued:
            show_unseen(window, ready, Place(own.last, taken[own.last, k] if own.last else own.carried), own)
    cdef Py_ssize_t shares = threads * SHARES_A_THREAD
    cdef int32_t[::1] tracks = np.empty(count, np.int32)
    cdef double[::1] existence = np.empty(count)
    # The padding keeps the threads' counters on separate cache lines.
    cdef int64_t[:, ::1] cursors = np.zeros((shares, frame_count + 18), np.int64)
    for share in range(shares):
        for k in range(share_start(count, share, shares), share_start(count, share + 1, shares)):
            if trajectories[k].carried == NONE:
                tracks[k], next_track = next_track, next_track + 1
            else:
                tracks[k] = carried_tracks[trajectories[k].carried]
                trajectories[k].existence = carried_existence[trajectories[k].carried]
            existence[k] = trajectories[k].existence
            cursors[share, window.scans[trajectories[k].first].frame] += 1
            cursors[share, window.scans[min(trajectories[k].last, ready)].frame + 1] -= 1
    if note_links:
        note_links(np.asarray(taken), np.asarray(tracks))
    counts = np.asarray(cursors).cumsum(axis=1)
    ends = counts.cumsum(axis=0)
    np.asarray(cursors)[...] = ends - counts

    # One array per frame is small enough for the allocator to reuse, without a system call.
    cdef vector[Columns] columns
    columns.resize(frame_count + 1)
    frames = [
        make_columns(model, ends[shares - 1, k], covariance, &columns[k]) for k in range(1, frame_count + 1)
    ]
    states = np.empty((count, model.stride // sizeof(double)))
    detection_nodes = np.empty(count, DETECTION_NODE)
    cdef Output out = Output(
        columns.data(), <int32_t*>address(np.asarray(taken)), <int32_t*>address(np.asarray(tracks)), count,
        ready, covariance, <Component*>address(states), <DetectionNode*>address(detection_nodes), NULL,
    )
    lineage = NO_LINEAGE.repeat(count if window.divides else 0)
    if len(lineage):
        out.lineage = <Lineage*>address(lineage)
        settle_descent(window, &out, trajectories.data())
    cdef vector[ForwardStep] steps
    cdef Py_ssize_t step_doubles = model.stride // sizeof(double) + gain_doubles(model)
    cdef Py_ssize_t stop, steps_a_thread = ABREAST * (window.last + 1)
    steps.resize(threads * steps_a_thread)
    cdef double[:, ::1] scratch = np.empty((steps.size(), step_doubles))
    for k in range(<Py_ssize_t>steps.size()):
        steps[k] = ForwardStep(<Component*>&scratch[k, 0], &scratch[k, model.stride // sizeof(double)])
    for share in prange(shares, nogil=True, num_threads=threads, schedule="dynamic"):
        k, stop = share_start(count, share, shares), share_start(count, share + 1, shares)
        while k < stop:
            smooth_trajectories(
                window, &out, trajectories.data(), k, min(k + <Py_ssize_t>ABREAST, stop),
                &steps[threadid() * steps_a_thread], &cursors[share, 0],
            )
            k = k + <Py_ssize_t>ABREAST
    arrays = dict(
        states=states, detection_nodes=detection_nodes, lineage=lineage, tracks=np.asarray(tracks),
        existence=np.asarray(existence),
    )
    return frames, keep_living(window, ready, &out, arrays), next_track


cdef dict keep_living(const Window* window, int32_t ready, const Output* out, dict arrays):
    """Drop the carried tracks that are gone, and renumber the links to the rest."""
    cdef Py_ssize_t k, kept = 0
    cdef int32_t scan, index
    cdef DetectionNode* own
    cdef int32_t[::1] tracks = arrays["tracks"]
    cdef double[::1] existence = arrays["existence"]
    cdef uint8_t[::1] dirty = np.empty(out.trajectories, np.uint8)
    cdef const StepModel* model = &window.scans.model
    cdef int threads = threads_for(window.detections, window.threads)
    for scan in prange(ready + 1, window.last + 1, nogil=True, num_threads=threads):
        for index in range(window.scans[scan].count):
            own = &window.scans[scan].detection_nodes[index]
            if own.earlier != NONE and scan - own.earlier_gap <= ready:
                own.earlier = NONE
    for k in range(out.trajectories):
        own = &out.detection_nodes[k]
        if own.later == NONE and own.birth_share < GONE:
            continue
        if own.later != NONE:
            window.scans[ready + own.later_gap].detection_nodes[own.later].earlier = kept
            window.scans[ready + own.later_gap].detection_nodes[own.later].earlier_gap = own.later_gap
        dirty[kept] = own.later == NONE
        if kept < k:
            out.detection_nodes[kept], tracks[kept], existence[kept] = own[0], tracks[k], existence[k]
            if out.lineage != NULL:
                out.lineage[kept] = out.lineage[k]
            copy_component(model, component_at(model, out.states, kept), component_at(model, out.states, k))
        kept += 1
    return {name: values[:kept] for name, values in arrays.items()} | {"dirty": np.asarray(dirty)[:kept]}
