# The Gaussian algebra where all noises are diagonal: an `Axis` for each axis, which is measured directly.
#
# full.pxd has the same operations for any model. Here `axes` is an argument, so that a constant unrolls the
# loops. `process` is the process noise, laid out as `Motion.axis_noise`, and `scale` is the factor on it.

from libc.math cimport floor, sqrt

from glmbx.models.motion.field cimport Displacement, displacement
from glmbx.models.records cimport (
    Adjoint, Axis, Motion, Prediction, StepModel, Term, axis_count, period_of, wrapped
)


cdef struct AxisGains:
    # The terms of one axis's Kalman update, which the backward pass needs.
    double pull  # innovation / its variance
    double position
    double velocity
    double precision  # 1 / that variance


cdef inline Axis moved_axis(const Motion* motion, const Axis* axis) noexcept nogil:
    """x' = F x, and P' = F P F'."""
    cdef double cross = axis.pv + motion.drift * axis.vv
    return Axis(
        axis.position + motion.drift * axis.velocity,
        motion.damping * axis.velocity,
        axis.pp + motion.drift * (axis.pv + cross),
        motion.damping * cross,
        motion.damping * motion.damping * axis.vv,
    )


cdef inline void displace(const Motion* motion, int axes, Axis* gaussian) noexcept nogil:
    """Move it with the frame's displacement field, if there is one."""
    if not motion.field:
        return
    cdef int a
    cdef Displacement moved = displacement(
        motion.field, motion.is_reversed, gaussian[0].position, gaussian[axes > 1].position,
        gaussian[axes - 1].position,
    )
    for a in range(axes):
        gaussian[a].position += moved.along[a]


cdef inline void add_noise(Axis* axis, const double* process, double scale) noexcept nogil:
    axis.pp += scale * process[0]
    axis.pv += scale * process[1]
    axis.vv += scale * process[2]


cdef inline void wrap(const StepModel* model, double* position, int a) noexcept nogil:
    if period_of(model, a):
        position[0] -= model.period[a] * floor((position[0] - model.low[a]) / model.period[a])


cdef inline void place(
    const StepModel* model, const double* position, const double* variances, Axis* gaussian
) noexcept nogil:
    """Write the Gaussian of a new object, of which only the position is known."""
    cdef int a, axes = axis_count(model)
    for a in range(axes):
        gaussian[a] = Axis(position[a], 0, variances[a], 0, model.motion.birth_variance[axes + a])


cdef inline void move(
    const StepModel* model, int axes, const Axis* gaussian, Prediction* ahead
) noexcept nogil:
    cdef int a
    for a in range(axes):
        ahead.axis[a] = moved_axis(&model.motion, &gaussian[a])
    displace(&model.motion, axes, ahead.axis)


cdef inline void project(
    const StepModel* model, int axes, const Prediction* ahead, const double* process, double scale,
    const double* noise, double weight, Term* term,
) noexcept nogil:
    """Write a term's variances and peak. `noise` has the measurement's variance on each axis."""
    cdef double volume = 1
    cdef int a
    for a in range(axes):
        term.variance[a] = ahead.axis[a].pp + scale * process[3 * a] + noise[a]
        term.precision[a] = 1 / term.variance[a]
        volume *= term.precision[a]
    term.peak = weight * model.sensor.gaussian_scale * sqrt(volume)


cdef inline void innovate(int axes, const Prediction* ahead, const double* point, double* out) noexcept nogil:
    cdef int a
    for a in range(axes):
        out[a] = point[a] - ahead.axis[a].position


cdef inline double squared_distance(int axes, const Term* term, const double* innovation) noexcept nogil:
    cdef double total = 0
    cdef int a
    for a in range(axes):
        total += innovation[a] * innovation[a] * term.precision[a]
    return total


cdef inline void correct(
    int axes, const Prediction* ahead, const double* process, double scale, const double* noise,
    const Term* term, const double* innovation, Axis* gaussian,
) noexcept nogil:
    """Write the Kalman update, or the prediction itself if `innovation` is NULL."""
    cdef Axis axis
    cdef double pull, shrink, precision
    cdef int a
    for a in range(axes):
        axis = ahead.axis[a]
        add_noise(&axis, process + 3 * a, scale)
        if innovation != NULL:
            precision = term.precision[a]
            pull, shrink = innovation[a] * precision, noise[a] * precision
            axis.position += axis.pp * pull
            axis.velocity += axis.pv * pull
            # In exact arithmetic the first never falls below the second, which keeps P positive definite.
            axis.vv = max(axis.vv - axis.pv * axis.pv * precision, axis.vv * shrink)
            axis.pp *= shrink
            axis.pv *= shrink
        gaussian[a] = axis


