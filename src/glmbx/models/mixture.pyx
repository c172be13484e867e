"""One object under any model: the mixture over motion modes and outliers, above either Gaussian algebra.

A *term* pairs a motion mode with the usual or the outlier noise. Each has its own Kalman update, and the
results are matched by one Gaussian (GPB1). contract.pxd says what each function is for.
"""

from libc.math cimport exp, log, pi, sqrt
from libc.string cimport memcpy, memset

from glmbx.models.attributes.state cimport (
    attribute_separation, blend_attributes, chance_of_detection, chance_of_division, gap_in,
    highest_hit_factor, hit_factor, miss_factor, note_hit, note_miss, predict_attributes, start_attributes
)
from glmbx.models.gaussian cimport full, per_axis
from glmbx.models.gaussian.linalg cimport add_scaled, dot, transform, whitener
from glmbx.models.gaussian.moments cimport (
    axes_of, passes_by, predicted_position, share_inside, slope_of, widen_box
)
from glmbx.models.motion cimport local as motion
from glmbx.models.records cimport (
    MAX_COLUMNS, MAX_GAUSSIAN, MAX_SQUARE, MAX_TERMS, NO_GATE, NONE, POSITION_SENSOR, Axis, Term, Unseen,
    box_columns, wrapped
)
from glmbx.models.sensors.local cimport locate_noise, located_at, own_variance

# A term whose posterior probability is below this is left out of the update.
cdef double NEGLIGIBLE = 1e-16
# By the number of axes.
cdef double[4] GAUSSIAN_SCALES = [1, (2 * pi) ** -0.5, 1 / (2 * pi), (2 * pi) ** -1.5]


cdef struct Posterior:
    # The terms, given one detection.
    double innovation[MAX_COLUMNS]
    double weights[MAX_TERMS]
    const Term* terms
    const Prediction* ahead
    Prediction own  # for a detection that has an uncertainty or a linear model of its own


cdef void enter_step(StepModel* model, const double* step) noexcept nogil:
    motion.enter_step(model, step)


cdef void reverse_motion(StepModel* model) noexcept nogil:
    motion.reverse_motion(model)


cdef inline double* part_of(const Component* component, int start) noexcept nogil:
    return <double*>component.state + start


cdef inline double mean_mode_variance(const StepModel* model, const double* weights) noexcept nogil:
    return dot(weights, model.motion.mode_variance, model.motion.modes) if model.motion.modes > 1 else 1


cdef inline const double* axis_process(const StepModel* model, const Prediction* ahead) noexcept nogil:
    if model.layout.gap_noise:
        return &ahead.noise[0]
    return &model.motion.axis_noise[0]


cdef inline void forget_gap_noise(const StepModel* model, Component* state) noexcept nogil:
    if model.layout.gap_noise:
        memset(part_of(state, model.layout.gap_noise), 0, model.layout.gap_noise_size * sizeof(double))


cdef inline void write_marks(const StepModel* model, double row, Component* state) noexcept nogil:
    if model.layout.row:
        state.state[model.layout.row] = row
    if model.layout.anchor:
        state.state[model.layout.anchor] = 0
    if model.layout.is_new:
        state.state[model.layout.is_new] = False


cdef void start_unseen(const StepModel* model, Component* born) noexcept nogil:
    """Complete a new object whose Gaussian has been set, as one that has never been detected."""
    if model.layout.modes:
        memcpy(
            part_of(born, model.layout.modes), model.motion.mode_share, model.motion.modes * sizeof(double)
        )
    forget_gap_noise(model, born)
    if model.layout.attributes:
        start_attributes(&model.attributes, part_of(born, model.layout.attributes))
    write_marks(model, NONE, born)


cdef void place(
    const StepModel* model, const double* position, const double* variances, Component* born
) noexcept nogil:
    """Start an object that has never been detected, about a position."""
    if model.has_full_covariance:
        full.place(model, position, variances, born.state)
    else:
        per_axis.place(model, position, variances, axes_of(born))
    start_unseen(model, born)


