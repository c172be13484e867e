# A per-axis state: an `Axis` for each axis, then the probability of each motion mode if there are any.

from glmbx.models.records cimport Axis, Component, Motion, StepModel, axis_count, period_of, wrapped

cdef enum:
    NO_GATE = 1400  # exp underflows beyond this, and is slow there


cdef inline Axis* axes_of(const Component* component) noexcept nogil:
    return <Axis*>&component.state[0]


cdef inline double* mode_weights(const StepModel* model, const Component* component) noexcept nogil:
    return <double*>(axes_of(component) + axis_count(model))


cdef inline Axis moved_axis(const Motion* motion, const Axis* axis, int a) noexcept nogil:
    """Apply the transition and any shift of the view to one axis, without process noise."""
    cdef double cross = axis.pv + motion.drift * axis.vv
    return Axis(
        axis.position + motion.drift * axis.velocity + motion.shift[a],
        motion.damping * axis.velocity,
        axis.pp + motion.drift * (axis.pv + cross),
        motion.damping * cross,
        motion.damping * motion.damping * axis.vv,
    )


cdef inline double predicted_mode_weight(
    const StepModel* model, const Component* prior, int mode
) noexcept nogil:
    cdef double kept = model.motion.mode_persistence
    return kept * mode_weights(model, prior)[mode] + (1 - kept) * model.motion.mode_share[mode]


cdef inline void blend_axes(
    const StepModel* model, Component* into, const Component* other, double share
) noexcept nogil:
    """Match the moments of (1 - share) `into` + share `other`."""
    cdef int a
    cdef Axis* axis
    cdef double shift, speedup, spread = share * (1 - share)
    for a in range(axis_count(model)):
        axis = &axes_of(into)[a]
        shift = wrapped(axes_of(other)[a].position - axis.position, period_of(model, a))
        speedup = axes_of(other)[a].velocity - axis.velocity
        axis.position += share * shift
        axis.velocity += share * speedup
        axis.pp += share * (axes_of(other)[a].pp - axis.pp) + spread * shift * shift
        axis.pv += share * (axes_of(other)[a].pv - axis.pv) + spread * shift * speedup
        axis.vv += share * (axes_of(other)[a].vv - axis.vv) + spread * speedup * speedup
