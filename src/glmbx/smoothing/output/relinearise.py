"""Call a user's classes along the final trajectories, so that their states borrow no other's affine model."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Floats
from glmbx.models.object_model import Atlases, ObjectModel
from glmbx.models.states import States
from glmbx.models.step_model import Record, padded
from glmbx.smoothing.window.scan_arrays import Carried, PastScan

# A sensor's atlas keeps about this many rows far from its view, since those only have to show that.
MOST_FAR_ROWS = 4096
MARGIN_SDS = 7
# A row whose own error passes this share of the view's reach does not show where the view is.
MOST_BLUR = 0.1


def thinned(model: ObjectModel, atlases: Atlases, sensor: int, measurements: Floats) -> Atlases:
    """Each state near the view keeps its own row. Another's may be that of a far wider state, whose error
    would open the gate to every detection.
    """
    rows = atlases.sensor
    if len(rows) <= MOST_FAR_ROWS or not model.sensors[sensor].has_view:
        return atlases
    (low, high), positions = _seen_box(model, rows, sensor, measurements), rows[:, : model.axes]
    kept = np.asarray(((low <= positions) & (positions <= high)).all(axis=1))
    far = np.flatnonzero(~kept)
    kept[far[:: len(far) // MOST_FAR_ROWS + 1]] = True
    return atlases._replace(sensor=rows[kept])


def searched(model: ObjectModel, record: Record, atlases: Atlases, scan: PastScan) -> Record:
    """The record, in which any state may borrow a row of the atlases.

    A state that is far from the scan's detections, and from all rows in view, passes it by with no search.
    """
    record, sensor = model.with_atlases(record, atlases, True), model.sensors[scan.sensor]
    if sensor.is_built_in or not (sensor.has_view and len(atlases.sensor)):
        return record
    low, high = _seen_box(model, atlases.sensor, scan.sensor, scan.measurements)
    return record | {"sensor": record["sensor"] | {"seen_low": padded(low, 3), "seen_high": padded(high, 3)}}


def _seen_box(model: ObjectModel, rows: Floats, index: int, measurements: Floats) -> tuple[Floats, Floats]:
    """The bounds of the scan's detections and of the atlas's rows in view."""
    sensor, entries, start = model.sensors[index], len(model.names), model.columns(index)["start_column"]
    columns = len(sensor.columns)
    in_view = rows[sensor.sees(rows[:, entries : entries + columns])]
    is_sharp = (in_view[:, -(columns**2) :: columns + 1] <= (MOST_BLUR * sensor.view_reach) ** 2).all(axis=1)
    points = np.vstack([in_view[is_sharp, : model.axes], measurements[:, start : start + model.axes]])
    # A detection that may start an object points to where that is only within its own sds.
    variances = measurements[:, start + entries :][:, : model.axes * (entries + 1) : entries + 1]
    margin = MARGIN_SDS * np.sqrt(variances.max(axis=0, initial=0))
    return points.min(axis=0, initial=np.inf) - margin, points.max(axis=0, initial=-np.inf) + margin


def relinearised(
    model: ObjectModel,
    scans: Sequence[PastScan],
    carried: Carried,
    threads: int,
    taken: NDArray[np.int32],
    spans: NDArray[np.int32],
) -> list[Record]:
    """Return each scan's model, with an atlas of the trajectories' own filtered states.

    `taken` has each one's detection in each scan, from 1 on. `spans` has its row in `carried` or -1, and its
    first and last scan.
    """
    sources, first, last = spans.T
    states: Floats = np.zeros((len(spans), model.row_doubles))
    states[sources >= 0] = carried.states[sources[sources >= 0]]
    records = []
    for number, scan in enumerate(scans, start=1):
        record = model.record(scan.sensor, scan.step)
        going = np.flatnonzero(((first < number) | (sources >= 0)) & (number <= last))
        own = States(record, states, going, threads)
        atlases = model.linearised(own, scan.sensor, scan.step, scan.time)
        own.with_record(model.with_atlases(record, atlases)).advance(scan.measurements, taken[number, going])
        new = np.flatnonzero((first == number) & (sources < 0))
        States(record, states, new).start(scan.measurements[taken[number, new]])
        records.append(searched(model, record, thinned(model, atlases, scan.sensor, scan.measurements), scan))
    return records
