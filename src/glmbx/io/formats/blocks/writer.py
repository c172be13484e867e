"""Writing frame blocks."""

import json
import math
from array import array
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from types import TracebackType
from typing import Any, Self

import h5py
import numpy as np
from numpy.typing import ArrayLike, NDArray

from glmbx.core.frame import AXES, NO_ROWS, Arrays, Frame, joined
from glmbx.errors import InputError
from glmbx.files.atomic import PathLike
from glmbx.io.formats.blocks.cell_order import order_by_cell
from glmbx.io.formats.blocks.cells import Box, CellGrid
from glmbx.io.formats.blocks.coordinates import encode
from glmbx.io.formats.blocks.header import Header, dataset_name, nulls_name
from glmbx.io.formats.blocks.reader import BlockReader
from glmbx.io.formats.hdf5 import NewFile, create_file, open_file

CHUNK_ROWS = 1 << 16
MAX_HELD_FRAMES = 1 << 10
COPY_ROWS = 1 << 22


class BlockWriter:
    """Writes frames, by rising time, to a file that appears when the `with` block ends without an error.

    `compact` stores positions as float32 offsets from `origin`, and other floats as float32; otherwise every
    value is stored exactly. `columns` picks among `Frame.columns`. `index_region` orders each frame's rows
    by the cells of a coarse grid, so that a box can be read on its own. `dates` is the stored calendar of a
    table whose times are dates, and `projection` the map of one in degrees. `sensor_names` are what the
    indices in a column `sensor` stand for.
    """

    def __init__(
        self,
        path: PathLike,
        kind: str,
        dimensions: int,
        *,
        origin: ArrayLike | None = None,
        compact: bool = False,
        columns: Sequence[str] | None = None,
        index_region: Box | None = None,
        dates: str = "",
        projection: str = "",
        sensor_names: Sequence[str] = (),
    ) -> None:
        self._texts, self._sensor_names = (dates, projection), sensor_names
        self._path, self._kind, self._compact, self._wanted = path, kind, compact, columns
        self._origin = np.zeros(dimensions) if origin is None or not compact else np.array(origin, np.float64)
        self._grid = None if index_region is None else CellGrid.over(index_region)
        self._times, self._offsets = array("d"), array("q", [0])
        self._whole_times = True
        self._held: list[Arrays] = []
        self._held_cells: list[NDArray[Any]] = []
        self._stored_rows = 0
        self._datasets: dict[str, h5py.Dataset] = {}
        self._types: dict[str, str] = {}
        self._empty = self._encode(Frame(0, np.empty((0, dimensions))))

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._file = stack.enter_context(create_file(self._path, self._kind))
            stack.push(self._finish)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *failure: Any) -> None:
        self._stack.__exit__(*failure)

    def declare(self, template: Frame) -> None:
        """Give the file the columns of this empty frame, even if no row is ever written."""
        self._empty = self._encode(template)

    def write(self, frame: Frame) -> None:
        """Add a frame. An empty one is recorded too."""
        if self._times and frame.time <= self._times[-1]:
            raise ValueError(f"frame {frame.time} was written after frame {self._times[-1]:g}")
        encoded = self._encode(frame)
        if self._grid:
            region, side = self._grid.region, self._grid.side
            order = order_by_cell(encoded["x"], encoded["y"], self._origin, region, side)
            encoded = {name: order.arrange(values) for name, values in encoded.items()}
            self._held_cells.append(order.starts)
        if len(frame):
            self._held.append(encoded)
        elif len(encoded) > len(self._empty):
            self._empty = encoded
        self._times.append(frame.time)
        self._whole_times &= isinstance(frame.time, int | np.integer)
        self._offsets.append(self._offsets[-1] + len(frame))
        held_frames = max(len(self._held), len(self._held_cells))
        if self._offsets[-1] - self._stored_rows >= CHUNK_ROWS or held_frames >= MAX_HELD_FRAMES:
            self._flush(growing=True)

    def _encode(self, frame: Frame) -> Arrays:
        if frame.position.shape[1] != len(self._origin):
            raise ValueError(f"frame {frame.time} is not {len(self._origin)}-D")
        real = np.float32 if self._compact else np.float64
        stored = {"f": real, "U": h5py.string_dtype(), "O": h5py.string_dtype()}
        axes = np.empty(frame.position.shape[::-1], real)
        encode(np.ascontiguousarray(frame.position, np.float64), self._origin, axes)
        encoded: Arrays = dict(zip(AXES, axes, strict=False))
        for name, values in frame.columns.items():
            if self._wanted is None or name in self._wanted:
                is_typed = not isinstance(values, np.ndarray)
                encoded[name] = (
                    values if is_typed else values.astype(stored.get(values.dtype.kind, values.dtype))
                )
        return encoded

    def _flush(self, growing: bool) -> None:
        if self._held_cells:
            self._append("cell_offset", np.stack(self._held_cells), growing, chunk_rows=16)
        if self._held:
            names = list(self._held[0])
            if not self._stored_rows:
                self._empty = {name: values.take(NO_ROWS) for name, values in self._held[0].items()}
            if any(part.keys() != self._empty.keys() for part in self._held):
                raise ValueError("every frame should have the same columns")
            for name in names:
                self._append_column(name, joined([part[name] for part in self._held]), growing)
        self._held, self._held_cells, self._stored_rows = [], [], self._offsets[-1]
        self._file.check()

    def _append_column(self, name: str, values: Any, growing: bool) -> None:
        if not isinstance(values, np.ndarray):
            from glmbx.io.columns.storage import stored, type_name  # Arrow would slow the start of every job

            self._types[name], (values, nulls) = type_name(values.type), stored(values)
            if values.dtype.kind == "O" and "\0" in "".join(values):
                raise InputError(f"{self._path}: HDF5 cannot hold the NUL characters in the column {name!r}")
            if nulls.any() and nulls_name(name) not in self._datasets:
                nulls = np.append(np.zeros(self._stored_rows, bool), nulls)
            if nulls.any() or nulls_name(name) in self._datasets:
                self._append(nulls_name(name), nulls, growing)
        else:
            values = values.astype(self._empty[name].dtype, copy=False)
        self._append(dataset_name(name), values, growing)

    def _append(self, name: str, values: NDArray[Any], growing: bool, chunk_rows: int = CHUNK_ROWS) -> None:
        dtype = h5py.string_dtype() if values.dtype.kind == "O" else values.dtype
        if name in self._datasets:
            dataset = self._datasets[name]
            dataset.resize(len(dataset) + len(values), axis=0)
            dataset[len(dataset) - len(values) :] = values
        elif growing:
            width = values.shape[1:]
            fill_time = "ifset" if values.dtype.kind == "O" else "never"
            layout = {"maxshape": (None, *width), "chunks": (chunk_rows, *width), "fill_time": fill_time}
            self._datasets[name] = self._file.create_dataset(name, data=values, dtype=dtype, **layout)
        else:
            self._file.create_dataset(name, data=values, dtype=dtype)

    def _finish(self, failed: type[BaseException] | None, _: object, __: TracebackType | None) -> None:
        if failed:
            return
        self._flush(growing=False)
        if not self._stored_rows:
            for name, values in self._empty.items():
                self._append_column(name, values, growing=False)
        times = np.array(self._times).astype(np.int64 if self._whole_times else np.float64)
        dtypes = {name: self._file[dataset_name(name)].dtype for name in self._empty}
        place = self._path, self._kind, self._origin, times, np.array(self._offsets)
        describe(
            self._file,
            Header(*place, dtypes, self._grid, *self._texts, list(self._sensor_names), self._types),
        )


