"""The detections of a model's sensors: as tables hold them, and as `models.sensors.frames` has them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glmbx.config.model import Model
from glmbx.config.reading import Reading
from glmbx.core.frame import AXES, Arrays, Frame, stack
from glmbx.errors import InputError
from glmbx.files.atomic import PathLike
from glmbx.io.columns.arrays import as_numpy
from glmbx.io.formats.blocks import BlockReader
from glmbx.io.sheets.roles import Measured, sensor_roles
from glmbx.models.parts import axes_of, sensors_of
from glmbx.models.sensors.frames import join_sensors, located, measured_by, measured_columns
from glmbx.models.sensors.rotation import rotation_of

UNKNOWN = -1


class SensorColumns:
    """For a model that has `sensors`. `section` names its settings in messages."""

    def __init__(self, model: Model, section: str = "model") -> None:
        self.models, self.dimensions = sensors_of(model, section), axes_of(model, section)
        self._region = model.region or ((0, 0),) * self.dimensions
        self.names = [sensor.name for sensor in self.models]
        self.rotation = rotation_of(model.sensors)
        self.further = measured_columns(self.models)
        axes = [axis for axis in AXES if any(axis in sensor.columns for sensor in self.models)]
        by_sensor = tuple(sensor.columns for sensor in self.models)
        assumes_plane = not model.axis_count() and any(sensor.measures_position for sensor in self.models)
        self.measured = Measured((*axes, *self.further), by_sensor, assumes_plane and self.dimensions == 2)
        self.template = join_sensors(0, {}, self.models, self._region)

    def indices(self, cells: Any) -> NDArray[np.int16]:
        """The sensor that each cell names, or UNKNOWN. A lone sensor with no name answers to any."""
        if self.names == [""]:
            return np.zeros(len(cells), np.int16)
        places, distinct = pd.factorize(cells)
        return np.array([*map(self._index, distinct.tolist()), UNKNOWN], np.int16)[places]

    def unknown(self) -> str:
        return f"is not a sensor of the model, which has {', '.join(map(repr, self.names))}"

    def lacking(self, which: NDArray[Any], values: Mapping[str, Any] | NDArray[Any], name: str) -> Any:
        """Whether each row has no value in a column that its sensor measures."""
        return np.array([name in sensor.columns for sensor in self.models])[which] & np.isnan(values[name])

    def placed(self, time: int | float, columns: Arrays) -> Frame:
        """The frame of these columns, which are `sensor`, all that is measured, and any others."""
        which = columns["sensor"]
        position = np.empty((len(which), self.dimensions))
        for index in np.flatnonzero(np.bincount(which)):
            sensor, rows = self.models[index], np.flatnonzero(which == index)
            measurements = np.column_stack([columns[name][rows] for name in sensor.columns])
            sensor.check(measurements)
            position[rows] = located(sensor, measurements, time, self._region)
        return Frame(time, position, {name: values for name, values in columns.items() if name not in AXES})

    def placed_again(self, frame: Frame) -> Frame:
        """For rows that were placed at another time, when a user's sensor may have been elsewhere."""
        for index, sensor in enumerate(self.models):
            if not sensor.is_built_in and (own := frame.columns["sensor"] == index).any():
                frame.position[own] = located(
                    sensor, measured_by(frame, sensor)[own], frame.time, self._region
                )
        return frame

    def named(self, frame: Frame) -> Frame:
        """With the names of the sensors for their indices. A lone sensor with no name has no column."""
        columns = dict(frame.columns)
        if self.names == [""]:
            del columns["sensor"]
        else:
            columns["sensor"] = np.array(self.names, object)[columns["sensor"]]
        return Frame(frame.time, frame.position, columns)

    def as_measured(self, frame: Frame) -> Frame:
        """As a user's table has it: with no position, but for the axes that a row's sensor measures."""
        which, columns = frame.columns["sensor"], self.named(frame).columns
        axes = {
            axis: np.where(np.array([axis in s.columns for s in self.models])[which], values, np.nan)
            for axis, values in zip(AXES, frame.position.T, strict=False)
            if axis in self.measured.columns
        }
        first = {"sensor": columns["sensor"]} if "sensor" in columns else {}
        return Frame(frame.time, frame.position[:, :0], first | axes | columns)

    def _index(self, cell: object) -> int:
        text = str(cell).strip()
        # The apostrophe is the one that keeps a spreadsheet from evaluating the name.
        for name in (text, text.removeprefix("'")):
            if name in self.names:
                return self.names.index(name)
        for index, name in enumerate(self.names):
            with suppress(ValueError):
                if float(name) == float(text):
                    return index
        return UNKNOWN


