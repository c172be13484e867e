# What a state holds beside its motion: each detection mode's chance, the time since the last detection, each
# feature, and any age. Each operation below treats all of them, so a new attribute adds a line to each.

from libc.math cimport INFINITY

from glmbx.models.attributes.features cimport (
    blend_feature, correct_feature, drift_feature, feature_ratio, highest_feature_ratio, start_feature
)
from glmbx.models.records cimport Attributes, StepModel

cdef extern from *:
    # Even a newborn may divide, so that one wrong division does not rule out the right one after it.
    const double LEAST_READINESS "0.01"
    # The weight of a miss that passes the longest gap. With 0, the smoother could not weigh such tracks.
    const double OVERDUE "1e-15"


cdef inline double* gap_in(const Attributes* model, const double* state) noexcept nogil:
    return <double*>state + model.detection_modes


cdef inline double* feature_in(const Attributes* model, const double* state, int k) noexcept nogil:
    return <double*>state + model.detection_modes + 1 + 2 * k


cdef inline void start_attributes(const Attributes* model, double* state) noexcept nogil:
    """Those of an object that has never been seen."""
    cdef int k
    for k in range(model.detection_modes):
        state[k] = model.detection_share[k]
    gap_in(model, state)[0] = 0
    for k in range(model.features):
        feature_in(model, state, k)[0], feature_in(model, state, k)[1] = 0, 1
    if model.age_entry:
        state[model.age_entry] = INFINITY


cdef inline void predict_attributes(const Attributes* model, double dt, double* state) noexcept nogil:
    cdef double drawing = 0
    cdef int k
    for k in range(model.detection_modes):
        drawing += (1 - model.detection_kept[k]) * state[k]
    for k in range(model.detection_modes):
        state[k] = model.detection_kept[k] * state[k] + drawing * model.detection_drawn[k]
    gap_in(model, state)[0] += dt
    for k in range(model.features):
        drift_feature(model.feature[k].drift, feature_in(model, state, k))
    if model.age_entry:
        state[model.age_entry] += dt


cdef inline double chance_of_detection(const Attributes* model, const double* state) noexcept nogil:
    cdef double total = 0
    cdef int k
    for k in range(model.detection_modes):
        total += state[k] * model.detection[k]
    return total


cdef inline double readiness(const Attributes* model, double age) noexcept nogil:
    """The factor on the division probability at this age. It rises to 1 at `maturity`."""
    cdef double share = age / model.division.maturity if age < model.division.maturity else 1
    return LEAST_READINESS + (1 - LEAST_READINESS) * share * share * share * share


cdef inline double chance_of_division(const Attributes* model, const double* state) noexcept nogil:
    """An object that an earlier sensor saw in this frame has not divided in it."""
    if not model.age_entry or not gap_in(model, state)[0]:
        return 0
    return model.division.probability * readiness(model, state[model.age_entry])


cdef inline double miss_factor(const Attributes* model, const double* state) noexcept nogil:
    cdef double gap = gap_in(model, state)[0]
    return OVERDUE if gap - model.closed_gap <= model.longest_gap < gap else 1


cdef inline double hit_factor(
    const StepModel* model, const double* state, const double* measurement
) noexcept nogil:
    """The likelihood of the detection's attributes for this object, over that for any."""
    cdef const Attributes* own = &model.attributes
    cdef const double* values = measurement + model.sensor.feature_column
    cdef double ratio = 1
    cdef int k
    for k in range(own.features):
        ratio *= feature_ratio(&own.feature[k], feature_in(own, state, k), values[k])
    return ratio


cdef inline double highest_hit_factor(const Attributes* model, const double* state) noexcept nogil:
    cdef double ratio = 1
    cdef int k
    for k in range(model.features):
        ratio *= highest_feature_ratio(&model.feature[k], feature_in(model, state, k))
    return ratio


cdef inline void note_hit(
    const StepModel* model, double* state, const double* measurement, bint is_first
) noexcept nogil:
    cdef const Attributes* own = &model.attributes
    cdef const double* values = measurement + model.sensor.feature_column
    cdef double total = chance_of_detection(own, state)
    cdef int k
    for k in range(own.detection_modes):
        state[k] *= own.detection[k] / total
    gap_in(own, state)[0] = 0
    for k in range(own.features):
        if is_first:
            start_feature(&own.feature[k], values[k], feature_in(own, state, k))
        else:
            correct_feature(&own.feature[k], feature_in(own, state, k), values[k])


cdef inline void note_miss(const Attributes* model, double* state, double in_view) noexcept nogil:
    cdef double total = 0
    cdef int k
    for k in range(model.detection_modes):
        state[k] *= 1 - in_view * model.detection[k]
        total += state[k]
    for k in range(model.detection_modes):
        state[k] /= total


cdef inline double attribute_separation(
    const Attributes* model, const double* heavy, const double* light
) noexcept nogil:
    """The squared distance between two states' attributes, in the sds of `heavy`."""
    cdef double shift, distance = 0
    cdef int k
    for k in range(model.features):
        shift = feature_in(model, light, k)[0] - feature_in(model, heavy, k)[0]
        distance += shift * shift / feature_in(model, heavy, k)[1]
    return distance


cdef inline void blend_attributes(
    const Attributes* model, double* heavy, const double* light, double share
) noexcept nogil:
    """The gap and the age stay those of `heavy`, whose history goes on."""
    cdef int k
    for k in range(model.detection_modes):
        heavy[k] += share * (light[k] - heavy[k])
    for k in range(model.features):
        blend_feature(feature_in(model, heavy, k), feature_in(model, light, k), share)
