"""Gather the smoother's recent frames for its kernels, and keep each new one."""

from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint8_t

from glmbx.filtering.density.product cimport Density
from glmbx.filtering.density.records cimport Detection, FilterStep, Pair
from glmbx.models.columns cimport address
from glmbx.models.records cimport NONE, Component, StepModel, divides, note_width
from glmbx.native.grid cimport Cells
from glmbx.native.odds cimport packed_odds

import numpy as np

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

# A detection this likely to be a new object's is dirty if no track has taken it.
cdef double LIKELY_OBJECT = 0.5
# A power of two, so that no rounding moves a detection to another cell.
cdef Py_ssize_t CELLS_JOINED = 8


cdef class LagWindow:
    """A view of `frames`, each with its step's model, and of the tracks `carried` into the first."""

    def __init__(self, carried, frames, models, double gate, int memory, int threads):
        cdef WindowFrame own
        cdef const double[::1] shift
        cdef const double[:, ::1] grid
        cdef int a
        self.arrays = (carried, list(frames))
        own.model = own.backward = models[0]
        own.count = len(carried.dirty)
        own.detection_nodes = <DetectionNode*>address(carried.detection_nodes)
        own.dirty = <uint8_t*>address(carried.dirty)
        own.lineage, own.time = <Lineage*>address(carried.lineage), 0
        self.frames.push_back(own)
        loaded = models[0]
        for frame, model in zip(frames, models, strict=True):
            if model is not loaded:
                own.model, loaded = model, model
            note_width(&own.model, frame.measurements.shape[1])
            own.model.attributes.wide_uncertainty = frame.wide_uncertainty
            own.backward = own.model
            shift, grid = frame.shift, frame.grid
            for a in range(3):
                own.model.motion.shift[a], own.backward.motion.shift[a] = shift[a], -shift[a]
                own.cells.low[a], own.cells.per_unit[a] = grid[a, 0], grid[a, 1]
                own.cells.count[a] = <int32_t>grid[a, 2]
            own.lineage, own.time = <Lineage*>address(frame.lineage), own.time + own.model.attributes.dt
            own.cells.starts = <int32_t*>address(frame.cell_starts)
            own.measurements = <double*>address(frame.measurements)
            own.count, own.width = frame.measurements.shape
            own.rows = <int64_t*>address(frame.rows)
            own.detection_nodes = <DetectionNode*>address(frame.detection_nodes)
            own.dirty = <uint8_t*>address(frame.dirty)
            self.frames.push_back(own)
        self.window = Window(
            self.frames.data(), len(frames), <Component*>address(carried.states), unit_volume(&own.model),
            gate, memory, threads, divides(&own.model),
        )


cdef double unit_volume(const StepModel* model) noexcept:
    """Return a scale for the inverse intensities that keeps them in a float's range, in any unit."""
    cdef double volume = 1
    cdef int a
    for a in range(model.dimensions):
        volume *= model.sensor.variance[a] ** -0.5
    return volume


cdef inline double rivalry(const Detection* detection) noexcept nogil:
    """Return the weight of the second strongest label taking this detection, over the strongest's."""
    cdef double strongest = 1, second = 0
    cdef const Pair* pair = detection.pairs
    while pair != NULL:
        second = max(second, min(strongest, pair.ratio) if pair != detection.pairs else 0)
        strongest = max(strongest, pair.ratio)
        pair = pair.next
    return second / strongest


cdef object widen_cells(Cells* cells):
    """Join the cells of each strip in runs, to save memory. Returns their starts."""
    cdef Py_ssize_t strip, cell, strips = cells.count[1] * cells.count[2], narrow = cells.count[0]
    cdef Py_ssize_t wide = (narrow + CELLS_JOINED - 1) // CELLS_JOINED
    cdef int32_t[::1] starts = np.empty(strips * wide + 1, np.int32)
    for strip in range(strips):
        for cell in range(wide):
            starts[strip * wide + cell] = cells.starts[strip * narrow + cell * CELLS_JOINED]
    starts[strips * wide] = cells.starts[strips * narrow]
    cells.count[0], cells.per_unit[0] = wide, cells.per_unit[0] / CELLS_JOINED
    return np.asarray(starts)


cdef object aligned_nodes(Py_ssize_t count):
    """Allocate nodes so that none straddles two cache lines, as half would with NumPy's alignment."""
    memory = np.empty((count + 1) * sizeof(DetectionNode), np.uint8)
    cdef size_t start = -<size_t>address(memory) % sizeof(DetectionNode)
    return memory[start : start + count * sizeof(DetectionNode)].view(DETECTION_NODE)


def last_scan(Density density, const int64_t[::1] input_rows):
    """Return the scan of a per-axis model's last update, as the arrays of a `PastFrame`."""
    cdef const FilterStep* step = &density.step
    cdef Cells cells = step.scan.cells
    cdef Py_ssize_t index, count = step.scan.count
    cdef int a, width = step.model.sensor.columns + step.model.sensor.attribute_columns
    width += 2 * step.model.dimensions if step.model.motion.flow_column else 0
    cdef double[:, ::1] measurements = np.empty((count, width))
    cdef int64_t[::1] rows = np.empty(count, np.int64)
    cdef uint8_t[::1] dirty = np.empty(count, np.uint8)
    cdef const Detection* detection
    cdef double unit = unit_volume(&step.model)
    detection_nodes = aligned_nodes(count)
    cdef DetectionNode* own = <DetectionNode*>address(detection_nodes)
    for index in prange(count, nogil=True, num_threads=step.threads, schedule="static"):
        rows[index] = input_rows[step.scan.cells.points[index].row]
        for a in range(width):
            measurements[index, a] = step.scan.measurements[index * step.scan.width + a]
        detection = &step.scan.detections[index]
        own[index] = DetectionNode(
            NONE, NONE, 0, 0, NONE, min(detection.inverse_intensity * unit, 1e30), detection.birth_share,
            0, 0, 0, 0,
        )
        dirty[index] = detection.birth_share >= LIKELY_OBJECT and detection.reports == 0
        # The filter merges a random walk's swapped labellings at once, so its components give no odds for a
        # swap. Those are estimated here from the labels that compete for the detection.
        if not step.model.motion.has_velocity and step.scan.shared[index] != NONE:
            own[index].cut_before = packed_odds(rivalry(detection) ** 2)
    cell_starts = widen_cells(&cells)
    return {
        "measurements": np.asarray(measurements), "rows": np.asarray(rows),
        "detection_nodes": detection_nodes, "dirty": np.asarray(dirty), "cell_starts": cell_starts,
        "lineage": NO_LINEAGE.repeat(count if divides(&step.model) else 0),
        "shift": np.array([step.model.motion.shift[a] for a in range(3)]),
        "wide_uncertainty": np.float64(step.model.attributes.wide_uncertainty),
        "grid": np.array([(cells.low[a], cells.per_unit[a], cells.count[a]) for a in range(3)]),
    }
