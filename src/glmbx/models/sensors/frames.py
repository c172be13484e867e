"""Several sensors' detections as one `Frame`, and back.

Such a frame has the column `sensor`, an index into the model's sensors, and a column for each thing that any
of them measures, NaN in the rows of the others. Its `position` is where each detection points to, which is
what tiles and figures go by. A sensor that measures an axis has that value there.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import AXES, Arrays, Floats, Frame
from glmbx.models.sensors.base import SensorModel


def measured_columns(sensors: Sequence[SensorModel]) -> list[str]:
    """The names of the columns that the sensors measure, except the axes."""
    return list(dict.fromkeys(name for sensor in sensors for name in sensor.columns if name not in AXES))


def located(
    sensor: SensorModel, measurements: Floats, time: float, region: Sequence[Sequence[float]]
) -> Floats:
    """The `position` of a sensor's rows. It is the middle of the region if the sensor cannot locate."""
    if sensor.can_locate:
        position = sensor.locate(measurements, time).copy()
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
    """Make one frame from the measurements of each sensor that scanned, in the order of `scans`."""
    which = np.repeat(np.array(list(scans), np.int16), [len(values) for values in scans.values()])
    position = np.empty((len(which), len(region)))
    columns: Arrays = {"sensor": which} | {
        name: np.full(len(which), np.nan) for name in measured_columns(sensors)
    }
    start = 0
    for index, values in scans.items():
        own, start = slice(start, start + len(values)), start + len(values)
        position[own] = located(sensors[index], values, time, region)
        for name, column in zip(sensors[index].columns, values.T, strict=True):
            if name in columns:
                columns[name][own] = column
    return Frame(time, position, columns)


def split_by_sensor(
    frame: Frame, sensors: Sequence[SensorModel], scanned: Collection[int] = ()
) -> tuple[dict[str, Floats], NDArray[np.intp]]:
    """The measurements of each sensor that scanned, by name, and the frame's rows in that order.

    A sensor scanned if it has rows, is among `scanned`, is scheduled now, or is the only sensor and
    has no period.
    """
    which = frame.columns.get("sensor", np.zeros(len(frame), np.int16))
    order, counts = np.argsort(which, kind="stable"), np.bincount(which, minlength=len(sensors))
    values = dict(zip(AXES, frame.position.T, strict=False)) | frame.columns
    scans = {}
    for index, (sensor, rows) in enumerate(zip(sensors, np.split(order, counts.cumsum()), strict=False)):
        if len(rows):
            scans[sensor.name] = np.column_stack([values[name].take(rows) for name in sensor.columns])
        elif index in scanned or (len(sensors) == 1 and not sensor.period) or sensor.is_scheduled(frame.time):
            scans[sensor.name] = np.empty((0, len(sensor.columns)))
    return scans, order
