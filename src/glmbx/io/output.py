"""Writing tables in any format."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from glmbx.errors import InputError
from glmbx.files.atomic import PathLike, check_writable
from glmbx.frame import AXES, Arrays, Frame
from glmbx.io.blocks import BlockWriter
from glmbx.io.csv.numbers import is_plain_number
from glmbx.io.csv.writing import csv_writer
from glmbx.io.dates import Calendar, with_dates
from glmbx.io.degrees import Projection, as_text, with_degrees
from glmbx.io.formats import CSV, GEFF, HDF5, PARQUET, table_format
from glmbx.io.geff import check_geff_writable, write_geff
from glmbx.io.parquet import parquet_writer
from glmbx.io.sensor_tables import SensorColumns
from glmbx.io.sheets.identities import NO_ID
from glmbx.threads import usable_threads

BATCH_ROWS = 1 << 16
BATCH_FRAMES = 1 << 10


def check_table_writable(path: PathLike) -> None:
    """Raise now what writing tracks there would, before long work."""
    if table_format(path, writing=True) == GEFF:
        check_geff_writable(path)
    else:
        check_writable(path)


def to_dataframe(frames: Iterable[Frame], template: Frame) -> pd.DataFrame:
    """Frames as one table, with the columns of the empty frame `template`."""
    filled = [frame for frame in frames if len(frame)] or [template]
    times = np.repeat([frame.time for frame in filled], [len(frame) for frame in filled])
    position = np.concatenate([frame.position for frame in filled])
    others: Arrays = {name: np.concatenate([f.columns[name] for f in filled]) for name in template.columns}
    ids = {"track": others.pop("track")} if "track" in others else {}
    axes = dict(zip(AXES, position.T, strict=False))
    return pd.DataFrame({"frame": times, **ids, **axes, **others})


@contextmanager
def table_writer(
    path: PathLike,
    kind: str,
    template: Frame,
    numeric_text: Collection[str] = (),
    optional_ids: Collection[str] = (),
    calendar: Calendar | None = None,
    sensors: SensorColumns | None = None,
    projection: Projection | None = None,
    threads: int | None = None,
) -> Iterator[Callable[[Frame], None]]:
    """Yield a function that writes a frame's `template` columns. The file appears when the block ends.

    The columns named in `numeric_text` hold numbers as text, which only CSV keeps as it is. HDF5 alone keeps
    NO_ID in those of `optional_ids`, has where the detections of `sensors` point as well as what was
    measured, and has the metres of a `projection` and not degrees.
    """
    form = table_format(path, writing=True)
    if form == GEFF:
        if kind == "detections":
            raise InputError(f"{path}: GEFF holds tracks or truth, and these are detections")
        check_geff_writable(path)
        frames: list[Frame] = []
        yield lambda frame: frames.append(with_numbers(frame, numeric_text))
        table = with_degrees(to_dataframe(frames, with_numbers(template, numeric_text)), projection)
        write_geff(table, path, calendar, projection.names if projection else None)
        return
    if form == HDF5:
        dimensions, dates = template.position.shape[1], calendar.pattern if calendar else ""
        names, columns = sensors.names if sensors else (), list(template.columns)
        with BlockWriter(
            path,
            kind,
            dimensions,
            columns=columns,
            dates=dates,
            projection=as_text(projection),
            sensor_names=names,
        ) as writer:
            writer.declare(with_numbers(template, numeric_text))
            yield lambda frame: writer.write(with_numbers(frame, numeric_text))
        return

    def as_table(frames: list[Frame]) -> pd.DataFrame:
        frames = [sensors.as_measured(frame) if sensors else frame for frame in (template, *frames)]
        frames = [with_numbers(frame, numeric_text) for frame in frames] if form == PARQUET else frames
        table = with_degrees(with_missing_ids(to_dataframe(frames[1:], frames[0]), optional_ids), projection)
        return with_dates(table, calendar, as_text=form == CSV) if calendar or form == CSV else table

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


def with_numbers(frame: Frame, names: Collection[str]) -> Frame:
    """The frame with these columns of text as floats."""
    numbers = {
        name: np.array([float(cell) if is_plain_number(cell) else np.nan for cell in values], np.float64)
        for name, values in frame.columns.items()
        if name in names
    }
    return Frame(frame.time, frame.position, frame.columns | numbers)
