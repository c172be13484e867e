# The Gaussian algebra for any model: a mean, and then a full covariance.
#
# The motion and the sensor enter only through their local linear models, so this is an extended Kalman filter
# for the built-in ones, and a cubature filter for a user's class.

from libc.math cimport INFINITY, erfc, fabs, isnan, sqrt
from libc.string cimport memcpy, memset

from glmbx.models.gaussian.linalg cimport (
    add_scaled, add_symmetric, dot, multiply, multiply_transposed, transform, transpose, whitener
)
from glmbx.models.records cimport (
    MAX_COLUMNS, MAX_ENTRIES, MAX_SQUARE, Adjoint, Beam, Prediction, Projection, StepModel, Term, wrapped
)
from glmbx.models.sensors.local cimport linearise_sensor, located_at
from glmbx.models.sensors.radar cimport FAR, range_factor

cdef enum:
    MAX_BLOCK = MAX_COLUMNS * MAX_ENTRIES
    DIFFUSE = 4  # times the sensor's variance, in every column


cdef struct Gains:
    # Pointers to the terms of one step, which the backward pass needs. An update's are means over its terms.
    double* has_moved
    double* has_updated
    double* transition  # F
    double* jacobian  # H, over the whole state
    double* gain  # K
    double* precision  # 1 / S
    double* pull  # innovation / S


cdef inline Gains gains_in(const StepModel* model, const double* storage) noexcept nogil:
    cdef int n = model.entries, m = model.sensor.columns
    cdef double* flags = <double*>storage
    cdef double* jacobian = flags + 2 + n * n
    cdef double* precision = jacobian + 2 * n * m
    return Gains(flags, flags + 1, flags + 2, jacobian, jacobian + n * m, precision, precision + m * m)


cdef inline void place(
    const StepModel* model, const double* position, const double* variances, double* gaussian
) noexcept nogil:
    """Write the Gaussian of a new object, of which only the position is known."""
    cdef int k, n = model.entries
    memset(gaussian, 0, n * (n + 1) * sizeof(double))
    for k in range(n):
        gaussian[n + k * (n + 1)] = model.motion.birth_variance[k]
    for k in range(model.dimensions):
        gaussian[k], gaussian[n + k * (n + 1)] = position[k], variances[k]


cdef inline void replace_prior(
    const StepModel* model, int entry, double mean, double variance, double* gaussian
) noexcept nogil:
    """Exchange a newborn's prior on one entry, N(0, birth_variance), for N(mean, variance)."""
    cdef double column[MAX_ENTRIES]
    cdef int n = model.entries
    cdef double information = 1 / variance - 1 / model.motion.birth_variance[entry]
    memcpy(column, gaussian + n + entry * n, n * sizeof(double))
    cdef double gain = 1 / (1 + information * column[entry])
    add_scaled(gaussian, gain * (mean / variance - information * gaussian[entry]), column, n, gaussian)
    add_symmetric(gaussian + n, -gain * information, column, column, n, 1, gaussian + n)


cdef inline void see_columns(
    int n, int m, int sensed, const double* jacobian, const double* covariance, double* cross, double* spread
) noexcept nogil:
    cdef int row, column, k
    for row in range(n):
        for column in range(m):
            cross[row * m + column] = dot(covariance + row * n, jacobian + column * sensed, sensed)
    for row in range(m):
        for k in range(sensed):
            add_scaled(spread + row * m, jacobian[row * sensed + k], cross + k * m, m, spread + row * m)


cdef inline void see_covariance(
    const StepModel* model, const Projection* seen, const double* covariance, double* cross, double* spread
) noexcept nogil:
    """Write covariance H', and add H covariance H' to `spread`."""
    cdef int n = model.entries, m = model.sensor.columns
    if m == 2 and seen.sensed == 2:  # constant sizes let the compiler unroll the commonest cases
        see_columns(n, 2, 2, seen.jacobian, covariance, cross, spread)
    else:
        see_columns(n, m, seen.sensed, seen.jacobian, covariance, cross, spread)


cdef inline double share_within(double offset, double period, double reach, double variance) noexcept nogil:
    """The chance that a Gaussian, whose mean is at this offset from a centre, is within `reach` of that."""
    if reach == INFINITY:
        return 1
    offset = fabs(wrapped(offset, period))
    if (offset - reach) * (offset - reach) > FAR * FAR * variance:
        return offset < reach
    cdef double scale = 1 / sqrt(2 * variance)
    cdef double share = (erfc((offset - reach) * scale) - erfc((offset + reach) * scale)) / 2
    # A sector of nearly a whole turn is also reached the other way round.
    if 4 * reach > period > 0:
        share = min(share + erfc((period - offset - reach) * scale) / 2, 1.0)
    return share