cdef void start_at(const StepModel* model, const double* measurement, Component* born) noexcept nogil:
    cdef int a, d = model.dimensions, n = model.entries
    cdef double more
    place(model, located_at(model, measurement), model.sensor.variance, born)
    if model.sensor.start_column:
        memcpy(born.state, measurement + model.sensor.start_column, n * (n + 1) * sizeof(double))
    elif model.has_full_covariance:
        locate_noise(model, measurement, part_of(born, n))
    for a in range(d):
        more = own_variance(model, measurement)
        more += model.sensor.time_variance * model.motion.birth_variance[d + a]
        if model.has_full_covariance:
            born.state[n + a * (n + 1)] += more
        else:
            axes_of(born)[a].pp += more
    if model.layout.attributes:
        note_hit(model, part_of(born, model.layout.attributes), measurement, True)
    if model.layout.row:
        born.state[model.layout.row] = measurement[model.sensor.row_column]


cdef void join_flow(const StepModel* model, const double* measurement, Component* born) noexcept nogil:
    cdef const double* flow = measurement + model.sensor.flow_column
    cdef int a, d = model.dimensions
    for a in range(d):
        if model.has_full_covariance:
            full.replace_prior(model, d + a, flow[a], max(flow[d + a], 1e-300), born.state)
        else:
            axes_of(born)[a].velocity, axes_of(born)[a].vv = flow[a], flow[d + a]


cdef inline void move_axes(
    const StepModel* model, const Component* prior, double scale, Prediction* ahead
) noexcept nogil:
    cdef const double* gap_noise
    cdef Axis axis
    cdef int a
    for a in range(model.dimensions):
        ahead.axis[a] = axes_of(prior)[a]
        if model.layout.gap_noise:
            gap_noise = part_of(prior, model.layout.gap_noise + 3 * a)
            per_axis.add_noise(&ahead.axis[a], gap_noise, -scale)
            ahead.axis[a].pp, ahead.axis[a].vv = max(ahead.axis[a].pp, 0.0), max(ahead.axis[a].vv, 0.0)
            axis = Axis(0, 0, gap_noise[0], gap_noise[1], gap_noise[2])
            axis = per_axis.moved_axis(&model.motion, &axis)
            per_axis.add_noise(&axis, &model.motion.axis_noise[3 * a], 1)
            ahead.noise[3 * a], ahead.noise[3 * a + 1], ahead.noise[3 * a + 2] = axis.pp, axis.pv, axis.vv
        ahead.axis[a] = per_axis.moved_axis(&model.motion, &ahead.axis[a])
    per_axis.displace(&model.motion, model.dimensions, ahead.axis)
    for a in range(model.dimensions):
        per_axis.wrap(model, &ahead.axis[a].position, a)


cdef inline double anchor_of(const StepModel* model, const Component* state) noexcept nogil:
    return state.state[model.layout.anchor] if model.layout.anchor else 0


cdef inline bint is_moving(const StepModel* model, const Component* prior) noexcept nogil:
    return model.motion.dt != 0 and not (model.layout.is_new and prior.state[model.layout.is_new])


cdef inline void move_full(
    const StepModel* model, const Component* prior, double scale, Prediction* ahead, double* jacobian
) noexcept nogil:
    cdef double noise[MAX_SQUARE]
    cdef int a, n = model.entries
    cdef double* mean = ahead.full.gaussian
    cdef double* covariance = mean + n
    cdef const double* residual
    memcpy(mean, prior.state, n * (n + 1) * sizeof(double))
    if model.layout.gap_noise:
        memcpy(ahead.noise, part_of(prior, model.layout.gap_noise), n * n * sizeof(double))
        add_scaled(covariance, -scale, ahead.noise, n * n, covariance)
    elif model.motion.modes > 1:
        memset(ahead.noise, 0, n * n * sizeof(double))
    if not is_moving(model, prior):
        return
    residual = motion.linearise_motion(model, prior.state, anchor_of(model, prior), mean, jacobian, noise)
    transform(jacobian, covariance, n, covariance)
    if residual != NULL:
        add_scaled(covariance, 1, residual, n * n, covariance)
    if model.layout.gap_noise:
        transform(jacobian, ahead.noise, n, ahead.noise)
    if model.motion.modes > 1:
        add_scaled(ahead.noise, 1, noise, n * n, ahead.noise)
    else:
        add_scaled(covariance, 1, noise, n * n, covariance)
    for a in range(model.dimensions):
        per_axis.wrap(model, &mean[a], a)


