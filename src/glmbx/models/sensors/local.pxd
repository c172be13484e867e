# Each sensor's local linear model: the predicted measurement and H. Also, what one detection says of a place.

from libc.math cimport atan2, fabs, floor, sqrt
from libc.string cimport memcpy, memset

from glmbx.models.atlas cimport Affine, Atlas, affine_at, apply_affine
from glmbx.models.records cimport POSITION_SENSOR, RANGE_BEARING_SENSOR, Projection, Sensor, StepModel

cdef enum:
    FAR = 7  # sds beyond the edge of the view, where the chance of a detection is 1e-12


cdef inline const double* located_at(const StepModel* model, const double* measurement) noexcept nogil:
    """The position that a measurement points to."""
    return measurement + model.sensor.located_column


cdef inline double volume_at(const StepModel* model, const double* measurement) noexcept nogil:
    """The density of this measurement, for a unit density of new objects in space."""
    return measurement[model.sensor.located_column + model.dimensions] if model.sensor.located_column else 1


cdef inline double own_variance(const StepModel* model, const double* measurement) noexcept nogil:
    return measurement[model.sensor.uncertainty_column] if model.sensor.uncertainty_column else 0


cdef inline bint is_far_out(const Sensor* sensor, int column, double value, double variance) noexcept nogil:
    cdef double beyond = fabs(value - sensor.view_centre[column]) - sensor.view_reach[column]
    return beyond > 0 and beyond * beyond > FAR * FAR * (variance + sensor.variance[column])


cdef inline bint is_plainly_unseen(
    const StepModel* model, const double* mean, double variance
) noexcept nogil:
    """A quick test, which passes most of a network's sensors by. `variance` is summed over the axes."""
    cdef const Sensor* sensor = &model.sensor
    cdef double x = mean[0] - sensor.origin[0], y = mean[1] - sensor.origin[1]
    cdef int a
    if sensor.kind == RANGE_BEARING_SENSOR and is_far_out(sensor, 1, sqrt(x * x + y * y), variance):
        return True
    for a in range(model.dimensions if sensor.kind == POSITION_SENSOR else 0):
        if not sensor.period[a] and is_far_out(sensor, a, mean[a], variance):
            return True
    return sensor.is_blind


cdef inline void see_by_radar(const Sensor* radar, Projection* seen) noexcept nogil:
    cdef double x = seen.gaussian[0] - radar.origin[0], y = seen.gaussian[1] - radar.origin[1]
    cdef double distance = sqrt(x * x + y * y)
    if not distance:  # on the sensor itself, any bearing will do
        x = distance = sqrt(radar.variance[1]) / FAR
    cdef double turning = radar.per_radian / (distance * distance)
    seen.expected[0] = fabs(radar.per_radian) * (atan2(x, y) if radar.per_radian > 0 else atan2(y, x))
    seen.expected[1] = distance
    seen.jacobian[0], seen.jacobian[1] = y * turning, -x * turning
    seen.jacobian[2], seen.jacobian[3] = x / distance, y / distance


cdef inline bint linearise_sensor(
    const StepModel* model, double variance, double anchor, Projection* seen
) noexcept nogil:
    """Write `expected`, `jacobian` and `sensed`, and start `spread` with the linear model's own error.

    `variance` is the position's, summed over the axes. Returns False if the Gaussian is plainly out of view.
    """
    cdef const Sensor* sensor = &model.sensor
    cdef const Atlas* atlas = <const Atlas*>sensor.atlas
    cdef Affine local
    cdef int a, m = sensor.columns
    if sensor.has_view and is_plainly_unseen(model, seen.gaussian, variance):
        return False
    seen.sensed = model.dimensions
    memset(seen.spread, 0, m * m * sizeof(double))
    if sensor.kind == POSITION_SENSOR:
        memset(seen.jacobian, 0, m * m * sizeof(double))
        for a in range(m):
            seen.expected[a], seen.jacobian[a * (m + 1)] = seen.gaussian[a], 1
    elif sensor.kind == RANGE_BEARING_SENSOR:
        see_by_radar(sensor, seen)
    else:
        if not atlas.count:
            return False
        local, seen.sensed = affine_at(atlas, seen.gaussian, anchor), model.entries
        apply_affine(atlas, &local, seen.gaussian, seen.expected)
        memcpy(seen.jacobian, local.jacobian, m * model.entries * sizeof(double))
        memcpy(seen.spread, local.residual, m * m * sizeof(double))
    for a in range(m):
        if sensor.period[a]:
            seen.expected[a] -= sensor.period[a] * floor(
                (seen.expected[a] - sensor.seam[a]) / sensor.period[a]
            )
    return True


cdef inline void locate_noise(
    const StepModel* model, const double* measurement, double* covariance
) noexcept nogil:
    """Write a built-in sensor's noise, as a covariance of position, into a covariance over the state."""
    cdef const Sensor* sensor = &model.sensor
    cdef double slopes[2][2]
    cdef double x, y
    cdef int a, b, k, d = model.dimensions, n = model.entries
    if sensor.kind == POSITION_SENSOR:
        for a in range(d):
            memcpy(covariance + a * n, sensor.covariance + a * d, d * sizeof(double))
        return
    x = located_at(model, measurement)[0] - sensor.origin[0]
    y = located_at(model, measurement)[1] - sensor.origin[1]
    slopes[0][0], slopes[1][0] = y / sensor.per_radian, -x / sensor.per_radian
    slopes[0][1], slopes[1][1] = x / sqrt(x * x + y * y), y / sqrt(x * x + y * y)
    for a in range(2):
        for b in range(a + 1):
            covariance[a * n + b] = 0
            for k in range(4):
                covariance[a * n + b] += slopes[a][k // 2] * sensor.covariance[k] * slopes[b][k % 2]
            covariance[b * n + a] = covariance[a * n + b]
