"""Project full-covariance Gaussians onto the measurements of a built-in sensor, in place."""

from cython.parallel cimport prange
from libc.math cimport atan2, sqrt

from glmbx.models.gaussian.full.kalman cimport FAR, covariance_of, mean_of, put_out_of_view, set_projection
from glmbx.models.gaussian.full.states cimport States
from glmbx.models.records cimport MAX_ENTRIES, Component, StepModel


cdef struct Radar:
    double x
    double y
    double unit  # units of bearing in one radian
    bint clockwise_from_y


cdef void see_position(const StepModel* model, Component* component) noexcept nogil:
    cdef double spread[9]
    cdef double cross[3 * MAX_ENTRIES]
    cdef int row, a, axes = model.dimensions
    for row in range(model.entries):
        for a in range(axes):
            cross[row * axes + a] = covariance_of(model, component)[row * model.entries + a]
    for a in range(axes * axes):
        spread[a] = cross[a] + model.sensor.covariance[a]
    set_projection(model, component, mean_of(component), spread, cross)


cdef void see_range_bearing(const StepModel* model, const Radar* radar, Component* component) noexcept nogil:
    cdef double mean[2]
    cdef double jacobian[4]
    cdef double spread[4]
    cdef double cross[2 * MAX_ENTRIES]
    cdef const double* covariance = covariance_of(model, component)
    cdef int row, a, n = model.entries
    cdef double x = mean_of(component)[0] - radar.x, y = mean_of(component)[1] - radar.y
    cdef double distance = sqrt(x * x + y * y), variance = covariance[0] + covariance[n + 1]
    cdef double beyond = distance - model.sensor.view_centre[1] - model.sensor.view_reach[1]
    if beyond > 0 and beyond * beyond > FAR * FAR * (variance + model.sensor.covariance[3]):
        put_out_of_view(model, component)
        return
    if not distance:  # on the sensor itself, any bearing will do
        x = distance = sqrt(model.sensor.covariance[3]) / FAR
    cdef double turning = radar.unit / (distance * distance) * (1 if radar.clockwise_from_y else -1)
    mean[0] = radar.unit * (atan2(x, y) if radar.clockwise_from_y else atan2(y, x))
    mean[1] = distance
    jacobian[0], jacobian[1], jacobian[2], jacobian[3] = y * turning, -x * turning, x / distance, y / distance
    for row in range(n):
        for a in range(2):
            cross[2 * row + a] = covariance[row * n] * jacobian[2 * a]
            cross[2 * row + a] += covariance[row * n + 1] * jacobian[2 * a + 1]
    for row in range(2):
        for a in range(2):
            spread[2 * row + a] = jacobian[2 * row] * cross[a] + jacobian[2 * row + 1] * cross[2 + a]
            spread[2 * row + a] += model.sensor.covariance[2 * row + a]
    set_projection(model, component, mean, spread, cross)


def project_position(States states):
    cdef Py_ssize_t k, count = len(states)
    for k in prange(count, nogil=True, num_threads=states.threads, schedule="static"):
        see_position(&states.model, states.items[k])


def project_range_bearing(States states, double x, double y, double unit, bint clockwise_from_y):
    """Project for a sensor at (x, y), linearised about each mean (EKF)."""
    cdef Radar radar = Radar(x, y, unit, clockwise_from_y)
    cdef Py_ssize_t k, count = len(states)
    for k in prange(count, nogil=True, num_threads=states.threads, schedule="dynamic", chunksize=256):
        see_range_bearing(&states.model, &radar, states.items[k])
