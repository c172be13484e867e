# The contract for one object: all that the filter, the smoother and the fit may do with its state.
#
# They see a component's header, and nothing of the rest. A measurement is opaque too: a pointer to one
# detection's values. Each operation holds for every model. A model of one per-axis Gaussian is inlined, since
# it needs only the algebra, and mixture.pyx serves all the others.

from libc.math cimport exp, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from glmbx.models cimport mixture
from glmbx.models.attributes.features cimport (  # no-cython-lint
    correct_feature, drift_feature, feature_ratio, start_feature
)
from glmbx.models.gaussian cimport per_axis
from glmbx.models.gaussian.moments cimport (  # no-cython-lint
    axes_of, clear_box, covariance_entry, further_entry, is_inside, passes_by, position_of,
    predicted_measurement, share_inside, velocity_of, widen_box
)
from glmbx.models.records cimport (
    MAX_COLUMNS, NO_GATE, NONE, ONLY_PLAIN, Adjoint, Box, Component, GateLimits, Innovations, Prediction,
    Sight, StepModel, Unseen, axis_count, box_columns, has_full_covariance, is_one_gaussian, is_plain,
    stride_of
)
from glmbx.models.sensors.local cimport located_at, volume_at  # no-cython-lint
from glmbx.models.spawning cimport (  # no-cython-lint
    Reach, chance_to_divide, chance_to_divide_at, division_reach, is_centred, is_nearer, make_daughter,
    pair_density, reach_for_sensor, readiness_at, single_density, squared_reach, start_unseen_daughter
)

cdef extern from *:
    # The share of new objects that are taken to move as their neighbours do, where there is a flow.
    const double WITH_FLOW "0.9"

cdef enum:
    MOST_IMAGES = 27


# The model of a step

cdef inline int load_model(StepModel* model, record) except -1:
    """Fill the model from a record of step_model.py. The record must outlive it."""
    model[0] = record
    cdef double step[160]
    for index, value in enumerate(record["step"]):
        step[index] = value
    mixture.enter_step(model, step)
    return 0


cdef inline void enter_step(StepModel* model, const double* step) noexcept nogil:
    """Change the step to another, as `step_entries` in step_model.py lists it. Attributes keep theirs."""
    mixture.enter_step(model, step)


cdef inline void reverse_motion(StepModel* model) noexcept nogil:
    mixture.reverse_motion(model)


cdef inline void set_delay(StepModel* model, double delay) noexcept nogil:
    """Say how long after the frame's time a rotating radar measures, where its beam is not followed."""
    model.sensor.beam.delay = delay


cdef inline bint misses_alike(const StepModel* model) noexcept nogil:
    """Whether every state is missed with the probability 1 - `sensor.detection`."""
    return ONLY_PLAIN or not (model.layout.attributes or model.sensor.has_view)


# Start

cdef inline void start_at(const StepModel* model, const double* measurement, Component* born) noexcept nogil:
    """Write the state of a new object, given its first detection alone."""
    if is_one_gaussian(model):
        per_axis.place(model, measurement, model.sensor.variance, axes_of(born))
    else:
        mixture.start_at(model, measurement, born)


cdef inline void join_flow(const StepModel* model, const double* measurement, Component* born) noexcept nogil:
    """Give an object that has just been started the velocity that its neighbours suggest."""
    mixture.join_flow(model, measurement, born)


cdef inline void store_start(
    const StepModel* model, const Component* state, double* measurement
) noexcept nogil:
    """Make `start_at` give this state's Gaussian. The measurement must have a `start_column`."""
    memcpy(measurement + model.sensor.start_column, state.state, model.layout.gaussian_size * sizeof(double))


cdef inline void set_anchor(const StepModel* model, Component* state, Py_ssize_t row) noexcept nogil:
    """Name the row of the atlases that the state's next prediction is to use, if the model has any."""
    if model.layout.anchor:
        state.state[model.layout.anchor] = row


# Predict

cdef inline void predict_axes(
    const StepModel* model, int axes, const Component* prior, Prediction* ahead
) noexcept nogil:
    per_axis.move(model, axes, axes_of(prior), ahead)
    per_axis.project(model, axes, ahead, model.motion.axis_noise, 1, model.sensor.variance, 1, ahead.terms)