cdef inline double see(const StepModel* model, Prediction* ahead, double scale, double anchor) noexcept nogil:
    """Linearise the sensor at a moved Gaussian, and return the chance that it is in view.

    `scale` is the mean factor on the process noise that the modes have yet to add.
    """
    cdef Projection* seen = &ahead.full
    cdef const Beam* beam = &model.sensor.beam
    cdef int a, n = model.entries, m = model.sensor.columns
    cdef double variance = 0, in_view = 1
    for a in range(model.dimensions):
        variance += seen.gaussian[n + a * (n + 1)] + (scale * ahead.noise[a * (n + 1)] if scale else 0)
    if not linearise_sensor(model, variance, anchor, seen):
        return 0
    see_covariance(model, seen, seen.gaussian + n, seen.cross, seen.spread)
    if model.motion.modes > 1:
        see_covariance(model, seen, ahead.noise, seen.noise_cross, seen.noise_spread)
    for a in range(m if model.sensor.has_view else 0):
        variance = seen.spread[a * (m + 1)] + model.sensor.covariance[a * (m + 1)]
        variance += scale * seen.noise_spread[a * (m + 1)] if scale else 0
        in_view *= share_within(
            seen.expected[a] - model.sensor.view_centre[a], model.sensor.period[a],
            model.sensor.view_reach[a], variance,
        )
        if beam.reach and a == model.sensor.radar.bearing_column:
            in_view *= share_within(
                seen.expected[a] - beam.centre, model.sensor.period[a], beam.reach,
                variance + beam.edge_variance,
            )
    return in_view * fading_of(model, ahead)


cdef inline double fading_of(const StepModel* model, const Prediction* ahead) noexcept nogil:
    """A radar's factor on P_D at the predicted range. A hit's is in its detection's intensity instead."""
    if not model.sensor.radar.knots:
        return 1
    return range_factor(&model.sensor.radar, ahead.full.expected[model.sensor.radar.range_column])


cdef inline bint is_diffuse(
    const StepModel* model, const Prediction* ahead, const double* measurement
) noexcept nogil:
    """Whether the posterior will lie about this detection, which knows the sensor's slopes there."""
    cdef int a, m = model.sensor.columns
    if isnan(measurement[model.sensor.slope_column]):
        return False
    for a in range(m):
        if ahead.full.spread[a * (m + 1)] < DIFFUSE * model.sensor.variance[a]:
            return False
    return True


cdef inline void see_from(
    const StepModel* model, const double* measurement, Prediction* ahead, double* innovation
) noexcept nogil:
    """Linearise the sensor where a detection points. Over a wide prior, no one linear model is close."""
    cdef Projection* seen = &ahead.full
    cdef const double* own = measurement + model.sensor.slope_column
    cdef double offset[3]
    cdef int a, d = model.dimensions, m = model.sensor.columns
    seen.sensed = d
    memcpy(seen.jacobian, own + m, m * d * sizeof(double))
    add_scaled(located_at(model, measurement), -1, seen.gaussian, d, offset)
    for a in range(m):
        innovation[a] = own[a] + dot(seen.jacobian + a * d, offset, d)
    memset(seen.spread, 0, m * m * sizeof(double))
    see_covariance(model, seen, seen.gaussian + model.entries, seen.cross, seen.spread)
    if model.motion.modes > 1:
        memset(seen.noise_spread, 0, m * m * sizeof(double))
        see_covariance(model, seen, ahead.noise, seen.noise_cross, seen.noise_spread)


cdef inline void project_onto(
    const StepModel* model, int m, const Prediction* ahead, Term* term
) noexcept nogil:
    cdef double spread[MAX_COLUMNS * MAX_COLUMNS]
    cdef double slopes[MAX_COLUMNS]
    cdef const Projection* seen = &ahead.full
    cdef int a, column
    add_scaled(seen.spread, term.has_sensor_noise, model.sensor.covariance, m * m, spread)
    if model.motion.modes > 1:
        add_scaled(spread, term.mode_variance, seen.noise_spread, m * m, spread)
    for a in range(model.dimensions):
        if term.noise[a]:
            for column in range(m):
                slopes[column] = seen.jacobian[column * seen.sensed + a]
            add_symmetric(spread, term.noise[a], slopes, slopes, m, 1, spread)
    for column in range(m):
        term.variance[column] = spread[column * (m + 1)]
    term.peak = term.weight * model.sensor.gaussian_scale * whitener(spread, m, term.whitener)


