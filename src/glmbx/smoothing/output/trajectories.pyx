"""From the window's links to the smoothed tracks of its first frames, and the next window's start."""

from cython.parallel cimport prange, threadid
from libc.math cimport NAN
from libc.stdint cimport int32_t, int64_t, uint8_t
from libcpp.vector cimport vector

from glmbx.models.columns cimport Columns, address, make_columns, write_state
from glmbx.models.records cimport NONE, Component, StepModel, component_at
from glmbx.models.state cimport copy_component
from glmbx.native.buckets cimport share_start, threads_for
from glmbx.native.memory cimport prefetch
from glmbx.smoothing.relinking.link_probability cimport link_probability
from glmbx.smoothing.relinking.replay cimport GONE, Head, coast, odds_of_reality
from glmbx.smoothing.output.rts cimport ForwardStep, smooth_backward, step_forward
from glmbx.smoothing.window.links cimport (
    HANDED_OUT, Lineage, LagWindow, Place, DetectionNode, Window, WindowFrame, after, daughter_at, has_kin, is_mother,
    kin_at, sighting_at
)

import numpy as np

from glmbx.smoothing.window.links import NO_KIN, SIGHTING

cdef enum:
    SHARES_A_THREAD = 8
    ABREAST = 16  # courses that are smoothed together
    FOLLOWED_AHEAD = 16


cdef struct Trajectory:
    # One track's way through the window.
    int32_t carried  # its index in frame 0, or NONE
    Place next  # its first detection; once it has been followed, its first after the ready frames
    int32_t last  # its last frame with a detection, or 0
    int32_t first  # frame
    double existence


cdef int find_courses(const Window* window, int32_t ready, vector[Trajectory]* courses) except -1:
    """The carried tracks and those that start in a ready frame, in the order of their first detections."""
    cdef vector[vector[Trajectory]] found
    cdef int32_t frame
    found.resize(window.last + 1)
    for frame in prange(window.last + 1, nogil=True, num_threads=window.threads, schedule="dynamic"):
        find_starts(window, frame, ready, &found[frame])
    for frame in range(window.last + 1):
        courses.insert(courses.end(), found[frame].begin(), found[frame].end())
    return 0


cdef int find_starts(
    const Window* window, int32_t frame, int32_t ready, vector[Trajectory]* found
) except -1 nogil:
    cdef const DetectionNode* own
    cdef int32_t index
    cdef double odds
    for index in range(window.frames[frame].count if frame <= ready else 0):
        own = &window.frames[frame].sightings[index]
        if not frame:
            if own.later == NONE or own.later_gap > ready:
                found.push_back(Trajectory(index, after(window, Place(0, index)), 0, 1, 1))
        elif own.earlier != NONE:
            if own.earlier_gap == frame:
                found.push_back(Trajectory(own.earlier, Place(frame, index), 0, 1, 1))
        elif own.later != NONE or own.birth_share > 0.5 or has_kin(window, Place(frame, index)):
            odds = odds_of_reality(window, Place(frame, index))
            if odds >= 1:
                found.push_back(Trajectory(NONE, Place(frame, index), 0, frame, odds / (1 + odds)))
    return 0


cdef int follow(
    const Window* window, int32_t ready, vector[Trajectory]* courses, int32_t[:, ::1] taken
) except -1:
    """Write each course's detection in each frame, its `last`, and its `next`."""
    cdef Py_ssize_t k, count = courses.size()
    cdef int threads = threads_for(count, window.threads)
    cdef Trajectory* all_courses = courses.data()
    cdef vector[Place] places
    cdef int32_t frame
    places.resize(count)
    with nogil:
        for frame in range(1, window.last + 1):
            for k in prange(count, num_threads=threads, schedule="static"):
                if frame == 1:
                    places[k] = all_courses[k].next
                taken[frame, k] = NONE
                if frame > 1 and k + FOLLOWED_AHEAD < count:
                    prefetch(window.frames[frame].sightings + max(places[k + FOLLOWED_AHEAD].index, 0))
                if places[k].frame == frame and places[k].index != NONE:
                    taken[frame, k], all_courses[k].last = places[k].index, frame
                    places[k] = after(window, places[k])
                    if frame <= ready:
                        all_courses[k].next = places[k]
    return 0


