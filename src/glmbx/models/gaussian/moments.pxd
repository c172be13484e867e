# Read a state or a prediction, whichever algebra it has.

from libc.math cimport erfc, sqrt

from glmbx.models.gaussian cimport per_axis
from glmbx.models.sensors.local cimport is_plainly_unseen
from glmbx.models.records cimport (
    Axis, Box, Component, Prediction, StepModel, axis_count, box_columns, has_full_covariance, period_of,
    wrapped, wraps
)

cdef enum:
    EDGE_SDS = 4


cdef inline Axis* axes_of(const Component* component) noexcept nogil:
    return <Axis*>&component.state[0]


cdef inline double position_of(const StepModel* model, const Component* component, int a) noexcept nogil:
    return component.state[a] if has_full_covariance(model) else axes_of(component)[a].position


cdef inline double velocity_of(const StepModel* model, const Component* component, int a) noexcept nogil:
    if has_full_covariance(model):
        return component.state[axis_count(model) + a] if model.motion.has_velocity else 0
    return axes_of(component)[a].velocity


cdef inline double further_entry(
    const StepModel* model, const Component* component, int entry
) noexcept nogil:
    """One of a state's entries after its position and velocity, counted from the start of the state."""
    return component.state[entry]


cdef inline double covariance_entry(
    const StepModel* model, const Component* component, int row, int column
) noexcept nogil:
    if has_full_covariance(model):
        return component.state[(1 + row) * model.entries + column]
    return per_axis.covariance_entry(model, axes_of(component), row, column)


cdef inline bint is_inside(const StepModel* model, const Component* component) noexcept nogil:
    """Whether the mean is in the region."""
    cdef int a
    for a in range(axis_count(model)):
        if not model.low[a] <= position_of(model, component, a) <= model.high[a]:
            return False
    return True


cdef inline double share_inside(const StepModel* model, const Component* state) noexcept nogil:
    """The probability that the object is in the region."""
    cdef double position, variance, depth, share = 1
    cdef int a
    for a in range(axis_count(model)):
        position = position_of(model, state, a)
        if has_full_covariance(model):
            variance = covariance_entry(model, state, a, a)
        else:
            variance = axes_of(state)[a].pp
        depth = min(position - model.low[a], model.high[a] - position)
        if not period_of(model, a) and (depth < 0 or depth * depth < EDGE_SDS * EDGE_SDS * variance):
            share *= erfc(-depth / sqrt(2 * variance)) / 2
    return share


cdef inline double predicted_position(const StepModel* model, const Prediction* ahead, int a) noexcept nogil:
    return ahead.full.gaussian[a] if has_full_covariance(model) else ahead.axis[a].position


cdef inline double predicted_measurement(
    const StepModel* model, const Prediction* ahead, int column
) noexcept nogil:
    return ahead.full.expected[column] if has_full_covariance(model) else ahead.axis[column].position


cdef inline double slope_of(
    const StepModel* model, const Prediction* ahead, int column, int a
) noexcept nogil:
    """How much the predicted measurement's column changes with the position along one axis."""
    return ahead.full.jacobian[column * ahead.full.sensed + a] if has_full_covariance(model) else column == a


cdef inline void widen_box(
    const StepModel* model, const Prediction* ahead, int column, double half_width, Box* box
) noexcept nogil:
    """Make one column of the box reach this far to both sides of the predicted measurement."""
    cdef double centre = predicted_measurement(model, ahead, column), middle
    if wraps(model) and box.low[column] <= box.high[column]:  # keep all of it on one side of the seam
        middle = (box.low[column] + box.high[column]) / 2
        centre = middle + wrapped(centre - middle, model.sensor.period[column])
    box.low[column] = min(box.low[column], centre - half_width)
    box.high[column] = max(box.high[column], centre + half_width)


cdef inline void clear_box(const StepModel* model, Box* box) noexcept nogil:
    cdef int column
    box.peak = 0
    for column in range(3):
        box.low[column] = 1e300 if column < box_columns(model) else 0
        box.high[column] = -box.low[column]


cdef inline bint passes_by(const StepModel* model, const Component* state) noexcept nogil:
    """Whether a scan is sure to leave the state as it is, since no time passes and it looks elsewhere."""
    cdef double variance = 0
    cdef int a
    if model.motion.dt or model.ends_frame or not (has_full_covariance(model) and model.sensor.has_view):
        return False
    for a in range(model.dimensions):
        variance += covariance_entry(model, state, a, a)
    return is_plainly_unseen(model, state.state, variance)
