"""Gather the smoother's recent scans for its kernels, and keep each new one."""

from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint8_t

from glmbx.filtering.density.product cimport Density
from glmbx.filtering.density.records cimport Detection, FilterStep
from glmbx.filtering.estimation.columns cimport address
from glmbx.models.contract cimport load_model, reverse_motion
from glmbx.models.records cimport NONE, Component, StepModel, divides, note_width
from glmbx.native.grid cimport Cells

import numpy as np

from glmbx.errors import InputError

DETECTION_NODE = np.dtype(
    [(name, "i4") for name in ("earlier", "later")]
    + [(name, "u2") for name in ("earlier_gap", "later_gap")]
    + [("slot", "i4"), ("inverse_intensity", "f4"), ("birth_share", "f4")]
    + [(name, "u2") for name in ("cut_before", "cut_after", "replaced", "gap_filled")]
)
LINEAGE = np.dtype(
    [("mother", "i4"), ("daughters", "i4", 2), ("mother_gap", "i4"), ("daughter_gaps", "i4", 2)]
    + [("parent", "i4"), ("age", "f4")]
)
NO_LINEAGE = np.array((NONE, NONE, 0, 0, NONE, np.inf), LINEAGE)
NO_LINEAGES = NO_LINEAGE.repeat(0)

# A node counts the scans to its neighbours in 16 bits.
MOST_SCANS = 2**16 - 1
# A power of two, so that no rounding moves a detection to another cell.
cdef Py_ssize_t CELLS_JOINED = 8


cdef class LagWindow:
    """A view of `scans`, each with the record of its model, and of the tracks `carried` into the first."""

    def __init__(self, carried, scans, records, double gate, int memory, int head_memory, int threads):
        cdef WindowScan* own
        cdef const WindowScan* earlier
        cdef const double[:, ::1] grid
        cdef int a, in_frame = 0, most_in_frame = 1
        cdef Py_ssize_t detections = 0
        if len(scans) > MOST_SCANS:
            raise InputError(f"the smoother holds {MOST_SCANS:,} scans at most: lower filter.smoothing_lag")
        self.carried, self.past = carried, list(scans)
        self.scans.resize(1 + len(scans))
        own = self.scans.data()
        own.count = len(carried.dirty)
        own.detection_nodes = <DetectionNode*>address(carried.detection_nodes)
        own.dirty = <uint8_t*>address(carried.dirty)
        own.lineage = <Lineage*>address(carried.lineage)
        for scan in scans:
            earlier, own = own, own + 1
            own.time, own.frame = earlier.time + scan.step.dt, earlier.frame + (scan.step.dt != 0)
            own.sensor, grid = scan.sensor, scan.grid
            in_frame = 1 if scan.step.dt else in_frame + 1
            most_in_frame = max(most_in_frame, in_frame)
            for a in range(3):
                own.cells.low[a], own.cells.per_unit[a] = grid[a, 0], grid[a, 1]
                own.cells.count[a] = <int32_t>grid[a, 2]
            own.lineage = <Lineage*>address(scan.lineage)
            own.cells.starts = <int32_t*>address(scan.cell_starts)
            own.measurements = <double*>address(scan.measurements)
            own.count, own.width = scan.measurements.shape
            detections += own.count
            own.crowded, own.crowded_count = <int32_t*>address(scan.crowded), len(scan.crowded)
            own.rows = <int64_t*>address(scan.rows)
            own.detection_nodes = <DetectionNode*>address(scan.detection_nodes)
            own.dirty = <uint8_t*>address(scan.dirty)
        self.set_models(records)
        self.window = Window(
            self.scans.data(), len(scans), <Component*>address(carried.states), gate, memory, head_memory,
            most_in_frame, threads, detections, divides(&own.model), &self.narrowed,
        )

    @property
    def is_plain(self):
        return all([record["is_plain"] for record in self.records])

    def set_models(self, records):
        cdef WindowScan* own = self.scans.data()
        cdef const WindowScan* earlier
        self.records, loaded = records, records[0]
        load_model(&own.model, loaded)
        for scan, record in zip(self.past, records, strict=True):
            earlier, own = own, own + 1
            if record is loaded:
                own.model = earlier.model
            else:
                load_model(&own.model, record)
            loaded = record
            note_width(&own.model, own.width)
            own.model.sensor.wide_uncertainty, own.unit_volume = scan.wide_uncertainty, unit_of(&own.model)
            own.model.motion.field = <size_t>address(scan.field) if len(scan.field) else 0
            reverse_step(&own.model, &earlier.model, &own.backward)


