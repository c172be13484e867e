"""The filter of one object under a per-axis model with attributes. terms.pxd describes its state."""

from libc.math cimport INFINITY, log, sqrt
from libc.string cimport memcpy, memset

from glmbx.models.gaussian.axes cimport NO_GATE, axes_of, mode_weights, moved_axis, predicted_mode_weight
from glmbx.models.attributes.features cimport (
    blend_feature, correct_feature, drift_feature, feature_ratio, highest_feature_ratio, start_feature
)
from glmbx.models.records cimport MAX_ATTRIBUTE_ENTRIES, Axis, Component, Attributes, Prediction, StepModel
from glmbx.models.attributes.terms cimport (
    MAX_TERMS, add_noise, chance_to_divide, feature_in, further_of, gap_noise_in, innovation, mixture_density,
    noise_variance, own_variance, predicted_variance, prior_weight, term_count, term_density, with_noise,
    wrap_axis
)

# The weight of a miss that passes the longest gap. With 0, the smoother could not weigh such tracks at all.
cdef double OVERDUE = 1e-15
# A term whose posterior probability is below this is left out of the update.
cdef double NEGLIGIBLE = 1e-16


cdef inline size_t further_bytes(const Attributes* attributes) noexcept nogil:
    return attributes.attribute_entries * sizeof(double)


cdef inline double mean_mode_variance(const StepModel* model, const double* weights) noexcept nogil:
    if model.motion.modes == 1:
        return model.attributes.mode_variance[0]
    cdef double total = 0
    cdef int mode
    for mode in range(model.motion.modes):
        total += weights[mode] * model.attributes.mode_variance[mode]
    return total


cdef inline void forget_gap_noise(const StepModel* model, double* further) noexcept nogil:
    if model.attributes.gap_noise_entry:
        memset(gap_noise_in(&model.attributes, further, 0), 0, 3 * model.dimensions * sizeof(double))


cdef inline void move_axis(
    const StepModel* model, Axis* axis, double* further, double mode_variance, int a
) noexcept nogil:
    """Move one axis, without process noise.

    Where one motion mode serves a whole gap, the gap's noise is taken out and propagated separately.
    """
    cdef const Attributes* attributes = &model.attributes
    cdef double* noise = gap_noise_in(attributes, further, a)
    cdef Axis moved
    if attributes.gap_noise_entry:
        add_noise(axis, noise, -mode_variance)
        axis.pp, axis.vv = max(axis.pp, 0.0), max(axis.vv, 0.0)
        moved = Axis(0, 0, noise[0], noise[1], noise[2])
        moved = moved_axis(&model.motion, &moved, a)
        add_noise(&moved, attributes.unit_noise[a], 1)
        noise[0], noise[1], noise[2] = moved.pp, moved.pv, moved.vv
    axis[0] = moved_axis(&model.motion, axis, a)
    wrap_axis(model, axis, a)


cdef inline void predict_further(const Attributes* attributes, double* further) noexcept nogil:
    cdef double drawing = 0
    cdef int k
    for k in range(attributes.detection_modes):
        drawing += (1 - attributes.detection_kept[k]) * further[k]
    for k in range(attributes.detection_modes):
        further[k] = attributes.detection_kept[k] * further[k] + drawing * attributes.detection_drawn[k]
    further[attributes.detection_modes] += attributes.dt
    for k in range(attributes.features):
        drift_feature(attributes.feature[k].drift, feature_in(attributes, further, k))
    if attributes.age_entry:
        further[attributes.age_entry] += attributes.dt


cdef inline double chance_of_detection(const Attributes* attributes, const double* further) noexcept nogil:
    cdef double total = 0
    cdef int k
    for k in range(attributes.detection_modes):
        total += further[k] * attributes.detection[k]
    return total


cdef inline void weigh_detection(const Attributes* attributes, double* further) noexcept nogil:
    cdef double total = chance_of_detection(attributes, further)
    cdef int k
    for k in range(attributes.detection_modes):
        further[k] *= attributes.detection[k] / total
    further[attributes.detection_modes] = 0


