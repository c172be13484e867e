"""Checking the cells of a sheet, and serving its rows as frames."""

import warnings
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from glmbx.core.attributes import GROUP, LABELS, is_attribute
from glmbx.core.frame import AXES, NO_ROWS, Arrays, Floats, Frame
from glmbx.errors import InputError, InputWarning
from glmbx.io.columns.arrays import as_cells
from glmbx.io.columns.inference import InferredType
from glmbx.io.columns.text import TEXT
from glmbx.io.degrees import Projection, unit_vectors
from glmbx.io.formats.blocks.reader import time_span
from glmbx.io.progress import progress_bar
from glmbx.io.sensor_tables import UNKNOWN, SensorColumns
from glmbx.io.sheets.attributes import LabelCodes, faulty_attributes
from glmbx.io.sheets.branches import branch_ids, repeated_ids
from glmbx.io.sheets.cells import ENCODING_ADVICE, UNDECODED, Cells, shown_place
from glmbx.io.sheets.identities import NO_ID, Identities
from glmbx.io.sheets.names import ESTIMATES, RESERVED, free_name
from glmbx.io.sheets.roles import BOX_SIDES
from glmbx.io.sheets.sheet import Request, Sheet
from glmbx.io.sheets.sorting import Records, Scratch, SortedRows
from glmbx.io.time.reading import BadTime, TimeReader


