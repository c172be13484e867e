# The arrays of an `Estimates`, for kernels to fill.

from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport int32_t, int64_t

from glmbx.models.records cimport Component, StepModel, axis_count, divides
from glmbx.models.contract cimport covariance_entry, further_entry, position_of, velocity_of


cdef struct Columns:
    int32_t* track
    int32_t* parent  # or NULL
    int64_t* detection
    double* position
    double* velocity
    double* existence
    double* link_probability
    double* further  # or NULL
    double* covariance  # or NULL


cdef inline void* address(object array) except? NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
    cdef void* start = view.buf
    PyBuffer_Release(&view)
    return start


cdef inline int first_further(const StepModel* model) noexcept nogil:
    return model.dimensions * (2 if model.motion.has_velocity else 1)


cdef inline dict make_columns(const StepModel* model, Py_ssize_t rows, bint covariance, Columns* columns):
    """Allocate the arrays, point `columns` into them, and return them by name."""
    import numpy as np

    empty = np.empty
    made = dict(
        track=empty(rows, np.int32), position=empty((rows, model.dimensions)),
        velocity=empty((rows, model.dimensions)), existence=empty(rows), detection=empty(rows, np.int64),
        link_probability=empty(rows),
    )
    columns.track, columns.detection = <int32_t*>address(made["track"]), <int64_t*>address(made["detection"])
    columns.position = <double*>address(made["position"])
    columns.velocity = <double*>address(made["velocity"])
    columns.existence = <double*>address(made["existence"])
    columns.link_probability = <double*>address(made["link_probability"])
    columns.further = columns.covariance = NULL
    columns.parent = NULL
    if divides(model):
        made["parent"] = empty(rows, "i4")
        columns.parent = <int32_t*>address(made["parent"])
    if model.entries > first_further(model):
        made["further"] = empty((rows, model.entries - first_further(model)))
        columns.further = <double*>address(made["further"])
    if covariance:
        made["covariance"] = empty((rows, model.entries, model.entries))
        columns.covariance = <double*>address(made["covariance"])
    return made


cdef inline void write_state(
    const StepModel* model, const Component* state, const Columns* columns, Py_ssize_t row
) noexcept nogil:
    cdef int a, entries = model.entries, first = first_further(model)
    for a in range(model.dimensions):
        columns.position[row * model.dimensions + a] = position_of(model, state, a)
        columns.velocity[row * model.dimensions + a] = velocity_of(model, state, a)
    if columns.further != NULL:
        for a in range(first, entries):
            columns.further[row * (entries - first) + a - first] = further_entry(model, state, a)
    if columns.covariance != NULL:
        for a in range(entries * entries):
            columns.covariance[row * entries * entries + a] = covariance_entry(
                model, state, a // entries, a % entries
            )
