"""Detections, truth and tracks, from a file or a DataFrame, as a stream of frames."""

import copy
import math
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cached_property
from itertools import starmap
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from glmbx.config.experiment import Experiment
from glmbx.config.reading import Reading
from glmbx.config.validation import validated
from glmbx.core.frame import AXES, Frame, Recording
from glmbx.errors import InputError, InputWarning
from glmbx.files.atomic import PathLike
from glmbx.files.scratch import ScratchFolder
from glmbx.io.columns.arrays import as_numpy
from glmbx.io.columns.text import TEXT
from glmbx.io.columns.units import Units
from glmbx.io.degrees import Projection
from glmbx.io.formats.blocks import BlockReader
from glmbx.io.formats.blocks.reader import time_span
from glmbx.io.formats.csv.writing import write_csv
from glmbx.io.sensor_tables import SensorBlocks, SensorColumns, with_names
from glmbx.io.sheets.attributes import BlockAttributes, WantedAttributes
from glmbx.io.sheets.branches import repeated_ids
from glmbx.io.sheets.identities import NO_ID
from glmbx.io.sheets.names import free_name
from glmbx.io.sheets.roles import (
    is_of_sensors,
    parent_column,
    roles_left_out,
    sensor_column,
    warn_of_mixed_sensors,
)
from glmbx.io.sheets.rows import SheetRows
from glmbx.io.sheets.sheet import Keep, Request, sheet_of
from glmbx.io.sheets.sorting import Scratch
from glmbx.io.sources.dataframes import AnyDataFrame, dataframe_source
from glmbx.io.sources.opening import open_source
from glmbx.io.sources.source import Source
from glmbx.io.time.calendar import Calendar, shared_calendar, shown_time
from glmbx.io.time.days import basic_date
from glmbx.io.time.stamps import Rows, StampedRows, in_frames
from glmbx.io.time.sweeps import SweptRows, check_beams

__all__ = [
    "Table",
    "calendar_of_both",
    "in_same_space",
    "on_map_of",
    "on_one_calendar",
    "open_table",
    "write_csv",
]


@contextmanager
def open_table(
    source: PathLike | AnyDataFrame,
    kind: str | None,
    reading: Reading | None = None,
    *,
    columns: Mapping[Any, str] | None = None,
    scale: float | Sequence[float] | None = None,
    keep_others: bool = False,
    as_text: bool = False,
    with_ids: bool = False,
    with_parents: bool = False,
    copying: bool = False,
    may_have_dates: bool = True,
    with_attributes: bool = False,
) -> Iterator["Table"]:
    """Open a table of detections, truth or tracks, or of whichever it appears to be if `kind` is None.

    `columns` and `scale` override those of `reading`. `keep_others` keeps the columns with no role; a text
    file's stay as they were written if `as_text`. `with_ids` keeps the ids of detections, and `with_parents`
    any column of parents. Only for `copying` may a table hold several recordings. If `reading` is an
    experiment whose model has sensors, detections are theirs. `with_attributes` reads the columns of
    `glmbx.core.attributes` that it asks for or that are recognised. A table that is to be compared
    with numbered frames has `may_have_dates` off, so that none of its numbers are taken for dates.
    """
    model = (
        reading.known_model() if isinstance(reading, Experiment) and kind in ("detections", None) else None
    )
    sensors = SensorColumns(model) if model and model.sensors else None
    measured = sensors.measured if sensors else None
    wanted = (
        WantedAttributes.of(reading)
        if with_attributes and isinstance(reading, Experiment)
        else WantedAttributes({}, {})
    )
    keys = {key: value for key, value in (("columns", columns), ("scale", scale)) if value is not None}
    given = validated(Reading, keys, "reading options")
    reading = (reading or given).model_copy(update={key: getattr(given, key) for key in keys})
    keep: Keep = "all" if keep_others else "parent" if with_parents else "none"
    request = Request(kind, reading, measured, wanted, keep, with_ids, not copying, may_have_dates)
    with closing(Scratch()) as scratch, closing(ScratchFolder()) as folder:
        rows: Rows
        stored = None
        is_file = isinstance(source, str | os.PathLike)
        if isinstance(source, str | os.PathLike):
            opened = open_source(source, kind, reading, measured, folder)
        else:
            opened = dataframe_source(source, str(kind))
        if isinstance(opened, Source):
            sheet = sheet_of(opened, request)
            sensors = sensors if sheet.is_of_sensors else None
            rows, name = SheetRows(sheet, request, scratch, sensors, as_text), opened.name
            if is_file and rows.calendar:
                rows.calendar = replace(rows.calendar, dtype=None)
        else:
            rows, name = BlockReader(opened), str(opened)
            stored = BlockAttributes(rows, wanted, name)
            if not (measured and is_of_sensors(rows.column_names, kind, measured, reading.columns)):
                sensors = None
            rows = SensorBlocks(opened, sensors, reading) if sensors else rows
            if not keep_others and not sensors:
                _leave_unused(rows, [*stored.attributes.values(), "track_name"], reading)
        if kind == "detections" and not copying and (not sensors or sensors.names == [""]):
            _check_one_sensor(rows, opened, name, reading)
        if sensors and with_attributes and (sensors.rotation or reading.time_tolerance is None):
            check_beams(rows, sensors, name)
        table = Table(rows, name, kind, reading, keep_others, as_text, sensors, stored, copying)
        yield table.on_map(model.origin) if model and model.origin and table.projection else table


