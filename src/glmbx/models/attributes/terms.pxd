# A state with attributes, and the mixture that it predicts.
#
# The attributes, `further` in the code, follow the axes and motion modes: each detection mode's chance, the
# time since the last detection, each feature, any process noise since that detection, and any age.
# A *term* of the mixture pairs a motion mode with the usual or the outlier measurement noise.

from libc.math cimport exp, floor, sqrt

from glmbx.models.gaussian.axes cimport mode_weights
from glmbx.models.records cimport Axis, Component, Attributes, Prediction, StepModel, wrapped

cdef enum:
    MAX_TERMS = 8

cdef extern from *:
    # Even a newborn may divide, so that one wrong division does not rule out the right one after it.
    const double LEAST_READINESS "0.01"


cdef inline double* further_of(const StepModel* model, const Component* component) noexcept nogil:
    return mode_weights(model, component) + (model.motion.modes if model.motion.modes > 1 else 0)


cdef inline double* feature_in(const Attributes* attributes, const double* further, int k) noexcept nogil:
    return <double*>further + attributes.detection_modes + 1 + 2 * k


cdef inline double* gap_noise_in(const Attributes* attributes, const double* further, int a) noexcept nogil:
    """One axis's process noise since the last detection: pp, pv and vv, for a mode of scale 1."""
    return <double*>further + attributes.gap_noise_entry + 3 * a


cdef inline double readiness(const Attributes* attributes, double age) noexcept nogil:
    """The factor on the division probability at this age. It rises to 1 at `maturity`."""
    cdef double share = age / attributes.division.maturity if age < attributes.division.maturity else 1
    return LEAST_READINESS + (1 - LEAST_READINESS) * share * share * share * share


cdef inline double chance_to_divide(const Attributes* attributes, const double* further) noexcept nogil:
    if not attributes.age_entry:
        return 0
    return attributes.division.probability * readiness(attributes, further[attributes.age_entry])


cdef inline int term_count(const StepModel* model) noexcept nogil:
    return model.motion.modes * (2 if model.attributes.outlier_share else 1)


cdef inline int mode_of(const StepModel* model, int term) noexcept nogil:
    return term if term < model.motion.modes else term - model.motion.modes


cdef inline double prior_weight(const StepModel* model, const Prediction* ahead, int term) noexcept nogil:
    cdef double outliers = model.attributes.outlier_share
    return ahead.mode_weight[mode_of(model, term)] * (1 - outliers if term < model.motion.modes else outliers)


cdef inline double own_variance(const StepModel* model, const double* point) noexcept nogil:
    cdef int column = model.attributes.uncertainty_column
    return point[column] if column and point != NULL else 0


cdef inline double noise_variance(
    const StepModel* model, const Prediction* ahead, const double* point, int term, int a
) noexcept nogil:
    cdef const Axis* axis = &ahead.axis[a]
    cdef bint is_outlier = term >= model.motion.modes
    cdef double variance = model.attributes.outlier_variance[a] if is_outlier else model.sensor.variance[a]
    variance += model.attributes.time_variance * (axis.velocity * axis.velocity + axis.vv)
    return variance + own_variance(model, point)


cdef inline void add_noise(Axis* axis, const double* noise, double times) noexcept nogil:
    axis.pp += times * noise[0]
    axis.pv += times * noise[1]
    axis.vv += times * noise[2]


cdef inline Axis with_noise(const StepModel* model, const Prediction* ahead, int term, int a) noexcept nogil:
    cdef const Attributes* attributes = &model.attributes
    cdef Axis axis = ahead.axis[a]
    cdef const double* noise = attributes.unit_noise[a]
    if attributes.gap_noise_entry:
        noise = gap_noise_in(attributes, ahead.further, a)
    add_noise(&axis, noise, attributes.mode_variance[mode_of(model, term)])
    return axis


cdef inline double predicted_variance(
    const StepModel* model, const Prediction* ahead, const double* point, int term, int a
) noexcept nogil:
    return with_noise(model, ahead, term, a).pp + noise_variance(model, ahead, point, term, a)


cdef inline double innovation(
    const StepModel* model, const Prediction* ahead, const double* point, int a
) noexcept nogil:
    return wrapped(point[a] - ahead.axis[a].position, model.sensor.period[a])


cdef inline void wrap_axis(const StepModel* model, Axis* axis, int a) noexcept nogil:
    cdef double period = model.sensor.period[a]
    if period:
        axis.position -= period * floor((axis.position - model.low[a]) / period)


cdef inline double term_density(
    const StepModel* model, const Prediction* ahead, int term, const double* point, const double* widening,
    double gate,
) noexcept nogil:
    """The term's density times its weight. `widening` is an extra variance for each axis, or NULL."""
    cdef double offset, variance, distance = 0, volume = 1
    cdef int a
    for a in range(model.dimensions):
        offset = innovation(model, ahead, point, a)
        variance = predicted_variance(model, ahead, point, term, a) + (0 if widening == NULL else widening[a])
        distance += offset * offset / variance
        volume *= variance
    if distance > gate:
        return 0
    cdef double weight = prior_weight(model, ahead, term)
    return weight * model.sensor.gaussian_scale * exp(-0.5 * distance) / sqrt(volume)


cdef inline double mixture_density(
    const StepModel* model, const Prediction* ahead, const double* point, const double* widening, double gate
) noexcept nogil:
    cdef double total = 0
    cdef int term
    for term in range(term_count(model)):
        total += term_density(model, ahead, term, point, widening, gate)
    return total