cdef inline void move(
    const StepModel* model, const Component* prior, Prediction* ahead, double* jacobian
) noexcept nogil:
    """Predict the state, and leave aside the process noise that depends on the mode.

    Where one mode serves a whole gap, a state's covariance holds the gap's noise at the mean over the modes.
    That is taken out again here, and moved apart.
    """
    cdef const double* weights = part_of(prior, model.layout.modes)
    cdef double kept = model.motion.mode_persistence
    cdef double scale = mean_mode_variance(model, weights) if model.layout.gap_noise else 0
    cdef int mode
    if model.has_full_covariance:
        move_full(model, prior, scale, ahead, jacobian)
    else:
        move_axes(model, prior, scale, ahead)
    ahead.mode_weight[0] = 1
    for mode in range(model.motion.modes if model.layout.modes else 0):
        ahead.mode_weight[mode] = kept * weights[mode] + (1 - kept) * model.motion.mode_share[mode]
    ahead.row = prior.state[model.layout.row] if model.layout.row and not model.motion.dt else NONE
    if model.layout.attributes:
        memcpy(
            ahead.attributes, part_of(prior, model.layout.attributes),
            model.layout.attributes_size * sizeof(double),
        )
        predict_attributes(&model.attributes, model.motion.dt, ahead.attributes)


cdef inline void look(const StepModel* model, const Component* prior, Prediction* ahead) noexcept nogil:
    ahead.in_view = not model.sensor.is_blind
    if model.has_full_covariance:
        ahead.in_view = full.see(
            model, ahead, mean_mode_variance(model, ahead.mode_weight) if model.motion.modes > 1 else 0,
            anchor_of(model, prior),
        )


cdef inline void weigh_miss(const StepModel* model, Prediction* ahead, double inside) noexcept nogil:
    """Write the chances of a detection, a division and a miss. Only the share `inside` is watched."""
    ahead.detection, ahead.division, ahead.miss = model.sensor.detection, 0, 1
    if model.layout.attributes:
        ahead.detection = chance_of_detection(&model.attributes, ahead.attributes)
        ahead.division = ahead.in_view * chance_of_division(&model.attributes, ahead.attributes)
        ahead.miss = (1 - ahead.division) * miss_factor(&model.attributes, ahead.attributes)
    ahead.miss *= 1 - ahead.detection * ahead.in_view * inside


cdef inline double timing_variance(const StepModel* model, const Prediction* ahead, int a) noexcept nogil:
    """The variance that an error in a detection's time adds along one axis."""
    cdef int n = model.entries, v = model.dimensions + a
    if not (model.sensor.time_variance and model.motion.has_velocity):
        return 0
    if model.has_full_covariance:
        return model.sensor.time_variance * (
            ahead.full.gaussian[v] ** 2 + ahead.full.gaussian[n + v * (n + 1)]
        )
    return model.sensor.time_variance * (ahead.axis[a].velocity ** 2 + ahead.axis[a].vv)


cdef inline void axis_noises(const StepModel* model, const Term* term, double* noise) noexcept nogil:
    cdef int a
    for a in range(model.dimensions):
        noise[a] = term.noise[a] + term.has_sensor_noise * model.sensor.variance[a]


cdef inline void write_terms(
    const StepModel* model, const Prediction* ahead, double uncertainty, Term* terms
) noexcept nogil:
    cdef double noise[3]
    cdef double outliers = model.sensor.outlier_share
    cdef int a, k, modes = model.motion.modes, mode
    cdef bint is_outlier
    cdef Term* term
    for k in range(ahead.term_count):
        term, is_outlier = &terms[k], k >= modes
        mode = k - modes if is_outlier else k
        term.weight = ahead.mode_weight[mode] * (outliers if is_outlier else 1 - outliers)
        term.mode_variance = model.motion.mode_variance[mode] if modes > 1 else 1
        term.has_sensor_noise = not (is_outlier and model.sensor.kind == POSITION_SENSOR)
        for a in range(model.dimensions):
            term.noise[a] = is_outlier * model.sensor.outlier_variance[a] + uncertainty
            term.noise[a] += timing_variance(model, ahead, a)
        if model.has_full_covariance:
            full.project(model, ahead, term)
        else:
            axis_noises(model, term, noise)
            per_axis.project(
                model, model.dimensions, ahead, axis_process(model, ahead), term.mode_variance, noise,
                term.weight, term,
            )