cdef inline double weigh_miss(const Attributes* attributes, double* further, double in_view) noexcept nogil:
    """Update the detection modes for a miss. Returns the probability of a miss without a division."""
    cdef double total = 0, gap = further[attributes.detection_modes]
    cdef int k
    for k in range(attributes.detection_modes):
        further[k] *= 1 - in_view * attributes.detection[k]
        total += further[k]
    for k in range(attributes.detection_modes):
        further[k] /= total
    total *= 1 - chance_to_divide(attributes, further)
    return total * OVERDUE if gap - attributes.dt <= attributes.longest_gap < gap else total


cdef void start_at(const StepModel* model, const double* point, Component* born) noexcept nogil:
    """Add the attributes to a new object whose axes have been set."""
    cdef const Attributes* attributes = &model.attributes
    cdef double* further = further_of(model, born)
    cdef int k
    for k in range(model.dimensions):
        axes_of(born)[k].pp += own_variance(model, point) + attributes.time_variance * axes_of(born)[k].vv
    for k in range(attributes.detection_modes):
        further[k] = attributes.detection_share[k]
    weigh_detection(attributes, further)
    for k in range(attributes.features):
        start_feature(
            &attributes.feature[k], point[attributes.feature_column + k], feature_in(attributes, further, k)
        )
    forget_gap_noise(model, further)
    if attributes.age_entry:
        further[attributes.age_entry] = INFINITY


cdef void predict(const StepModel* model, const Component* prior, Prediction* ahead) noexcept nogil:
    cdef double mode_variance = mean_mode_variance(model, mode_weights(model, prior))
    cdef int k
    memcpy(ahead.further, further_of(model, prior), further_bytes(&model.attributes))
    for k in range(model.dimensions):
        ahead.axis[k] = axes_of(prior)[k]
        move_axis(model, &ahead.axis[k], ahead.further, mode_variance, k)
    for k in range(model.motion.modes):
        ahead.mode_weight[k] = predicted_mode_weight(model, prior, k) if model.motion.modes > 1 else 1
    predict_further(&model.attributes, ahead.further)


cdef double miss_probability(const StepModel* model, const Component* prior) noexcept nogil:
    cdef double further[MAX_ATTRIBUTE_ENTRIES]
    memcpy(further, further_of(model, prior), further_bytes(&model.attributes))
    predict_further(&model.attributes, further)
    return weigh_miss(&model.attributes, further, 1)


cdef inline double beyond_position(
    const StepModel* model, const Prediction* ahead, const double* point
) noexcept nogil:
    """The likelihood's other factors: P_D over the mean P_D, the chance of no division, and features."""
    cdef const Attributes* attributes = &model.attributes
    cdef double total = chance_of_detection(attributes, ahead.further) / model.sensor.detection
    cdef int k
    for k in range(attributes.features):
        total *= feature_ratio(
            &attributes.feature[k], feature_in(attributes, ahead.further, k),
            point[attributes.feature_column + k],
        )
    return total * (1 - chance_to_divide(attributes, ahead.further))


cdef double likelihood(
    const StepModel* model, const Prediction* ahead, const double* point, double gate
) noexcept nogil:
    cdef double density = mixture_density(model, ahead, point, NULL, gate)
    return density * beyond_position(model, ahead, point) if density else 0


cdef double reach(
    const StepModel* model, const Prediction* ahead, double least, double gate, double* half_widths
) noexcept nogil:
    """Write the box outside which each term's likelihood is below `least`. Returns an upper bound."""
    cdef const Attributes* attributes = &model.attributes
    cdef double variances[3]
    cdef double peak, distance, volume, total = 0
    cdef double scale = chance_of_detection(attributes, ahead.further) / model.sensor.detection
    cdef int a, term
    for a in range(attributes.features):
        scale *= highest_feature_ratio(&attributes.feature[a], feature_in(attributes, ahead.further, a))
    half_widths[0] = half_widths[1] = half_widths[2] = 0
    for term in range(term_count(model)):
        volume = 1
        for a in range(model.dimensions):
            variances[a] = predicted_variance(model, ahead, NULL, term, a)
            volume *= variances[a]
        peak = scale * prior_weight(model, ahead, term) * model.sensor.gaussian_scale / sqrt(volume)
        total += peak
        if peak > least:
            distance = min(gate, 2 * log(peak / least)) if least else gate
            for a in range(model.dimensions):
                variances[a] += attributes.wide_uncertainty
                half_widths[a] = max(half_widths[a], sqrt(distance * variances[a]))
    for a in range(model.dimensions):
        if model.sensor.period[a]:
            half_widths[a] = min(half_widths[a], model.sensor.period[a] / 2)
    return total