cdef struct Output:
    const Columns* columns  # for each frame
    const int32_t* taken
    const int32_t* tracks
    Py_ssize_t courses
    int32_t ready
    bint covariance
    Component* states  # for each course, at the last ready frame
    DetectionNode* sightings
    Lineage* kin  # or NULL


cdef inline Place place_in(const Output* out, int32_t frame, Py_ssize_t course) noexcept nogil:
    return Place(frame, out.taken[frame * out.courses + course])


cdef void settle_descent(const Window* window, const Output* out, const Trajectory* courses) noexcept nogil:
    """Tell daughters the tracks of the mothers that are handed out. Write each course's parent and age."""
    cdef Lineage* own
    cdef Py_ssize_t k
    cdef int side
    for k in range(out.courses):
        if 1 <= courses[k].last <= out.ready and is_mother(window, place_in(out, courses[k].last, k)):
            for side in range(2):
                own = kin_at(window, daughter_at(window, place_in(out, courses[k].last, k), side))
                own.mother, own.parent, own.age = HANDED_OUT, out.tracks[k], 0
    for k in range(out.courses):
        if courses[k].carried == NONE:
            own = kin_at(window, place_in(out, courses[k].first, k))
            out.kin[k].age = own.age - window.frames[courses[k].first].time
        else:
            own = kin_at(window, Place(0, courses[k].carried))
            out.kin[k].age = own.age
        out.kin[k].parent, out.kin[k].age = own.parent, out.kin[k].age + window.frames[out.ready].time


cdef void carry_on(
    const Window* window, const Output* out, const Trajectory* course, Py_ssize_t index, const ForwardStep* steps
) noexcept nogil:
    """Write its state at the last ready frame, and the chance of being alive there but for later links."""
    cdef const StepModel* model = &window.frames.model
    cdef int32_t frame = min(course.last, out.ready)
    cdef DetectionNode* handed = &out.sightings[index]
    cdef Head head
    while frame and out.taken[frame * out.courses + index] == NONE:
        frame -= 1
    head.frame, head.alive = frame, 1
    if frame:
        copy_component(model, &head.state, steps[frame].state)
        handed[0] = sighting_at(window, Place(frame, out.taken[frame * out.courses + index]))[0]
    else:
        copy_component(model, &head.state, component_at(model, window.carried, course.carried))
        handed[0] = sighting_at(window, Place(0, course.carried))[0]
        head.alive = handed.birth_share
    if frame and is_mother(window, place_in(out, frame, index)):
        head.alive, head.frame = 0, out.ready
    head.ended = 1 - head.alive
    while head.frame < out.ready:
        if coast(window, &head) < GONE and course.next.index == NONE:
            head.alive = 0
            break
    handed.birth_share = head.alive / (head.alive + head.ended) if head.alive else 0
    if course.next.index != NONE:
        handed.birth_share = max(handed.birth_share, <float>1e-30)
    handed.earlier, handed.later, handed.later_gap = NONE, course.next.index, course.next.frame - out.ready
    copy_component(model, component_at(model, out.states, index), &head.state)