cdef inline void project(const StepModel* model, const Component* prior, Prediction* ahead) noexcept nogil:
    look(model, prior, ahead)
    weigh_miss(model, ahead, 1)
    ahead.term_count = model.motion.modes * (2 if model.sensor.outlier_share else 1) * (ahead.in_view > 0)
    write_terms(model, ahead, 0, ahead.terms)


cdef void predict(const StepModel* model, const Component* prior, Prediction* ahead) noexcept nogil:
    cdef double jacobian[MAX_SQUARE]
    move(model, prior, ahead, jacobian)
    project(model, prior, ahead)


cdef inline void write_moved(
    const StepModel* model, const Prediction* ahead, Component* state
) noexcept nogil:
    """Write the prediction as a state, with the mean process noise over the modes."""
    cdef double scale = mean_mode_variance(model, ahead.mode_weight)
    if model.has_full_covariance:
        full.correct(model, ahead, scale, NULL, NULL, state.state)
    else:
        per_axis.correct(
            model.dimensions, ahead, axis_process(model, ahead), scale, NULL, NULL, NULL, axes_of(state)
        )
    if model.layout.modes:
        memcpy(part_of(state, model.layout.modes), ahead.mode_weight, model.motion.modes * sizeof(double))
    if model.layout.gap_noise:
        memcpy(
            part_of(state, model.layout.gap_noise), ahead.noise, model.layout.gap_noise_size * sizeof(double)
        )
    write_rest(model, ahead, ahead.row, state)


cdef inline void write_rest(
    const StepModel* model, const Prediction* ahead, double row, Component* state
) noexcept nogil:
    if model.layout.attributes:
        memcpy(
            part_of(state, model.layout.attributes), ahead.attributes,
            model.layout.attributes_size * sizeof(double),
        )
    write_marks(model, row, state)


cdef void move_only(const StepModel* model, const Component* prior, Component* moved) noexcept nogil:
    cdef double jacobian[MAX_SQUARE]
    cdef Prediction ahead
    move(model, prior, &ahead, jacobian)
    write_moved(model, &ahead, moved)


cdef Unseen pass_unseen(const StepModel* model, Component* state) noexcept nogil:
    cdef double jacobian[MAX_SQUARE]
    cdef Prediction ahead
    move(model, state, &ahead, jacobian)
    ahead.in_view = 1
    if model.sensor.has_view:
        look(model, state, &ahead)
    write_moved(model, &ahead, state)
    cdef double inside = share_inside(model, state)
    weigh_miss(model, &ahead, inside)
    cdef double unseen = ahead.miss
    if inside != 1:
        weigh_miss(model, &ahead, 1)
    if model.layout.attributes:
        note_miss(&model.attributes, part_of(state, model.layout.attributes), ahead.in_view)
    return Unseen(ahead.miss, unseen - ahead.miss, inside)


cdef inline double detection_factor(const StepModel* model, const Prediction* ahead) noexcept nogil:
    """P_D over the sensor's mean P_D, times the chance of no division."""
    return ahead.detection / model.sensor.detection * (1 - ahead.division)


