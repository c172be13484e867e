"""Writing tables as CSV, HDF5 or GEFF."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import TextIO

import numpy as np
import pandas as pd

from glmbx.errors import InputError
from glmbx.files.atomic import PathLike, atomic_path, check_writable
from glmbx.frame import AXES, Arrays, Frame
from glmbx.io.blocks import BlockWriter
from glmbx.io.csv.numbers import is_plain_number
from glmbx.io.dates import Calendar, with_dates
from glmbx.io.degrees import Projection, as_text, with_degrees
from glmbx.io.formats import GEFF, HDF5, table_format
from glmbx.io.geff import check_geff_writable, write_geff
from glmbx.io.sensor_tables import SensorColumns
from glmbx.io.sheets.identities import NO_ID

FORMULA_STARTS = ("=", "+", "-", "@")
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


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write a DataFrame, without its index, so that a spreadsheet takes none of its text for a formula."""
    with _new_csv(path) as file:
        _append(table, file, header=True)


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
) -> Iterator[Callable[[Frame], None]]:
    """Yield a function that writes a frame's `template` columns. The file appears when the block ends.

    The columns named in `numeric_text` hold numbers as text, which CSV keeps as it is and HDF5 as floats.
    In those of `optional_ids`, CSV has an empty cell for NO_ID. Of the detections of `sensors`, CSV has only
    what was measured, and HDF5 also where that points. With a `projection`, CSV has degrees.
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
    with _new_csv(path) as file:
        rows = _CsvRows(
            file, sensors.as_measured(template) if sensors else template, optional_ids, calendar, projection
        )
        yield lambda frame: rows.write(sensors.as_measured(frame) if sensors and len(frame) else frame)
        rows.flush()


class _CsvRows:
    def __init__(
        self,
        file: TextIO,
        template: Frame,
        optional_ids: Collection[str],
        calendar: Calendar | None,
        projection: Projection | None,
    ) -> None:
        self._calendar, self._projection = calendar, projection
        self._file, self._template, self._optional_ids = file, template, optional_ids
        self._held: list[Frame] = []
        self._held_rows = 0
        _append(with_degrees(to_dataframe([], template), projection), file, header=True)

    def write(self, frame: Frame) -> None:
        self._held.append(frame)
        self._held_rows += len(frame)
        if self._held_rows >= BATCH_ROWS or len(self._held) >= BATCH_FRAMES:
            self.flush()

    def flush(self) -> None:
        table = with_missing_ids(to_dataframe(self._held, self._template), self._optional_ids)
        table = with_degrees(table, self._projection)
        _append(with_dates(table, self._calendar, as_text=True), self._file, header=False)
        self._held, self._held_rows = [], 0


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


@contextmanager
def _new_csv(path: PathLike) -> Iterator[TextIO]:
    with atomic_path(path) as temporary, open(temporary, "w", encoding="utf-8", newline="") as file:
        yield file


def _append(table: pd.DataFrame, file: TextIO, header: bool) -> None:
    safe = table.copy(deep=False)
    for index, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            safe.isetitem(index, np.array([_as_text(cell) for cell in table.iloc[:, index]], object))
    names = [str(_as_text(name)) for name in table.columns]
    safe.to_csv(file, index=False, header=names if header else False, lineterminator="\n")


def _as_text(cell: object) -> object:
    """A leading apostrophe makes a spreadsheet show the cell instead of evaluating it."""
    if not isinstance(cell, str):
        return cell
    text = cell.replace("\r\n", "\n").replace("\r", "\n")  # a bare return would start a new row
    is_formula = text.lstrip().startswith(FORMULA_STARTS) and not is_plain_number(text.strip())
    return f"'{text}" if is_formula or text.startswith("\t") else text
