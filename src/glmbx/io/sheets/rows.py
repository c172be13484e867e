"""Checking the cells of a sheet, and serving its rows as frames."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from glmbx.details import GROUP, is_detail
from glmbx.errors import InputError, InputWarning
from glmbx.frame import AXES, Arrays, Floats, Frame
from glmbx.io.blocks.reader import time_span
from glmbx.io.csv.motchallenge import PEDESTRIAN
from glmbx.io.csv.numbers import MISSING
from glmbx.io.dates import BadDate, DateReader
from glmbx.io.degrees import Projection, unit_vectors
from glmbx.io.details import GroupCodes, WantedDetails, faulty_details
from glmbx.io.progress import progress_bar
from glmbx.io.sensor_tables import UNKNOWN, SensorColumns
from glmbx.io.sheets.branches import branch_ids, repeated_ids
from glmbx.io.sheets.exports import Ids
from glmbx.io.sheets.identities import NO_ID, Identities
from glmbx.io.sheets.names import BOX_SIDES, ESTIMATES, RESERVED, free_name
from glmbx.io.sheets.sheet import Sheet
from glmbx.io.sheets.sorting import Records, Scratch, SortedRows

MAX_FRAME_NUMBER = 2.0**53
MAX_COORDINATE = 1e100
TRUE = r"\s*(true|1([.,]0*)?(e\+0+)?)\s*"
WHOLE = r"0|-?[1-9][0-9]{0,17}"
# A float holds all that such a cell says. 007 and a 20-digit code are text.
QUANTITY = "|".join([r"[-+]?((0|[1-9]\d{0,14})(\.\d*)?(e[-+]?\d+)?|inf(inity)?)", *sorted(MISSING)])
DATE_ADVICE = "; write dates as in 2024-05-01T12:30:00, in every row"
UNDECODED = "\N{REPLACEMENT CHARACTER}"
ENCODING_ADVICE = "is not UTF-8; give the file's encoding, as in --encoding cp1252, or the `encoding` key"


class SheetRows:
    """Reads a whole sheet at once, so that any fault is found before work starts.

    Detections keep their ids, if `with_ids` and they have any; NO_ID then marks a false detection.
    With no `kind`, a table in which some rows have no id is taken for such detections.
    """

    def __init__(
        self,
        sheet: Sheet,
        kind: str | None,
        scratch: Scratch,
        wanted: WantedDetails,
        with_ids: bool = False,
        sensors: SensorColumns | None = None,
    ) -> None:
        roles = self.roles = sheet.roles
        self._estimates = [name for name in ESTIMATES if name in roles and not sensors]
        self.kind = kind or ("tracks" if self._estimates else "truth" if "track" in roles else "detections")
        self._sensors = sensors
        self.kind = "detections" if sensors else self.kind
        self._sheet, self._needs_ids = sheet, kind in ("truth", "tracks")
        self._axes = [axis for axis in AXES if axis in roles and not sensors]
        self.dimensions = sensors.dimensions if sensors else len(self._axes)
        self._measured = ["sensor", *sensors.measured.columns] if sensors else []
        self.sensors_named: set[str] = set()
        """Two or more of the values in a column of sensors, if it has that many."""
        self._integers = [
            "row",
            *(
                ["track"]
                if "track" in roles and (with_ids or self.kind != "detections" or (sensors and not kind))
                else []
            ),
        ]
        self._wanted, self._group_codes = wanted, GroupCodes(sheet.source)
        self.details = {
            key: sheet.names[index] for key, index in roles.items() if is_detail(key) or key == GROUP
        }
        """The name of the column of each."""
        self._directions, self._least_longitude = np.zeros(3), -180
        fields = [(name, "f8") for name in ("frame", *self._axes, *self._estimates)]
        fields += [(key, "i8" if key == GROUP else "f8") for key in self.details]
        fields += [(name, "i8") for name in self._integers]
        fields += [(name, "i2" if name == "sensor" else "f8") for name in self._measured]
        self.other_names = {
            name: free_name(name, sheet.others, (*RESERVED, *self._measured)) for name in sheet.others
        }
        ids = Ids.of(sheet.names, roles)
        self._identities = Identities(sheet.numbers, ids.unlinked)
        self._branches: dict[int, int] = {}
        self._lineage_column = free_name("track", self.other_names.values())
        self._skipped: Counter[str] = Counter()
        self._first_skipped: dict[str, str] = {}
        self._sorted = SortedRows(fields, len(sheet.others), scratch, sheet.source)
        self.numeric_others = set(self.other_names.values())
        self._dates: DateReader | None = None
        self._offsets: dict[int, int] = {}
        self._has_whole_parents = "parent" in self.numeric_others
        self._read()
        self.numeric_others -= {"parent"} if self._has_whole_parents else set()
        self.calendar = self._dates.calendar() if self._dates else None
        self._group_numbers, self.group_values = self._group_codes.finish()
        self.projection = None
        """If x and y are longitude and latitude: a map about their middle."""
        if "lat" in roles:
            names = sheet.names[roles["lon"]], sheet.names[roles["lat"]]
            self.projection = Projection.about(self._directions, names, self._least_longitude)
        self._id_numbers, self.id_names = self._identities.finish()
        self.times, self.counts = self._sorted.times, self._sorted.counts
        measured = [name for name in self._measured if name not in AXES]
        self.column_names = [*self._integers, *measured, *self._estimates, *self.other_names.values()]
        self.sensor_column = None if sheet.sensor_column is None else sheet.names[sheet.sensor_column]
        self.id_columns = self._integers[1:]
        """The columns of ids. The last has the table's own."""
        if ids.name_lineages and "track" in self._integers:
            self._separate_branches()

    def frames(self, start: float | None = None, stop: float | None = None) -> Iterator[Frame]:
        return map(self._frame, self._sorted.frames(time_span(self.times, start, stop)))

    def between(self, first: float, last: float) -> Frame:
        """The rows from one time to another, both included, as one frame."""
        return self._frame(self._sorted.between(first, last))

    def place_of(self, row: int) -> str:
        """A data row, for a message."""
        offset = self._offsets[max(first for first in self._offsets if first <= row)]
        place = f"{self._sheet.place} {row + offset}"
        return place if self._sheet.place == "row" else f"{place} (data row {row})"

    def _frame(self, rows: Records) -> Frame:
        records = rows.numbers
        columns: Arrays = {
            name: records[name].copy() for name in (*self._integers, *self._measured, *self._estimates)
        }
        columns |= {key: records[key].copy() for key in self.details}
        if GROUP in columns:
            columns[GROUP] = self._group_numbers[columns[GROUP]]
        if "track" in columns:
            columns["track"] = self._id_numbers[columns["track"]]
        if self._branches:
            lineages = columns[self._lineage_column] = columns["track"]
            tracks = map(self._branches.get, columns["row"].tolist(), lineages.tolist())
            columns["track"] = np.fromiter(tracks, np.int64)
        if "detection" in columns:
            columns["detection"] = np.nan_to_num(columns["detection"], nan=-1).astype(np.int64)
        columns.update(zip(self.other_names.values(), rows.text.T, strict=True))
        if self._has_whole_parents:
            columns["parent"] = columns["parent"].astype(np.int64)
        if self._sensors:
            return self._sensors.placed(records["frame"][0].item(), columns)
        position = np.stack([records[axis] for axis in self._axes], axis=1)
        return Frame(records["frame"][0].item(), position, columns)

    def _separate_branches(self) -> None:
        repeated = [repeated_ids(frame.columns["track"]) for frame in self.frames()]
        lineages = np.setdiff1d(np.concatenate([[NO_ID], *repeated]), [NO_ID])
        if not len(lineages):
            return
        self._branches = branch_ids(self.frames(), lineages, int(self._id_numbers.max()) + 1)
        self.column_names.append(self._lineage_column)
        self.id_columns.append(self._lineage_column)
        message = (
            f"{self._sheet.source}: tracks that split or merge ({len(lineages):,}) are cut into branches by "
            f"nearness. Each branch has its own id, and {self._lineage_column!r} has the table's"
        )
        warnings.warn(message, InputWarning, stacklevel=2)

    def _read(self) -> None:
        source, rows, has_z = self._sheet.source, 0, False
        if any(UNDECODED in name for name in self._sheet.others):
            raise InputError(f"{source}: the header {ENCODING_ADVICE}")
        with progress_bar("reading", None) as bar:
            for chunk in self._sheet.chunks:
                records = self._records(chunk, rows)
                text = [self._other_cells(chunk, *named) for named in self._sheet.others.items()]
                has_z = has_z or "z" not in self._axes or not np.isnan(records["z"]).all()
                usable = self._usable(chunk, records)
                self._sorted.add(records, text, usable)
                if "track" in self._integers and (records["track"][usable] == NO_ID).any():
                    self.kind = "detections"
                if "lat" in self._sheet.roles:
                    degrees = np.column_stack([records["x"], records["y"]])[usable]
                    self._directions += unit_vectors(degrees).sum(axis=0)
                    self._least_longitude *= not (degrees[:, 0] > 180).any()
                offsets = chunk.index.to_numpy() - np.arange(rows, rows + len(chunk))
                for index in np.flatnonzero(np.diff(offsets, prepend=-1)).tolist():
                    self._offsets[rows + index] = offsets[index]
                rows += len(chunk)
                bar.update(len(chunk))
        if rows and not has_z:
            raise InputError(f"{source}: the z column is empty; leave it out with --column z=none")
        for reason, count in self._skipped.items():
            counted = f"{count:,} row{'s' * (count > 1)} with {reason}"
            message = f"{source}: skipped {counted}; the first is {self._first_skipped[reason]}"
            warnings.warn(message, InputWarning, stacklevel=2)

    def _records(self, chunk: pd.DataFrame, first_row: int) -> NDArray[Any]:
        roles = self._sheet.roles
        records = np.empty(len(chunk), self._sorted.dtype)
        records["row"] = np.arange(first_row, first_row + len(chunk))
        records["frame"] = self._times(chunk)
        for name in (*self._axes, *self._estimates):
            records[name] = self._numbers(chunk, name, MAX_COORDINATE)
            if BOX_SIDES.get(name) in roles:
                records[name] += self._numbers(chunk, BOX_SIDES[name], MAX_COORDINATE) / 2
        for role, axis, limit in (("lon", "x", 360), ("lat", "y", 90)) if "lat" in roles else ():
            if len(found := np.flatnonzero(np.abs(records[axis]) > limit)):
                raise self._fault(chunk, found[0], roles[role], f"is not in degrees from -{limit} to {limit}")
        self._read_details(chunk, records)
        if self._sheet.sensor_column is not None and len(self.sensors_named) < 2:
            self.sensors_named |= set(map(str, chunk[self._sheet.sensor_column].dropna().unique()[:2]))
        if self._sensors:
            self._measurements(chunk, records, self._sensors)
        if "track" in self._integers:
            self._refuse_undecoded(chunk, roles["track"])
            records["track"] = self._identities.encode(chunk[roles["track"]])
        return records

    def _read_details(self, chunk: pd.DataFrame, records: NDArray[Any]) -> None:
        for key in list(self.details):
            column = self._sheet.roles[key]
            if key == GROUP:
                self._refuse_undecoded(chunk, column)
                records[key] = self._group_codes.encode(chunk[column])
                continue
            try:
                records[key] = self._numbers(chunk, key, MAX_COORDINATE)
                if len(found := np.flatnonzero(faulty_details(key, records[key]))):
                    raise self._fault(chunk, found[0], column, "is negative")
            except InputError as fault:
                self._wanted.refuse_or_ignore(key, fault)
                del self.details[key]

    def _measurements(self, chunk: pd.DataFrame, records: NDArray[Any], sensors: SensorColumns) -> None:
        roles = self._sheet.roles
        records["sensor"] = sensors.indices(chunk[roles["sensor"]]) if "sensor" in roles else 0
        if len(found := np.flatnonzero(records["sensor"] == UNKNOWN)):
            raise self._fault(chunk, found[0], roles["sensor"], sensors.unknown())
        for name in sensors.measured.columns:
            records[name] = self._numbers(chunk, name, MAX_COORDINATE) if name in roles else np.nan
            if name not in roles and len(
                found := np.flatnonzero(sensors.lacking(records["sensor"], records, name))
            ):
                problem = (
                    f"measures {name}, but the table has no such column; name it with --column {name}=NAME"
                )
                raise self._fault(chunk, found[0], roles["sensor"], problem)

    def _usable(self, chunk: pd.DataFrame, records: NDArray[Any]) -> NDArray[np.bool_]:
        if sensors := self._sensors:
            unusable = {
                f"a NaN or empty {name}": sensors.lacking(records["sensor"], records, name)
                for name in sensors.measured.columns
            }
        else:
            unusable = {
                "a NaN or empty coordinate": np.any([np.isnan(records[a]) for a in self._axes], axis=0)
            }
        if self._needs_ids:
            unusable["no track id"] = records["track"] == NO_ID
        if "considered" in self._sheet.roles:
            unusable["MOTChallenge's mark to ignore it"] = self._numbers(chunk, "considered", np.inf) == 0
        if "class" in self._sheet.roles:
            unusable["a class other than pedestrian"] = self._numbers(chunk, "class", np.inf) > PEDESTRIAN
        if "dummy" in self._sheet.roles:
            marks = chunk[self._sheet.roles["dummy"]].astype(str)
            unusable["btrack's mark of a dummy"] = marks.str.fullmatch(TRUE, case=False, na=False).to_numpy(
                bool
            )
        usable = np.ones(len(chunk), bool)
        for reason, mask in unusable.items():
            if len(found := np.flatnonzero(mask & usable)):
                self._skipped[reason] += len(found)
                self._first_skipped.setdefault(reason, self._place(chunk, found[0], records["row"][found[0]]))
                usable[found] = False
        if len(found := np.flatnonzero(usable & np.isnan(records["frame"]))):
            raise self._fault(chunk, found[0], self._sheet.roles["frame"], "is not a frame number")
        return usable

    def _times(self, chunk: pd.DataFrame) -> Floats:
        column = self._sheet.roles["frame"]
        if not len(self._sorted.times) and not self._dates and DateReader.suits(chunk[column]):
            self._dates = DateReader()
        if not self._dates:
            return self._numbers(chunk, "frame", MAX_FRAME_NUMBER)
        try:
            return self._dates.seconds(chunk[column])
        except BadDate as error:
            raise self._fault(chunk, error.args[0], column, error.args[1]) from None

    def _numbers(self, chunk: pd.DataFrame, role: str, limit: float) -> Floats:
        column = self._sheet.roles[role]
        cells = chunk[column]
        if cells.dtype.kind in "iuf":
            values = cells.to_numpy(np.float64, na_value=np.nan)
        else:
            places, distinct = pd.factorize(cells)
            parsed = np.full(len(distinct) + 1, np.nan)
            for index, cell in enumerate(distinct.tolist()):
                try:
                    parsed[index] = self._sheet.numbers.parse(str(cell))
                except ValueError as error:
                    advice = (
                        DATE_ADVICE
                        if role == "frame" and re.search(r"\d[-/:.]\w+[-/:.]\d", str(cell))
                        else ""
                    )
                    raise self._fault(chunk, np.argmax(places == index), column, f"{error}{advice}") from None
            values = parsed[places]
        if len(found := np.flatnonzero(np.abs(values) > limit)):
            raise self._fault(
                chunk, found[0], column, f"is not a finite number within the limit of {limit:.0e}"
            )
        return values

    def _other_cells(self, chunk: pd.DataFrame, name: str, column: int) -> pa.Array:
        self._refuse_undecoded(chunk, column)
        style, cells = self._sheet.numbers, chunk[column].fillna("").tolist()
        if style.decimal == ",":
            cells = [style.plain(cell) or cell if "," in cell else cell for cell in cells]
        text = pa.array(cells, pa.large_string())
        if self.other_names[name] in self.numeric_others and not _all_match(text, QUANTITY):
            self.numeric_others.remove(self.other_names[name])
        if name == "parent" and not _all_match(text, WHOLE):
            self._has_whole_parents = False
        return text

    def _refuse_undecoded(self, chunk: pd.DataFrame, column: int) -> None:
        if chunk[column].dtype.kind == "O":
            for cell in chunk[column].unique():
                if isinstance(cell, str) and UNDECODED in cell:
                    raise self._fault(chunk, np.argmax(chunk[column] == cell), column, ENCODING_ADVICE)

    def _place(self, chunk: pd.DataFrame, index: Any, row: int | None = None) -> str:
        place = f"{self._sheet.place} {chunk.index[index]}"
        return place if row is None or self._sheet.place == "row" else f"{place} (data row {row})"

    def _fault(self, chunk: pd.DataFrame, index: Any, column: int, problem: str) -> InputError:
        cell = chunk[column].iloc[index]
        shown = "an empty cell" if pd.isna(cell) else repr(str(cell)[:40])
        shown = shown.replace(".0'", "'") if isinstance(cell, float) else shown
        place = f"{self._sheet.source}, {self._place(chunk, index)}, column {self._sheet.names[column]!r}"
        return InputError(f"{place}: {shown} {problem}")


def _all_match(cells: pa.Array, pattern: str) -> bool:
    return not pc.match_substring_regex(cells, f"^({pattern})$", ignore_case=True).false_count
