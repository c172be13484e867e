# The single-object steps: predict, weigh a detection, correct, and merge Gaussians.

from libc.math cimport exp, sqrt
from libc.string cimport memcpy

from glmbx.tracking.records cimport MAX_MODES, NONE, Axis, Component, Parameters, mode_weights

cdef enum:
    NO_GATE = 1400  # exp underflows beyond this, and is slow there


cdef struct Prediction:
    Axis axis[3]  # before process noise, which depends on the mode
    double mode_weight[MAX_MODES]
    double peak[MAX_MODES]  # the mode's weight times its measurement density at the mean
    double precision[MAX_MODES][3]  # 1 / innovation variance


cdef inline void start_at(const Parameters* p, const double* point, Component* born) noexcept nogil:
    """The state of a new object, given its first detection."""
    cdef int a, mode
    born.parent = NONE
    for a in range(p.dimensions):
        born.axis[a] = Axis(point[a], 0, p.measurement_variance[a], 0, p.birth_variance[a])
    if p.modes > 1:
        for mode in range(p.modes):
            mode_weights(p, born)[mode] = p.mode_share[mode]


cdef inline double innovation_variance(
    const Parameters* p, const Prediction* ahead, int mode, int a
) noexcept nogil:
    return ahead.axis[a].pp + p.noise_pp[mode][a] + p.measurement_variance[a]


cdef inline void predict(const Parameters* p, const Component* prior, Prediction* ahead) noexcept nogil:
    """x' = F x and P' = F P F', with F = [[1, drift], [0, damping]]."""
    cdef int a, mode
    cdef const Axis* axis
    cdef double cross, weight = 1, precision, volume
    for a in range(p.dimensions):
        axis = &prior.axis[0] + a
        cross = axis.pv + p.drift * axis.vv
        ahead.axis[a] = Axis(
            axis.position + p.drift * axis.velocity,
            p.damping * axis.velocity,
            axis.pp + p.drift * (axis.pv + cross),
            p.damping * cross,
            p.damping * p.damping * axis.vv,
        )
    for mode in range(p.modes):
        if p.modes > 1:
            weight = p.mode_persistence * mode_weights(p, prior)[mode]
            weight += (1 - p.mode_persistence) * p.mode_share[mode]
        volume = 1
        for a in range(p.dimensions):
            precision = 1 / innovation_variance(p, ahead, mode, a)
            ahead.precision[mode][a] = precision
            volume *= precision
        ahead.mode_weight[mode] = weight
        ahead.peak[mode] = weight * p.gaussian_scale * sqrt(volume)


cdef inline double squared_distance(
    const Parameters* p, const Prediction* ahead, int mode, const double* point
) noexcept nogil:
    cdef int a
    cdef double innovation, total = 0
    for a in range(p.dimensions):
        innovation = point[a] - ahead.axis[a].position
        total += innovation * innovation * ahead.precision[mode][a]
    return total


cdef inline double mode_likelihood(
    const Parameters* p, const Prediction* ahead, int mode, const double* point, double gate
) noexcept nogil:
    cdef double distance = squared_distance(p, ahead, mode, point)
    return ahead.peak[mode] * exp(-0.5 * distance) if distance <= gate else 0


cdef inline double likelihood(
    const Parameters* p, const Prediction* ahead, const double* point, double gate
) noexcept nogil:
    """The density of the predicted measurement at `point`; 0 beyond the squared distance `gate`."""
    cdef int mode
    cdef double total = 0
    for mode in range(p.modes):
        total += mode_likelihood(p, ahead, mode, point, gate)
    return total


cdef inline void correct_mode(
    const Parameters* p, const Prediction* ahead, int mode, const double* point, Component* posterior
) noexcept nogil:
    cdef int a
    cdef Axis axis
    cdef double pull, shrink, precision
    for a in range(p.dimensions):
        axis = ahead.axis[a]
        axis.pp += p.noise_pp[mode][a]
        axis.pv += p.noise_pv[mode][a]
        axis.vv += p.noise_vv[mode][a]
        if point != NULL:
            precision = ahead.precision[mode][a]
            pull = (point[a] - axis.position) * precision
            shrink = p.measurement_variance[a] * precision
            axis.position += axis.pp * pull
            axis.velocity += axis.pv * pull
            # In exact arithmetic the first never falls below the second, which keeps P positive definite.
            axis.vv = max(axis.vv - axis.pv * axis.pv * precision, axis.vv * shrink)
            axis.pp *= shrink
            axis.pv *= shrink
        posterior.axis[a] = axis


cdef inline void blend_axes(
    const Parameters* p, Component* into, const Component* other, double share
) noexcept nogil:
    """Match the moments of (1 - share) `into` + share `other`."""
    cdef int a
    cdef Axis* axis
    cdef double shift, speedup, spread = share * (1 - share)
    for a in range(p.dimensions):
        axis = &into.axis[a]
        shift = other.axis[a].position - axis.position
        speedup = other.axis[a].velocity - axis.velocity
        axis.position += share * shift
        axis.velocity += share * speedup
        axis.pp += share * (other.axis[a].pp - axis.pp) + spread * shift * shift
        axis.pv += share * (other.axis[a].pv - axis.pv) + spread * shift * speedup
        axis.vv += share * (other.axis[a].vv - axis.vv) + spread * speedup * speedup


cdef inline void correct_modes(
    const Parameters* p, const Prediction* ahead, const double* point, Component* posterior
) noexcept nogil:
    cdef Component other
    cdef double* weights = mode_weights(p, posterior)
    cdef double total = 0
    cdef int mode
    for mode in range(p.modes):
        # The tiny term decides for a point too far out for any mode.
        weights[mode] = 1e-300 + (
            ahead.mode_weight[mode] if point == NULL else mode_likelihood(p, ahead, mode, point, NO_GATE)
        )
        total += weights[mode]
        correct_mode(p, ahead, mode, point, &other if mode else posterior)
        if mode:
            blend_axes(p, posterior, &other, weights[mode] / total)
    for mode in range(p.modes):
        weights[mode] /= total


cdef inline void correct(
    const Parameters* p, const Prediction* ahead, const double* point, Component* posterior
) noexcept nogil:
    """The Kalman update with `point`, or the prediction itself if that is NULL."""
    if p.modes == 1:
        correct_mode(p, ahead, 0, point, posterior)
    else:
        correct_modes(p, ahead, point, posterior)


cdef inline bint can_merge(
    const Parameters* p, const Component* heavy, const Component* light
) noexcept nogil:
    cdef int a
    cdef double shift, speedup, distance = 0
    if heavy.detection != light.detection:
        return False
    for a in range(p.dimensions):
        shift = light.axis[a].position - heavy.axis[a].position
        speedup = light.axis[a].velocity - heavy.axis[a].velocity
        distance += shift * shift / heavy.axis[a].pp
        if heavy.axis[a].vv > 0:
            distance += speedup * speedup / heavy.axis[a].vv
    return distance < p.merge_distance * p.merge_distance


cdef inline void merge(const Parameters* p, Component* heavy, const Component* light) noexcept nogil:
    cdef int mode
    cdef double* weights = mode_weights(p, heavy)
    heavy.weight += light.weight
    cdef double share = light.weight / heavy.weight
    blend_axes(p, heavy, light, share)
    if p.modes > 1:
        for mode in range(p.modes):
            weights[mode] += share * (mode_weights(p, light)[mode] - weights[mode])


cdef inline void copy_component(const Parameters* p, Component* to, const Component* source) noexcept nogil:
    memcpy(to, source, p.stride)