cdef double bound(
    const StepModel* model, const Prediction* ahead, double weight, const GateLimits* limits, Box* box
) noexcept nogil:
    cdef double squares[3]
    cdef double widening[3]
    cdef double peak, reach, furthest = 0
    cdef int a, column, k, columns = box_columns(model)
    if not ahead.term_count:
        return 0
    if model.layout.attributes:
        weight *= detection_factor(model, ahead) * highest_hit_factor(&model.attributes, ahead.attributes)
    for column in range(columns):
        squares[column] = widening[column] = 0
        for a in range(model.dimensions if model.sensor.wide_uncertainty else 0):
            widening[column] += model.sensor.wide_uncertainty * slope_of(model, ahead, column, a) ** 2
    for k in range(ahead.term_count):
        peak = weight * ahead.terms[k].peak
        box.peak += peak
        if peak > limits.least:
            reach = 2 * log(peak / limits.least) if peak < limits.full_gate_peak else limits.gate
            furthest = max(furthest, reach)
            for column in range(columns):
                squares[column] = max(
                    squares[column], reach * (ahead.terms[k].variance[column] + widening[column])
                )
    for column in range(columns if furthest else 0):
        widen_box(model, ahead, column, sqrt(squares[column]), box)
    return furthest


cdef inline double weigh_terms(
    const StepModel* model, const Prediction* ahead, const double* measurement, double gate, Posterior* given
) noexcept nogil:
    """Write each term's weight times its density, and return their sum."""
    cdef double distance, total = 0
    cdef int k, m = model.sensor.columns
    if not ahead.term_count:
        return 0
    if model.has_full_covariance:
        add_scaled(measurement, -1, ahead.full.expected, m, given.innovation)
    else:
        per_axis.innovate(m, ahead, measurement, given.innovation)
    for k in range(m if model.sensor.wraps else 0):
        given.innovation[k] = wrapped(given.innovation[k], model.sensor.period[k])
    given.ahead = ahead
    given.terms = &ahead.terms[0]
    if model.sensor.slope_column and full.is_diffuse(model, ahead, measurement):
        memcpy(&given.own, ahead, sizeof(Prediction))
        given.ahead = &given.own
        full.see_from(model, measurement, &given.own, given.innovation)
    if given.ahead != ahead or own_variance(model, measurement):
        write_terms(model, given.ahead, own_variance(model, measurement), given.own.terms)
        given.terms = given.own.terms
    for k in range(ahead.term_count):
        if model.has_full_covariance:
            distance = full.squared_distance(m, &given.terms[k], given.innovation)
        else:
            distance = per_axis.squared_distance(m, &given.terms[k], given.innovation)
        given.weights[k] = given.terms[k].peak * exp(-0.5 * distance) if distance <= gate else 0
        total += given.weights[k]
    return total


cdef inline double with_attributes(
    const StepModel* model, const Prediction* ahead, const double* measurement, double density
) noexcept nogil:
    if not (density and model.layout.attributes):
        return density
    return density * detection_factor(model, ahead) * hit_factor(model, ahead.attributes, measurement)


cdef double kinematic_density(
    const StepModel* model, const Prediction* ahead, const double* measurement, double gate
) noexcept nogil:
    cdef Posterior given
    return weigh_terms(model, ahead, measurement, gate, &given)


cdef double likelihood(
    const StepModel* model, const Prediction* ahead, const double* measurement, double gate
) noexcept nogil:
    return with_attributes(model, ahead, measurement, kinematic_density(model, ahead, measurement, gate))


cdef Sight foresee(const StepModel* model, const Component* prior, Prediction* ahead) noexcept nogil:
    predict(model, prior, ahead)
    if not ahead.term_count:
        return Sight(0, 0)
    return Sight(ahead.in_view / full.fading_of(model, ahead), ahead.in_view * ahead.detection)


cdef void add_innovation(
    const StepModel* model, const Prediction* ahead, const double* measurement, double weight,
    Innovations* sums,
) noexcept nogil:
    cdef Posterior given
    cdef double share, square, density = weigh_terms(model, ahead, measurement, NO_GATE, &given)
    cdef int column, k, m = model.sensor.columns
    if not density:
        return
    sums.count += weight
    for k in range(ahead.term_count):
        share = weight * given.weights[k] / density
        if model.has_full_covariance:
            square = full.squared_distance(m, &given.terms[k], given.innovation)
        else:
            square = per_axis.squared_distance(m, &given.terms[k], given.innovation)
        sums.squared_distance += share * square
        for column in range(m):
            sums.total[column] += share * given.innovation[column]
            sums.in_sds[column] += share * given.innovation[column] / sqrt(given.terms[k].variance[column])
            sums.squares[column] += share * given.innovation[column] ** 2 / given.terms[k].variance[column]