cdef void filter_courses(
    const Window* window, const Output* out, const Trajectory* courses, Py_ssize_t start, Py_ssize_t stop,
    ForwardStep* steps,
) noexcept nogil:
    """Frame by frame, so that one course's arithmetic and reads overlap the next one's."""
    cdef const WindowFrame* past
    cdef const Component* prior
    cdef const int32_t* taken
    cdef ForwardStep* step
    cdef Py_ssize_t k
    cdef int32_t frame
    for frame in range(1, window.last + 1):
        past, taken = &window.frames[frame], out.taken + frame * out.courses
        for k in range(stop, min(stop + <Py_ssize_t>ABREAST, out.courses)):
            prefetch(past.measurements + max(taken[k], 0) * past.width)
        prefetch(taken + min(stop + 2 * <Py_ssize_t>ABREAST, out.courses - 1))
        for k in range(start, stop):
            if courses[k].first <= frame <= courses[k].last:
                step = steps + (k - start) * (window.last + 1) + frame
                prior = (step - 1).state if frame > courses[k].first else NULL
                if frame == 1 and courses[k].carried != NONE:
                    prior = component_at(&past.model, window.carried, courses[k].carried)
                if frame <= out.ready and taken[k] != NONE:
                    prefetch(past.rows + taken[k])
                    prefetch(past.sightings + taken[k])
                step_forward(past, taken[k], prior, step)


cdef inline void write_row(
    const Window* window, const Output* out, const Trajectory* course, Py_ssize_t index, int32_t frame,
    const Component* state, int64_t row,
) noexcept nogil:
    cdef const Columns* columns = &out.columns[frame]
    cdef Place place = place_in(out, frame, index)
    columns.track[row], columns.existence[row] = out.tracks[index], course.existence
    columns.detection[row], columns.link_probability[row] = NONE, NAN
    if out.kin != NULL:
        columns.parent[row] = out.kin[index].parent
    if place.index != NONE:
        columns.detection[row] = window.frames[frame].rows[place.index]
        columns.link_probability[row] = link_probability(window, place, course.existence)
    write_state(&window.frames.model, state, columns, row)


cdef void smooth_courses(
    const Window* window, const Output* out, const Trajectory* courses, Py_ssize_t start, Py_ssize_t stop,
    ForwardStep* steps, int64_t* cursors,
) noexcept nogil:
    """`steps` has room for each of these courses in each frame."""
    cdef Py_ssize_t k, frames = window.last + 1
    cdef ForwardStep* own
    cdef int32_t frame
    filter_courses(window, out, courses, start, stop, steps)
    for k in range(start, stop):
        own = steps + (k - start) * frames
        carry_on(window, out, &courses[k], k, own)
        smooth_backward(window.frames, courses[k].first, courses[k].last, own, out.covariance)
    for frame in range(1, out.ready + 1):
        for k in range(start, stop):
            if courses[k].first <= frame <= courses[k].last:
                own = steps + (k - start) * frames
                write_row(window, out, &courses[k], k, frame, own[frame].state, cursors[frame])
                cursors[frame] += 1


