"""Blocks whose rows are written straight to where the whole table's file will have them.

Each block is a small file of its own, whose datasets are HDF5's external storage in one shared file of rows.
At the end that file gets its metadata, in the gaps that were left for it. HDF5 chooses the places: it lays
out a sparse file of the same shape. No job overwrites what another wrote, so the blocks can be written
in any order or at once, and any job can be killed and run again.
"""

import hashlib
import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import compress, pairwise
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Arrays
from glmbx.errors import InputError
from glmbx.files.atomic import atomic_path, flush, flushing
from glmbx.io.formats.blocks.header import Header, dataset_name
from glmbx.io.formats.blocks.reader import BlockReader
from glmbx.io.formats.blocks.writer import concatenate, describe, joined_header
from glmbx.io.formats.hdf5 import NewFile, create_file, open_file

Extents = list[tuple[int, int]]
"""Runs of bytes: the start and the length of each."""
Places = dict[str, Extents]

# The last chunk of each column is partly waste, and each costs a little to lay out.
CHUNKS_A_COLUMN, FEWEST_CHUNK_ROWS, MOST_CHUNK_ROWS = 1000, 1 << 10, 1 << 20


class Room(NamedTuple):
    """What is reserved for a block in the shared file."""

    places: Places
    """Empty if the block holds its rows itself."""
    counts: list[int]
    """The rows of each block up to this one."""
    digest: str
    """Of the places of all those."""


@dataclass(frozen=True)
class SharedRows:
    path: Path
    expected_rows: float

    def reserve(self, block: Header, previous: Room | None) -> Room:
        """Find the places of a block's rows, after those of the block before. The first starts the file."""
        if previous is None:
            self.path.unlink(missing_ok=True)  # it may also be an earlier run's result
            self.path.touch()
        _, counts, digest = previous or Room({}, [], _digest([]))
        counts = [*counts, block.rows]
        if not block.rows:
            return Room({}, counts, digest)
        # HDF5 keeps text in a heap of its own, so such a block holds its rows itself.
        if not any(dtype.hasobject for dtype in block.dtypes.values()):
            with self._scratch() as scratch, create_file(scratch, block.kind) as file:
                laid_out = self._lay_out(file, block.dtypes, counts)
            if _digest(laid_out[:-1]) == digest:
                return Room(laid_out[-1], counts, _digest(laid_out))
        return Room({}, counts, "")

    def write_block(self, block: Header, parts: Iterable[Arrays], places: Places) -> None:
        """Write the file that `block` describes, from the stored values of its rows, part after part."""
        self._check_whole([])
        with create_file(block.path, block.kind) as file, open(self.path, "r+b") as rows, flushing(self.path):
            columns = {name: self._column(file, rows, block, name, places) for name in block.dtypes}
            end = 0
            for part in parts:
                begin, end = end, end + len(part["x"])
                for name, column in columns.items():
                    column[begin:end] = part[name].astype(block.dtypes[name], copy=False)
                file.check()
            if end != block.rows:
                raise ValueError(f"the block should have {block.rows} rows, not {end}")
            rows.flush()
            flush(self.path)
            describe(file, block)

    def assemble(self, blocks: Sequence[Path], path: Path, dates: str, projection: str) -> None:
        """Make one file that needs none of the blocks. Where that cannot be done in place, copy them."""
        reader = BlockReader(blocks)
        stored = list(map(_stored_places, reader.headers))
        self._check_whole(stored)
        are_in_place = any(stored) and all(compress(stored, (header.rows for header in reader.headers)))
        if not (are_in_place and self._complete(reader, stored, dates, projection) and self._link(path)):
            concatenate(blocks, path, dates, projection)

    def _complete(self, reader: BlockReader, stored: list[Places], dates: str, projection: str) -> bool:
        """Copy the metadata from a sparse file, if that has its rows in the same places."""
        whole = joined_header(reader, self.path, dates, projection)
        with self._scratch() as scratch:
            with create_file(scratch, whole.kind) as file:
                if self._lay_out(file, whole.dtypes, [header.rows for header in reader.headers]) != stored:
                    return False
                describe(file, whole)
                chunks = sorted(chunk for name in whole.dtypes for chunk in _chunks(file[dataset_name(name)]))
            size = scratch.stat().st_size
            with open(scratch, "rb") as metadata, open(self.path, "r+b") as rows:
                begin = 0
                for start, length in [*chunks, (size, 0)]:
                    metadata.seek(begin)
                    rows.seek(begin)
                    rows.write(metadata.read(start - begin))
                    begin = start + length
                rows.truncate(size)
        flush(self.path)
        return True

    def _link(self, path: Path) -> bool:
        """A second name, since jobs may still be reading the blocks. Some file systems have none."""
        try:
            with atomic_path(path) as temporary:
                temporary.unlink()
                os.link(self.path, temporary)
        except OSError:
            return False
        return True

    def _lay_out(self, file: NewFile, dtypes: dict[str, np.dtype[Any]], counts: list[int]) -> list[Places]:
        """Make room for each block in turn, so that later ones move no earlier rows. Returns their places."""
        chunk_rows = int(np.clip(self.expected_rows / CHUNKS_A_COLUMN, FEWEST_CHUNK_ROWS, MOST_CHUNK_ROWS))
        datasets = {name: _unfilled(file, name, dtype, chunk_rows) for name, dtype in dtypes.items()}
        edges = np.cumsum([0, *counts]).tolist()
        for rows in edges[1:]:
            for dataset in datasets.values():
                dataset.resize(rows, axis=0)
        columns = {name: _joined(_chunks(dataset)) for name, dataset in datasets.items()}
        return [
            {
                name: _part(columns[name], begin * dtype.itemsize, end * dtype.itemsize)
                for name, dtype in dtypes.items()
                if end > begin
            }
            for begin, end in pairwise(edges)
        ]

    def _column(self, file: NewFile, rows: BinaryIO, block: Header, name: str, places: Places) -> Any:
        external = [(self.path, *extent) for extent in places.get(name, ())] or None
        dataset = file.create_dataset(
            dataset_name(name), (block.rows,), block.dtypes[name], external=external
        )
        return _ExternalColumn(rows, places[name]) if external else dataset

    def _check_whole(self, stored: Sequence[Places]) -> None:
        """HDF5 would read missing rows as zeros."""
        ends = (sum(own[-1]) for places in stored for own in places.values())
        # Only opening a file makes a network file system look up its present size.
        with suppress(FileNotFoundError), open(self.path, "rb") as rows:
            if rows.seek(0, os.SEEK_END) >= max(ends, default=0):
                return
        raise InputError(f"{self.path}: rows are missing; delete {self.path.parent} to make them again")

    @contextmanager
    def _scratch(self) -> Iterator[Path]:
        with tempfile.NamedTemporaryFile(dir=self.path.parent, prefix=".", suffix=".part.h5") as scratch:
            yield Path(scratch.name)