cdef inline void add_gains(
    int axes, const Prediction* ahead, const double* process, double scale, const Term* term,
    const double* innovation, double weight, AxisGains* gains,
) noexcept nogil:
    cdef double precision
    cdef int a
    for a in range(axes):
        precision = term.precision[a] * weight
        gains[a].precision += precision
        gains[a].pull += innovation[a] * precision
        gains[a].position += (ahead.axis[a].pp + scale * process[3 * a]) * precision
        gains[a].velocity += (ahead.axis[a].pv + scale * process[3 * a + 1]) * precision


cdef inline void smooth(
    const Motion* motion, int axes, const AxisGains* gains, Axis* gaussian, Adjoint* adjoint, bint covariance
) noexcept nogil:
    """Smooth the Gaussian, and take the adjoint back through its update and its move.

    The adjoint has two entries of `mean` and three of `information` for each axis.
    """
    cdef double on_position, on_velocity
    cdef Axis* axis
    cdef int a
    for a in range(axes):
        axis, on_position, on_velocity = &gaussian[a], adjoint.mean[2 * a], adjoint.mean[2 * a + 1]
        axis.position = axis.position + axis.pp * on_position + axis.pv * on_velocity
        axis.velocity = axis.velocity + axis.pv * on_position + axis.vv * on_velocity
        on_position *= 1 - gains[a].position
        on_position += gains[a].pull - gains[a].velocity * on_velocity
        adjoint.mean[2 * a] = on_position
        adjoint.mean[2 * a + 1] = motion.drift * on_position + motion.damping * on_velocity
        if covariance:
            smooth_covariance(motion, &gains[a], axis, &adjoint.information[3 * a])


cdef inline void smooth_covariance(
    const Motion* motion, const AxisGains* gains, Axis* axis, double* information
) noexcept nogil:
    cdef double pp = information[0], pv = information[1], vv = information[2]
    cdef double kept = 1 - gains.position, gain = gains.velocity
    cdef Axis was = axis[0]
    axis.pp -= was.pp * (pp * was.pp + 2 * pv * was.pv) + vv * was.pv * was.pv
    axis.pv -= was.pp * (pp * was.pv + pv * was.vv) + was.pv * (pv * was.pv + vv * was.vv)
    axis.vv -= was.pv * (pp * was.pv + 2 * pv * was.vv) + vv * was.vv * was.vv
    pp = gains.precision + kept * (kept * pp - 2 * gain * pv) + gain * gain * vv
    pv = kept * pv - gain * vv
    information[0], information[1] = pp, motion.drift * pp + motion.damping * pv
    information[2] = motion.drift * (motion.drift * pp + 2 * motion.damping * pv) + motion.damping**2 * vv


cdef inline void blend(const StepModel* model, Axis* into, const Axis* other, double share) noexcept nogil:
    """Match the moments of (1 - share) `into` + share `other`."""
    cdef int a
    cdef Axis* axis
    cdef double shift, speedup, spread = share * (1 - share)
    for a in range(axis_count(model)):
        axis = &into[a]
        shift = wrapped(other[a].position - axis.position, period_of(model, a))
        speedup = other[a].velocity - axis.velocity
        axis.position += share * shift
        axis.velocity += share * speedup
        axis.pp += share * (other[a].pp - axis.pp) + spread * shift * shift
        axis.pv += share * (other[a].pv - axis.pv) + spread * shift * speedup
        axis.vv += share * (other[a].vv - axis.vv) + spread * speedup * speedup


cdef inline void blend_means(
    const StepModel* model, Axis* into, const Axis* other, double share
) noexcept nogil:
    cdef int a
    for a in range(axis_count(model)):
        into[a].position += share * wrapped(other[a].position - into[a].position, period_of(model, a))
        into[a].velocity += share * (other[a].velocity - into[a].velocity)


cdef inline double squared_separation(
    const StepModel* model, const Axis* heavy, const Axis* light, bint whole_state
) noexcept nogil:
    """The squared distance between two means, or only their positions, in the sds of `heavy`."""
    cdef int a
    cdef double shift, speedup, distance = 0
    for a in range(axis_count(model)):
        shift = wrapped(light[a].position - heavy[a].position, period_of(model, a))
        speedup = light[a].velocity - heavy[a].velocity
        distance += shift * shift / heavy[a].pp
        if whole_state and heavy[a].vv > 0:
            distance += speedup * speedup / heavy[a].vv
    return distance


cdef inline double covariance_entry(
    const StepModel* model, const Axis* gaussian, int row, int column
) noexcept nogil:
    cdef const Axis* axis = &gaussian[row % axis_count(model)]
    if (row - column) % axis_count(model):
        return 0
    if row != column:
        return axis.pv
    return axis.pp if row < axis_count(model) else axis.vv