def emit(LagWindow lag, int32_t ready, carried, int64_t next_track, bint covariance):
    """Returns the columns of the first `ready` frames, the next `Carried`'s arrays, and `next_track`.

    Points the later frames' links to the tracks that are carried on.
    """
    cdef const Window* window = &lag.window
    cdef const StepModel* model = &window.frames.model
    cdef const int32_t[::1] carried_tracks = carried.tracks
    cdef const double[::1] carried_existence = carried.existence
    cdef vector[Trajectory] courses
    find_courses(window, ready, &courses)
    cdef Py_ssize_t k, share, count = courses.size()
    cdef int32_t[:, ::1] taken = np.empty((window.last + 1, count), np.int32)
    follow(window, ready, &courses, taken)

    cdef int threads = threads_for(count, window.threads)
    cdef Py_ssize_t shares = threads * SHARES_A_THREAD
    cdef int32_t[::1] tracks = np.empty(count, np.int32)
    cdef double[::1] existence = np.empty(count)
    # The padding keeps the threads' counters on separate cache lines.
    cdef int64_t[:, ::1] cursors = np.zeros((shares, ready + 18), np.int64)
    for share in range(shares):
        for k in range(share_start(count, share, shares), share_start(count, share + 1, shares)):
            if courses[k].carried == NONE:
                tracks[k], next_track = next_track, next_track + 1
            else:
                tracks[k] = carried_tracks[courses[k].carried]
                courses[k].existence = carried_existence[courses[k].carried]
            existence[k] = courses[k].existence
            cursors[share, courses[k].first] += 1
            cursors[share, min(courses[k].last, ready) + 1] -= 1
    counts = np.asarray(cursors).cumsum(axis=1)
    ends = counts.cumsum(axis=0)
    np.asarray(cursors)[...] = ends - counts

    # Arrays of one frame each are small enough for the allocator to use again, without the system.
    cdef vector[Columns] columns
    columns.resize(ready + 1)
    frames = [make_columns(model, ends[shares - 1, k], covariance, &columns[k]) for k in range(1, ready + 1)]
    states, sightings = np.empty((count, model.stride // sizeof(double))), np.empty(count, SIGHTING)
    cdef Output out = Output(
        columns.data(), <int32_t*>address(np.asarray(taken)), <int32_t*>address(np.asarray(tracks)), count,
        ready, covariance, <Component*>address(states), <DetectionNode*>address(sightings), NULL,
    )
    kin = NO_KIN.repeat(count if window.divides else 0)
    if len(kin):
        out.kin = <Lineage*>address(kin)
        settle_descent(window, &out, courses.data())
    cdef vector[ForwardStep] steps
    cdef vector[char] scratch
    cdef Py_ssize_t stop, steps_a_thread = ABREAST * (window.last + 1)
    steps.resize(threads * steps_a_thread)
    scratch.resize(steps.size() * model.stride)
    for k in range(<Py_ssize_t>steps.size()):
        steps[k].state = component_at(model, <Component*>scratch.data(), k)
    for share in prange(shares, nogil=True, num_threads=threads, schedule="dynamic"):
        k, stop = share_start(count, share, shares), share_start(count, share + 1, shares)
        while k < stop:
            smooth_courses(
                window, &out, courses.data(), k, min(k + <Py_ssize_t>ABREAST, stop),
                &steps[threadid() * steps_a_thread], &cursors[share, 0],
            )
            k = k + <Py_ssize_t>ABREAST
    arrays = dict(
        states=states, sightings=sightings, kin=kin, tracks=np.asarray(tracks),
        existence=np.asarray(existence),
    )
    return frames, keep_living(window, ready, &out, arrays), next_track


cdef dict keep_living(const Window* window, int32_t ready, const Output* out, dict arrays):
    """Drop the carried tracks that are gone, and renumber the links to the rest."""
    cdef Py_ssize_t k, kept = 0
    cdef int32_t frame, index
    cdef DetectionNode* own
    cdef int32_t[::1] tracks = arrays["tracks"]
    cdef double[::1] existence = arrays["existence"]
    cdef uint8_t[::1] due = np.empty(out.courses, np.uint8)
    cdef const StepModel* model = &window.frames.model
    for frame in prange(ready + 1, window.last + 1, nogil=True, num_threads=window.threads):
        for index in range(window.frames[frame].count):
            own = &window.frames[frame].sightings[index]
            if own.earlier != NONE and frame - own.earlier_gap <= ready:
                own.earlier = NONE
    for k in range(out.courses):
        own = &out.sightings[k]
        if own.later == NONE and own.birth_share < GONE:
            continue
        if own.later != NONE:
            window.frames[ready + own.later_gap].sightings[own.later].earlier = kept
            window.frames[ready + own.later_gap].sightings[own.later].earlier_gap = own.later_gap
        due[kept] = own.later == NONE
        if kept < k:
            out.sightings[kept], tracks[kept], existence[kept] = own[0], tracks[k], existence[k]
            if out.kin != NULL:
                out.kin[kept] = out.kin[k]
            copy_component(model, component_at(model, out.states, kept), component_at(model, out.states, k))
        kept += 1
    return {name: values[:kept] for name, values in arrays.items()} | {"due": np.asarray(due)[:kept]}