cdef inline void project(const StepModel* model, const Prediction* ahead, Term* term) noexcept nogil:
    """Write a term's variances, whitener and peak, given its weight and its noises."""
    if model.sensor.columns == 2:
        project_onto(model, 2, ahead, term)
    else:
        project_onto(model, model.sensor.columns, ahead, term)


cdef inline double whiten(int m, const Term* term, const double* innovation, double* white) noexcept nogil:
    """Write the whitened innovation, and return its squared length."""
    cdef int a
    for a in range(m):
        white[a] = dot(term.whitener + a * m, innovation, a + 1)
    return dot(white, white, m)


cdef inline double squared_distance(int m, const Term* term, const double* innovation) noexcept nogil:
    cdef double white[MAX_COLUMNS]
    return whiten(2, term, innovation, white) if m == 2 else whiten(m, term, innovation, white)


cdef inline void white_gain(
    const StepModel* model, const Prediction* ahead, const Term* term, double* gain
) noexcept nogil:
    """Write the Kalman gain for whitened innovations."""
    cdef double mixed[MAX_BLOCK]
    cdef const double* cross = &ahead.full.cross[0]
    cdef int n = model.entries, m = model.sensor.columns
    if model.motion.modes > 1:
        add_scaled(cross, term.mode_variance, ahead.full.noise_cross, n * m, mixed)
        cross = mixed
    if m == 2:
        multiply_transposed(cross, term.whitener, n, 2, 2, gain)
    else:
        multiply_transposed(cross, term.whitener, n, m, m, gain)


cdef inline void apply_gain(
    int n, int m, const double* gain, const double* white, double* gaussian
) noexcept nogil:
    cdef int k
    for k in range(n):
        gaussian[k] += dot(gain + k * m, white, m)
    add_symmetric(gaussian + n, -1, gain, gain, n, m, gaussian + n)


cdef inline void correct(
    const StepModel* model, const Prediction* ahead, double scale, const Term* term, const double* innovation,
    double* gaussian,
) noexcept nogil:
    """Write the Kalman update, or the prediction itself if `innovation` is NULL."""
    cdef double gain[MAX_BLOCK]
    cdef double white[MAX_COLUMNS]
    cdef int n = model.entries, m = model.sensor.columns
    memcpy(gaussian, ahead.full.gaussian, n * (n + 1) * sizeof(double))
    if model.motion.modes > 1:
        add_scaled(gaussian + n, scale, ahead.noise, n * n, gaussian + n)
    if innovation != NULL:
        whiten(m, term, innovation, white)
        white_gain(model, ahead, term, gain)
        if m == 2 and n == 4:
            apply_gain(4, 2, gain, white, gaussian)
        elif m == 2 and n == 5:
            apply_gain(5, 2, gain, white, gaussian)
        else:
            apply_gain(n, m, gain, white, gaussian)


cdef inline void add_gains(
    const StepModel* model, const Prediction* ahead, const Term* term, const double* innovation,
    double weight, double* storage,
) noexcept nogil:
    cdef Gains gains = gains_in(model, storage)
    cdef double half[MAX_BLOCK]
    cdef double product[MAX_BLOCK]
    cdef double white[MAX_COLUMNS]
    cdef int k, n = model.entries, m = model.sensor.columns, sensed = ahead.full.sensed
    if not gains.has_updated[0]:
        gains.has_updated[0] = 1
        memset(gains.jacobian, 0, m * (2 * n + m + 1) * sizeof(double))
        for k in range(m):
            memcpy(gains.jacobian + k * n, ahead.full.jacobian + k * sensed, sensed * sizeof(double))
    white_gain(model, ahead, term, half)
    multiply(half, term.whitener, n, m, m, product)
    add_scaled(gains.gain, weight, product, n * m, gains.gain)
    transpose(term.whitener, m, m, half)
    add_symmetric(gains.precision, weight, half, half, m, m, gains.precision)
    whiten(m, term, innovation, white)
    multiply(half, white, m, m, 1, product)
    add_scaled(gains.pull, weight, product, m, gains.pull)


cdef inline void smooth_mean(
    int n, int m, const Gains* gains, double* gaussian, double* adjoint
) noexcept nogil:
    cdef double change[MAX_ENTRIES]
    cdef double left[MAX_COLUMNS]
    multiply(gaussian + n, adjoint, n, n, 1, change)
    add_scaled(gaussian, 1, change, n, gaussian)
    if gains.has_updated[0]:
        multiply(adjoint, gains.gain, 1, n, m, left)
        add_scaled(gains.pull, -1, left, m, left)
        multiply(left, gains.jacobian, 1, m, n, change)
        add_scaled(adjoint, 1, change, n, adjoint)
    if gains.has_moved[0]:
        multiply(adjoint, gains.transition, 1, n, n, change)
        memcpy(adjoint, change, n * sizeof(double))


