"""Where two daughters appear, given that their mother divides in this step.

Their midpoint lies as a detection of the mother would, with `centre_noise` more. Their separation has any
direction and a log-normal length. In a few divisions both have a wider spread. A daughter that is
detected starts as any new object does, but at the age 0.
"""

from libc.math cimport exp, hypot, log, pi, sqrt

from glmbx.models.gaussian.axes cimport NO_GATE, axes_of
from glmbx.models.attributes.mixture cimport note_miss
from glmbx.models.attributes.features cimport feature_ratio, highest_feature_ratio, inherit_feature
from glmbx.models.records cimport MAX_FEATURES, Component, Attributes, Division, Prediction, StepModel
from glmbx.models.gaussian.per_axis cimport start_at
from glmbx.models.attributes.terms cimport (
    LEAST_READINESS, feature_in, further_of, mixture_density, predicted_variance, prior_weight, term_count
)

cdef enum:
    MOST_COLUMNS = 4 + MAX_FEATURES  # the most columns of a measurement that are read here

# In LOOSE_SHARE of divisions, `centre_noise` and `separation_spread` are LOOSENESS times as large.
cdef double LOOSE_SHARE = 0.15, LOOSENESS = 2.5
LOOSE, EARLY = (LOOSE_SHARE, LOOSENESS), LEAST_READINESS
# Divisions are rare, so their gate has this share of an ordinary one's squared reach.
cdef double GATE_SHARE = 0.6


cdef inline double sphere_area(int dimensions) noexcept nogil:
    return 2 if dimensions == 1 else 2 * pi * (dimensions - 1)


cdef inline double placed_density(
    const StepModel* model, const Prediction* mother, const double* midpoint, double length, double looseness,
    double gate,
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
    cdef double density = mixture_density(model, mother, midpoint, widening, gate)
    return density * exp(-0.5 * distance - model.dimensions * length) / volume


cdef inline double features_ratio(
    const Attributes* attributes, const Prediction* mother, const double* point
) noexcept nogil:
    cdef double inherited[2]
    cdef double ratio = 1
    cdef int k
    for k in range(attributes.features):
        inherit_feature(&attributes.feature[k], feature_in(attributes, mother.further, k), inherited)
        ratio *= feature_ratio(&attributes.feature[k], inherited, point[attributes.feature_column + k])
    return ratio


cdef inline double mean_variance(const StepModel* model, const Prediction* mother, int a) noexcept nogil:
    """The variance of the daughters' midpoint along one axis."""
    cdef double variance = model.attributes.division.centre_variance[a]
    cdef int term
    for term in range(term_count(model)):
        variance += prior_weight(model, mother, term) * predicted_variance(model, mother, NULL, term, a)
    return variance


cdef double pair_density(
    const StepModel* model, const Prediction* mother, const double* first, const double* second, double gate
) noexcept nogil:
    """The density that both daughters are detected, at these points in either order."""
    cdef const Attributes* attributes = &model.attributes
    cdef double midpoint[4]
    cdef double square = 0
    cdef int a
    for a in range(model.dimensions + (attributes.uncertainty_column != 0)):
        midpoint[a] = (first[a] + second[a]) / 2
    for a in range(model.dimensions):
        square += ((first[a] - second[a]) / attributes.division.separation[a]) ** 2
    if not square:
        return 0
    cdef double length = log(square) / 2
    cdef double density = (1 - LOOSE_SHARE) * placed_density(model, mother, midpoint, length, 1, gate)
    density += LOOSE_SHARE * placed_density(model, mother, midpoint, length, LOOSENESS, gate)
    density *= 2 * model.sensor.detection**2
    return density * features_ratio(attributes, mother, first) * features_ratio(attributes, mother, second)


cdef double single_density(
    const StepModel* model, const Prediction* mother, const double* point, double gate
) noexcept nogil:
    """The density that one daughter is detected here and the other missed, with a Gaussian offset."""
    cdef const Division* division = &model.attributes.division
    cdef double widening[3]
    cdef double detection = model.sensor.detection
    cdef int a
    for a in range(model.dimensions):
        widening[a] = division.centre_variance[a] + division.offset_variance[a]
    cdef double density = mixture_density(model, mother, point, widening, gate)
    return 2 * detection * (1 - detection) * density * features_ratio(&model.attributes, mother, point)


cdef Reach division_reach(const StepModel* model, const Prediction* mother, double gate) noexcept nogil:
    cdef const Division* division = &model.attributes.division
    cdef double centre[4]
    cdef double inherited[2]
    cdef double sds = sqrt(GATE_SHARE * gate), furthest = exp(min(sds * division.spread, 100.0)) / 2
    cdef Reach reach
    cdef int a
    for a in range(model.dimensions):
        reach.midpoint_widths[a] = sds * sqrt(mean_variance(model, mother, a) + division.centre_variance[a])
        reach.half_widths[a] = hypot(division.separation[a] * furthest, reach.midpoint_widths[a])
        centre[a] = mother.axis[a].position
    centre[model.dimensions] = 0
    reach.highest = 2 * model.sensor.detection**2 * placed_density(
        model, mother, centre, -model.dimensions * division.spread**2, 1, NO_GATE
    )
    for a in range(model.attributes.features):
        inherit_feature(
            &model.attributes.feature[a], feature_in(&model.attributes, mother.further, a), inherited
        )
        reach.highest *= highest_feature_ratio(&model.attributes.feature[a], inherited) ** 2
    return reach


cdef void make_daughter(const StepModel* model, Component* born) noexcept nogil:
    """Set the age of an object that has just been started to 0."""
    further_of(model, born)[model.attributes.age_entry] = 0


cdef void start_unseen_daughter(
    const StepModel* model, const Prediction* mother, const double* sister, Component* born
) noexcept nogil:
    """Start a missed daughter across the midpoint from `sister`, which is NULL if both were missed."""
    cdef const Attributes* attributes = &model.attributes
    cdef double nothing[MOST_COLUMNS]
    cdef double* further = further_of(model, born)
    cdef double centre, offset, gain
    cdef int k
    for k in range(MOST_COLUMNS):
        nothing[k] = 0
    start_at(model, nothing, born)
    for k in range(model.dimensions):
        centre, offset = mean_variance(model, mother, k), attributes.division.offset_variance[k]
        axes_of(born)[k].position, axes_of(born)[k].pp = mother.axis[k].position, centre + offset
        if sister != NULL:
            gain = (centre - offset) / (centre + offset)
            axes_of(born)[k].position += gain * (sister[k] - mother.axis[k].position)
            axes_of(born)[k].pp *= 1 - gain * gain
    for k in range(attributes.detection_modes):
        further[k] = attributes.detection_share[k]
    for k in range(attributes.features):
        inherit_feature(
            &attributes.feature[k], feature_in(attributes, mother.further, k),
            feature_in(attributes, further, k),
        )
    make_daughter(model, born)
    note_miss(model, born, 1)