class SheetRows:
    """Reads a whole sheet at once, so that any fault is found before work starts.

    Detections keep their ids, if `with_ids` and they have any; NO_ID then marks a false detection.
    With no `kind`, a table in which some rows have no id is taken for such detections. The other columns
    of a text file are given as numbers where they hold nothing else, unless they are wanted `as_text`.
    """

    def __init__(
        self, sheet: Sheet, request: Request, scratch: Scratch, sensors: SensorColumns | None, as_text: bool
    ) -> None:
        kind, with_ids, self._source = request.kind, request.with_ids, sheet.source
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
        self._wanted, self._label_codes = (
            request.wanted,
            {key: LabelCodes(self._source.name, key) for key in LABELS},
        )
        self.attributes = {
            key: self._source.names[index]
            for key, index in roles.items()
            if is_attribute(key) or key in LABELS
        }
        """The name of the column of each."""
        self._directions, self._least_longitude = np.zeros(3), -180
        fields = [(name, "f8") for name in ("frame", *self._axes, *self._estimates)]
        fields += [(key, "i8" if key in LABELS else "f8") for key in self.attributes]
        fields += [(name, "i8") for name in self._integers]
        fields += [(name, "i2" if name == "sensor" else "f8") for name in self._measured]
        self.other_names = {
            name: free_name(name, sheet.others, (*RESERVED, *self._measured)) for name in sheet.others
        }
        self._identities = Identities(self._source.numbers, sheet.no_id)
        self._branches: dict[int, int] = {}
        self._lineage_column = free_name("track", self.other_names.values())
        self._inferred: dict[str, InferredType] = {}
        self._no_others = {name: pa.array([], TEXT) for name in self.other_names.values()}
        self._read(SortedRows(fields, scratch, self._source.name), epoch=0)
        if self._times and (epoch := self._times.better_epoch()):
            self._read(SortedRows(fields, scratch, self._source.name), epoch)
        self.text_columns = {name for name, own in self._inferred.items() if as_text or own.type == TEXT}
        self._inferred = {} if as_text else self._inferred
        self._warn()
        self.calendar = self._times.calendar() if self._times else None
        self.units = sheet.units()
        labels = {key: codes.finish() for key, codes in self._label_codes.items()}
        self._label_numbers = {key: labels[key][0] for key in LABELS if key in self.attributes}
        _, self.group_values, self.group_rows = labels[GROUP]
        self.projection = None
        """If x and y are longitude and latitude: a map about their middle."""
        if "lat" in roles:
            names = self._source.names[roles["lon"]], self._source.names[roles["lat"]]
            self.projection = Projection.about(self._directions, names, self._least_longitude)
        self._id_numbers, self.id_names = self._identities.finish()
        self.times, self.counts = self._sorted.times, self._sorted.counts
        measured = [name for name in self._measured if name not in AXES]
        self.column_names = [*self._integers, *measured, *self._estimates, *self.other_names.values()]
        self.sensor_column = None if sheet.sensor_column is None else self._source.names[sheet.sensor_column]
        self.id_columns = self._integers[1:]
        """The columns of ids. The last has the table's own."""
        if sheet.has_lineage_ids and "track" in self._integers:
            self._separate_branches()

    def frames(self, start: float | None = None, stop: float | None = None) -> Iterator[Frame]:
        for batch in self._sorted.batches(time_span(self.times, start, stop)):
            rows = self._sorted.between(self.times[batch.start], self.times[batch.stop - 1])
            columns, edges = self._columns(rows), np.cumsum([0, *self.counts[batch.start : batch.stop]])
            times, positions = rows.numbers["frame"][edges[:-1]].tolist(), self._positions(rows)
            for time, (begin, end) in zip(times, pairwise(edges.tolist()), strict=True):
                yield self._frame(time, positions[begin:end], {k: v[begin:end] for k, v in columns.items()})

    def between(self, first: float, last: float) -> Frame:
        """The rows from one time to another, both included, as one frame."""
        rows = self._sorted.between(first, last)
        return self._frame(rows.numbers["frame"][0].item(), self._positions(rows), self._columns(rows))

    def no_values(self, name: str) -> Any:
        """An empty column of the type that its frames have."""
        if name in self._no_others:
            return self._typed(name, self._no_others[name])
        return np.empty(
            0, np.int64 if name in (*self.id_columns, "row", "detection", "sensor") else np.float64
        )

    def place_of(self, row: int) -> str:
        """A data row, for a message."""
        offset = self._offsets[max(first for first in self._offsets if first <= row)]
        return shown_place(self._source, row + offset, row)

    def _columns(self, rows: Records) -> Arrays:
        names = (*self._integers, *self._measured, *self._estimates, *self.attributes)
        columns: Arrays = {name: rows.numbers[name].copy() for name in names}
        columns |= {key: numbers[columns[key]] for key, numbers in self._label_numbers.items()}
        if "track" in columns:
            columns["track"] = self._id_numbers[columns["track"]]
        if self._branches:
            lineages = columns[self._lineage_column] = columns["track"]
            tracks = map(self._branches.get, columns["row"].tolist(), lineages.tolist())
            columns["track"] = np.fromiter(tracks, np.int64)
        if "detection" in columns:
            columns["detection"] = np.nan_to_num(columns["detection"], nan=-1).astype(np.int64)
        others = zip(self.other_names.values(), rows.others, strict=True)
        return columns | {name: self._typed(name, values) for name, values in others}

    def _typed(self, name: str, values: pa.Array) -> pa.Array:
        return self._inferred[name].typed(values) if name in self._inferred else values

    def _positions(self, rows: Records) -> Floats:
        """Sensors place their own rows, so those have no axes here."""
        if self._sensors:
            return np.empty((len(rows.numbers), 0))
        return np.stack([rows.numbers[axis] for axis in self._axes], axis=1)

    def _frame(self, time: int | float, position: Floats, columns: Arrays) -> Frame:
        return self._sensors.placed(time, columns) if self._sensors else Frame(time, position, columns)

    def _separate_branches(self) -> None:
        repeated = [repeated_ids(frame.columns["track"]) for frame in self.frames()]
        lineages = np.setdiff1d(np.concatenate([[NO_ID], *repeated]), [NO_ID])
        if not len(lineages):
            return
        self._branches = branch_ids(self.frames(), lineages, int(self._id_numbers.max()) + 1)
        self.column_names.append(self._lineage_column)
        self.id_columns.append(self._lineage_column)
        message = (
            f"{self._source.name}: tracks that split or merge ({len(lineages):,}) are cut into branches by "
            f"nearness. Each branch has its own id, and {self._lineage_column!r} has the table's"
        )
        warnings.warn(message, InputWarning, stacklevel=2)

    def _read(self, target: SortedRows, epoch: int) -> None:
        """Dates are counted from `epoch`."""
        self._sorted, self._epoch = target, epoch
        self._times: TimeReader | None = None
        self._skipped: Counter[str] = Counter()
        self._first_skipped: dict[str, str] = {}
        self._offsets: dict[int, int] = {}
        source, rows, has_z = self._source.name, 0, False
        if any(UNDECODED in name for name in self._sheet.others):
            raise InputError(f"{source}: the header {ENCODING_ADVICE}")
        with progress_bar("reading", None) as bar:
            for chunk in self._sheet.chunks():
                cells = Cells(self._source, chunk)
                records = self._records(cells, rows)
                has_z = has_z or "z" not in self._axes or not np.isnan(records["z"]).all()
                usable = self._usable(cells, records)
                target.add(records, [self._other_values(cells, name) for name in self._sheet.others], usable)
                if "track" in self._integers and (records["track"][usable] == NO_ID).any():
                    self.kind = "detections"
                if "lat" in self.roles:
                    self._note_degrees(cells, records, usable)
                offsets = chunk.index.to_numpy() - np.arange(rows, rows + len(chunk))
                for index in np.flatnonzero(np.diff(offsets, prepend=np.inf)).tolist():
                    self._offsets[rows + index] = offsets[index]
                rows += len(chunk)
                bar.update(len(chunk))
        if rows and not has_z:
            raise InputError(f"{source}: the z column is empty; leave it out with --column z=none")

    def _warn(self) -> None:
        messages = [
            f"skipped {count:,} row{'s' * (count > 1)} with {reason}; "
            f"the first is {self._first_skipped[reason]}"
            for reason, count in self._skipped.items()
        ]
        if self._times and (merged := self._times.merged_times()):
            messages.append(
                f"over so long a span, {merged:,} of its times are too close to others to be kept apart"
            )
        for message in messages:
            warnings.warn(f"{self._source.name}: {message}", InputWarning, stacklevel=2)

    def _records(self, cells: Cells, first_row: int) -> NDArray[Any]:
        roles, sensor = self.roles, self._sheet.sensor_column
        records = np.empty(len(cells), self._sorted.dtype)
        records["row"] = np.arange(first_row, first_row + len(cells))
        records["frame"] = self._seconds(cells)
        for name in (*self._axes, *self._estimates):
            records[name] = cells.numbers(roles[name])
            if BOX_SIDES.get(name) in roles:
                records[name] += cells.numbers(roles[BOX_SIDES[name]]) / 2
        self._read_attributes(cells, records)
        if sensor is not None and len(self.sensors_named) < 2:
            self.sensors_named |= set(map(str, as_cells(cells.chunk[sensor]).dropna().unique()[:2]))
        if self._sensors:
            self._measurements(cells, records, self._sensors)
        if "track" in self._integers:
            records["track"] = self._identities.encode(cells.labels(roles["track"]))
        return records

    def _note_degrees(self, cells: Cells, records: NDArray[Any], usable: NDArray[np.bool_]) -> None:
        for role, axis, limit in (("lon", "x", 360), ("lat", "y", 90)):
            if len(found := np.flatnonzero(usable & (np.abs(records[axis]) > limit))):
                raise cells.fault(found[0], self.roles[role], f"is not in degrees from -{limit} to {limit}")
        degrees = np.column_stack([records["x"], records["y"]])[usable]
        self._directions += unit_vectors(degrees).sum(axis=0)
        self._least_longitude *= not (degrees[:, 0] > 180).any()

    def _read_attributes(self, cells: Cells, records: NDArray[Any]) -> None:
        for key in list(self.attributes):
            column = self.roles[key]
            if key in LABELS:
                values = cells.values(column)
                records[key] = self._label_codes[key].encode(
                    pc.utf8_trim_whitespace(values) if cells.is_text(column) else values,
                    records["row"][0] if len(cells) else 0,
                )
                continue
            try:
                records[key] = cells.numbers(column)
                if len(found := np.flatnonzero(faulty_attributes(key, records[key]))):
                    raise cells.fault(found[0], column, "is negative")
            except InputError as fault:
                self._wanted.refuse_or_ignore(key, fault)
                del self.attributes[key]

    def _measurements(self, cells: Cells, records: NDArray[Any], sensors: SensorColumns) -> None:
        roles = self.roles
        records["sensor"] = (
            sensors.indices(as_cells(cells.chunk[roles["sensor"]])) if "sensor" in roles else 0
        )
        if len(found := np.flatnonzero(records["sensor"] == UNKNOWN)):
            raise cells.fault(found[0], roles["sensor"], sensors.unknown())
        for name in sensors.measured.columns:
            records[name] = cells.numbers(roles[name]) if name in roles else np.nan
            if name not in roles and len(
                found := np.flatnonzero(sensors.lacking(records["sensor"], records, name))
            ):
                problem = (
                    f"measures {name}, but the table has no such column; name it with --column {name}=NAME"
                )
                raise cells.fault(found[0], roles["sensor"], problem)

    def _usable(self, cells: Cells, records: NDArray[Any]) -> NDArray[np.bool_]:
        if sensors := self._sensors:
            unusable = [
                (f"a NaN or empty {name}", sensors.lacking(records["sensor"], records, name))
                for name in sensors.measured.columns
            ]
        else:
            unusable = [
                ("a NaN or empty coordinate", np.any([np.isnan(records[a]) for a in self._axes], axis=0))
            ]
        if self._needs_ids:
            unusable.append(("no track id", records["track"] == NO_ID))
        for reason, bounds in self._sheet.skips:
            marks = [(cells.marks(column), low, high) for column, (low, high) in bounds.items()]
            unusable.append(
                (reason, np.all([(low <= own) & (own <= high) for own, low, high in marks], axis=0))
            )
        usable = np.ones(len(cells), bool)
        for reason, mask in unusable:
            if len(found := np.flatnonzero(mask & usable)):
                self._skipped[reason] += len(found)
                self._first_skipped.setdefault(reason, cells.place(found[0], records["row"][found[0]]))
                usable[found] = False
        if len(found := np.flatnonzero(usable & np.isnan(records["frame"]))):
            raise cells.fault(found[0], self.roles["frame"], "is not a frame number")
        return usable

    def _seconds(self, cells: Cells) -> Floats:
        column = self.roles["frame"]
        if not len(self._sorted.times) and not self._times and TimeReader.suits(cells.chunk[column]):
            self._times = TimeReader(self._epoch)
        if not self._times:
            return cells.numbers(column, is_time=True)
        try:
            return self._times.seconds(cells.chunk[column])
        except BadTime as error:
            raise cells.fault(error.args[0], column, error.args[1]) from None

    def _other_values(self, cells: Cells, own_name: str) -> pa.Array:
        name, column, style = self.other_names[own_name], self._sheet.others[own_name], self._source.numbers
        values = cells.values(column)
        if cells.is_text(column):
            if style.decimal == ",":
                texts = [style.plain(cell) or cell if "," in cell else cell for cell in values.to_pylist()]
                values = pa.array(texts, TEXT)
            self._inferred.setdefault(name, InferredType()).see(values)
        self._no_others[name] = values.take(NO_ROWS)
        return values