cdef inline void correct_term(
    const StepModel* model, const Posterior* given, int k, double* gaussian, double* gains
) noexcept nogil:
    cdef const Prediction* ahead = given.ahead
    cdef const Term* term = &given.terms[k]
    cdef const double* process = axis_process(model, ahead)
    cdef double noise[3]
    cdef int d = model.dimensions
    if model.has_full_covariance:
        full.correct(model, ahead, term.mode_variance, term, given.innovation, gaussian)
        if gains != NULL:
            full.add_gains(model, ahead, term, given.innovation, given.weights[k], gains)
        return
    axis_noises(model, term, noise)
    per_axis.correct(d, ahead, process, term.mode_variance, noise, term, given.innovation, <Axis*>gaussian)
    if gains != NULL:
        per_axis.add_gains(
            d, ahead, process, term.mode_variance, term, given.innovation, given.weights[k],
            <per_axis.AxisGains*>gains,
        )


cdef inline void blend_gaussians(
    const StepModel* model, double* into, const double* other, double share
) noexcept nogil:
    if model.has_full_covariance:
        full.blend(model, into, other, share)
    else:
        per_axis.blend(model, <Axis*>into, <const Axis*>other, share)


cdef void correct_terms(
    const StepModel* model, const Prediction* ahead, const double* measurement, Posterior* given,
    double density, Component* posterior, double* gains,
) noexcept nogil:
    """Write the state after a detection, whose terms have been weighed. Adds to `gains` unless it is NULL."""
    cdef double other[MAX_GAUSSIAN]
    cdef double total = 0
    cdef int k, modes = model.motion.modes, count = ahead.term_count
    for k in range(count):
        # The 1e-300 avoids 0 / 0 for a point far from every term.
        given.weights[k] = (given.weights[k] + 1e-300) / (density + count * 1e-300)
        if given.weights[k] >= NEGLIGIBLE:
            correct_term(model, given, k, &other[0] if total else &posterior.state[0], gains)
            if total:
                blend_gaussians(model, posterior.state, other, given.weights[k] / (total + given.weights[k]))
            total += given.weights[k]
    for k in range(model.dimensions if model.sensor.wraps else 0):
        per_axis.wrap(
            model, &posterior.state[k] if model.has_full_covariance else &axes_of(posterior)[k].position, k
        )
    for k in range(modes if model.layout.modes else 0):
        posterior.state[model.layout.modes + k] = given.weights[k]
        posterior.state[model.layout.modes + k] += given.weights[modes + k] if count > modes else 0
    forget_gap_noise(model, posterior)
    write_rest(model, ahead, measurement[model.sensor.row_column], posterior)
    if model.layout.attributes:
        note_hit(model, part_of(posterior, model.layout.attributes), measurement, False)


cdef inline double update(
    const StepModel* model, const Prediction* ahead, const double* measurement, double gate,
    Component* posterior, double* gains,
) noexcept nogil:
    """Return the kinematic density. Out of view a detection counts as a miss, since it cannot be weighed."""
    cdef Posterior given
    cdef double density
    if measurement == NULL or not ahead.term_count:
        write_moved(model, ahead, posterior)
        if model.layout.attributes:
            note_miss(&model.attributes, part_of(posterior, model.layout.attributes), ahead.in_view)
        return 0
    density = weigh_terms(model, ahead, measurement, gate, &given)
    if density or gate >= NO_GATE:
        correct_terms(model, ahead, measurement, &given, density, posterior, gains)
    return density


cdef void correct(
    const StepModel* model, const Prediction* ahead, const double* measurement, Component* posterior
) noexcept nogil:
    update(model, ahead, measurement, NO_GATE, posterior, NULL)


cdef double correct_in_gate(
    const StepModel* model, const Prediction* ahead, const double* measurement, double gate,
    Component* posterior,
) noexcept nogil:
    return with_attributes(
        model, ahead, measurement, update(model, ahead, measurement, gate, posterior, NULL)
    )


