# The posterior weight of a track, found by running the single-object filter along its detections.
#
# Weights are relative to each detection being clutter or a new object's first. The formula is in
# revision.pyx. Only the factors near a change are worked out.

from libc.math cimport erfc, sqrt
from libc.stdint cimport int32_t

from glmbx.models.gaussian.axes cimport NO_GATE, axes_of
from glmbx.models.attributes.mixture cimport correct_in_gate, note_miss
from glmbx.models.records cimport NONE, Component, Prediction, StepModel, component_at
from glmbx.models.gaussian.per_axis cimport (
    WITH_FLOW, correct, correct_mode, is_plain, join_flow, likelihood, pass_unseen, predict, predict_axes,
    start_at
)
from glmbx.models.state cimport copy_component
from glmbx.smoothing.window.links cimport (
    DetectionNode, Place, Window, after, before, has_flow, in_division, is_daughter, is_mother,
    measurement_at, node_at, nowhere, prefetch_place
)

cdef extern from *:
    # A dozen likelihood ratios within these bounds multiply without overflow.
    const double LEAST_RATIO "1e-22"
    const double LARGEST_RATIO "1e22"
    # Even under a model in which nothing dies, a track must be able to end.
    const double LEAST_DEATH "1e-5"
    # Once an unseen object is this unlikely to be alive, it counts as gone.
    const double GONE "3e-3"
    # These are the odds that a mother or a daughter is real, for as long as her division stands.
    const double LINEAGE_ODDS "1e6"
    # Once a track's first detections reach these odds, the search for a false start stops.
    const double SURE_START "1e3"

cdef enum:
    LONGEST_MEMORY = 12
    EDGE_SDS = 4


cdef struct Head:
    # A head is a track up to some frame.
    int32_t frame
    int detections  # 0, 1, or 2 for any more
    double alive  # the weight of its object being there in that frame
    double ended  # the weight of its having died since its last detection, or of its only one being clutter
    Place first  # its detection, while it has only one
    Component state


cdef inline void copy_head(const Window* window, Head* to, const Head* source) noexcept nogil:
    to.frame, to.detections, to.alive, to.ended = source.frame, source.detections, source.alive, source.ended
    to.first = source.first
    if source.detections:
        copy_component(&window.frames.model, &to.state, &source.state)


cdef inline double share_inside(const StepModel* model, const Component* state) noexcept nogil:
    cdef double depth, share = 1
    cdef int a
    for a in range(model.dimensions):
        depth = min(axes_of(state)[a].position - model.low[a], model.high[a] - axes_of(state)[a].position)
        if model.sensor.period[a]:
            continue
        if depth < 0 or depth * depth < EDGE_SDS * EDGE_SDS * axes_of(state)[a].pp:
            share *= erfc(-depth / sqrt(2 * axes_of(state)[a].pp)) / 2
    return share


cdef inline double coast(const Window* window, Head* head) noexcept nogil:
    """Advance the head by one frame with a miss. Returns the chance that it is inside the region."""
    head.frame += 1
    cdef const StepModel* model = &window.frames[head.frame].model
    pass_unseen(model, &head.state)
    cdef double inside = share_inside(model, &head.state)
    head.ended += head.alive * max(1 - model.motion.survival, LEAST_DEATH)
    if model.has_attributes:
        head.alive *= model.motion.survival * note_miss(model, &head.state, inside)
    else:
        head.alive *= model.motion.survival * (1 - model.sensor.detection * inside)
    return inside


cdef inline double likelihood_in_flow(
    const Window* window, Place first, Place second, double ignoring, Prediction* ahead
) noexcept nogil:
    """Return a second detection's density, as a mixture of following the flow and ignoring it.

    `ignoring` is its density without the flow. `ahead` is left as the likelier of the two predictions.
    """
    cdef const StepModel* model = &window.frames[first.frame].model
    cdef Component state
    cdef Prediction along
    cdef int32_t frame
    start_at(model, measurement_at(window, first), &state)
    join_flow(model, measurement_at(window, first), &state)
    for frame in range(first.frame + 1, second.frame + 1):
        model = &window.frames[frame].model
        predict(model, &state, &along)
        correct(model, &along, NULL, &state)
    cdef double following = WITH_FLOW * likelihood(model, &along, measurement_at(window, second), NO_GATE)
    if following > (1 - WITH_FLOW) * ignoring:
        ahead[0] = along
    return following + (1 - WITH_FLOW) * ignoring


cdef inline bint take(const Window* window, Head* head, Place place, double gate) noexcept nogil:
    """Advance the head to a detection. Returns False if that is outside the gate, which spoils the head."""
    cdef const StepModel* model = &window.frames[place.frame].model
    cdef const DetectionNode* node = node_at(window, place)
    cdef Prediction ahead
    if not head.detections:
        start_at(model, measurement_at(window, place), &head.state)
        head.frame, head.detections, head.first = place.frame, 1, place
        head.alive, head.ended = max(<double>node.birth_share, LEAST_RATIO), 1 - node.birth_share
        return True
    while head.frame < place.frame - 1:
        coast(window, head)
    predict(model, &head.state, &ahead)
    cdef const double* point = measurement_at(window, place)
    cdef bint in_flow = head.detections == 1 and has_flow(window, head.first)
    cdef bint is_corrected = model.has_attributes and not in_flow
    cdef double ratio
    if is_corrected:
        ratio = correct_in_gate(model, &ahead, point, gate, &head.state)
    else:
        ratio = likelihood(model, &ahead, point, gate)
    if in_flow:
        ratio = likelihood_in_flow(window, head.first, place, ratio, &ahead)
    ratio *= node.inverse_intensity / window.unit_volume
    if not ratio and gate < NO_GATE:
        return False
    if not is_corrected:
        correct(model, &ahead, point, &head.state)
    ratio *= model.motion.survival * model.sensor.detection
    head.alive *= min(max(ratio, LEAST_RATIO), LARGEST_RATIO)
    head.frame, head.detections, head.ended = place.frame, 2, 0
    return True