cdef inline double weigh_terms(
    const StepModel* model, const Prediction* ahead, const double* point, double gate, double* weights
) noexcept nogil:
    """Write the terms' posterior probabilities, and return the density of the position."""
    cdef double density = 0
    cdef int term, count = term_count(model)
    for term in range(count):
        weights[term] = term_density(model, ahead, term, point, NULL, gate)
        density += weights[term]
    for term in range(count):  # 1e-300 avoids 0 / 0 for a point far from every term
        weights[term] = (weights[term] + 1e-300) / (density + count * 1e-300)
    return density


cdef inline Axis corrected_axis(
    const StepModel* model, const Prediction* ahead, const double* point, const double* weights, int count,
    int a,
) noexcept nogil:
    """Update one axis under each term, and match the results by one Gaussian (GPB1)."""
    cdef Axis terms[MAX_TERMS]
    cdef Axis mean = Axis(0, 0, 0, 0, 0)
    cdef Axis* own
    cdef double noise, precision, pull, shift, speedup
    cdef int term
    for term in range(count):
        if weights[term] < NEGLIGIBLE:
            continue
        own = &terms[term]
        own[0] = with_noise(model, ahead, term, a)
        own.position = own.velocity = 0
        if point != NULL:
            noise = noise_variance(model, ahead, point, term, a)
            precision = 1 / (own.pp + noise)
            pull = innovation(model, ahead, point, a) * precision
            own.position, own.velocity = own.pp * pull, own.pv * pull
            own.vv = max(own.vv - own.pv * own.pv * precision, own.vv * noise * precision)
            own.pp *= noise * precision
            own.pv *= noise * precision
        mean.position += weights[term] * own.position
        mean.velocity += weights[term] * own.velocity
    for term in range(count):
        if weights[term] < NEGLIGIBLE:
            continue
        shift, speedup = terms[term].position - mean.position, terms[term].velocity - mean.velocity
        mean.pp += weights[term] * (terms[term].pp + shift * shift)
        mean.pv += weights[term] * (terms[term].pv + shift * speedup)
        mean.vv += weights[term] * (terms[term].vv + speedup * speedup)
    mean.position += ahead.axis[a].position
    mean.velocity += ahead.axis[a].velocity
    wrap_axis(model, &mean, a)
    return mean


cdef inline void correct_terms(
    const StepModel* model, const Prediction* ahead, const double* point, const double* weights,
    Component* posterior,
) noexcept nogil:
    cdef const Attributes* attributes = &model.attributes
    cdef double* further = further_of(model, posterior)
    cdef int k, modes = model.motion.modes, count = modes if point == NULL else term_count(model)
    for k in range(model.dimensions):
        axes_of(posterior)[k] = corrected_axis(model, ahead, point, weights, count, k)
    for k in range(modes if modes > 1 else 0):
        mode_weights(model, posterior)[k] = weights[k] + (weights[modes + k] if count > modes else 0)
    memcpy(further, ahead.further, further_bytes(attributes))
    if point == NULL:
        weigh_miss(attributes, further, 1)
        return
    weigh_detection(attributes, further)
    forget_gap_noise(model, further)
    for k in range(attributes.features):
        correct_feature(
            &attributes.feature[k], feature_in(attributes, further, k), point[attributes.feature_column + k]
        )


cdef double correct(
    const StepModel* model, const Prediction* ahead, const double* point, Component* posterior
) noexcept nogil:
    """Update with `point`, or with a miss if it is NULL. Returns the density of the position alone."""
    cdef double weights[MAX_TERMS]
    if point == NULL:
        correct_terms(model, ahead, point, ahead.mode_weight, posterior)
        return 1
    cdef double density = weigh_terms(model, ahead, point, NO_GATE, weights)
    correct_terms(model, ahead, point, weights, posterior)
    return density


