"""Several sensors' detections as one `Frame`, and back.

Such a frame has the column `sensor`, an index into the model's sensors, and a column for each thing that any
of them measures, NaN in the rows of the others. Its `position` is where each detection points to, which is
what tiles and figures go by. A sensor that measures an axis has that value there. If any sensor rotates, the
frame also has the column OWN_TIME.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from glmbx.core.attributes import OWN_TIME
from glmbx.core.frame import AXES, Arrays, Floats, Frame
from glmbx.models.sensors.base import SensorModel


def sensor_indices(frame: Frame) -> np.ndarray:
    return frame.columns.get("sensor", np.zeros(len(frame), np.int16))


def measured_by(frame: Frame, sensor: SensorModel) -> Floats:
    """The sensor's columns, for rows that it made."""
    values = dict(zip(AXES, frame.position.T, strict=False)) | frame.columns
    return np.column_stack([values[name] for name in sensor.columns])


def measured_columns(sensors: Sequence[SensorModel]) -> list[str]:
    """The names of the columns that the sensors measure, except the axes."""
    return list(dict.fromkeys(name for sensor in sensors for name in sensor.columns if name not in AXES))


def timing_columns(sensors: Sequence[SensorModel]) -> list[str]:
    return [OWN_TIME] * any(sensor.rotates for sensor in sensors)


def own_times(frame: Frame) -> Floats:
    return frame.columns[OWN_TIME] if OWN_TIME in frame.columns else np.full(len(frame), float(frame.time))


def scan_columns(sensor: SensorModel) -> tuple[str, ...]:
    """Those of the array that the tracker takes for one of its scans."""
    return (*sensor.columns, OWN_TIME) if sensor.rotates else sensor.columns


def located(
    sensor: SensorModel, measurements: Floats, time: float, region: Sequence[Sequence[float]]
) -> Floats:
    """The `position` of a sensor's rows. It is the middle of the region if the sensor cannot locate."""
    if sensor.can_locate:
        position = sensor.locate(sensor.unbiased(measurements), time).copy()
    else:
        position = np.tile(np.mean(region, axis=1), (len(measurements), 1))
    for axis, name in enumerate(AXES[: len(region)]):
        if name in sensor.columns:
            position[:, axis] = measurements[:, sensor.columns.index(name)]
    return position


def join_sensors(
    time: int | float,
    scans: Mapping[int, Floats],
    sensors: Sequence[SensorModel],
    region: Sequence[Sequence[float]],
) -> Frame:
    """Make one frame from the `scan_columns` of each sensor that scanned, in the order of `scans`."""
    which = np.repeat(np.array(list(scans), np.int16), [len(values) for values in scans.values()])
    position = np.empty((len(which), len(region)))
    columns: Arrays = {"sensor": which} | {
        name: np.full(len(which), np.nan) for name in measured_columns(sensors)
    }
    columns |= {name: np.full(len(which), float(time)) for name in timing_columns(sensors)}
    start = 0
    for index, values in scans.items():
        own, start = slice(start, start + len(values)), start + len(values)
        position[own] = located(sensors[index], values[:, : len(sensors[index].columns)], time, region)
        for name, column in zip(scan_columns(sensors[index]), values.T, strict=True):
            if name in columns:
                columns[name][own] = column
    return Frame(time, position, columns)


def split_by_sensor(
    frame: Frame, sensors: Sequence[SensorModel], scanned: Collection[int] = ()
) -> tuple[dict[str, Floats], NDArray[np.intp]]:
    """The `scan_columns` of each sensor that scanned, by name, and the frame's rows in that order.

    A sensor scanned if it has rows, is among `scanned`, is scheduled now, or is the only sensor and
    has no period.
    """
    which = frame.columns.get("sensor", np.zeros(len(frame), np.int16))
    order, counts = np.argsort(which, kind="stable"), np.bincount(which, minlength=len(sensors))
    values = dict(zip(AXES, frame.position.T, strict=False)) | frame.columns
    scans = {}
    for index, (sensor, rows) in enumerate(zip(sensors, np.split(order, counts.cumsum()), strict=False)):
        if len(rows):
            scans[sensor.name] = np.column_stack([values[name].take(rows) for name in scan_columns(sensor)])
        elif index in scanned or (len(sensors) == 1 and not sensor.period) or sensor.is_scheduled(frame.time):
            scans[sensor.name] = np.empty((0, len(scan_columns(sensor))))
    return scans, order