def describe(file: NewFile, header: Header) -> None:
    """Write all but the rows."""
    file["frame"], file["offset"] = header.times, header.offsets
    file.attrs["origin"] = header.origin
    file.attrs["columns"] = np.array(list(header.dtypes)[len(header.origin) :], dtype=h5py.string_dtype())
    if header.grid:
        file.attrs.update(index_region=header.grid.region, index_side=header.grid.side)
    pattern, _, calendar = header.dates.partition("\n")
    texts = {"dates": pattern, "calendar": calendar, "projection": header.projection}
    texts["types"] = json.dumps(header.types) if header.types else ""
    file.attrs.update({name: text for name, text in texts.items() if text})
    if header.sensor_names:
        file.attrs["sensors"] = np.array(header.sensor_names, dtype=h5py.string_dtype())


def joined_header(reader: BlockReader, path: PathLike, dates: str, projection: str) -> Header:
    """Of one file with the rows of all the reader's blocks, which must have one layout."""
    parts = [header for header in reader.headers if len(header.times)]
    filled = [header for header in parts if header.rows]
    first = (filled or parts or reader.headers)[0]
    for header in filled:
        if header.dtypes != first.dtypes or not np.array_equal(header.origin, first.origin):
            raise InputError(f"{header.path}: its columns or origin differ from those of {first.path}")
    return replace(
        first,
        path=path,
        times=reader.times,
        offsets=np.concatenate([[0], np.cumsum(reader.counts)]),
        grid=first.grid if all(header.grid == first.grid for header in parts) else None,
        dates=dates or reader.dates,
        projection=projection or reader.projection,
        sensor_names=reader.sensor_names,
    )


def concatenate(paths: Sequence[PathLike], path: PathLike, dates: str = "", projection: str = "") -> None:
    """Join block files of one layout, given by rising time, into one file that needs none of them."""
    reader = BlockReader(paths)
    whole = joined_header(reader, path, dates, projection)
    with create_file(path, reader.kind) as file:
        shapes: dict[str, tuple[tuple[int, ...], np.dtype[Any]]]
        shapes = {dataset_name(name): ((whole.rows,), dtype) for name, dtype in whole.dtypes.items()}
        if whole.grid:
            shapes["cell_offset"] = ((len(whole.times), whole.grid.side**2 + 1), np.dtype(np.int32))
        for name, (shape, dtype) in shapes.items():
            target, end = file.create_dataset(name, shape, dtype), 0
            for header in reader.headers:
                if len(header.times) if name == "cell_offset" else header.rows:
                    for values in _pieces(header.path, name):
                        target[end : end + len(values)] = values
                        end += len(values)
                        file.check()
        describe(file, whole)


def _pieces(path: PathLike, name: str) -> Iterator[NDArray[Any]]:
    with open_file(path) as file:
        dataset = file[name]
        step = COPY_ROWS // math.prod(dataset.shape[1:])
        for begin in range(0, len(dataset), step):
            yield dataset[begin : begin + step]
