# Each motion's local linear model over the whole state: x', F and Q.

from libc.math cimport cos, fabs, sin
from libc.string cimport memcpy, memset

from glmbx.models.atlas cimport Affine, Atlas, affine_at, apply_affine
from glmbx.models.gaussian.linalg cimport add_scaled, invert, multiply, transform
from glmbx.models.motion.field cimport Displacement, displacement
from glmbx.models.records cimport CUSTOM_MOTION, MAX_ENTRIES, TURNING_MOTION, Motion, StepModel

cdef enum:
    # The entries of a step, as step_model.py lists them. A user's class appends its Q.
    DT, DRIFT, DAMPING, PP, PV, VV, MODE_PERSISTENCE, USUAL_STEP, STEP_ENTRIES

cdef enum:
    INVERSE_ROUNDS = 2  # a state's affine model is sought where the last one says that it came from

cdef extern from *:
    # Below this angle in a step, a series gives the turn's terms more exactly than their formulas do.
    const double SMALL_TURN "0.01"


cdef inline void enter_step(StepModel* model, const double* step) noexcept nogil:
    """Set the motion's transition and noise. A lone mode's scale becomes part of the noise."""
    cdef Motion* motion = &model.motion
    cdef int a, b, k, d = model.dimensions, n = model.entries
    cdef double strength, scale = motion.mode_variance[0] if motion.modes == 1 else 1
    motion.dt, motion.drift, motion.damping = step[<int>DT], step[<int>DRIFT], step[<int>DAMPING]
    motion.mode_persistence = step[<int>MODE_PERSISTENCE]
    for a in range(d):
        for k in range(3):
            motion.axis_noise[3 * a + k] = scale * motion.strength[a * (d + 1)] * step[PP + k]
        motion.axis_noise[3 * a] += scale * motion.dt * motion.wander_variance[a]
    if not model.has_full_covariance:
        return
    memset(motion.noise, 0, n * n * sizeof(double))
    if motion.kind == CUSTOM_MOTION:
        add_scaled(motion.noise, scale, step + <int>STEP_ENTRIES, n * n, motion.noise)
        return
    for a in range(d):
        for b in range(d):
            strength = scale * motion.strength[a * d + b]
            motion.noise[a * n + b] = motion.axis_noise[3 * a] if a == b else strength * step[<int>PP]
            if motion.has_velocity:
                motion.noise[a * n + d + b] = motion.noise[(d + a) * n + b] = strength * step[<int>PV]
                motion.noise[(d + a) * n + d + b] = strength * step[<int>VV]
    if motion.kind == TURNING_MOTION:
        motion.noise[n * n - 1] = scale * motion.turn_variance * motion.dt * step[<int>USUAL_STEP]


cdef inline void reverse_motion(StepModel* model) noexcept nogil:
    """Make the step run back in time. A built-in motion mirrors itself; a user's class is inverted."""
    cdef Motion* motion = &model.motion
    cdef int a, b, d = model.dimensions, n = model.entries
    motion.is_reversed, motion.drift = True, -motion.drift
    for a in range(d):
        motion.axis_noise[3 * a + 1] *= -1
        for b in range(d if model.has_full_covariance and motion.drift else 0):
            motion.noise[a * n + d + b] *= -1
            motion.noise[(d + a) * n + b] *= -1


cdef inline void carry_on_course(
    const StepModel* model, double drift, double damping, const double* mean, double* moved, double* jacobian
) noexcept nogil:
    """Write x' and F for an object that keeps its velocity, or under a coordinated turn its rate."""
    cdef int a, d = model.dimensions, n = model.entries
    memset(jacobian, 0, n * n * sizeof(double))
    for a in range(n):
        moved[a], jacobian[a * (n + 1)] = mean[a], 1
    for a in range(d if model.motion.has_velocity else 0):
        moved[a] += drift * mean[d + a]
        moved[d + a] *= damping
        jacobian[a * n + d + a], jacobian[(d + a) * (n + 1)] = drift, damping
    if model.motion.kind == TURNING_MOTION:
        bend(model, drift, mean, moved, jacobian)


