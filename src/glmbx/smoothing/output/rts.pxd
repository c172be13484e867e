# The Kalman filter and the Rauch-Tung-Striebel smoother of one per-axis track, given its detections.

from libc.stdint cimport int32_t

from glmbx.models.gaussian.axes cimport axes_of, mode_weights
from glmbx.models.attributes.mixture cimport Gains, commit_gap_noise, mean_gains
from glmbx.models.records cimport NONE, Axis, Component, Motion, Prediction, StepModel
from glmbx.models.gaussian.per_axis cimport correct, correct_mode, is_plain, predict, predict_axes, start_at
from glmbx.smoothing.window.links cimport WindowFrame


cdef struct ForwardStep:
    # The forward pass stores this for the backward pass.
    Component* state  # filtered, and then smoothed
    Gains gains


cdef inline void add_gains(
    const StepModel* model, const Prediction* ahead, int mode, int a, const double* point, double weight,
    Gains* gains,
) noexcept nogil:
    cdef double precision = ahead.precision[mode][a] * weight
    gains.precision[a] += precision
    gains.pull[a] += (point[a] - ahead.axis[a].position) * precision
    gains.position[a] += (ahead.axis[a].pp + model.motion.noise_pp[mode][a]) * precision
    gains.velocity[a] += (ahead.axis[a].pv + model.motion.noise_pv[mode][a]) * precision


cdef inline void note_gains(
    const StepModel* model, const Prediction* ahead, const double* point, ForwardStep* step
) noexcept nogil:
    """With several motion modes, the gains are the mean of theirs."""
    cdef Gains* gains = &step.gains
    cdef double weight
    cdef int a, mode
    for a in range(model.dimensions):
        gains.pull[a] = gains.position[a] = gains.velocity[a] = gains.precision[a] = 0
        for mode in range(model.motion.modes if point != NULL and not model.has_attributes else 0):
            weight = mode_weights(model, step.state)[mode] if model.motion.modes > 1 else 1
            add_gains(model, ahead, mode, a, point, weight, gains)
    if model.has_attributes and point != NULL:
        mean_gains(model, ahead, point, gains)


cdef inline void step_plainly(
    const StepModel* model, const Component* prior, const double* point, ForwardStep* step
) noexcept nogil:
    """Step a 2D, one-mode model without attributes, whose prediction can then stay in registers."""
    cdef Prediction ahead
    cdef Gains* gains = &step.gains
    cdef int a
    predict_axes(model, 2, 1, prior, &ahead)
    correct_mode(model, 2, &ahead, 0, point, step.state)
    for a in range(2):
        gains.pull[a] = gains.position[a] = gains.velocity[a] = gains.precision[a] = 0
        if point != NULL:
            add_gains(model, &ahead, 0, a, point, 1, gains)


cdef inline void step_forward(
    const WindowFrame* frame, int32_t taken, const Component* prior, ForwardStep* step
) noexcept nogil:
    """Filter `prior` into a frame. If `prior` is NULL, start the track at that frame's detection."""
    cdef const StepModel* model = &frame.model
    cdef const double* point = NULL
    cdef Prediction ahead
    if taken != NONE:
        point = frame.measurements + taken * frame.width
    if prior == NULL:
        start_at(model, point, step.state)
        note_gains(model, NULL, NULL, step)
    elif is_plain(model):
        step_plainly(model, prior, point, step)
    else:
        predict(model, prior, &ahead)
        correct(model, &ahead, point, step.state)
        note_gains(model, &ahead, point, step)
        if model.has_attributes:  # the backward pass needs one Gaussian for each step
            commit_gap_noise(model, step.state)


cdef inline void smooth_backward(
    const WindowFrame* past, int32_t first, int32_t last, ForwardStep* steps, bint covariance
) noexcept nogil:
    """The RTS means in the Bryson-Frazier form, which inverts no covariance.

    smoothed = filtered + P m, where m <- F' (H' pull + (I - K H)' m) from one frame to the one before.
    """
    cdef double on_position, on_velocity
    cdef Axis* axis
    cdef const Motion* motion
    cdef ForwardStep* step
    cdef int32_t frame
    cdef int a
    for a in range(past.model.dimensions):
        on_position = on_velocity = 0
        for frame in range(last, first - 1, -1):
            step = &steps[frame]
            axis = &axes_of(step.state)[a]
            axis.position = axis.position + axis.pp * on_position + axis.pv * on_velocity
            axis.velocity = axis.velocity + axis.pv * on_position + axis.vv * on_velocity
            on_position *= 1 - step.gains.position[a]
            on_position += step.gains.pull[a] - step.gains.velocity[a] * on_velocity
            motion = &past[frame].model.motion
            on_velocity = motion.drift * on_position + motion.damping * on_velocity
        if covariance:
            smooth_covariance(past, first, last, steps, a)


cdef inline void smooth_covariance(
    const WindowFrame* past, int32_t first, int32_t last, ForwardStep* steps, int a
) noexcept nogil:
    """smoothed = P - P L P, where L <- F' (H' H / S + (I - K H)' L (I - K H)) F."""
    cdef double pp = 0, pv = 0, vv = 0, kept, gain
    cdef Axis was
    cdef Axis* axis
    cdef const Motion* motion
    cdef int32_t frame
    for frame in range(last, first - 1, -1):
        axis, motion = &axes_of(steps[frame].state)[a], &past[frame].model.motion
        was = axis[0]
        axis.pp -= was.pp * (pp * was.pp + 2 * pv * was.pv) + vv * was.pv * was.pv
        axis.pv -= was.pp * (pp * was.pv + pv * was.vv) + was.pv * (pv * was.pv + vv * was.vv)
        axis.vv -= was.pv * (pp * was.pv + 2 * pv * was.vv) + vv * was.vv * was.vv
        kept, gain = 1 - steps[frame].gains.position[a], steps[frame].gains.velocity[a]
        pp = steps[frame].gains.precision[a] + kept * (kept * pp - 2 * gain * pv) + gain * gain * vv
        pv = kept * pv - gain * vv
        vv = motion.drift * (motion.drift * pp + 2 * motion.damping * pv) + motion.damping**2 * vv
        pv = motion.drift * pp + motion.damping * pv
