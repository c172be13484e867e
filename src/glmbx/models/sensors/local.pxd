# Each sensor's local linear model: the predicted measurement and H. Also, what one detection says of a place.

from libc.math cimport fabs, floor, sqrt
from libc.string cimport memcpy, memset

from glmbx.models.atlas cimport Affine, Atlas, affine_at, apply_affine
from glmbx.models.records cimport (
    CUSTOM_SENSOR, POSITION_SENSOR, RANGE_BEARING_SENSOR, Projection, Sensor, StepModel
)
from glmbx.models.sensors.radar cimport FAR, height_of, see_by_radar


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


cdef inline bint is_out_of_range(const Sensor* sensor, double square, double variance) noexcept nogil:
    """`is_far_out` for a squared range. Only a range near an edge of the view needs the root."""
    cdef int column = sensor.radar.range_column
    cdef double near = sensor.view_centre[column] - sensor.view_reach[column]
    cdef double far = sensor.view_centre[column] + sensor.view_reach[column]
    # This bound is at least (far + FAR sd) ** 2.
    if square > 1.05 * far * far + 21 * FAR * FAR * (variance + sensor.variance[column]):
        return True
    return not near * fabs(near) <= square <= far * far and is_far_out(sensor, column, sqrt(square), variance)


cdef inline bint is_plainly_unseen(
    const StepModel* model, const double* mean, double variance
) noexcept nogil:
    """A quick test, which passes most of a network's sensors by. `variance` is summed over the axes."""
    cdef const Sensor* sensor = &model.sensor
    cdef double x, y, z
    cdef int a
    if sensor.kind == RANGE_BEARING_SENSOR:
        x, y, z = mean[0] - sensor.radar.origin[0], mean[1] - sensor.radar.origin[1], height_of(model, mean)
        if is_out_of_range(sensor, x * x + y * y + z * z, variance):
            return True
    for a in range(model.dimensions if sensor.kind == POSITION_SENSOR else 0):
        if not sensor.period[a] and is_far_out(sensor, a, mean[a], variance):
            return True
    for a in range(model.dimensions if sensor.kind == CUSTOM_SENSOR else 0):
        x = max(sensor.seen_low[a] - mean[a], mean[a] - sensor.seen_high[a])
        if x > 0 and x * x > FAR * FAR * variance:
            return True
    return sensor.is_blind


cdef inline bint linearise_sensor(
    const StepModel* model, double variance, double anchor, Projection* seen
) noexcept nogil:
    """Write `expected`, `jacobian` and `sensed`, and start both spreads with the linear model's error.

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
    if model.motion.modes > 1:
        memset(seen.noise_spread, 0, m * m * sizeof(double))
    if sensor.kind == POSITION_SENSOR:
        memset(seen.jacobian, 0, m * m * sizeof(double))
        for a in range(m):
            seen.expected[a], seen.jacobian[a * (m + 1)] = seen.gaussian[a], 1
    elif sensor.kind == RANGE_BEARING_SENSOR:
        see_by_radar(model, seen)
    else:
        if not atlas.count:
            return False
        local, seen.sensed = affine_at(atlas, seen.gaussian, anchor), model.entries
        apply_affine(atlas, &local, seen.gaussian, seen.expected)
        memcpy(seen.jacobian, local.jacobian, m * model.entries * sizeof(double))
        memcpy(seen.spread, local.residual, m * m * sizeof(double))
    for a in range(m):
        if sensor.period[a] and not 0 <= seen.expected[a] - sensor.seam[a] < sensor.period[a]:
            seen.expected[a] -= sensor.period[a] * floor(
                (seen.expected[a] - sensor.seam[a]) / sensor.period[a]
            )
    return True


cdef inline void locate_noise(
    const StepModel* model, const double* measurement, double* covariance
) noexcept nogil:
    """Write the noise of a position, or of a bearing and a range, into a covariance over the state."""
    cdef const Sensor* sensor = &model.sensor
    cdef double slopes[2][2]
    cdef double x, y
    cdef int a, b, k, d = model.dimensions, n = model.entries
    if sensor.kind == POSITION_SENSOR:
        for a in range(d):
            memcpy(covariance + a * n, sensor.covariance + a * d, d * sizeof(double))
        return
    x = located_at(model, measurement)[0] - sensor.radar.origin[0]
    y = located_at(model, measurement)[1] - sensor.radar.origin[1]
    slopes[0][0], slopes[1][0] = y / sensor.radar.per_radian, -x / sensor.radar.per_radian
    slopes[0][1], slopes[1][1] = x / sqrt(x * x + y * y), y / sqrt(x * x + y * y)
    for a in range(2):
        for b in range(a + 1):
            covariance[a * n + b] = 0
            for k in range(4):
                covariance[a * n + b] += slopes[a][k // 2] * sensor.covariance[k] * slopes[b][k % 2]
            covariance[b * n + a] = covariance[a * n + b]