cdef void reverse_step(const StepModel* into, const StepModel* earlier, StepModel* backward) noexcept:
    backward[0] = into[0]
    reverse_motion(backward)
    backward.sensor = earlier.sensor
    for mode in range(earlier.attributes.detection_modes):
        backward.attributes.detection[mode] = earlier.attributes.detection[mode]
    backward.is_plain, backward.is_one_gaussian = earlier.is_plain, earlier.is_one_gaussian


cdef double unit_of(const StepModel* model) noexcept:
    cdef double volume = 1
    cdef int a
    for a in range(model.sensor.columns):
        volume *= model.sensor.covariance[a * (model.sensor.columns + 1)] ** -0.5
    return volume


def unit_volume(record):
    """Return a scale for a scan's inverse intensities that keeps them in a float's range, in any unit."""
    cdef StepModel model
    load_model(&model, record)
    return unit_of(&model)


cdef object widen_cells(Cells* cells):
    """Join the cells of each strip in runs, to save memory. Returns their starts."""
    cdef Py_ssize_t strip, cell, strips = cells.count[1] * cells.count[2], narrow = cells.count[0]
    cdef Py_ssize_t wide = (narrow + CELLS_JOINED - 1) // CELLS_JOINED
    widened = np.empty(strips * wide + 1, np.int32)
    cdef int32_t* starts = <int32_t*>address(widened)
    for strip in range(strips):
        for cell in range(wide):
            starts[strip * wide + cell] = cells.starts[strip * narrow + cell * CELLS_JOINED]
    starts[strips * wide] = cells.starts[strips * narrow]
    cells.count[0], cells.per_unit[0] = wide, cells.per_unit[0] / CELLS_JOINED
    return widened


cdef object aligned_nodes(Py_ssize_t count):
    """Allocate nodes so that none straddles two cache lines, as half would with NumPy's alignment."""
    memory = np.empty((count + 1) * sizeof(DetectionNode), np.uint8)
    cdef size_t start = -<size_t>address(memory) % sizeof(DetectionNode)
    return np.ndarray(count, DETECTION_NODE, memory, start)


def last_scan(Density density, const int64_t[::1] input_rows):
    """Return the scan of the last update, as the arrays of a `PastScan`."""
    cdef const FilterStep* step = &density.step
    cdef Cells cells = step.scan.sieve.cells
    cdef Py_ssize_t index, count = step.scan.count
    cdef bint has_flow = step.model.sensor.flow_column != 0
    cdef int width = step.model.sensor.width + 2 * step.model.dimensions * has_flow
    cdef int a
    arrays = {
        "measurements": np.empty((count, width)), "rows": np.empty(count, np.int64),
        "detection_nodes": aligned_nodes(count), "dirty": np.zeros(count, np.uint8), "grid": np.empty((3, 3)),
        "lineage": NO_LINEAGE.repeat(count) if divides(&step.model) else NO_LINEAGES,
        "cell_starts": widen_cells(&cells), "field": density.field,
        "wide_uncertainty": np.float64(step.model.sensor.wide_uncertainty),
    }
    cdef double* measurements = <double*>address(arrays["measurements"])
    cdef int64_t* rows = <int64_t*>address(arrays["rows"])
    cdef double* grid = <double*>address(arrays["grid"])
    cdef const Detection* detection
    cdef double unit = unit_of(&step.model)
    cdef DetectionNode* own = <DetectionNode*>address(arrays["detection_nodes"])
    for index in prange(count, nogil=True, num_threads=step.threads, schedule="static"):
        rows[index] = input_rows[step.scan.sieve.cells.points[index].row]
        for a in range(width):
            measurements[index * width + a] = step.scan.measurements[index * step.scan.width + a]
        detection = &step.scan.detections[index]
        own[index] = DetectionNode(
            NONE, NONE, 0, 0, NONE, min(detection.inverse_intensity * unit, 1e30), detection.birth_share,
            0, 0, 0, 0,
        )
    for a in range(3):
        grid[3 * a], grid[3 * a + 1], grid[3 * a + 2] = cells.low[a], cells.per_unit[a], cells.count[a]
    return arrays
