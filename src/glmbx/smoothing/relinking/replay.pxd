# The posterior weight of a track, found by running the single-object filter along its detections.
#
# Weights are relative to each detection being clutter or a new object's first. The formula is in
# revision.pyx. Only the factors near a change are worked out.

from libc.math cimport frexp, ldexp
from libc.stdint cimport int32_t

from glmbx.models.contract cimport (
    WITH_FLOW, copy_component, correct, correct_in_gate, join_flow, likelihood, pass_unseen, predict, start_at
)
from glmbx.models.records cimport NO_GATE, NONE, Component, Prediction, StepModel, Unseen, component_at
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
    const double SURELY_REAL "1e6"

cdef enum:
    DECIDING_DETECTIONS = 12  # a track that has more is real


cdef struct Head:
    # A head is a track up to some scan.
    int32_t scan
    int detections  # 0, 1, or 2 for any more
    double alive  # the weight of its object being there in that scan
    double ended  # the weight of its having died since its last detection, or of its only one being clutter
    Place first  # its detection, while it has only one
    Component state


cdef struct Weight:
    # This is value * 2 ** exponent, since a long track's would pass the range of a double.
    double value
    int exponent


cdef inline double over(Weight weight, Weight other) noexcept nogil:
    if weight.exponent == other.exponent:
        return weight.value / other.value
    return min(ldexp(weight.value / other.value, weight.exponent - other.exponent), 1e250)


cdef inline void copy_head(const Window* window, Head* to, const Head* source) noexcept nogil:
    to.scan, to.detections, to.alive, to.ended = source.scan, source.detections, source.alive, source.ended
    to.first = source.first
    if source.detections:
        copy_component(&window.scans.model, &to.state, &source.state)


cdef inline double coast(const Window* window, Head* head) noexcept nogil:
    """Advance the head by one scan with a miss. Returns the chance that it is inside the region."""
    head.scan += 1
    cdef const StepModel* model = &window.scans[head.scan].model
    cdef Unseen unseen = pass_unseen(model, &head.state)
    if model.motion.dt:
        head.ended += head.alive * max(1 - model.motion.survival, LEAST_DEATH)
    head.ended += head.alive * model.motion.survival * unseen.left
    head.alive *= model.motion.survival * unseen.missed
    return unseen.inside


cdef inline double take_in_flow(const Window* window, Head* head, Place second, double gate) noexcept nogil:
    """Return a second detection's density, as a mixture of following the flow and ignoring it.

    The head's state is updated as the likelier of the two.
    """
    cdef const StepModel* model = &window.scans[head.first.scan].model
    cdef const double* measurement = measurement_at(window, second)
    cdef Component state
    cdef Prediction ahead, along
    cdef int32_t scan
    start_at(model, measurement_at(window, head.first), &state)
    join_flow(model, measurement_at(window, head.first), &state)
    for scan in range(head.first.scan + 1, second.scan + 1):
        model = &window.scans[scan].model
        predict(model, &state, &along)
        correct(model, &along, NULL, &state)
    predict(model, &head.state, &ahead)
    cdef double following = WITH_FLOW * likelihood(model, &along, measurement, NO_GATE)
    cdef double ignoring = (1 - WITH_FLOW) * likelihood(model, &ahead, measurement, gate)
    correct(model, &along if following > ignoring else &ahead, measurement, &head.state)
    return following + ignoring


cdef inline bint is_in_flow(const Window* window, const Head* head) noexcept nogil:
    return head.detections == 1 and has_flow(window, head.first)


cdef inline bint take(const Window* window, Head* head, Place place, double gate) noexcept nogil:
    """Advance the head to a detection. Returns False if that is outside the gate, which spoils the head."""
    cdef const StepModel* model = &window.scans[place.scan].model
    cdef const DetectionNode* node = node_at(window, place)
    cdef Prediction ahead
    cdef double ratio
    if not head.detections:
        start_at(model, measurement_at(window, place), &head.state)
        head.scan, head.detections, head.first = place.scan, 1, place
        head.alive, head.ended = max(<double>node.birth_share, LEAST_RATIO), 1 - node.birth_share
        return True
    while head.scan < place.scan - 1:
        coast(window, head)
    if is_in_flow(window, head):
        ratio = take_in_flow(window, head, place, gate)
    else:
        predict(model, &head.state, &ahead)
        ratio = correct_in_gate(model, &ahead, measurement_at(window, place), gate, &head.state)
    ratio *= node.inverse_intensity / window.scans[place.scan].unit_volume
    if not ratio and gate < NO_GATE:
        return False
    ratio *= model.motion.survival * model.sensor.detection
    head.alive *= min(max(ratio, LEAST_RATIO), LARGEST_RATIO)
    head.scan, head.detections, head.ended = place.scan, 2, 0
    return True


