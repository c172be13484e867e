# The Kalman filter of a model whose noises are diagonal, so that each axis is a Gaussian of its own.
# Models without attributes are inlined here. The others are left to attributes/mixture.pyx.

from libc.math cimport exp, sqrt

from glmbx.models.attributes cimport mixture
from glmbx.models.gaussian.axes cimport (
    NO_GATE, axes_of, blend_axes, mode_weights, moved_axis, predicted_mode_weight
)
from glmbx.models.records cimport (
    Axis, Component, Motion, Prediction, StepModel, axis_count, has_attributes, mode_count, period_of, wrapped
)

cdef extern from *:
    # The share of new objects that are taken to move as their neighbours do, where there is a flow.
    const double WITH_FLOW "0.9"


cdef inline double covariance_entry(
    const StepModel* model, const Component* component, int row, int column
) noexcept nogil:
    cdef const Axis* axis = &axes_of(component)[row % axis_count(model)]
    if (row - column) % axis_count(model):
        return 0
    if row != column:
        return axis.pv
    return axis.pp if row < axis_count(model) else axis.vv


cdef inline void start_at(const StepModel* model, const double* point, Component* born) noexcept nogil:
    """The state of a new object, given its first detection alone."""
    cdef int a, mode
    for a in range(axis_count(model)):
        axes_of(born)[a] = Axis(point[a], 0, model.sensor.variance[a], 0, model.motion.birth_variance[a])
    if mode_count(model) > 1:
        for mode in range(mode_count(model)):
            mode_weights(model, born)[mode] = model.motion.mode_share[mode]
    if has_attributes(model):
        mixture.start_at(model, point, born)


cdef inline void join_flow(const StepModel* model, const double* point, Component* born) noexcept nogil:
    """Give a new object the velocity that its neighbours suggest."""
    cdef int a
    for a in range(axis_count(model)):
        axes_of(born)[a].velocity = point[model.motion.flow_column + a]
        axes_of(born)[a].vv = point[model.motion.flow_column + axis_count(model) + a]


cdef inline double innovation_variance(
    const StepModel* model, const Prediction* ahead, int mode, int a
) noexcept nogil:
    return ahead.axis[a].pp + model.motion.noise_pp[mode][a] + model.sensor.variance[a]


cdef inline bint is_plain(const StepModel* model) noexcept nogil:
    """Whether the model is 2-D, with one mode and no attributes. Its loops can then be unrolled."""
    return (axis_count(model) == 2) & (mode_count(model) == 1) & (has_attributes(model) == 0)


cdef inline void predict_axes(
    const StepModel* model, int axes, int modes, const Component* prior, Prediction* ahead
) noexcept nogil:
    cdef int a, mode
    cdef double weight = 1, precision, volume
    for a in range(axes):
        ahead.axis[a] = moved_axis(&model.motion, &axes_of(prior)[a], a)
    for mode in range(modes):
        if modes > 1:
            weight = predicted_mode_weight(model, prior, mode)
        volume = 1
        for a in range(axes):
            precision = 1 / innovation_variance(model, ahead, mode, a)
            ahead.precision[mode][a] = precision
            volume *= precision
        ahead.mode_weight[mode] = weight
        ahead.peak[mode] = weight * model.sensor.gaussian_scale * sqrt(volume)


cdef inline void predict(const StepModel* model, const Component* prior, Prediction* ahead) noexcept nogil:
    """x' = F x and P' = F P F', with F = [[1, drift], [0, damping]]."""
    if is_plain(model):
        predict_axes(model, 2, 1, prior, ahead)
    elif has_attributes(model):
        mixture.predict(model, prior, ahead)
    else:
        predict_axes(model, axis_count(model), mode_count(model), prior, ahead)


cdef inline double miss_probability(const StepModel* model, const Component* prior) noexcept nogil:
    return mixture.miss_probability(model, prior) if has_attributes(model) else 1 - model.sensor.detection


cdef inline double squared_distance(
    int axes, const Prediction* ahead, int mode, const double* point
) noexcept nogil:
    cdef int a
    cdef double innovation, total = 0
    for a in range(axes):
        innovation = point[a] - ahead.axis[a].position
        total += innovation * innovation * ahead.precision[mode][a]
    return total


cdef inline double mode_likelihood(
    int axes, const Prediction* ahead, int mode, const double* point, double gate
) noexcept nogil:
    cdef double distance = squared_distance(axes, ahead, mode, point)
    return ahead.peak[mode] * exp(-0.5 * distance) if distance <= gate else 0


cdef inline double likelihood(
    const StepModel* model, const Prediction* ahead, const double* point, double gate
) noexcept nogil:
    """The density of the predicted measurement at `point`; 0 beyond the squared distance `gate`."""
    cdef int mode
    cdef double total = 0
    if is_plain(model):
        return mode_likelihood(2, ahead, 0, point, gate)
    if has_attributes(model):
        return mixture.likelihood(model, ahead, point, gate)
    for mode in range(mode_count(model)):
        total += mode_likelihood(axis_count(model), ahead, mode, point, gate)
    return total


