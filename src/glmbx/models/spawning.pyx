"""Where two daughters appear, given that their mother divides in this step.

Their midpoint lies as a detection of the mother would, with `centre_noise` more. Their separation has any
direction and a log-normal length. In a few divisions both have a wider spread. A daughter that is
detected starts as any new object does, but at the age 0. All this is in space, where the detections point to.
"""

from libc.math cimport INFINITY, exp, hypot, log, pi, sqrt

from glmbx.models.attributes.features cimport (
    feature_ratio, given_sister, highest_feature_ratio, inherit_feature
)
from glmbx.models.attributes.state cimport LEAST_READINESS, feature_in, gap_in, note_miss, readiness
from glmbx.models.gaussian.moments cimport clear_box, predicted_position, slope_of, widen_box
from glmbx.models.mixture cimport located_density, located_variance, place, predict
from glmbx.models.records cimport NO_GATE, Attributes, Division, Feature, box_columns
from glmbx.models.sensors.local cimport located_at, own_variance, volume_at

# In LOOSE_SHARE of divisions, `centre_noise` and `separation_spread` are LOOSENESS times as large.
cdef double LOOSE_SHARE = 0.15, LOOSENESS = 2.5
LOOSE, EARLY = (LOOSE_SHARE, LOOSENESS), LEAST_READINESS
# Divisions are rare, so their gate has this share of an ordinary one's squared reach.
cdef double GATE_SHARE = 0.6


cdef double chance_to_divide(const Prediction* mother) noexcept nogil:
    return mother.division


cdef double chance_to_divide_at(const StepModel* model, const Prediction* mother, double age) noexcept nogil:
    """The chance of a division in this scan, for a mother whose state does not know her age."""
    if not gap_in(&model.attributes, mother.attributes)[0]:
        return 0
    return model.attributes.division.probability * mother.in_view * readiness_at(model, age)


cdef double readiness_at(const StepModel* model, double age) noexcept nogil:
    return readiness(&model.attributes, age)


cdef inline double sphere_area(int dimensions) noexcept nogil:
    return 2 if dimensions == 1 else 2 * pi * (dimensions - 1)


cdef inline double placed_density(
    const StepModel* model, const Prediction* mother, const double* midpoint, double uncertainty,
    double length, double looseness, double gate,
) noexcept nogil:
    """The density of the daughters' midpoint and separation.

    `length` is the logarithm of their distance apart, in units of `separation`.
    """
    cdef const Division* division = &model.attributes.division
    cdef double spread = looseness * division.spread, distance = (length / spread) ** 2
    cdef double volume = sqrt(2 * pi) * spread * sphere_area(model.dimensions)
    cdef double widening[3]
    cdef int a
    if distance > gate:
        return 0
    for a in range(model.dimensions):
        volume *= division.separation[a]
        widening[a] = looseness * looseness * division.centre_variance[a]
    cdef double density = located_density(model, mother, midpoint, uncertainty, widening, gate)
    return density * exp(-0.5 * distance - model.dimensions * length) / volume


cdef inline double daughter_factor(
    const StepModel* model, const Prediction* mother, const double* measurement
) noexcept nogil:
    """The likelihood ratio of a daughter's features, times the factor from space to measurements."""
    cdef const Attributes* attributes = &model.attributes
    cdef double inherited[2]
    cdef double ratio = volume_at(model, measurement)
    cdef int k
    for k in range(attributes.features):
        inherit_feature(&attributes.feature[k], feature_in(attributes, mother.attributes, k), inherited)
        ratio *= feature_ratio(
            &attributes.feature[k], inherited, measurement[model.sensor.feature_column + k]
        )
    return ratio


cdef inline double sisters_factor(
    const StepModel* model, const Prediction* mother, const double* first, const double* second
) noexcept nogil:
    """The same for two daughters. Each in turn is taken as given, so that their order does not matter."""
    cdef const Attributes* attributes = &model.attributes
    cdef const Feature* feature
    cdef double inherited[2]
    cdef double other[2]
    cdef double values[2]
    cdef double both, ratio = volume_at(model, first) * volume_at(model, second)
    cdef int k, given
    for k in range(attributes.features):
        feature = &attributes.feature[k]
        both = 0
        values[0], values[1] = first[model.sensor.feature_column + k], second[model.sensor.feature_column + k]
        inherit_feature(feature, feature_in(attributes, mother.attributes, k), inherited)
        for given in range(2):
            given_sister(feature, inherited, values[given], other)
            both += feature_ratio(feature, inherited, values[given]) * feature_ratio(
                feature, other, values[1 - given]
            )
        ratio *= both / 2
    return ratio


cdef inline double mean_variance(const StepModel* model, const Prediction* mother, int a) noexcept nogil:
    """The variance of the daughters' midpoint along one axis."""
    return model.attributes.division.centre_variance[a] + located_variance(model, mother, a)


