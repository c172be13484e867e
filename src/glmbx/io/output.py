"""Writing tables in any format."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glmbx.core.frame import AXES, Frame, joined
from glmbx.errors import InputError
from glmbx.files.atomic import PathLike, check_writable
from glmbx.io.columns.arrays import as_series, wrapped
from glmbx.io.columns.units import Units
from glmbx.io.degrees import Projection, as_text, with_degrees
from glmbx.io.formats.blocks import BlockWriter
from glmbx.io.formats.csv.writing import csv_writer
from glmbx.io.formats.extensions import CSV, GEFF, HDF5, output_format
from glmbx.io.formats.geff import check_geff_writable, write_geff
from glmbx.io.formats.parquet import parquet_writer
from glmbx.io.sensor_tables import SensorColumns
from glmbx.io.sheets.identities import NO_ID
from glmbx.io.time.calendar import Calendar, with_dates
from glmbx.native.threads import usable_threads

if TYPE_CHECKING:
    from glmbx.io.tables import Table

BATCH_ROWS = 1 << 16
BATCH_FRAMES = 1 << 10


@dataclass(frozen=True)
class Coordinates:
    """What the times and positions of a table stand for."""

    times: NDArray[Any] = field(default_factory=lambda: np.empty(0))
    """Those of the input, which the output may not all have."""
    calendar: Calendar | None = None
    projection: Projection | None = None
    units: Units = field(default_factory=dict)

    @classmethod
    def of(cls, table: "Table") -> "Coordinates":
        return cls(table.times, table.calendar, table.projection, table.units)


def check_table_writable(path: PathLike) -> None:
    """Raise now what writing tracks there would, before long work."""
    if output_format(path) == GEFF:
        check_geff_writable(path)
    else:
        check_writable(path)


def to_dataframe(
    frames: Iterable[Frame], template: Frame, series: Callable[[Any], pd.Series] = as_series
) -> pd.DataFrame:
    """Frames as one table, with the columns of the empty frame `template`. `series` makes each of those."""
    filled = [frame for frame in frames if len(frame)] or [template]
    times = np.repeat([frame.time for frame in filled], [len(frame) for frame in filled])
    position = np.concatenate([frame.position for frame in filled])
    others = {name: series(joined([f.columns[name] for f in filled])) for name in template.columns}
    ids = {"track": others.pop("track")} if "track" in others else {}
    axes = dict(zip(AXES, position.T, strict=False))
    return pd.DataFrame({"frame": times, **ids, **axes, **others})


@contextmanager
def table_writer(
    path: PathLike,
    kind: str,
    template: Frame,
    coordinates: Coordinates | None = None,
    optional_ids: Collection[str] = (),
    sensors: SensorColumns | None = None,
    threads: int | None = None,
) -> Iterator[Callable[[Frame], None]]:
    """Yield a function that writes a frame's `template` columns. The file appears when the block ends.

    HDF5 alone keeps NO_ID in the columns of `optional_ids`, has where the detections of `sensors` point as
    well as what was measured, and has the metres of a projection and not degrees.
    """
    form, coordinates = output_format(path), coordinates or Coordinates()
    calendar, projection = coordinates.calendar, coordinates.projection
    if form == GEFF:
        if kind == "detections":
            raise InputError(f"{path}: GEFF holds tracks or truth, and these are detections")
        check_geff_writable(path)
        frames: list[Frame] = []
        yield frames.append
        table = with_degrees(to_dataframe(frames, template, wrapped), projection)
        write_geff(
            table,
            path,
            coordinates.times,
            calendar,
            projection.names if projection else None,
            coordinates.units,
        )
        return
    if form == HDF5:
        with BlockWriter(
            path,
            kind,
            template.position.shape[1],
            columns=list(template.columns),
            dates=calendar.as_stored(coordinates.times) if calendar else "",
            projection=as_text(projection),
            sensor_names=sensors.names if sensors else (),
        ) as writer:
            writer.declare(template)
            yield writer.write
        return

    def as_table(frames: list[Frame]) -> pd.DataFrame:
        frames = [sensors.as_measured(frame) if sensors else frame for frame in (template, *frames)]
        table = with_missing_ids(to_dataframe(frames[1:], frames[0], wrapped), optional_ids)
        table = with_degrees(table, projection)
        if form == CSV:
            return with_dates(table, calendar, as_text=True)
        return table.assign(frame=wrapped(calendar.typed(table["frame"]))) if calendar else table

    no_rows = as_table([])
    with (
        csv_writer(path, no_rows, usable_threads(threads))
        if form == CSV
        else parquet_writer(path, no_rows) as write
    ):
        batches = _Batches(lambda frames: write(as_table(frames)))
        yield batches.add
        batches.flush()


class _Batches:
    """Gathers small frames, and cuts up large ones."""

    def __init__(self, write: Callable[[list[Frame]], None]) -> None:
        self._write, self._rows = write, 0
        self._held: list[Frame] = []

    def add(self, frame: Frame) -> None:
        for start in range(0, len(frame), BATCH_ROWS):
            rows = slice(start, start + BATCH_ROWS)
            self._held.append(
                Frame(frame.time, frame.position[rows], {k: v[rows] for k, v in frame.columns.items()})
            )
            self._rows += len(self._held[-1])
            if self._rows >= BATCH_ROWS or len(self._held) >= BATCH_FRAMES:
                self.flush()

    def flush(self) -> None:
        if self._held:
            self._write(self._held)
        self._held, self._rows = [], 0


def with_missing_ids(table: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    """The table with a missing value for NO_ID in these columns."""
    return table.assign(**{name: table[name].astype("Int64").mask(table[name] == NO_ID) for name in names})
