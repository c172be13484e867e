"""Reading a column of dates, durations or times of day as seconds."""

import re
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from glmbx.core.frame import Floats
from glmbx.io.columns.arrays import as_arrow, as_cells
from glmbx.io.columns.text import decoded
from glmbx.io.formats.csv.numbers import MISSING, tidied
from glmbx.io.time.calendar import (
    DATE,
    DAYS,
    Calendar,
    Instants,
    clock_pattern,
    digits_needed,
    instants_of,
    offset_minutes,
)
from glmbx.io.time.durations import NANOSECONDS, duration_parts, nanoseconds_of

ISO_DATE = re.compile(
    r"\d{4}-\d\d-\d\d((?P<mark>[T ])\d\d:\d\d(:\d\d([.,](?P<fraction>\d+))?)?"
    r" ?(?P<zone>Z|[-+]\d\d(:?\d\d)?)?)?"
)
# Times closer than this are counted from an epoch among them, and not from 1970.
LEAST_INTERVAL_NANOSECONDS = 1000


class BadTime(ValueError):
    """The arguments are the cell's place in its chunk, and what is wrong with it."""


def first_text(cells: pd.Series) -> str:
    """The first cell that is not missing."""
    texts = (tidied(str(cell)) for cell in cells.dropna())
    return next((text for text in texts if text.lower() not in MISSING), "")