cdef inline void predict(const StepModel* model, const Component* prior, Prediction* ahead) noexcept nogil:
    """Move a state on to the scan, and project it onto the scan's measurements."""
    if is_plain(model):
        predict_axes(model, 2, prior, ahead)
    elif is_one_gaussian(model):
        predict_axes(model, axis_count(model), prior, ahead)
    else:
        mixture.predict(model, prior, ahead)


cdef inline void move_only(const StepModel* model, const Component* prior, Component* moved) noexcept nogil:
    """Move a state on, with no scan."""
    mixture.move_only(model, prior, moved)


cdef inline double miss_probability(const StepModel* model, const Prediction* ahead) noexcept nogil:
    """The chance that a living object is missed, and does not divide."""
    return 1 - model.sensor.detection if is_one_gaussian(model) else ahead.miss


cdef inline int term_count(const StepModel* model, const Prediction* ahead) noexcept nogil:
    """The number of Gaussians in the predicted measurement. It is 0 out of view."""
    return 1 if is_one_gaussian(model) else ahead.term_count


cdef inline double term_weight(const StepModel* model, const Prediction* ahead, int term) noexcept nogil:
    return 1 if is_one_gaussian(model) else ahead.terms[term].weight


cdef inline double innovation_variance(const Prediction* ahead, int term, int column) noexcept nogil:
    return ahead.terms[term].variance[column]


# Bound

cdef inline GateLimits gate_limits(double gate, double least) noexcept nogil:
    return GateLimits(gate, least, 1 / least, least * exp(0.5 * gate) if least > 0 else 0)


cdef inline double log_at_least(double value) noexcept nogil:
    """A double's bits rise nearly as its logarithm does. This is at most 0.06 too large."""
    cdef int64_t bits
    memcpy(&bits, &value, sizeof(bits))
    return (bits * 2.0**-52 - 1022.913) * 0.6931471805599453


cdef inline double bound(
    const StepModel* model, const Prediction* ahead, double weight, const GateLimits* limits, Box* box
) noexcept nogil:
    """Widen the box to hold the gate of `weight` times the likelihood, and add to its peak.

    Returns the squared distance at which that gate ends, or 0 if it is empty.
    """
    if not is_one_gaussian(model):
        return mixture.bound(model, ahead, weight, limits, box)
    cdef double peak = weight * ahead.terms[0].peak, reach = limits.gate
    cdef int a
    if not peak > limits.least:
        return 0
    if peak < limits.full_gate_peak:
        reach = min(2 * log_at_least(peak * limits.per_least), reach)
    box.peak += peak
    for a in range(axis_count(model)):
        widen_box(model, ahead, a, sqrt(reach * ahead.terms[0].variance[a]), box)
    return reach


cdef inline int box_images(const StepModel* model, const Box* box, Box* images) noexcept nogil:
    """Write the box, and its images a period away across each seam that it crosses. Returns their count."""
    cdef int column, k, side, known, count = 1
    cdef double period, seam
    images[0] = box[0]
    for column in range(box_columns(model)):
        period, seam, known = model.sensor.period[column], model.sensor.seam[column], count
        for side in range(-1, 2 if period else -1, 2):
            if box.high[column] >= seam + period if side < 0 else box.low[column] <= seam:
                for k in range(known):
                    images[count] = images[k]
                    images[count].low[column] += side * period
                    images[count].high[column] += side * period
                    count += 1
    return count


# Likelihood

cdef inline double axes_distance(int axes, const Prediction* ahead, const double* measurement) noexcept nogil:
    cdef double innovation[3]
    per_axis.innovate(axes, ahead, measurement, innovation)
    return per_axis.squared_distance(axes, ahead.terms, innovation)


cdef inline double gaussian_distance(
    const StepModel* model, const Prediction* ahead, const double* measurement
) noexcept nogil:
    if is_plain(model):
        return axes_distance(2, ahead, measurement)
    return axes_distance(axis_count(model), ahead, measurement)


cdef inline double likelihood(
    const StepModel* model, const Prediction* ahead, const double* measurement, double gate
) noexcept nogil:
    """The density of a detection, over the sensor's P_D. It is 0 beyond the squared distance `gate`."""
    if not is_one_gaussian(model):
        return mixture.likelihood(model, ahead, measurement, gate)
    cdef double distance = gaussian_distance(model, ahead, measurement)
    return ahead.terms[0].peak * exp(-0.5 * distance) if distance <= gate else 0


