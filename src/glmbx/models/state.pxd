# All that the filter may do with one object's state. It sees a component's header, and nothing of the rest.
# A measurement is opaque too: a pointer to one detection's values.
#
# A per-axis state is predicted here, on demand. Full-covariance states were all predicted beforehand.

from libc.string cimport memcpy

from glmbx.models.gaussian cimport per_axis
from glmbx.models.gaussian.axes cimport axes_of
from glmbx.models.gaussian.full cimport kalman
from glmbx.models.records cimport (
    NONE, ONLY_PLAIN, PLAIN_BYTES, Component, Prediction, StepModel, axis_count, has_full_covariance
)


cdef inline void predict(const StepModel* model, const Component* prior, Prediction* ahead) noexcept nogil:
    if has_full_covariance(model):
        ahead.projected = prior
        ahead.mode_weight[0], ahead.peak[0] = 1, kalman.projection_of(model, prior).peak
    else:
        per_axis.predict(model, prior, ahead)


cdef inline double miss_probability(const StepModel* model, const Component* prior) noexcept nogil:
    if has_full_covariance(model):
        return kalman.projection_of(model, prior).miss
    return per_axis.miss_probability(model, prior)


cdef inline double predicted_measurement(
    const StepModel* model, const Prediction* ahead, int a
) noexcept nogil:
    if has_full_covariance(model):
        return kalman.predicted_measurement(model, ahead.projected)[a]
    return ahead.axis[a].position


cdef inline double innovation_variance(
    const StepModel* model, const Prediction* ahead, int mode, int a
) noexcept nogil:
    if has_full_covariance(model):
        return kalman.innovation_variances(model, ahead.projected)[a]
    return per_axis.innovation_variance(model, ahead, mode, a)


cdef inline double likelihood(
    const StepModel* model, const Prediction* ahead, const double* measurement, double gate
) noexcept nogil:
    """The density of the predicted measurement; 0 beyond the squared distance `gate`."""
    if has_full_covariance(model):
        return kalman.likelihood(model, ahead.projected, measurement, gate)
    return per_axis.likelihood(model, ahead, measurement, gate)


cdef inline void correct(
    const StepModel* model, const Prediction* ahead, const double* measurement, Component* posterior
) noexcept nogil:
    """Write the state after `measurement`, or after a miss if that is NULL."""
    if has_full_covariance(model):
        kalman.correct(model, ahead.projected, measurement, posterior)
    else:
        per_axis.correct(model, ahead, measurement, posterior)


cdef inline int earlier_row(const StepModel* model, const Component* component) noexcept nogil:
    """The row of the detection that the component took in an earlier scan of this frame, or NONE."""
    return <int>kalman.row_taken(model, component)[0] if has_full_covariance(model) else NONE


cdef inline double position_of(const StepModel* model, const Component* component, int a) noexcept nogil:
    return kalman.mean_of(component)[a] if has_full_covariance(model) else axes_of(component)[a].position


cdef inline double velocity_of(const StepModel* model, const Component* component, int a) noexcept nogil:
    if has_full_covariance(model):
        return kalman.mean_of(component)[axis_count(model) + a] if model.motion.has_velocity else 0
    return axes_of(component)[a].velocity


cdef inline double further_entry(
    const StepModel* model, const Component* component, int entry
) noexcept nogil:
    """One of a state's entries after its position and velocity, counted from the start of the state."""
    return kalman.mean_of(component)[entry]


cdef inline double covariance_entry(
    const StepModel* model, const Component* component, int row, int column
) noexcept nogil:
    if has_full_covariance(model):
        return kalman.covariance_of(model, component)[row * model.entries + column]
    return per_axis.covariance_entry(model, component, row, column)


cdef inline bint is_inside(const StepModel* model, const Component* component) noexcept nogil:
    cdef int a
    for a in range(axis_count(model)):
        if not model.low[a] <= position_of(model, component, a) <= model.high[a]:
            return False
    return True


cdef inline double squared_separation(
    const StepModel* model, const Component* heavy, const Component* light, bint whole_state
) noexcept nogil:
    """The squared distance between two states, or only their positions, in the sds of `heavy`."""
    if has_full_covariance(model):
        return kalman.squared_separation(
            model, heavy, light, model.entries if whole_state else axis_count(model)
        )
    return per_axis.squared_separation(model, heavy, light, whole_state)


cdef inline bint can_merge(
    const StepModel* model, const Component* heavy, const Component* light, double distance
) noexcept nogil:
    if heavy.detection != light.detection:
        return False
    return squared_separation(model, heavy, light, True) < distance * distance


cdef inline void merge(const StepModel* model, Component* heavy, const Component* light) noexcept nogil:
    """Give `heavy` the weight and the moments of both."""
    heavy.weight += light.weight
    if has_full_covariance(model):
        kalman.blend(model, heavy, light, light.weight / heavy.weight)
    else:
        per_axis.blend(model, heavy, light, light.weight / heavy.weight)


cdef inline void merge_means(const StepModel* model, Component* heavy, const Component* light) noexcept nogil:
    """Merge `light` into `heavy`, where only the mean of the result will be read."""
    if has_full_covariance(model):
        merge(model, heavy, light)
    else:
        heavy.weight += light.weight
        per_axis.blend_means(model, heavy, light, light.weight / heavy.weight)


cdef inline void copy_component(
    const StepModel* model, Component* to, const Component* source
) noexcept nogil:
    memcpy(to, source, <int>PLAIN_BYTES if ONLY_PLAIN else model.kept_bytes)