cdef inline void smooth(
    const StepModel* model, const double* storage, double* gaussian, Adjoint* adjoint, bint covariance
) noexcept nogil:
    """Smooth the Gaussian, and take the adjoint back through its update and its move.

    mean <- F' (H' pull + (I - K H)' mean)
    information <- F' (H' H / S + (I - K H)' information (I - K H)) F
    """
    cdef Gains gains = gains_in(model, storage)
    cdef int n = model.entries, m = model.sensor.columns
    if m == 2 and n == 4:
        smooth_mean(4, 2, &gains, gaussian, adjoint.mean)
    elif m == 2 and n == 5:
        smooth_mean(5, 2, &gains, gaussian, adjoint.mean)
    else:
        smooth_mean(n, m, &gains, gaussian, adjoint.mean)
    if covariance:
        smooth_covariance(model, &gains, gaussian + n, adjoint.information)


cdef inline void smooth_covariance(
    const StepModel* model, const Gains* gains, double* covariance, double* information
) noexcept nogil:
    cdef double work[MAX_SQUARE]
    cdef double back[MAX_SQUARE]
    cdef int k, n = model.entries, m = model.sensor.columns
    transform(covariance, information, n, work)
    add_scaled(covariance, -1, work, n * n, covariance)
    if gains.has_updated[0]:
        multiply(gains.gain, gains.jacobian, n, m, n, work)
        for k in range(n):
            work[k * (n + 1)] -= 1
        transpose(work, n, n, back)
        transform(back, information, n, information)
        transpose(gains.jacobian, m, n, back)
        multiply(back, gains.precision, n, m, m, work)
        add_symmetric(information, 1, work, back, n, m, information)
    if gains.has_moved[0]:
        transpose(gains.transition, n, n, back)
        transform(back, information, n, information)


cdef inline void shift_between(
    const StepModel* model, const double* heavy, const double* light, double* shift
) noexcept nogil:
    cdef int a
    add_scaled(light, -1, heavy, model.entries, shift)
    for a in range(model.dimensions):
        shift[a] = wrapped(shift[a], model.period[a])


cdef inline void blend(
    const StepModel* model, double* into, const double* other, double share
) noexcept nogil:
    """Match the moments of (1 - share) `into` + share `other`."""
    cdef double shift[MAX_ENTRIES]
    cdef int k, n = model.entries
    shift_between(model, into, other, shift)
    for k in range(n, n * (n + 1)):
        into[k] += share * (other[k] - into[k])
    add_symmetric(into + n, share * (1 - share), shift, shift, n, 1, into + n)
    add_scaled(into, share, shift, n, into)


cdef inline double squared_separation(
    const StepModel* model, const double* heavy, const double* light, bint whole_state
) noexcept nogil:
    """The squared distance between two means, or only their positions, in the sds of `heavy`."""
    cdef double shift[MAX_ENTRIES]
    cdef double variance, distance = 0
    cdef int k, n = model.entries
    shift_between(model, heavy, light, shift)
    for k in range(n if whole_state else model.dimensions):
        variance = heavy[n + k * (n + 1)]
        if variance > 0:
            distance += shift[k] * shift[k] / variance
    return distance


cdef inline void located_spread(
    const StepModel* model, const Prediction* ahead, const Term* term, double* spread
) noexcept nogil:
    """Write the covariance, over the axes, of the position that a detection under this term points to."""
    cdef double white[MAX_COLUMNS * MAX_COLUMNS]
    cdef double slopes[MAX_BLOCK]
    cdef double rows[MAX_BLOCK]
    cdef const Projection* seen = &ahead.full
    cdef int a, b, n = model.entries, m = model.sensor.columns, d = model.dimensions
    for a in range(d):
        for b in range(d):
            spread[a * d + b] = seen.gaussian[n + a * n + b] + (a == b) * term.noise[a]
            if model.motion.modes > 1:
                spread[a * d + b] += term.mode_variance * ahead.noise[a * n + b]
    if term.has_sensor_noise:  # add the inverse of H' H / R, over the position
        whitener(model.sensor.covariance, m, white)
        transpose(seen.jacobian, m, seen.sensed, slopes)
        multiply_transposed(slopes, white, d, m, m, rows)
        multiply_transposed(rows, rows, d, m, d, slopes)
        whitener(slopes, d, white)
        transpose(white, d, d, rows)
        add_symmetric(spread, 1, rows, rows, d, d, spread)
