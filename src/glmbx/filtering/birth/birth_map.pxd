# The map of intensity.py, as the kernels read it.

from libc.stdint cimport int32_t

from glmbx.filtering.estimation.columns cimport address
from glmbx.native.grid cimport Cells, cell_along


cdef struct Intensity:
    Cells cells
    int margin
    const double* learned
    double uniform
    double present


cdef inline Intensity intensity_of(births):
    cdef Intensity intensity
    for axis, (low, per_unit, count) in enumerate(births.axes):
        intensity.cells.low[axis], intensity.cells.per_unit[axis] = low, per_unit
        intensity.cells.count[axis] = count
    intensity.margin = births.margin
    intensity.learned = <const double*>address(births.learned)
    intensity.uniform = births.uniform
    intensity.present = 0
    return intensity


cdef inline int32_t birth_cell(const Intensity* intensity, int axes, const double* point) noexcept nogil:
    cdef int32_t cell = 0
    cdef int axis
    for axis in range(axes):
        cell *= intensity.cells.count[axis] + 2 * intensity.margin
        cell += cell_along(&intensity.cells, axis, point[axis]) + intensity.margin
    return cell
