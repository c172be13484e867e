"""Call a user's classes along the final trajectories, so that their states borrow no other's affine model."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Floats
from glmbx.models.object_model import Atlases, ObjectModel
from glmbx.models.sensors.base import SensorModel
from glmbx.models.states import States
from glmbx.models.step_model import Record
from glmbx.smoothing.window.scan_arrays import Carried, PastScan

# A sensor's atlas keeps about this many rows out of its view, since those only have to show that.
MOST_OUT_OF_VIEW = 4096


def thinned(atlases: Atlases, sensor: SensorModel, entries: int) -> Atlases:
    rows = atlases.sensor
    if len(rows) <= MOST_OUT_OF_VIEW or not sensor.has_view:
        return atlases
    kept = sensor.sees(rows[:, entries : entries + len(sensor.columns)])
    unseen = np.flatnonzero(~kept)
    kept[unseen[:: len(unseen) // MOST_OUT_OF_VIEW + 1]] = True
    return atlases._replace(sensor=rows[kept])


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
        record, sensor = model.record(scan.sensor, scan.step), model.sensors[scan.sensor]
        going = np.flatnonzero(((first < number) | (sources >= 0)) & (number <= last))
        own = States(record, states, going, threads)
        atlases = model.linearised(own, scan.sensor, scan.step, scan.time)
        own.with_record(model.with_atlases(record, atlases)).advance(scan.measurements, taken[number, going])
        new = np.flatnonzero((first == number) & (sources < 0))
        States(record, states, new).start(scan.measurements[taken[number, new]])
        records.append(
            model.with_atlases(record, thinned(atlases, sensor, len(model.names)), is_searched=True)
        )
    return records
