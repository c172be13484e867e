"""Reading frame blocks."""

import math
import os
from collections.abc import Iterator, Sequence
from typing import Any, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import AXES, Arrays, Frame, stack
from glmbx.errors import InputError
from glmbx.files.atomic import PathLike
from glmbx.io.formats.blocks.cells import Box
from glmbx.io.formats.blocks.coordinates import decode, rows_within
from glmbx.io.formats.blocks.header import Header, dataset_name, nulls_name, read_header
from glmbx.io.formats.hdf5 import open_file

BATCH_ROWS = 1 << 15


def time_span(times: NDArray[Any], start: float | None, stop: float | None) -> range:
    """The indices of the rising `times` for which start <= time < stop."""
    first = 0 if start is None else int(np.searchsorted(times, start))
    return range(first, len(times) if stop is None else int(np.searchsorted(times, stop)))


def batches(offsets: NDArray[Any], frames: range, rows: int) -> Iterator[range]:
    """Split `frames` into runs of at most `rows` rows, or of one frame."""
    first = frames.start
    while first < frames.stop:
        fitting = int(np.searchsorted(offsets, offsets[first] + rows, side="right")) - 1
        stop = min(max(fitting, first + 1), frames.stop)
        yield range(first, stop)
        first = stop


class BlockReader:
    """One block file, or several by rising time, as one table. A file is open only while it is iterated."""

    def __init__(self, paths: PathLike | Sequence[PathLike], kind: str | None = None) -> None:
        listed = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
        first = read_header(listed[0], kind)
        self.headers = [first, *(read_header(path, first.kind) for path in listed[1:])]
        self.kind, self.dimensions, self.dates = first.kind, len(first.origin), first.dates
        self.projection, self.sensor_names = first.projection, first.sensor_names
        self.times: NDArray[Any] = np.concatenate([header.times for header in self.headers])
        self.counts: NDArray[np.int64] = np.concatenate([np.diff(header.offsets) for header in self.headers])
        if np.any(self.times[1:] <= self.times[:-1]) or len({len(h.origin) for h in self.headers}) > 1:
            raise InputError(f"{listed[0]}: the blocks after it overlap in time or differ in dimensions")
        fullest = max(self.headers, key=lambda header: (header.rows > 0, len(header.dtypes)))
        self._dtypes = dict(list(fullest.dtypes.items())[self.dimensions :])
        if self.kind == "detections":
            self._dtypes.setdefault("row", np.dtype(np.int64))
        self.column_names = list(self._dtypes)
        self.types = fullest.types

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        return None

    def frames(
        self,
        start: float | None = None,
        stop: float | None = None,
        *,
        box: Box | None = None,
        columns: Sequence[str] | None = None,
        as_stored: bool = False,
    ) -> Iterator[Frame]:
        """The frames with start <= time < stop, cut to the half-open `box`. Floats come as float64.

        `as_stored` is for copying: nothing is converted, and the axes are among the columns instead.
        """
        names = self.column_names if columns is None else list(columns)
        first_row = 0
        for header in self.headers:
            wanted = time_span(header.times, start, stop)
            if wanted:
                with open_file(header.path) as file:
                    dtypes = None if as_stored else self._column_dtypes(header, names)
                    block = _OpenBlock(file, header, first_row, dtypes)
                    yield from block.frames(wanted, box, self.times.dtype)
            first_row += header.rows

    def between(self, first: float, last: float) -> Frame:
        """The rows from one of its times to another, both included, as one frame."""
        frames = list(self.frames(first, math.nextafter(last, math.inf)))
        return stack(frames)

    def no_values(self, name: str) -> Any:
        """An empty column of the type that its frames have."""
        if name in self.types:
            from glmbx.io.columns.storage import restored  # Arrow would slow the start of every job

            with open_file(self.headers[0].path):
                return restored(np.empty(0, self._dtypes[name]), None, self.types[name])
        return np.empty(0, self._dtypes.get(name, np.int64))

    def _column_dtypes(self, header: Header, names: list[str]) -> dict[str, np.dtype[Any]]:
        for name in names:
            counted = name == "row" and self.kind == "detections"
            if header.rows and name not in header.dtypes and not counted:
                raise InputError(f"{header.path}: has no column {name!r}")
        return {name: self._dtypes.get(name, np.dtype(np.int64)) for name in names}


class _OpenBlock:
    def __init__(
        self, file: h5py.File, header: Header, first_row: int, dtypes: dict[str, Any] | None
    ) -> None:
        self._header, self._first_row, self._dtypes = header, first_row, dtypes
        self._cells = file.get("cell_offset")
        self._datasets = {name: file[dataset_name(name)] for name in header.dtypes}
        self._nulls = {name: file.get(nulls_name(name)) for name in header.types}

    def frames(self, wanted: range, box: Box | None, time_type: np.dtype[Any]) -> Iterator[Frame]:
        offsets, grid = self._header.offsets, self._header.grid
        times = self._header.times.astype(time_type)
        for batch in batches(offsets, wanted, BATCH_ROWS):
            begin, end = int(offsets[batch.start]), int(offsets[batch.stop])
            if len(batch) == 1:
                spans = [(begin, end)]
                if box is not None and grid:
                    spans = [(begin + a, begin + b) for a, b in grid.spans(self._cells[batch.start], box)]
                yield _cut(self._read(times[batch.start].item(), spans), box)
                continue
            rows = self._read(0, [(begin, end)])
            for index in batch:
                part = slice(offsets[index] - begin, offsets[index + 1] - begin)
                columns = {name: values[part] for name, values in rows.columns.items()}
                yield _cut(Frame(times[index].item(), rows.position[part], columns), box)

    def _read(self, time: float, spans: list[tuple[int, int]]) -> Frame:
        rows = sum(end - begin for begin, end in spans)
        if self._dtypes is None:
            return Frame(
                time, np.empty((rows, 0)), {name: self._column(name, spans) for name in self._datasets}
            )
        position = np.empty((rows, len(self._header.origin)))
        axes = [self._column(name, spans) for name in AXES[: position.shape[1]]]
        real = np.float32 if all(values.dtype == np.float32 for values in axes) else np.float64
        axes = [values.astype(real, copy=False) for values in axes]
        decode(axes[0], axes[1 % len(axes)], axes[-1], self._header.origin, position)
        columns: Arrays = {
            name: self._typed_column(name, spans)
            if name in self._header.types
            else self._column(name, spans).astype(np.float64 if dtype.kind == "f" else dtype, copy=False)
            for name, dtype in self._dtypes.items()
        }
        return Frame(time, position, columns)

    def _typed_column(self, name: str, spans: list[tuple[int, int]]) -> Any:
        from glmbx.io.columns.storage import restored  # Arrow would slow the start of every job

        marks = self._nulls[name]
        nulls = None if marks is None else np.concatenate([marks[a:b] for a, b in spans or [(0, 0)]])
        return restored(self._column(name, spans), nulls, self._header.types[name])

    def _column(self, name: str, spans: list[tuple[int, int]]) -> NDArray[Any]:
        spans = spans or [(0, 0)]
        dataset = self._datasets.get(name)
        if dataset is None:
            parts = [np.arange(self._first_row + begin, self._first_row + end) for begin, end in spans]
        else:
            source = dataset.asstr("utf-8") if h5py.check_string_dtype(dataset.dtype) else dataset
            parts = [source[begin:end] for begin, end in spans]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _cut(frame: Frame, box: Box | None) -> Frame:
    if box is None:
        return frame
    rows = rows_within(frame.position, box)
    return frame if len(rows) == len(frame) else frame.take(rows)