cdef double pair_density(
    const StepModel* model, const Prediction* mother, const double* first, const double* second, double gate
) noexcept nogil:
    """The density that both daughters are detected, as these measurements in either order."""
    cdef const double* one = located_at(model, first)
    cdef const double* other = located_at(model, second)
    cdef double midpoint[3]
    cdef double square = 0, uncertainty = (own_variance(model, first) + own_variance(model, second)) / 2
    cdef int a
    for a in range(model.dimensions):
        midpoint[a] = (one[a] + other[a]) / 2
        square += ((one[a] - other[a]) / model.attributes.division.separation[a]) ** 2
    if not square:
        return 0
    cdef double length = log(square) / 2
    cdef double density = (1 - LOOSE_SHARE) * placed_density(
        model, mother, midpoint, uncertainty, length, 1, gate
    )
    density += LOOSE_SHARE * placed_density(model, mother, midpoint, uncertainty, length, LOOSENESS, gate)
    density *= 2 * model.sensor.detection**2
    return density * sisters_factor(model, mother, first, second)


cdef double single_density(
    const StepModel* model, const Prediction* mother, const double* measurement, double gate
) noexcept nogil:
    """The density that one daughter is detected here and the other missed, with a Gaussian offset."""
    cdef const Division* division = &model.attributes.division
    cdef double widening[3]
    cdef double detection = model.sensor.detection
    cdef int a
    for a in range(model.dimensions):
        widening[a] = division.centre_variance[a] + division.offset_variance[a]
    cdef double density = located_density(
        model, mother, located_at(model, measurement), own_variance(model, measurement), widening, gate
    )
    return 2 * detection * (1 - detection) * density * daughter_factor(model, mother, measurement)


cdef void bound_daughters(const StepModel* model, const Prediction* mother, Reach* reach) noexcept nogil:
    """Write the box. A column that depends on more than the position could have any value for a daughter."""
    cdef double square
    cdef int a, column
    clear_box(model, &reach.box)
    for column in range(box_columns(model) if mother.term_count else 0):
        square = 0
        for a in range(model.dimensions):
            square += (slope_of(model, mother, column, a) * min(reach.half_widths[a], 1e100)) ** 2
        if model.sensor.columns > model.dimensions:
            for a in range(model.dimensions, mother.full.sensed):
                square = INFINITY if slope_of(model, mother, column, a) else square
        widen_box(model, mother, column, min(sqrt(square), 1e150), &reach.box)


cdef Reach division_reach(const StepModel* model, const Prediction* mother, double gate) noexcept nogil:
    cdef const Attributes* attributes = &model.attributes
    cdef const Division* division = &attributes.division
    cdef double inherited[2]
    cdef double sister[2]
    cdef double sds = sqrt(GATE_SHARE * gate), furthest = exp(min(sds * division.spread, 100.0)) / 2
    cdef Reach reach
    cdef int a
    for a in range(model.dimensions):
        reach.midpoint_widths[a] = sds * sqrt(mean_variance(model, mother, a) + division.centre_variance[a])
        reach.half_widths[a] = hypot(division.separation[a] * furthest, reach.midpoint_widths[a])
        reach.centre[a] = predicted_position(model, mother, a)
    reach.highest = 2 * model.sensor.detection**2 * placed_density(
        model, mother, reach.centre, 0, -model.dimensions * division.spread**2, 1, NO_GATE
    )
    for a in range(attributes.features):
        inherit_feature(&attributes.feature[a], feature_in(attributes, mother.attributes, a), inherited)
        given_sister(&attributes.feature[a], inherited, 0, sister)
        reach.highest *= highest_feature_ratio(&attributes.feature[a], inherited)
        reach.highest *= highest_feature_ratio(&attributes.feature[a], sister)
    bound_daughters(model, mother, &reach)
    return reach


cdef void reach_for_sensor(const StepModel* model, Reach* reach) noexcept nogil:
    """Write the box again, for the scan of another sensor."""
    cdef Component centre
    cdef Prediction ahead
    cdef double variances[3]
    cdef int a
    for a in range(model.dimensions):
        variances[a] = model.attributes.division.offset_variance[a]
    place(model, reach.centre, variances, &centre)
    predict(model, &centre, &ahead)
    bound_daughters(model, &ahead, reach)


cdef void make_daughter(const StepModel* model, Component* born) noexcept nogil:
    """Set the age of an object that has just been started to 0."""
    born.state[model.layout.attributes + model.attributes.age_entry] = 0


cdef void start_unseen_daughter(
    const StepModel* model, const Prediction* mother, const double* sister, Component* born
) noexcept nogil:
    """Start a missed daughter across the midpoint from `sister`, which is NULL if both were missed."""
    cdef const Attributes* attributes = &model.attributes
    cdef double* own = &born.state[model.layout.attributes]
    cdef double position[3]
    cdef double variances[3]
    cdef double centre, offset, gain
    cdef int k
    for k in range(model.dimensions):
        centre, offset = mean_variance(model, mother, k), attributes.division.offset_variance[k]
        position[k], variances[k] = predicted_position(model, mother, k), centre + offset
        if sister != NULL:
            gain = (centre - offset) / (centre + offset)
            position[k] += gain * (located_at(model, sister)[k] - position[k])
            variances[k] *= 1 - gain * gain
    place(model, position, variances, born)
    for k in range(attributes.features):
        inherit_feature(
            &attributes.feature[k], feature_in(attributes, mother.attributes, k),
            feature_in(attributes, own, k),
        )
    make_daughter(model, born)
    note_miss(attributes, own, 1)