cdef inline void correct_mode(
    const StepModel* model, int axes, const Prediction* ahead, int mode, const double* point,
    Component* posterior,
) noexcept nogil:
    cdef int a
    cdef Axis axis
    cdef double pull, shrink, precision
    for a in range(axes):
        axis = ahead.axis[a]
        axis.pp += model.motion.noise_pp[mode][a]
        axis.pv += model.motion.noise_pv[mode][a]
        axis.vv += model.motion.noise_vv[mode][a]
        if point != NULL:
            precision = ahead.precision[mode][a]
            pull = (point[a] - axis.position) * precision
            shrink = model.sensor.variance[a] * precision
            axis.position += axis.pp * pull
            axis.velocity += axis.pv * pull
            # In exact arithmetic the first never falls below the second, which keeps P positive definite.
            axis.vv = max(axis.vv - axis.pv * axis.pv * precision, axis.vv * shrink)
            axis.pp *= shrink
            axis.pv *= shrink
        axes_of(posterior)[a] = axis


cdef inline void correct_modes(
    const StepModel* model, const Prediction* ahead, const double* point, Component* posterior
) noexcept nogil:
    cdef Component other
    cdef double* weights = mode_weights(model, posterior)
    cdef double total = 0
    cdef int mode, axes = axis_count(model)
    for mode in range(mode_count(model)):
        # The 1e-300 avoids 0 / 0 for a point far from every mode.
        weights[mode] = 1e-300 + (
            ahead.mode_weight[mode] if point == NULL else mode_likelihood(axes, ahead, mode, point, NO_GATE)
        )
        total += weights[mode]
        correct_mode(model, axes, ahead, mode, point, &other if mode else posterior)
        if mode:
            blend_axes(model, posterior, &other, weights[mode] / total)
    for mode in range(mode_count(model)):
        weights[mode] /= total


cdef inline void correct(
    const StepModel* model, const Prediction* ahead, const double* point, Component* posterior
) noexcept nogil:
    """The Kalman update with `point`, or the prediction itself if that is NULL."""
    if is_plain(model):
        correct_mode(model, 2, ahead, 0, point, posterior)
    elif has_attributes(model):
        mixture.correct(model, ahead, point, posterior)
    elif mode_count(model) == 1:
        correct_mode(model, axis_count(model), ahead, 0, point, posterior)
    else:
        correct_modes(model, ahead, point, posterior)


cdef inline void pass_unseen(const StepModel* model, Component* state) noexcept nogil:
    """Predict in place, through a frame without a detection."""
    cdef const Motion* motion = &model.motion
    cdef Axis* axis
    cdef double weight = 1
    cdef int a, mode
    if has_attributes(model):
        mixture.pass_unseen(model, state)
        return
    for a in range(axis_count(model)):
        axes_of(state)[a] = moved_axis(motion, &axes_of(state)[a], a)
    for mode in range(motion.modes):
        if motion.modes > 1:
            weight = mode_weights(model, state)[mode] = predicted_mode_weight(model, state, mode)
        for a in range(axis_count(model)):
            axis = &axes_of(state)[a]
            axis.pp += weight * motion.noise_pp[mode][a]
            axis.pv += weight * motion.noise_pv[mode][a]
            axis.vv += weight * motion.noise_vv[mode][a]


cdef inline void blend_means(
    const StepModel* model, Component* heavy, const Component* light, double share
) noexcept nogil:
    cdef int a
    cdef double shift
    for a in range(axis_count(model)):
        shift = wrapped(axes_of(light)[a].position - axes_of(heavy)[a].position, period_of(model, a))
        axes_of(heavy)[a].position += share * shift
        axes_of(heavy)[a].velocity += share * (axes_of(light)[a].velocity - axes_of(heavy)[a].velocity)


cdef inline double squared_separation(
    const StepModel* model, const Component* heavy, const Component* light, bint with_velocity
) noexcept nogil:
    """The squared distance between two components' means, in the sds of `heavy`."""
    cdef int a
    cdef double shift, speedup, distance = 0
    for a in range(axis_count(model)):
        shift = wrapped(axes_of(light)[a].position - axes_of(heavy)[a].position, period_of(model, a))
        speedup = axes_of(light)[a].velocity - axes_of(heavy)[a].velocity
        distance += shift * shift / axes_of(heavy)[a].pp
        if with_velocity and axes_of(heavy)[a].vv > 0:
            distance += speedup * speedup / axes_of(heavy)[a].vv
    if with_velocity and has_attributes(model):
        distance += mixture.squared_separation(model, heavy, light)
    return distance


cdef inline void blend(
    const StepModel* model, Component* heavy, const Component* light, double share
) noexcept nogil:
    cdef int mode
    cdef double* weights = mode_weights(model, heavy)
    blend_axes(model, heavy, light, share)
    if mode_count(model) > 1:
        for mode in range(mode_count(model)):
            weights[mode] += share * (mode_weights(model, light)[mode] - weights[mode])
    if has_attributes(model):
        mixture.blend(model, heavy, light, share)