def _leave_unused(rows: BlockReader, used: list[str], reading: Reading) -> None:
    """Decoding a user's own columns takes time."""
    names = rows.column_names
    found = (find(names, reading.columns) for find in (parent_column, sensor_column))
    used = [*used, *(names[index] for index in found if index is not None)]
    rows.column_names = [name for name in names if name not in rows.types or name in used]


def _check_one_sensor(rows: Rows, path: Any, source: str, reading: Reading) -> None:
    if isinstance(rows, SheetRows):
        if len(rows.sensors_named) > 1:
            warn_of_mixed_sensors(source, str(rows.sensor_column))
        return
    stored = BlockReader(path) if isinstance(rows, SensorBlocks) else rows
    if (index := sensor_column(stored.column_names, reading.columns)) is not None:
        name, seen = stored.column_names[index], set()
        for frame in stored.frames(columns=[name]):
            seen |= set(map(str, pd.Series(as_numpy(frame.columns[name])).dropna().unique()[:2]))
            if len(seen) > 1:
                return warn_of_mixed_sensors(source, name)


class Table:
    """A table that can be read frame by frame, any number of times. Every frame has the column `row`.

    `dimensions` is 2 where z never changes. Times are ints where all are whole, and seconds where there is a
    `calendar`. Where rows of several times make one frame, `keep_stamps` keeps those in `stamp_column`.
    With `sensors`, the frames are as `models.sensors.frames` describes. With a `projection`, positions are
    metres on that map. `attributes` has the table's name for each further column of `glmbx.core.attributes`.
    """

    def __init__(
        self,
        rows: Rows,
        source: str,
        kind: str | None,
        reading: Reading,
        keep_stamps: bool,
        as_text: bool,
        sensors: SensorColumns | None,
        stored: BlockAttributes | None,
        copying: bool,
    ) -> None:
        self._rows, self.source, self.kind = rows, source, kind or rows.kind
        self.sensors, self._stored_attributes, self._as_text = sensors, stored, as_text
        found = rows if isinstance(rows, SheetRows) else stored
        self.attributes = found.attributes if found else {}
        self.group_values = found.group_values if found else pa.array([], TEXT)
        self._stored_map = None if isinstance(rows, SheetRows) else Projection.stored(rows.projection, source)
        self.projection = rows.projection if isinstance(rows, SheetRows) else self._stored_map
        self._sensor_names = rows.sensor_names if isinstance(rows, BlockReader) and not sensors else []
        self._kind_is_guessed = kind is None
        self.column_names = [name for name in rows.column_names if name != "row"]
        parent = parent_column(self.column_names, reading.columns)
        self.parent_column = None if parent is None else self.column_names[parent]
        self.id_names = rows.id_names if isinstance(rows, SheetRows) else None
        self.text_columns = rows.text_columns if isinstance(rows, SheetRows) else set()
        """Those of a text file that are given as text. Such a file has empty cells, but no nulls."""
        self.group_rows = rows.group_rows if isinstance(rows, SheetRows) else None
        self.roles = rows.roles if isinstance(rows, SheetRows) else {}
        self.id_columns = rows.id_columns if isinstance(rows, SheetRows) else ["track"]
        if self.kind != "detections" and "track" not in self.column_names and rows.counts.any():
            raise InputError(
                f"{source}: holds {rows.kind} with no column 'track', so it cannot be {self.kind}"
            )
        self.calendar = rows.calendar if isinstance(rows, SheetRows) else _calendar_of(rows, source)
        self.row_times = rows.times
        self._stamped = self._in_frames(reading.time_tolerance, copying)
        self.stamp_column = free_name("frame", self.column_names) if self._stamped and keep_stamps else None
        self.column_names += [self.stamp_column] if self.stamp_column else []
        framed = self._stamped or rows
        self._span = time_span(framed.times, *self._bounds(reading.frame_range))
        self.is_cropped = len(self._span) < len(framed.times)
        self._first_rows = np.cumsum(framed.counts) - framed.counts
        self.counts: NDArray[np.int64] = framed.counts[self._span.start : self._span.stop]
        self._own_times = self.times = _whole_if_all_are(framed.times[self._span.start : self._span.stop])
        left_out = roles_left_out(reading.columns)
        most = 1 if "y" in left_out else 2 if "z" in left_out else 3
        self.stored_dimensions = self.dimensions = min(rows.dimensions, 3 if sensors else most)
        if self.dimensions == 3 and not sensors and not self._z_varies():
            self.dimensions = 2
        self._scale = self._checked_scale(reading.scale, "z" in left_out)
        units = rows.units if isinstance(rows, SheetRows) else {}
        is_changed = self._scale is not None or self.projection
        self.units: Units = {axis: own for axis, own in units.items() if axis == "frame" or not is_changed}

    def _in_frames(self, tolerance: float | None, copying: bool) -> StampedRows | SweptRows | None:
        rows, sensors = self._rows, self.sensors
        if sensors and sensors.rotation:
            if tolerance:
                raise InputError(f"{self.source}: time_tolerance cannot go with a rotating sensor")
            if copying or not rows.counts.any():
                return None
            swept = SweptRows(rows, sensors, self.source)
            digit = 10 ** math.floor(math.log10(sensors.rotation.tick)) / 10
            self.calendar = self.calendar and self.calendar.for_step(digit).holding(swept.times)
            return swept
        if self.kind == "tracks" and {"existence", "detection"} & set(self.column_names):
            tolerance = 0
        if tolerance is None and sensors and (len(sensors.models) > 1 or not sensors.models[0].can_locate):
            tolerance = 0  # scans at nearby times are no late stamps
        return in_frames(rows, tolerance, self.kind != "detections", self.source)

    def __len__(self) -> int:
        return int(self.counts.sum())

    def frames(self, start: float | None = None, stop: float | None = None) -> Iterator[Frame]:
        """The frames with start <= time < stop."""
        wanted = time_span(self.times, start, stop)
        for index, frame in zip(wanted, self._stored(wanted), strict=True):
            time, position = self.times[index].item(), frame.position[:, : self.dimensions]
            if not len(frame):
                position = np.empty((0, self.dimensions))
            elif self.projection and self.projection != self._stored_map:
                degrees = self._stored_map.to_degrees(position) if self._stored_map else position
                position = self.projection.to_metres(degrees)
            elif self._scale is not None:
                position = position * self._scale[: self.dimensions]
            if not np.isfinite(position).all():
                raise InputError(
                    f"{self.source}: frame {self.shown(time)} has a coordinate that is not a finite number"
                )
            columns = frame.columns | (self._stored_attributes.of(frame) if self._stored_attributes else {})
            if "row" not in columns:
                columns = columns | {"row": self._first_rows[self._span[index]] + np.arange(len(frame))}
            if self._sensor_names and "sensor" in columns:
                columns = columns | {"sensor": with_names(columns["sensor"], self._sensor_names, self.source)}
            frame = Frame(time, np.ascontiguousarray(position), columns)
            yield frame if self.kind == "detections" else self._identified(frame)

    def recording(self) -> Recording:
        return Recording(self.times, self.counts, self.frames)

    def no_rows(self, names: Sequence[str]) -> Frame:
        """An empty frame with these of its columns, in their types."""
        columns = {name: self._rows.no_values(name) for name in names if name != self.stamp_column}
        if self.stamp_column in names:
            columns[str(self.stamp_column)] = self._stamps(np.empty(0))
        if self._sensor_names and "sensor" in names:
            columns["sensor"] = np.empty(0, object)
        return Frame(0, np.empty((0, self.dimensions)), {name: columns[name] for name in names})

    @property
    def has_numbered_frames(self) -> bool:
        return len(self) > 0 and not self.calendar

    def shown(self, time: float) -> str:
        """One of its times, for a message."""
        return shown_time(time, self.calendar)

    def place_of(self, row: int) -> str:
        """One of its data rows, for a message."""
        return self._rows.place_of(row) if isinstance(self._rows, SheetRows) else f"data row {row}"

    def with_dimensions(self, dimensions: int, reason: str) -> "Table":
        """The same table with a constant z kept or dropped. `reason` names what has so many dimensions."""
        if len(self) and not self.dimensions <= dimensions <= self.stored_dimensions:
            axis = AXES[dimensions] if dimensions < self.dimensions else None
            advice = f"; leave {axis} out with --column {axis}=none" if axis else ""
            raise InputError(f"{self.source} is {self.dimensions}-D, but {reason} is {dimensions}-D{advice}")
        table = copy.copy(self)
        table.dimensions = dimensions
        return table

    def on_map(self, origin: tuple[float, float]) -> "Table":
        """The same table of degrees, in metres from this latitude and longitude."""
        table = copy.copy(self)
        table.projection = self.projection and self.projection.moved_to(origin)
        return table

    def on_epoch(self, epoch: int) -> "Table":
        """The same table, with any dates counted from that second."""
        if not self.calendar or epoch == self.calendar.epoch:
            return self
        table, instants = copy.copy(self), self.calendar.instants(self.times)
        table.calendar = replace(self.calendar, epoch=epoch, corrections={})
        table.times = table.calendar.seconds_of(instants)
        if (np.diff(table.times) == 0).any():
            raise InputError(f"{self.source}: its times are too close to be compared with the other table's")
        return table

    def _stored(self, wanted: range) -> Iterator[Frame]:
        if not wanted:
            return iter(())
        start, stop = self._own_times[wanted[0]], math.nextafter(self._own_times[wanted[-1]], math.inf)
        if self._stamped and self.stamp_column:
            return starmap(self._with_stamps, self._stamped.stamped_frames(start, stop))
        return (self._stamped or self._rows).frames(start, stop)

    def _with_stamps(self, frame: Frame, stamps: NDArray[Any]) -> Frame:
        return Frame(
            frame.time, frame.position, frame.columns | {str(self.stamp_column): self._stamps(stamps)}
        )

    def _stamps(self, stamps: NDArray[Any]) -> Any:
        if not self.calendar:
            return stamps.astype(self._stamp_type)
        return pa.array(self.calendar.text(stamps), TEXT) if self._as_text else self.calendar.typed(stamps)

    @cached_property
    def _stamp_type(self) -> np.dtype[Any]:
        return _whole_if_all_are(self._rows.times).dtype

    def _bounds(self, frame_range: tuple[float | str, float | str] | None) -> tuple[float, float]:
        """The range as start <= time < stop. A last date with no time includes its whole day."""
        if frame_range is None or not len(self._rows.times):
            return -math.inf, math.inf
        first, last = frame_range
        calendar = self.calendar if self.calendar and self.calendar.has_dates else None
        if calendar:
            first, last = (basic_date(str(bound)) or bound for bound in frame_range)
        if {isinstance(first, str), isinstance(last, str)} != {bool(calendar)}:
            kind = "dates" if calendar else "numbers"
            raise InputError(
                f"{self.source}: its times are {kind}, so --frames or `frame_range` should be too"
            )
        if not calendar:
            epoch = self.calendar.epoch if self.calendar else 0
            return float(first) - epoch, math.nextafter(float(last) - epoch, math.inf)
        start = calendar.bound(str(first), is_last=False)
        if len(str(last)) == len("YYYY-MM-DD"):
            stop = calendar.bound(str(pd.Timestamp(last) + pd.Timedelta(days=1)), is_last=False)
        else:
            stop = math.nextafter(calendar.bound(str(last), is_last=True), math.inf)
        if start >= stop:
            raise InputError("frame_range: the first frame should not come after the last")
        return start, stop

    def _z_varies(self) -> bool:
        seen: set[float] = set()
        for frame in self._stored(range(len(self.times))):
            if len(frame):
                seen |= {frame.position[:, 2].min(), frame.position[:, 2].max()}
            if len(seen) > 1:
                break
        return len(seen) != 1

    def _checked_scale(self, scale: float | tuple[float, ...] | None, drops_z: bool) -> NDArray[Any] | None:
        if scale is None or self.kind == "tracks":
            return None
        if self.projection:
            raise InputError(f"{self.source}: `scale` cannot be applied to latitude and longitude")
        if self.sensors and self.sensors.further:
            measured = ", ".join(self.sensors.further)
            raise InputError(
                f"{self.source}: `scale` is for coordinates, and cannot be applied to {measured}"
            )
        if not isinstance(scale, tuple):
            return np.full(3, scale)
        most = 3 if drops_z or self.kind == "truth" else self.stored_dimensions
        if len(self) and not self.dimensions <= len(scale) <= most:
            raise InputError(f"{self.source} is {self.dimensions}-D, but `scale` has {len(scale)} values")
        return np.array([*scale, 1.0, 1.0][:3])

    def _identified(self, frame: Frame) -> Frame:
        """A frame of truth or tracks, each of whose rows has an id of its own."""
        frame = Frame(frame.time, frame.position, {"track": np.empty(0, np.int64)} | frame.columns)
        if self._rows.kind == "detections" and not (known := frame.columns["track"] != NO_ID).all():
            warnings.warn(f"{self.source}: skipped the rows with no track id", InputWarning, stacklevel=1)
            frame = frame.take(known)
        if len(repeated := repeated_ids(frame.columns["track"])):
            name = repr(self.id_names[repeated[0]]) if self.id_names else repeated[0]
            advice = (
                "; if these are not ids of tracks, give --kind detections" if self._kind_is_guessed else ""
            )
            place = f"frame {self.shown(frame.time)}"
            raise InputError(f"{self.source}: track id {name} appears more than once in {place}{advice}")
        return frame