class SensorBlocks(BlockReader):
    """An HDF5 table of sensors' detections. Its own positions count only where a sensor measures an axis."""

    def __init__(self, path: PathLike, sensors: SensorColumns, reading: Reading) -> None:
        super().__init__(path)
        self._path, self._sensors = path, sensors
        self._stored_names = names = [*AXES[: self.dimensions], *self.column_names]
        self._roles = (
            sensor_roles(names, sensors.measured, reading.columns, path) if self.counts.any() else {}
        )
        own = {"sensor", *sensors.further}
        self._others = [name for name in self.column_names if name not in own]
        self._others = [name for name in self._others if names.index(name) not in self._roles.values()]
        self.dimensions, self.kind = sensors.dimensions, "detections"
        self.column_names = ["sensor", *sensors.further, *self._others]

    def frames(self, start: float | None = None, stop: float | None = None, **_: Any) -> Iterator[Frame]:
        stored = [name for name in self._stored_names if name not in AXES]
        return map(self._placed, super().frames(start, stop, columns=stored))

    def between(self, first: float, last: float) -> Frame:
        stored = [name for name in self._stored_names if name not in AXES]
        return self._placed(
            stack(list(super().frames(first, math.nextafter(last, math.inf), columns=stored)))
        )

    def _placed(self, frame: Frame) -> Frame:
        sensors, stored = self._sensors, dict(zip(AXES, frame.position.T, strict=False)) | frame.columns
        found = {role: as_numpy(stored[self._stored_names[index]]) for role, index in self._roles.items()}
        columns: Arrays = {"sensor": self._which(frame, found.get("sensor"))}
        for name in sensors.measured.columns:
            values = found.get(name, np.full(len(frame), np.nan))
            if values.dtype.kind not in "iuf":
                raise InputError(f"{self._path}: the column {name!r} should hold numbers")
            columns[name] = values.astype(np.float64)
            if len(empty := np.flatnonzero(sensors.lacking(columns["sensor"], columns, name))):
                raise InputError(
                    f"{self._place(frame, empty[0])}: its sensor measures {name}, but it has none"
                )
        return sensors.placed(frame.time, columns | {name: stored[name] for name in self._others})

    def _which(self, frame: Frame, cells: NDArray[Any] | None) -> NDArray[np.int16]:
        if cells is None:
            return np.zeros(len(frame), np.int16)
        cells = with_names(cells, self.sensor_names, self._path)
        which = self._sensors.indices(cells)
        if len(found := np.flatnonzero(which == UNKNOWN)):
            raise InputError(
                f"{self._place(frame, found[0])}: {str(cells[found[0]])!r} {self._sensors.unknown()}"
            )
        return which

    def _place(self, frame: Frame, index: Any) -> str:
        row = f", data row {frame.columns['row'][index]}" if "row" in frame.columns else ""
        return f"{self._path}, frame {frame.time}{row}"


def with_names(cells: NDArray[Any], names: Sequence[str], source: object) -> NDArray[Any]:
    """The column `sensor` of an HDF5 file, which holds indices if the file lists its sensors' names."""
    if not names:
        return cells
    if cells.dtype.kind not in "iu" or ((cells < 0) | (cells >= len(names))).any():
        raise InputError(f"{source}: the column 'sensor' should count the {len(names)} of `sensors` from 0")
    return np.array(names, object)[cells]