class TimeReader:
    """Reads a column chunk by chunk, and notes how its times are written."""

    def __init__(self, epoch: int = 0) -> None:
        self._epoch = epoch
        self._type: pa.DataType | None = None
        self._dtype: Any = None
        self._day: str | None = None
        self._mark, self._digits = "", 0
        self._zones: dict[str | None, None] = {}
        self._seen: list[NDArray[np.int64]] = []

    @staticmethod
    def suits(column: pd.Series) -> bool:
        """Whether the column holds such times, by its type or its first value."""
        cells = as_cells(column)
        if cells.dtype.kind in "iufmM":
            return cells.dtype.kind in "mM"
        first = first_text(cells)
        return bool(ISO_DATE.fullmatch(first) or duration_parts(first))

    def seconds(self, column: pd.Series) -> Floats:
        """NaN for a missing value."""
        places, distinct = pd.factorize(as_cells(column))
        if len(distinct) and isinstance(distinct[0], timedelta):
            distinct = pd.TimedeltaIndex(list(distinct))
        if distinct.dtype.kind in "mM" or isinstance(column.dtype, pd.ArrowDtype):
            self._note_type(column if isinstance(column.dtype, pd.ArrowDtype) else pd.Series(distinct))
        if distinct.dtype.kind in "mM":
            known, instants = np.ones(len(distinct), bool), instants_of(distinct)
            self._day = DATE if distinct.dtype.kind == "M" else DAYS
            self._digits = max(self._digits, 3, digits_needed(instants[1]))
            self._mark = "T" if self._day == DATE else " "
            self._zones["Z" if getattr(distinct, "tz", None) else None] = None
        else:
            cells = [tidied(str(cell)) for cell in distinct]
            known = np.array([cell.lower() not in MISSING for cell in cells], bool)
            instants = self._parsed(cells, known, places)
        self._seen.append(np.column_stack(instants)[known])
        seconds = Calendar(DATE, epoch=self._epoch).seconds_of(instants)
        return np.append(np.where(known, seconds, np.nan), np.nan)[places]

    def better_epoch(self) -> int:
        """An epoch from which the closest times are told apart, or 0 if they need none."""
        whole, nanoseconds = self._instants()
        intervals = np.diff(whole).clip(max=2) * NANOSECONDS + np.diff(nanoseconds)
        spacing = NANOSECONDS * np.spacing(np.abs(whole[1:]) + 1.0)
        are_close = (intervals < np.maximum(LEAST_INTERVAL_NANOSECONDS, 2 * spacing)) & (
            intervals < 1000 * spacing
        )
        return int(whole[are_close.argmax()]) if are_close.any() else 0

    def merged_times(self) -> int:
        """How many times have the same float as the one before."""
        return int(np.sum(np.diff(Calendar(DATE, epoch=self._epoch).seconds_of(self._instants())) == 0))

    def calendar(self) -> Calendar:
        # Offsets change with summer time, and name no zone that would say when.
        zone = "Z" if len(self._zones) > 1 else _tidy_zone(next(iter(self._zones), None))
        clock = clock_pattern(min(-(-self._digits // 3), 3) * 3) if self._mark or self._day == "" else ""
        pattern = f"{DATE if self._day is None else self._day}{self._mark}{clock}{zone}"
        calendar = Calendar(pattern, self._type, self._dtype, self._epoch)
        exact = self._instants()
        seconds = calendar.seconds_of(exact)
        rounded = calendar.instants(seconds)
        errors = (exact[0] - rounded[0]) * NANOSECONDS + exact[1] - rounded[1]
        corrections = zip(seconds[errors != 0].tolist(), errors[errors != 0].tolist(), strict=True)
        return replace(calendar, corrections=dict(corrections))

    def _instants(self) -> Instants:
        """All that were read, rising."""
        seen = np.concatenate([np.empty((0, 2), np.int64), *self._seen])
        seen = seen[np.lexsort(seen.T[::-1])]
        self._seen = [seen[np.append(True, np.diff(seen, axis=0).any(axis=1))[: len(seen)]]]
        return self._seen[0][:, 0], self._seen[0][:, 1]

    def _note_type(self, column: pd.Series) -> None:
        kind = decoded(as_arrow(column.iloc[:0])).type
        if pa.types.is_temporal(kind):
            self._type = kind
            self._dtype = pd.ArrowDtype(kind) if isinstance(column.dtype, pd.ArrowDtype) else column.dtype

    def _parsed(self, cells: list[str], known: NDArray[np.bool_], places: NDArray[Any]) -> Instants:
        if self._day is None and known.any():
            parts = duration_parts(cells[known.argmax()])
            self._day = DATE if not parts else DAYS if parts["days"] else ""
            self._mark = " " * (self._day == DAYS)
        try:
            return self._dates(cells, known) if self._day == DATE else self._durations(cells, known)
        except BadTime as fault:
            raise BadTime(int(np.argmax(places == fault.args[0])), fault.args[1]) from None

    def _dates(self, cells: list[str], known: NDArray[np.bool_]) -> Instants:
        texts = [cell.replace(",", ".") if ISO_DATE.fullmatch(cell) else "NaT" for cell in cells]
        dates = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
        are_faulty = dates.isna()
        for index in np.flatnonzero(known).tolist():
            if are_faulty[index] or not (parts := ISO_DATE.fullmatch(cells[index])):
                raise BadTime(index, "is not an ISO 8601 date, as the first value is")
            self._mark = self._mark or parts["mark"] or ""
            self._digits = max(self._digits, len(parts["fraction"] or ""))
            self._zones[parts["zone"]] = None
            if None in self._zones and len(self._zones) > 1:
                raise BadTime(index, "is unlike the dates above it: give a time zone to all or to none")
        return instants_of(dates)

    def _durations(self, cells: list[str], known: NDArray[np.bool_]) -> Instants:
        instants = np.zeros((len(cells), 2), np.int64)
        for index in np.flatnonzero(known).tolist():
            if not (parts := duration_parts(cells[index])):
                raise BadTime(index, "is not a time such as 12:30:00, as the first value is")
            self._digits = max(self._digits, len(parts["fraction"] or ""))
            instants[index] = divmod(nanoseconds_of(parts), NANOSECONDS)
        return instants[:, 0], instants[:, 1]


def _tidy_zone(zone: str | None) -> str:
    if zone is None or zone == "Z":
        return zone or ""
    return "{}{:02}:{:02}".format(zone[0], *divmod(abs(offset_minutes(zone)), 60))
