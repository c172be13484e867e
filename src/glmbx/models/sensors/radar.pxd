# A radar's local linear model. range_bearing.py has the same equations.

from libc.math cimport atan2, fabs, sqrt
from libc.string cimport memset

from glmbx.models.gaussian.linalg cimport add_symmetric, multiply
from glmbx.models.motion.local cimport carry_on_course
from glmbx.models.records cimport (
    MAX_COLUMNS, MAX_ENTRIES, MAX_SQUARE, NONE, Beam, Projection, Radar, StepModel, wrapped
)

cdef enum:
    FAR = 7  # sds beyond the edge of the view, where the chance of a detection is 1e-12
    BEAM_ROUNDS = 2  # the beam meets an object at a bearing that depends on when it does


cdef inline double bearing_of(const Radar* radar, double x, double y) noexcept nogil:
    return fabs(radar.per_radian) * (atan2(x, y) if radar.per_radian > 0 else atan2(y, x))


cdef inline double height_of(const StepModel* model, const double* state) noexcept nogil:
    """Above the radar. A plane lies at z = 0."""
    return (state[2] if model.dimensions == 3 else 0) - model.sensor.radar.origin[2]


cdef inline double range_factor(const Radar* radar, double distance) noexcept nogil:
    """The factor on P_D at this range."""
    cdef int k = 0
    while k < radar.knots and radar.knot_range[k] < distance:
        k += 1
    if k == 0 or k == radar.knots:
        return radar.knot_factor[max(k - 1, 0)] if radar.knots else 1
    cdef double share = (distance - radar.knot_range[k - 1]) / (radar.knot_range[k] - radar.knot_range[k - 1])
    return radar.knot_factor[k - 1] + share * (radar.knot_factor[k] - radar.knot_factor[k - 1])


cdef inline void measure_state(
    const StepModel* model, const double* state, int sensed, double* expected, double* jacobian
) noexcept nogil:
    """Write the measurement, and its Jacobian over the state's first `sensed` entries."""
    cdef const Radar* radar = &model.sensor.radar
    cdef double offset[3]
    cdef double* row
    cdef double turning, rate = 0
    cdef int a, d = model.dimensions
    offset[0], offset[1] = state[0] - radar.origin[0], state[1] - radar.origin[1]
    offset[2] = height_of(model, state)
    if not (offset[0] or offset[1]):  # on the sensor itself, any bearing will do
        offset[0] = sqrt(model.sensor.variance[radar.range_column]) / FAR
    cdef double flat = offset[0] * offset[0] + offset[1] * offset[1]
    cdef double distance = sqrt(flat + offset[2] * offset[2])
    if sensed > 2:
        memset(jacobian, 0, model.sensor.columns * sensed * sizeof(double))
    row, turning = jacobian + radar.bearing_column * sensed, radar.per_radian / flat
    expected[radar.bearing_column] = bearing_of(radar, offset[0], offset[1])
    row[0], row[1] = offset[1] * turning, -offset[0] * turning
    row, expected[radar.range_column] = jacobian + radar.range_column * sensed, distance
    for a in range(d):
        row[a] = offset[a] / distance
    if radar.elevation_column != NONE:
        row, flat = jacobian + radar.elevation_column * sensed, sqrt(flat)
        expected[radar.elevation_column] = fabs(radar.per_radian) * atan2(offset[2], flat)
        turning = fabs(radar.per_radian) / (distance * distance)
        row[0] = -turning * offset[2] * offset[0] / flat
        row[1] = -turning * offset[2] * offset[1] / flat
        row[2] = turning * flat
    if radar.rate_column != NONE:
        row = jacobian + radar.rate_column * sensed
        for a in range(d):
            row[d + a] = offset[a] / distance
            rate += row[d + a] * state[d + a]
        for a in range(d):
            row[a] = (state[d + a] - rate * row[d + a]) / distance
        expected[radar.rate_column] = rate


cdef inline double beam_delay(const StepModel* model, const double* state) noexcept nogil:
    """The time from the frame's until the beam passes the object."""
    cdef const Radar* radar = &model.sensor.radar
    cdef const Beam* beam = &model.sensor.beam
    cdef double x, y, offset, delay = beam.delay
    cdef int _, d = model.dimensions
    for _ in range(BEAM_ROUNDS if beam.reach else 0):
        x, y = state[0] - radar.origin[0], state[1] - radar.origin[1]
        if model.motion.has_velocity:
            x, y = x + delay * state[d], y + delay * state[d + 1]
        offset = wrapped(bearing_of(radar, x, y) - beam.centre, model.sensor.period[radar.bearing_column])
        delay = beam.delay + offset * beam.delay_a_bearing
    return delay


cdef inline void add_delay_noise(
    const StepModel* model, double delay, const double* jacobian, double* spread
) noexcept nogil:
    """Add the process noise of the delay, as white acceleration that is independent of the state."""
    cdef const Beam* beam = &model.sensor.beam
    cdef double moved[MAX_COLUMNS]
    cdef double kicked[MAX_COLUMNS]
    cdef double vv = beam.velocity_noise * fabs(delay)
    cdef int a, column, d = model.dimensions, n = model.entries, m = model.sensor.columns
    for a in range(d):
        # Its covariance is that of a kick at half the delay, and of an independent shift.
        for column in range(m):
            moved[column] = jacobian[column * n + a]
            kicked[column] = moved[column] * delay / 2
            kicked[column] += jacobian[column * n + d + a] if model.motion.has_velocity else 0
        add_symmetric(spread, vv, kicked, kicked, m, 1, spread)
        add_symmetric(
            spread, vv * delay * delay / 12 + beam.position_noise * fabs(delay), moved, moved, m, 1, spread
        )


cdef inline void see_by_radar(const StepModel* model, Projection* seen) noexcept nogil:
    """A rotating radar measures h(F x), where F carries the state on to when the beam passes it."""
    cdef double passed[MAX_ENTRIES]
    cdef double transition[MAX_SQUARE]
    cdef double jacobian[MAX_COLUMNS * MAX_ENTRIES]
    cdef double delay = beam_delay(model, seen.gaussian)
    cdef int n = model.entries
    if delay or model.sensor.radar.rate_column != NONE:
        seen.sensed = n
    if not delay:
        measure_state(model, seen.gaussian, seen.sensed, seen.expected, seen.jacobian)
        return
    carry_on_course(model, delay, 1, seen.gaussian, passed, transition)
    measure_state(model, passed, n, seen.expected, jacobian)
    multiply(jacobian, transition, model.sensor.columns, n, n, seen.jacobian)
    add_delay_noise(model, delay, jacobian, &seen.noise_spread[0] if model.motion.modes > 1 else seen.spread)