cdef inline void take_unweighed(const Window* window, Head* head, Place place) noexcept nogil:
    """Advance the head to a detection, for a caller that will not read its weight."""
    cdef const StepModel* model = &window.frames[place.frame].model
    cdef Prediction ahead
    if not (is_plain(model) and head.detections) or (head.detections == 1 and has_flow(window, head.first)):
        take(window, head, place, NO_GATE)
        return
    while head.frame < place.frame - 1:
        coast(window, head)
    predict_axes(model, 2, 1, &head.state, &ahead)
    correct_mode(model, 2, &ahead, 0, measurement_at(window, place), &head.state)
    head.frame, head.detections = place.frame, 2


cdef inline double finish(const Window* window, Head* head) noexcept nogil:
    """Return the track's weight if it has no further detection in the window."""
    while head.frame < window.last and head.alive > GONE * head.ended:
        if coast(window, head) < GONE:
            break
    return head.alive + head.ended


cdef inline void head_at(const Window* window, Place last, Head* head) noexcept nogil:
    """Filter the track that ends at `last`, which may be nowhere. Factors before `last` count as 1."""
    cdef Place places[LONGEST_MEMORY]
    cdef int k, count = 0
    head.detections = 0
    while last.index != NONE and last.frame and count < window.memory:
        prefetch_place(window, last)
        places[count], last = last, before(window, last)
        count += 1
    if last.index != NONE and not last.frame:
        copy_component(
            &window.frames.model, &head.state, component_at(&window.frames.model, window.carried, last.index)
        )
        head.frame, head.detections = 0, 2
        head.alive = node_at(window, last).birth_share
        head.ended = 1 - head.alive
    for k in range(count - 1, -1, -1):
        take_unweighed(window, head, places[k])
        if head.detections > 1 or is_daughter(window, places[k]):
            head.alive, head.ended = 1, 0


cdef inline double weight_with(
    const Window* window, const Head* head, Place middle, Place tail, double gate
) noexcept nogil:
    """Return the weight of the head, the detection `middle` and the tail, joined. Any may be missing."""
    cdef Head track
    cdef int _
    copy_head(window, &track, head)
    if middle.index != NONE and not take(window, &track, middle, gate):
        return 0
    for _ in range(window.memory):
        if tail.index == NONE:
            break
        prefetch_place(window, after(window, tail))
        if not take(window, &track, tail, gate):
            return 0
        if is_mother(window, tail):
            return track.alive
        tail = after(window, tail)
    return finish(window, &track) if tail.index == NONE else track.alive


cdef inline double weight_alone(const Window* window, Place first, Place rest) noexcept nogil:
    """Return the weight of a new track of `first` and then the tail `rest`. Either may be missing."""
    cdef Head nothing
    nothing.frame, nothing.detections, nothing.alive, nothing.ended, nothing.first = 0, 0, 0, 0, nowhere()
    return weight_with(window, &nothing, first, rest, NO_GATE)


cdef inline Place real_start(const Window* window, Place first) noexcept nogil:
    """Return the likeliest true start of the track that starts at `first`, or nowhere if it is all false.

    The detections before that start are taken to be unrelated. A false start goes on for as long as that
    costs less than ending it, so no single link in it looks wrong.
    """
    cdef Head track
    cdef Place start = first, later
    cdef double alone, odds, least = 1
    cdef int count = 0
    track.detections = 0
    while not in_division(window, first) and (not count or LEAST_RATIO < track.alive < SURE_START):
        take(window, &track, first, NO_GATE)
        alone, later, count = weight_alone(window, first, nowhere()), after(window, first), count + 1
        track.alive, track.ended = track.alive / alone, track.ended / alone
        if later.index == NONE:
            return nowhere() if count > 1 and finish(window, &track) < least else start
        if count > 1 and track.alive < 1:
            odds = weight_with(window, &track, nowhere(), later, NO_GATE)
            odds /= weight_alone(window, nowhere(), later)
            if odds < least:
                start, least = later, odds
        first = later
    return start


cdef inline double odds_of_reality(const Window* window, Place first) noexcept nogil:
    """Return the odds that the track from `first` is an object's, against its detections being unrelated."""
    cdef Head track
    cdef double unrelated = 1, share = node_at(window, first).birth_share
    cdef int _
    track.detections = 0
    if in_division(window, first):
        return LINEAGE_ODDS
    if after(window, first).index == NONE:
        return (weight_alone(window, first, nowhere()) - (1 - share)) / max(1 - share, LEAST_RATIO)
    for _ in range(LONGEST_MEMORY):
        take(window, &track, first, NO_GATE)
        unrelated *= weight_alone(window, first, nowhere())
        if is_mother(window, first):
            return LINEAGE_ODDS
        first = after(window, first)
        if first.index == NONE:
            return finish(window, &track) / unrelated
    return max(track.alive / unrelated, 1.0)