cdef inline bint in_gate(
    const StepModel* model, const Prediction* ahead, const double* measurement, const GateLimits* limits,
    double reach,
) noexcept nogil:
    """Whether a detection is in the gate for which `bound` gave `reach`, at a weight of 1."""
    if is_one_gaussian(model):
        return gaussian_distance(model, ahead, measurement) <= reach
    return mixture.likelihood(model, ahead, measurement, limits.gate) > limits.least


cdef inline double kinematic_density(
    const StepModel* model, const Prediction* ahead, const double* measurement
) noexcept nogil:
    """The density of what the sensor measured, whatever the attributes say."""
    if is_one_gaussian(model):
        return likelihood(model, ahead, measurement, NO_GATE)
    return mixture.kinematic_density(model, ahead, measurement, NO_GATE)


cdef inline double peak_density(const StepModel* model, const Prediction* ahead) noexcept nogil:
    """The highest that `kinematic_density` can be."""
    cdef double total = 0
    cdef int term
    for term in range(term_count(model, ahead)):
        total += ahead.terms[term].peak
    return total


# Diagnose

cdef inline Sight foresee(const StepModel* model, const Component* prior, Prediction* ahead) noexcept nogil:
    """Predict, for `add_innovation`."""
    return mixture.foresee(model, prior, ahead)


cdef inline void add_innovation(
    const StepModel* model, const Prediction* ahead, const double* measurement, double weight,
    Innovations* sums,
) noexcept nogil:
    mixture.add_innovation(model, ahead, measurement, weight, sums)


# Update

cdef inline void correct_axes(
    const StepModel* model, int axes, const Prediction* ahead, const double* measurement, Component* posterior
) noexcept nogil:
    cdef double innovation[3]
    cdef const double* process = &model.motion.axis_noise[0]
    if measurement == NULL:
        per_axis.correct(axes, ahead, process, 1, NULL, NULL, NULL, axes_of(posterior))
    else:
        per_axis.innovate(axes, ahead, measurement, innovation)
        per_axis.correct(
            axes, ahead, process, 1, model.sensor.variance, ahead.terms, innovation, axes_of(posterior)
        )


cdef inline void correct(
    const StepModel* model, const Prediction* ahead, const double* measurement, Component* posterior
) noexcept nogil:
    """Write the state after `measurement`, or after a miss if that is NULL. The header is left as it is."""
    if is_plain(model):
        correct_axes(model, 2, ahead, measurement, posterior)
    elif is_one_gaussian(model):
        correct_axes(model, axis_count(model), ahead, measurement, posterior)
    else:
        mixture.correct(model, ahead, measurement, posterior)


cdef inline double correct_in_gate(
    const StepModel* model, const Prediction* ahead, const double* measurement, double gate,
    Component* posterior,
) noexcept nogil:
    """Return `likelihood`, and `correct`. Outside a gate below NO_GATE, the posterior is undefined."""
    if not is_one_gaussian(model):
        return mixture.correct_in_gate(model, ahead, measurement, gate, posterior)
    cdef double density = likelihood(model, ahead, measurement, gate)
    if density or gate >= NO_GATE:
        correct(model, ahead, measurement, posterior)
    return density


cdef inline Unseen pass_unseen(const StepModel* model, Component* state) noexcept nogil:
    """Predict and miss in place. Leaving the region explains a track's end, but never a gap in it."""
    if not is_one_gaussian(model):
        return Unseen(1, 0, 1) if passes_by(model, state) else mixture.pass_unseen(model, state)
    cdef int a
    for a in range(axis_count(model)):
        axes_of(state)[a] = per_axis.moved_axis(&model.motion, &axes_of(state)[a])
        per_axis.add_noise(&axes_of(state)[a], &model.motion.axis_noise[3 * a], 1)
    per_axis.displace(&model.motion, axis_count(model), axes_of(state))
    cdef double inside = share_inside(model, state), detection = model.sensor.detection
    return Unseen(1 - detection, detection * (1 - inside), inside)


cdef inline int earlier_row(const StepModel* model, const Component* component) noexcept nogil:
    """The row of the detection that the component took in an earlier scan of this frame, or NONE."""
    return <int>component.state[model.layout.row] if not ONLY_PLAIN and model.layout.row else NONE


