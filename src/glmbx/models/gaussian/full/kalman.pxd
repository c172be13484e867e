# The Kalman update of one Gaussian with a full covariance, given its projection onto a scan's measurements.
#
# A component's state is its mean and covariance; the row of the detection that it last took in this frame;
# and then the projection, which holds for one scan. A measurement is its columns, and then its row.

from libc.math cimport erfc, exp, fabs, sqrt
from libc.string cimport memcpy

from glmbx.models.gaussian.full.linalg cimport add_symmetric, dot, multiply_transposed, whitener
from glmbx.models.records cimport MAX_COLUMNS, Component, StepModel, wrapped

cdef enum:
    FAR = 7  # sds beyond the edge of the view, where the chance of a detection is 1e-12


cdef struct Projection:
    double miss  # the probability of no detection
    double peak  # the measurement's density at its mean; 0 out of view, where nothing else is set
    # The measurement's mean and variances follow, then W = S^(-1/2), and the gain for whitened innovations.


cdef inline double* mean_of(const Component* component) noexcept nogil:
    return <double*>&component.state[0]


cdef inline double* covariance_of(const StepModel* model, const Component* component) noexcept nogil:
    return mean_of(component) + model.entries


cdef inline double* row_taken(const StepModel* model, const Component* component) noexcept nogil:
    return mean_of(component) + model.entries * (1 + model.entries)


cdef inline Projection* projection_of(const StepModel* model, const Component* component) noexcept nogil:
    return <Projection*>(row_taken(model, component) + 1)


cdef inline double* predicted_measurement(const StepModel* model, const Component* component) noexcept nogil:
    return row_taken(model, component) + 3


cdef inline double* innovation_variances(const StepModel* model, const Component* component) noexcept nogil:
    return predicted_measurement(model, component) + model.sensor.columns


cdef inline double* whitener_of(const StepModel* model, const Component* component) noexcept nogil:
    return predicted_measurement(model, component) + 2 * model.sensor.columns


cdef inline double* gain_of(const StepModel* model, const Component* component) noexcept nogil:
    return whitener_of(model, component) + model.sensor.columns * model.sensor.columns


cdef inline void put_out_of_view(const StepModel* model, Component* component) noexcept nogil:
    projection_of(model, component).miss = 1
    projection_of(model, component).peak = 0


cdef inline double share_in_view(
    const StepModel* model, int column, double mean, double variance
) noexcept nogil:
    cdef double reach = model.sensor.view_reach[column]
    cdef double offset = fabs(wrapped(mean - model.sensor.view_centre[column], model.sensor.period[column]))
    if (offset - reach) * (offset - reach) > FAR * FAR * variance:
        return offset < reach
    cdef double scale = 1 / sqrt(2 * variance)
    return (erfc((offset - reach) * scale) - erfc((offset + reach) * scale)) / 2


cdef inline void set_projection(
    const StepModel* model, Component* component, const double* mean, const double* spread,
    const double* cross,
) noexcept nogil:
    """Store the projection, given the measurement's mean, covariance S and covariance with the state."""
    cdef int a, columns = model.sensor.columns
    cdef double in_view = 1
    cdef double* white = whitener_of(model, component)
    for a in range(columns):
        in_view *= share_in_view(model, a, mean[a], spread[a * columns + a])
        predicted_measurement(model, component)[a] = wrapped(mean[a], model.sensor.period[a])
        innovation_variances(model, component)[a] = spread[a * columns + a]
    if not in_view > 0:
        put_out_of_view(model, component)
        return
    projection_of(model, component).miss = 1 - model.sensor.detection * in_view
    projection_of(model, component).peak = model.sensor.gaussian_scale * whitener(spread, columns, white)
    multiply_transposed(cross, white, model.entries, columns, columns, gain_of(model, component))


cdef inline double whiten(
    const StepModel* model, const Component* component, const double* measurement, double* innovation
) noexcept nogil:
    """Write the whitened innovation, and return its squared length."""
    cdef double offset[MAX_COLUMNS]
    cdef const double* mean = predicted_measurement(model, component)
    cdef int a, columns = model.sensor.columns
    for a in range(columns):
        offset[a] = wrapped(measurement[a] - mean[a], model.sensor.period[a])
        innovation[a] = dot(whitener_of(model, component) + a * columns, offset, a + 1)
    return dot(innovation, innovation, columns)


cdef inline double squared_distance(
    const StepModel* model, const Component* component, const double* measurement
) noexcept nogil:
    cdef double innovation[MAX_COLUMNS]
    return whiten(model, component, measurement, innovation)


cdef inline double likelihood(
    const StepModel* model, const Component* component, const double* measurement, double gate
) noexcept nogil:
    cdef double peak = projection_of(model, component).peak
    if not peak:
        return 0
    cdef double distance = squared_distance(model, component, measurement)
    return peak * exp(-0.5 * distance) if distance <= gate else 0


cdef inline void correct(
    const StepModel* model, const Component* prior, const double* measurement, Component* posterior
) noexcept nogil:
    """The Kalman update, or a copy if `measurement` is NULL. If it is not, `posterior` may be `prior`."""
    cdef double innovation[MAX_COLUMNS]
    cdef int k, entries = model.entries, columns = model.sensor.columns
    cdef const double* gain = gain_of(model, prior)
    if measurement == NULL:
        memcpy(mean_of(posterior), mean_of(prior), (entries * (1 + entries) + 1) * sizeof(double))
        return
    whiten(model, prior, measurement, innovation)
    for k in range(entries):
        mean_of(posterior)[k] = mean_of(prior)[k] + dot(gain + k * columns, innovation, columns)
    add_symmetric(
        covariance_of(model, prior), -1, gain, gain, entries, columns, covariance_of(model, posterior)
    )
    row_taken(model, posterior)[0] = measurement[columns]


cdef inline double squared_separation(
    const StepModel* model, const Component* heavy, const Component* light, int entries
) noexcept nogil:
    """The squared distance between the means over the first `entries`, each in the sds of `heavy`."""
    cdef double shift, variance, distance = 0
    cdef int k
    for k in range(entries):
        shift = mean_of(light)[k] - mean_of(heavy)[k]
        variance = covariance_of(model, heavy)[k * (model.entries + 1)]
        if variance > 0:
            distance += shift * shift / variance
    return distance


cdef inline void blend(
    const StepModel* model, Component* heavy, const Component* light, double share
) noexcept nogil:
    """Match the moments of (1 - share) `heavy` + share `light`."""
    cdef int row, column, k, entries = model.entries
    cdef double* mean = mean_of(heavy)
    cdef double* covariance = covariance_of(model, heavy)
    cdef const double* other = mean_of(light)
    cdef double spread = share * (1 - share)
    for row in range(entries):
        for column in range(entries):
            k = row * entries + column
            covariance[k] += share * (other[entries + k] - covariance[k])
            covariance[k] += spread * ((other[row] - mean[row]) * (other[column] - mean[column]))
    for row in range(entries):
        mean[row] += share * (other[row] - mean[row])