cdef void filter_step(
    const StepModel* model, const Component* prior, const double* measurement, Component* posterior,
    double* gains,
) noexcept nogil:
    cdef full.Gains parts = full.gains_in(model, gains)
    cdef Prediction ahead
    if model.has_full_covariance:
        parts.has_moved[0], parts.has_updated[0] = prior != NULL and is_moving(model, prior), False
    else:
        memset(gains, 0, model.dimensions * sizeof(per_axis.AxisGains))
    if prior == NULL:
        start_at(model, measurement, posterior)
        return
    if measurement == NULL and passes_by(model, prior):
        memcpy(posterior, prior, model.stride)
        return
    move(model, prior, &ahead, parts.transition)
    project(model, prior, &ahead)
    update(model, &ahead, measurement, NO_GATE, posterior, gains)
    if model.ends_frame:  # the backward pass needs one Gaussian for each frame
        forget_gap_noise(model, posterior)


cdef void smooth_step(
    const StepModel* model, const double* gains, Component* state, Adjoint* adjoint, bint covariance
) noexcept nogil:
    full.smooth(model, gains, state.state, adjoint, covariance)


cdef double squared_separation(
    const StepModel* model, const Component* heavy, const Component* light, bint whole_state
) noexcept nogil:
    cdef int start = model.layout.attributes
    cdef double distance
    if model.has_full_covariance:
        distance = full.squared_separation(model, heavy.state, light.state, whole_state)
    else:
        distance = per_axis.squared_separation(model, axes_of(heavy), axes_of(light), whole_state)
    if whole_state and start:
        distance += attribute_separation(&model.attributes, part_of(heavy, start), part_of(light, start))
    return distance


cdef void blend(
    const StepModel* model, Component* heavy, const Component* light, double share
) noexcept nogil:
    cdef double* own = part_of(heavy, model.layout.attributes)
    cdef const double* other = part_of(light, model.layout.attributes)
    cdef int k
    blend_gaussians(model, heavy.state, light.state, share)
    for k in range(model.layout.modes, model.layout.modes + model.motion.modes if model.layout.modes else 0):
        heavy.state[k] += share * (light.state[k] - heavy.state[k])
    if model.layout.attributes:
        if gap_in(&model.attributes, own)[0] != gap_in(&model.attributes, other)[0]:
            forget_gap_noise(model, heavy)
        blend_attributes(&model.attributes, own, other, share)


cdef double located_density(
    const StepModel* model, const Prediction* ahead, const double* position, double uncertainty,
    const double* widening, double gate,
) noexcept nogil:
    """The density in space that the object's detection points to `position`, with more noise on each axis."""
    cdef double spread[9]
    cdef double offset[3]
    cdef double white[9]
    cdef double variance, distance, scale, total = 0
    cdef int a, k, d = model.dimensions
    for a in range(d):
        offset[a] = position[a] - predicted_position(model, ahead, a)
    for k in range(ahead.term_count):
        distance, scale = 0, 1
        if model.has_full_covariance:
            full.located_spread(model, ahead, &ahead.terms[k], spread)
            for a in range(d):
                spread[a * (d + 1)] += uncertainty + widening[a]
            scale = whitener(spread, d, white)
            for a in range(d):
                distance += dot(white + a * d, offset, a + 1) ** 2
        else:
            for a in range(d):
                variance = ahead.terms[k].variance[a] + uncertainty + widening[a]
                distance += offset[a] * offset[a] / variance
                scale *= variance
            scale = 1 / sqrt(scale)
        if distance <= gate:
            total += ahead.terms[k].weight * scale * exp(-0.5 * distance)
    return total * GAUSSIAN_SCALES[d]


cdef double located_variance(const StepModel* model, const Prediction* ahead, int a) noexcept nogil:
    """The variance along one axis of where the object's detection points to."""
    cdef double spread[9]
    cdef double variance = 0
    cdef int k
    for k in range(ahead.term_count):
        spread[a * (model.dimensions + 1)] = ahead.terms[k].variance[a]
        if model.has_full_covariance:
            full.located_spread(model, ahead, &ahead.terms[k], spread)
        variance += ahead.terms[k].weight * spread[a * (model.dimensions + 1)]
    return variance
