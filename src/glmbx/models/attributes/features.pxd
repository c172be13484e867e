# One object's feature is a Gaussian, stored as its mean and variance. Over all objects it is N(0, 1).
# It drifts as a random walk. An outlier is drawn from N(0, 1), and is a passing fault or a lasting jump.

from libc.math cimport exp, isnan, sqrt

from glmbx.models.records cimport Feature

cdef enum:
    RAREST = 9  # a squared value beyond this counts as no rarer, since real populations have long tails


cdef inline void start_feature(const Feature* feature, double value, double* state) noexcept nogil:
    state[0], state[1] = 0, 1
    if not isnan(value):
        state[0], state[1] = value / (1 + feature.noise), feature.noise / (1 + feature.noise)


cdef inline void drift_feature(double variance, double* state) noexcept nogil:
    state[1] += min(variance, max(1 - state[1], 0.0))


cdef inline void inherit_feature(
    const Feature* feature, const double* mother, double* daughter
) noexcept nogil:
    daughter[0] = feature.daughter_gain * mother[0] + feature.daughter_shift
    daughter[1] = feature.daughter_gain * feature.daughter_gain * mother[1] + feature.daughter_variance


cdef inline double faithful_ratio(const Feature* feature, const double* state, double value) noexcept nogil:
    cdef double variance = state[1] + feature.noise, square = (value - state[0]) * (value - state[0])
    cdef double exponent = 0.5 * (min(value * value, <double>RAREST) - square / variance)
    return (1 - feature.outlier_share) * exp(max(exponent, -600.0)) / sqrt(variance)


cdef inline double feature_ratio(const Feature* feature, const double* state, double value) noexcept nogil:
    """The likelihood of the value for this object, over that for an object drawn at random."""
    return 1 if isnan(value) else faithful_ratio(feature, state, value) + feature.outlier_share


cdef inline double highest_feature_ratio(const Feature* feature, const double* state) noexcept nogil:
    return exp(0.5 * RAREST) / sqrt(state[1] + feature.noise) + feature.outlier_share


cdef inline void blend_feature(double* state, const double* other, double share) noexcept nogil:
    cdef double shift = other[0] - state[0]
    state[0] += share * shift
    state[1] += share * (other[1] - state[1]) + share * (1 - share) * shift * shift


cdef inline void correct_feature(const Feature* feature, double* state, double value) noexcept nogil:
    if isnan(value):
        return
    cdef double astray[2]
    cdef double gain = state[1] / (state[1] + feature.noise)
    cdef double outlier = feature.outlier_share / feature_ratio(feature, state, value)
    start_feature(feature, value, astray)
    blend_feature(astray, state, 0.5)
    state[0] += gain * (value - state[0])
    state[1] *= 1 - gain
    blend_feature(state, astray, outlier)