cdef inline void bend(
    const StepModel* model, double dt, const double* mean, double* moved, double* jacobian
) noexcept nogil:
    """Change a straight move into a turn in the plane of x and y, at the rate that ends the state."""
    cdef int n = model.entries, x = 0, y = 1, u = model.dimensions, v = u + 1, w = n - 1
    cdef double vx = mean[u], vy = mean[v]
    cdef double angle = mean[w] * dt, sine = sin(angle), cosine = cos(angle), square = angle * angle
    cdef double along, across, d_along, d_across  # sin(a) / a, (1 - cos(a)) / a, and their derivatives
    if fabs(angle) < SMALL_TURN:
        along, across = 1 - square / 6 * (1 - square / 20), angle / 2 * (1 - square / 12 * (1 - square / 30))
        d_along, d_across = -angle / 3 * (1 - square / 10), 0.5 - square / 8 * (1 - square / 18)
    else:
        along, across = sine / angle, (1 - cosine) / angle
        d_along, d_across = (cosine - along) / angle, (sine - across) / angle
    moved[x], moved[y] = mean[x] + dt * (along * vx - across * vy), mean[y] + dt * (across * vx + along * vy)
    moved[u], moved[v] = cosine * vx - sine * vy, sine * vx + cosine * vy
    jacobian[x * n + u] = jacobian[y * n + v] = dt * along
    jacobian[x * n + v], jacobian[y * n + u] = -dt * across, dt * across
    jacobian[u * n + u] = jacobian[v * n + v] = cosine
    jacobian[u * n + v], jacobian[v * n + u] = -sine, sine
    jacobian[x * n + w] = dt * dt * (d_along * vx - d_across * vy)
    jacobian[y * n + w] = dt * dt * (d_across * vx + d_along * vy)
    jacobian[u * n + w], jacobian[v * n + w] = -dt * moved[v], dt * moved[u]


cdef inline void move_back(
    const Atlas* atlas, const double* mean, double* moved, double* jacobian
) noexcept nogil:
    cdef double offset[MAX_ENTRIES]
    cdef Affine local
    cdef int _, n = atlas.entries
    memcpy(moved, mean, n * sizeof(double))
    for _ in range(INVERSE_ROUNDS):
        local = affine_at(atlas, moved, 0)
        invert(local.jacobian, n, jacobian)
        add_scaled(mean, -1, local.image, n, offset)
        multiply(jacobian, offset, n, n, 1, moved)
        add_scaled(moved, 1, local.origin, n, moved)


cdef inline const double* linearise_motion(
    const StepModel* model, const double* mean, double anchor, double* moved, double* jacobian, double* noise
) noexcept nogil:
    """Write x', F and Q. Returns the covariance of the linear model's own error, or NULL."""
    cdef const Atlas* atlas = <const Atlas*>model.motion.atlas
    cdef const double* residual = NULL
    cdef Affine local
    cdef Displacement carried
    cdef int a, d = model.dimensions, n = model.entries
    memcpy(noise, model.motion.noise, n * n * sizeof(double))
    if atlas == NULL or not atlas.count:  # an atlas is empty only where the filter had nothing to move
        carry_on_course(model, model.motion.drift, model.motion.damping, mean, moved, jacobian)
    elif model.motion.is_reversed:
        move_back(atlas, mean, moved, jacobian)
        transform(jacobian, noise, n, noise)
    else:
        local = affine_at(atlas, mean, anchor)
        apply_affine(atlas, &local, mean, moved)
        memcpy(jacobian, local.jacobian, n * n * sizeof(double))
        residual = local.residual
    if model.motion.field:
        carried = displacement(
            model.motion.field, model.motion.is_reversed, moved[0], moved[d > 1], moved[d - 1]
        )
        for a in range(d):
            moved[a] += carried.along[a]
    return residual
