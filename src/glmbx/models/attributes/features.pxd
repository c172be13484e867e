# One object's feature is a Gaussian, stored as its mean and variance. Over all objects it is N(0, 1).
# It drifts as a random walk. An outlier is drawn from N(0, 1), and is a passing fault or a lasting jump.
# With `freedom`, the innovation has Student's density, and a large one widens the corrected variance.

from libc.math cimport exp, isnan, log1p, sqrt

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


cdef inline void given_sister(
    const Feature* feature, const double* inherited, double value, double* daughter
) noexcept nogil:
    """What is known of a daughter's feature, once her sister has shown this value."""
    daughter[0], daughter[1] = inherited[0], inherited[1]
    if not isnan(value):
        daughter[0] += feature.sister_covariance * (value - inherited[0]) / (inherited[1] + feature.noise)
        daughter[1] -= feature.sister_covariance * feature.sister_covariance / (inherited[1] + feature.noise)


cdef inline double innovation_square(
    const Feature* feature, const double* state, double value
) noexcept nogil:
    return (value - state[0]) * (value - state[0]) / (state[1] + feature.noise)


cdef inline double faithful_ratio(const Feature* feature, const double* state, double value) noexcept nogil:
    cdef double square = innovation_square(feature, state, value)
    if feature.freedom:
        square = (feature.freedom + 1) * log1p(square / feature.freedom)
    cdef double ratio = feature.peak * exp(max(0.5 * (min(value * value, <double>RAREST) - square), -600.0))
    return (1 - feature.outlier_share) * ratio / sqrt(state[1] + feature.noise)


cdef inline double feature_ratio(const Feature* feature, const double* state, double value) noexcept nogil:
    """The likelihood of the value for this object, over that for an object drawn at random."""
    return 1 if isnan(value) else faithful_ratio(feature, state, value) + feature.outlier_share


cdef inline double highest_feature_ratio(const Feature* feature, const double* state) noexcept nogil:
    return feature.peak * exp(0.5 * RAREST) / sqrt(state[1] + feature.noise) + feature.outlier_share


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
    cdef double scale = 1
    if feature.freedom:
        scale += max(innovation_square(feature, state, value) - 1, 0.0) / (feature.freedom + 1)
    start_feature(feature, value, astray)
    blend_feature(astray, state, 0.5)
    state[0] += gain * (value - state[0])
    state[1] = min(scale * (1 - gain) * state[1], max(state[1], 1.0))
    blend_feature(state, astray, outlier)