cdef double correct_in_gate(
    const StepModel* model, const Prediction* ahead, const double* point, double gate, Component* posterior
) noexcept nogil:
    """Return `likelihood` and, for a point in the gate, also `correct`. The terms are weighed only once."""
    cdef double weights[MAX_TERMS]
    cdef double density = weigh_terms(model, ahead, point, gate, weights)
    if density or gate >= NO_GATE:
        correct_terms(model, ahead, point, weights, posterior)
    return density * beyond_position(model, ahead, point) if density else 0


cdef void mean_gains(
    const StepModel* model, const Prediction* ahead, const double* point, Gains* gains
) noexcept nogil:
    """Add the terms' gains to `gains`, weighted by their posterior probabilities."""
    cdef double weights[MAX_TERMS]
    cdef double precision
    cdef Axis axis
    cdef int a, term
    weigh_terms(model, ahead, point, NO_GATE, weights)
    for term in range(term_count(model)):
        for a in range(model.dimensions):
            axis = with_noise(model, ahead, term, a)
            precision = weights[term] / (axis.pp + noise_variance(model, ahead, point, term, a))
            gains.precision[a] += precision
            gains.pull[a] += innovation(model, ahead, point, a) * precision
            gains.position[a] += axis.pp * precision
            gains.velocity[a] += axis.pv * precision


cdef void pass_unseen(const StepModel* model, Component* state) noexcept nogil:
    """Predict in place. `note_miss` must follow."""
    cdef const Attributes* attributes = &model.attributes
    cdef double* further = further_of(model, state)
    cdef double* weights = mode_weights(model, state)
    cdef double before = mean_mode_variance(model, weights)
    cdef int k
    for k in range(model.motion.modes if model.motion.modes > 1 else 0):
        weights[k] = predicted_mode_weight(model, state, k)
    cdef double now = mean_mode_variance(model, weights)
    for k in range(model.dimensions):
        move_axis(model, &axes_of(state)[k], further, before, k)
        if attributes.gap_noise_entry:
            add_noise(&axes_of(state)[k], gap_noise_in(attributes, further, k), now)
        else:
            add_noise(&axes_of(state)[k], attributes.unit_noise[k], now)
    predict_further(attributes, further)


cdef void commit_gap_noise(const StepModel* model, Component* state) noexcept nogil:
    """Fix the gap's process noise so far at its mean over the modes, whatever the next detection shows."""
    forget_gap_noise(model, further_of(model, state))


cdef double note_miss(const StepModel* model, Component* state, double in_view) noexcept nogil:
    """Update the state for a miss, and return the miss's probability."""
    return weigh_miss(&model.attributes, further_of(model, state), in_view)


cdef double squared_separation(
    const StepModel* model, const Component* heavy, const Component* light
) noexcept nogil:
    """The squared distance between two components' features, in the sds of `heavy`."""
    cdef const double* own
    cdef double shift, distance = 0
    cdef int k
    for k in range(model.attributes.features):
        own = feature_in(&model.attributes, further_of(model, heavy), k)
        shift = feature_in(&model.attributes, further_of(model, light), k)[0] - own[0]
        distance += shift * shift / own[1]
    return distance


cdef void blend(
    const StepModel* model, Component* heavy, const Component* light, double share
) noexcept nogil:
    """Merge the attributes. The gap and the age stay those of `heavy`, whose history goes on."""
    cdef const Attributes* attributes = &model.attributes
    cdef double* own = further_of(model, heavy)
    cdef const double* other = further_of(model, light)
    cdef int k
    if own[attributes.detection_modes] != other[attributes.detection_modes]:
        forget_gap_noise(model, own)
    for k in range(attributes.detection_modes):
        own[k] += share * (other[k] - own[k])
    for k in range(attributes.features):
        blend_feature(feature_in(attributes, own, k), feature_in(attributes, other, k), share)