cdef inline void take_unweighed(const Window* window, Head* head, Place place) noexcept nogil:
    """Advance the head to a detection, for a caller that will not read its weight."""
    cdef const StepModel* model = &window.scans[place.scan].model
    cdef Prediction ahead
    if not head.detections or is_in_flow(window, head):
        take(window, head, place, NO_GATE)
        return
    while head.scan < place.scan - 1:
        coast(window, head)
    predict(model, &head.state, &ahead)
    correct(model, &ahead, measurement_at(window, place), &head.state)
    head.scan, head.detections = place.scan, 2


cdef inline double finish(const Window* window, Head* head) noexcept nogil:
    """Return the track's weight if it has no further detection in the window."""
    while head.scan < window.last and head.alive > GONE * head.ended:
        if coast(window, head) < GONE:
            break
    return head.alive + head.ended


cdef inline void head_at(const Window* window, Place last, Head* head) noexcept nogil:
    """Filter the track that ends at `last`, which may be nowhere. Factors before `last` count as 1."""
    cdef const StepModel* model = &window.scans.model
    cdef Place place = nowhere()
    cdef int _, count = 0
    head.detections = 0
    while last.index != NONE and last.scan and count < window.head_memory:
        prefetch_place(window, last)
        place, last = last, before(window, last)
        count += 1
    if last.index != NONE and not last.scan:
        copy_component(model, &head.state, component_at(model, window.carried, last.index))
        head.scan, head.detections = 0, 2
        head.alive = node_at(window, last).birth_share
        head.ended = 1 - head.alive
    for _ in range(count):
        take_unweighed(window, head, place)
        if head.detections > 1 or is_daughter(window, place):
            head.alive, head.ended = 1, 0
        place = after(window, place)


cdef inline Weight weight_with(
    const Window* window, const Head* head, Place middle, Place tail, double gate
) noexcept nogil:
    """Return the weight of the head, the detection `middle` and the tail, joined. Any may be missing."""
    cdef Head track
    cdef int _, scaling, exponent = 0
    copy_head(window, &track, head)
    if middle.index != NONE and not take(window, &track, middle, gate):
        return Weight(0, 0)
    for _ in range(window.memory):
        if tail.index == NONE:
            break
        prefetch_place(window, after(window, tail))
        if not take(window, &track, tail, gate):
            return Weight(0, 0)
        if not 1e-100 < track.alive < 1e100 and not track.ended:
            track.alive = frexp(track.alive, &scaling)
            exponent += scaling
        if is_mother(window, tail):
            return Weight(track.alive, exponent)
        tail = after(window, tail)
    return Weight(finish(window, &track) if tail.index == NONE else track.alive, exponent)


cdef inline double weight_if_last(const Window* window, const Head* head) noexcept nogil:
    """Return the head's weight if no detection follows it."""
    cdef Head track
    copy_head(window, &track, head)
    return finish(window, &track)


cdef inline double weight_alone(const Window* window, Place place) noexcept nogil:
    """Return the weight of a detection that is in no track."""
    cdef Head track
    track.detections = 0
    take(window, &track, place, NO_GATE)
    return finish(window, &track)


cdef inline Weight weight_afresh(const Window* window, Place tail) noexcept nogil:
    """Return the weight of the tail as a new track."""
    cdef Head nothing
    nothing.scan, nothing.detections, nothing.alive, nothing.ended, nothing.first = 0, 0, 0, 0, nowhere()
    return weight_with(window, &nothing, nowhere(), tail, NO_GATE)


cdef inline double tail_weight(
    const Window* window, const Head* head, Place tail, double gate
) noexcept nogil:
    """Return the weight of the head and the tail joined, over that of the tail as a new track."""
    cdef Weight weight = weight_with(window, head, nowhere(), tail, gate)
    return over(weight, weight_afresh(window, tail)) if weight.value else 0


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
        alone, later, count = weight_alone(window, first), after(window, first), count + 1
        track.alive, track.ended = track.alive / alone, track.ended / alone
        if later.index == NONE:
            return nowhere() if count > 1 and finish(window, &track) < least else start
        if count > 1 and track.alive < 1:
            odds = tail_weight(window, &track, later, NO_GATE)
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
        return (weight_alone(window, first) - (1 - share)) / max(1 - share, LEAST_RATIO)
    for _ in range(DECIDING_DETECTIONS):
        take(window, &track, first, NO_GATE)
        unrelated *= weight_alone(window, first)
        if is_mother(window, first):
            return LINEAGE_ODDS
        first = after(window, first)
        if first.index == NONE:
            return finish(window, &track) / unrelated
        if track.alive > SURELY_REAL * unrelated:
            break
    return max(track.alive / unrelated, 1.0)