# Smooth: Rauch-Tung-Striebel, in the Bryson-Frazier form, which inverts no covariance

cdef inline int gain_doubles(const StepModel* model) noexcept nogil:
    """The room that `filter_step` needs for its gains, under any of the model's sensors."""
    cdef int n = model.entries, m = MAX_COLUMNS
    return 2 + n * n + m * (2 * n + m + 1) if has_full_covariance(model) else 4 * axis_count(model)


cdef inline void filter_axes(
    const StepModel* model, int axes, const Component* prior, const double* measurement, Component* posterior,
    double* gains,
) noexcept nogil:
    cdef double innovation[3]
    cdef Prediction ahead
    memset(gains, 0, axes * sizeof(per_axis.AxisGains))
    predict_axes(model, axes, prior, &ahead)
    correct_axes(model, axes, &ahead, measurement, posterior)
    if measurement != NULL:
        per_axis.innovate(axes, &ahead, measurement, innovation)
        per_axis.add_gains(
            axes, &ahead, model.motion.axis_noise, 1, ahead.terms, innovation, 1, <per_axis.AxisGains*>gains
        )


cdef inline void filter_step(
    const StepModel* model, const Component* prior, const double* measurement, Component* posterior,
    double* gains,
) noexcept nogil:
    """Predict and correct, or start if `prior` is NULL. `gains` gets what `smooth_step` needs."""
    if prior == NULL or not is_one_gaussian(model):
        mixture.filter_step(model, prior, measurement, posterior, gains)
    elif is_plain(model):
        filter_axes(model, 2, prior, measurement, posterior, gains)
    else:
        filter_axes(model, axis_count(model), prior, measurement, posterior, gains)


cdef inline void clear_adjoint(const StepModel* model, Adjoint* adjoint, bint covariance) noexcept nogil:
    memset(adjoint.mean, 0, sizeof(adjoint.mean))
    if covariance:
        memset(adjoint.information, 0, max(model.entries * model.entries, 9) * sizeof(double))


cdef inline void smooth_step(
    const StepModel* model, const double* gains, Component* state, Adjoint* adjoint, bint covariance
) noexcept nogil:
    """Smooth a state that `filter_step` wrote, and take the adjoint back to the scan before."""
    if has_full_covariance(model):
        mixture.smooth_step(model, gains, state, adjoint, covariance)
    else:
        per_axis.smooth(
            &model.motion, axis_count(model), <const per_axis.AxisGains*>gains, axes_of(state), adjoint,
            covariance,
        )


# Compare and merge

cdef inline double squared_separation(
    const StepModel* model, const Component* heavy, const Component* light, bint whole_state
) noexcept nogil:
    """The squared distance between two states, or only their positions, in the sds of `heavy`."""
    if is_one_gaussian(model):
        return per_axis.squared_separation(model, axes_of(heavy), axes_of(light), whole_state)
    return mixture.squared_separation(model, heavy, light, whole_state)


cdef inline bint can_merge(
    const StepModel* model, const Component* heavy, const Component* light, double distance
) noexcept nogil:
    if heavy.detection != light.detection:
        return False
    return squared_separation(model, heavy, light, True) < distance * distance


cdef inline void blend(
    const StepModel* model, Component* heavy, const Component* light, double share
) noexcept nogil:
    """Match the moments of (1 - share) `heavy` + share `light`."""
    if is_one_gaussian(model):
        per_axis.blend(model, axes_of(heavy), axes_of(light), share)
    else:
        mixture.blend(model, heavy, light, share)


cdef inline void merge(const StepModel* model, Component* heavy, const Component* light) noexcept nogil:
    """Give `heavy` the weight and the moments of both."""
    heavy.weight += light.weight
    blend(model, heavy, light, light.weight / heavy.weight)


cdef inline void merge_means(const StepModel* model, Component* heavy, const Component* light) noexcept nogil:
    """Merge `light` into `heavy`, where only the mean of the result will be read."""
    if has_full_covariance(model):
        merge(model, heavy, light)
    else:
        heavy.weight += light.weight
        per_axis.blend_means(model, axes_of(heavy), axes_of(light), light.weight / heavy.weight)


cdef inline void copy_component(
    const StepModel* model, Component* to, const Component* source
) noexcept nogil:
    memcpy(to, source, stride_of(model))
