# The Kalman filter and the Rauch-Tung-Striebel smoother of one separable track, given its detections.

from libc.stdint cimport int32_t

from glmbx.models.axes cimport axes_of, mode_weights
from glmbx.models.detailed cimport Gains, commit_gap_noise, mean_gains
from glmbx.models.records cimport NONE, Axis, Component, Motion, Prediction, StepModel
from glmbx.models.separable cimport correct, predict, start_at
from glmbx.smoothing.window cimport WindowFrame


cdef struct ForwardStep:
    # What the backward pass needs of the forward one.
    Component* state  # filtered, and then smoothed
    Gains gains


cdef inline void note_gains(
    const StepModel* model, const Prediction* ahead, const double* point, ForwardStep* step
) noexcept nogil:
    """With several motion modes, the gains are the mean of theirs."""
    cdef Gains* gains = &step.gains
    cdef double precision
    cdef int a, mode
    for a in range(model.dimensions):
        gains.pull[a] = gains.position[a] = gains.velocity[a] = gains.precision[a] = 0
        for mode in range(model.motion.modes if point != NULL and not model.is_detailed else 0):
            precision = ahead.precision[mode][a]
            if model.motion.modes > 1:
                precision *= mode_weights(model, step.state)[mode]
            gains.precision[a] += precision
            gains.pull[a] += (point[a] - ahead.axis[a].position) * precision
            gains.position[a] += (ahead.axis[a].pp + model.motion.noise_pp[mode][a]) * precision
            gains.velocity[a] += (ahead.axis[a].pv + model.motion.noise_pv[mode][a]) * precision
    if model.is_detailed and point != NULL:
        mean_gains(model, ahead, point, gains)


cdef inline void filter_forward(
    const WindowFrame* past, const int32_t* taken, Py_ssize_t stride, int32_t first, int32_t last,
    const Component* prior, ForwardStep* steps,
) noexcept nogil:
    """From the state `prior` before the first frame, or from that frame's detection if it is NULL."""
    cdef const StepModel* model
    cdef const double* point
    cdef Prediction ahead
    cdef int32_t frame
    for frame in range(first, last + 1):
        model = &past[frame].model
        point = NULL
        if taken[frame * stride] != NONE:
            point = past[frame].measurements + taken[frame * stride] * past[frame].width
        if prior == NULL:
            start_at(model, point, steps[frame].state)
            note_gains(model, NULL, NULL, &steps[frame])
        else:
            predict(model, prior, &ahead)
            correct(model, &ahead, point, steps[frame].state)
            note_gains(model, &ahead, point, &steps[frame])
            if model.is_detailed:  # the backward pass needs one Gaussian for each step
                commit_gap_noise(model, steps[frame].state)
        prior = steps[frame].state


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