def _calendar_of(rows: BlockReader, source: str) -> Calendar | None:
    """A file's pattern may have fewer digits than its times."""
    calendar = Calendar.stored(rows.dates, source)
    return calendar and calendar.holding(rows.times)


def _whole_if_all_are(times: NDArray[Any]) -> NDArray[Any]:
    return times if (times % 1).any() else times.astype(np.int64)


def on_map_of(first: Table, second: Table) -> Table:
    """The second table, in the metres of the first if they are in degrees."""
    if len(first) and len(second) and bool(first.projection) != bool(second.projection):
        degrees, other = (first, second) if first.projection else (second, first)
        raise InputError(f"{degrees.source} has latitude and longitude, but {other.source} has x and y")
    return second.on_map(first.projection.origin) if first.projection else second


def calendar_of_both(first: Table, second: Table) -> Calendar | None:
    return shared_calendar({table.source: table.calendar for table in (first, second) if len(table.times)})


def on_one_calendar(first: Table, second: Table) -> tuple[Table, Table]:
    """Two tables whose seconds count from the same time."""
    calendar = calendar_of_both(first, second)
    return (first.on_epoch(calendar.epoch), second.on_epoch(calendar.epoch)) if calendar else (first, second)


def in_same_space(first: Table, second: Table) -> tuple[Table, Table]:
    """Two tables with equal dimensions: a constant z is dropped only if the other table has no z."""
    second = on_map_of(first, second)
    least = min((first, second), key=lambda table: (not len(table), table.stored_dimensions))
    dimensions, reason = least.stored_dimensions, least.source
    return first.with_dimensions(dimensions, reason), second.with_dimensions(dimensions, reason)