@dataclass(frozen=True)
class _ExternalColumn:
    """Writes without HDF5, which would hide the cause of a failure."""

    rows: BinaryIO
    extents: Extents

    def __setitem__(self, span: slice, values: NDArray[Any]) -> None:
        remaining = np.ascontiguousarray(values).view(np.uint8).data
        for start, length in _part(self.extents, span.start * values.itemsize, span.stop * values.itemsize):
            self.rows.seek(start)
            self.rows.write(remaining[:length])
            remaining = remaining[length:]


def _unfilled(file: NewFile, name: str, dtype: np.dtype[Any], chunk_rows: int) -> h5py.Dataset:
    """A dataset that takes room as it grows, but writes nothing there."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    layout = {"maxshape": (None,), "chunks": (chunk_rows,), "fill_time": "never", "dcpl": properties}
    return file.create_dataset(dataset_name(name), (0,), dtype, **layout)


def _chunks(dataset: h5py.Dataset) -> Extents:
    found: list[Any] = []
    dataset.id.chunk_iter(found.append)
    return [(chunk.byte_offset, chunk.size) for chunk in sorted(found, key=lambda chunk: chunk.chunk_offset)]


def _joined(extents: Extents) -> Extents:
    runs: Extents = []
    for start, length in extents:
        if runs and sum(runs[-1]) == start:
            runs[-1] = (runs[-1][0], runs[-1][1] + length)
        else:
            runs.append((start, length))
    return runs


def _part(extents: Extents, begin: int, end: int) -> Extents:
    """Where the bytes from `begin` up to `end` lie, of all that the extents hold."""
    part, passed = [], 0
    for start, length in extents:
        low, high = max(begin - passed, 0), min(end - passed, length)
        if low < high:
            part.append((start + low, high - low))
        passed += length
    return part


def _digest(blocks: Sequence[Places]) -> str:
    return hashlib.sha256(repr([places for places in blocks if places]).encode()).hexdigest()


def _stored_places(block: Header) -> Places:
    with open_file(block.path) as file:
        lists = {name: file[dataset_name(name)].external for name in block.dtypes}
    return {name: [(start, length) for _, start, length in own] for name, own in lists.items() if own}
