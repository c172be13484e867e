"""Sorting rows by time in bounded memory. Arrow sorts only what memory holds."""

import bisect
import io
import tempfile
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from glmbx.errors import InputError
from glmbx.files.scratch import needing_room
from glmbx.io.formats.blocks.reader import batches

IN_MEMORY_BYTES = 32 << 20
BATCH_ROWS = 1 << 18
MAX_FRAMES = 10**7
BATCH_BYTES = 64 << 20
# The other columns of a run are stored in pieces of so many rows, so that a part can be read alone.
PIECE_ROWS = 1 << 12


class Scratch:
    """Bytes that are appended and read back, in memory while they are few and then in a temporary file."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115

    def append(self, data: Any) -> int:
        """Return where the data starts."""
        start = self._file.seek(0, io.SEEK_END)
        with needing_room("sorting a table"):
            self._file.write(data)
            self._file.flush()
        return start

    def read(self, start: int, size: int) -> bytes:
        self._file.seek(start)
        return self._file.read(size)

    def close(self) -> None:
        self._file.close()


class Records(NamedTuple):
    numbers: NDArray[Any]
    """Of a structured type."""
    others: list[pa.Array]


class _Run(NamedTuple):
    places: range
    """Of its records in the scratch file."""
    earliest: float
    latest: float
    pieces: list[tuple[int, int]]
    """The start and the size of each piece of its other columns."""


class SortedRows:
    """Takes rows in any order and gives them back by time, in their order of arrival.

    Each chunk is stored as a sorted run. A batch of frames is gathered from every run by bisection.
    `fields` start with the float64 `frame`.
    """

    def __init__(self, fields: list[Any], scratch: Scratch, source: str) -> None:
        self.dtype, self._scratch, self._source = np.dtype(fields), scratch, source
        self._runs: list[_Run] = []
        self.times: NDArray[np.float64] = np.empty(0)
        self.counts: NDArray[np.int64] = np.empty(0, np.int64)

    def add(self, records: NDArray[Any], others: list[pa.Array], kept: NDArray[np.bool_]) -> None:
        """`others` are further columns, of any types."""
        rows = np.flatnonzero(kept)
        rows = rows[np.argsort(records["frame"][rows], kind="stable")]
        if not len(rows):
            return
        records = records.take(rows)
        start = self._scratch.append(records.view(np.uint8))
        parts = np.split(rows, range(PIECE_ROWS, len(rows), PIECE_ROWS)) if others else []
        pieces = [self._stored([values.take(part) for values in others]) for part in parts]
        firsts = np.flatnonzero(np.diff(records["frame"], prepend=np.nan))
        times, counts = records["frame"][firsts], np.diff(firsts, append=len(rows))
        places = range(start, start + records.nbytes, records.itemsize)
        self._runs.append(_Run(places, times[0], times[-1], pieces))
        self.times, merged = np.unique(np.concatenate([self.times, times]), return_inverse=True)
        self.counts = np.bincount(merged, np.concatenate([self.counts, counts])).astype(np.int64)
        if len(self.times) > MAX_FRAMES:
            raise InputError(f"{self._source}: more than the limit of {MAX_FRAMES:,} frames")

    def batches(self, wanted: range) -> Iterator[range]:
        """Runs of the frames `times[wanted]` that fit in memory together."""
        offsets = np.concatenate([[0], np.cumsum(self.counts)])
        other_bytes = sum(size for run in self._runs for _, size in run.pieces)
        return batches(
            offsets, wanted, min(BATCH_ROWS, BATCH_BYTES * int(offsets[-1]) // max(other_bytes, 1))
        )

    def between(self, first: float, last: float) -> Records:
        """The rows from one of its times to another, both included, by rising time."""
        parts, tables = [], []
        for run in self._runs:
            if run.earliest <= last and first <= run.latest:
                begin = bisect.bisect_left(run.places, first, key=self._time_at)
                end = bisect.bisect_right(run.places, last, key=self._time_at)
                size = run.places.step
                parts.append(self._scratch.read(run.places.start + begin * size, (end - begin) * size))
                tables += [self._others(run, begin, end)] if run.pieces and begin < end else []
        records = np.frombuffer(b"".join(parts), self.dtype)
        others = [values.combine_chunks() for values in pa.concat_tables(tables).columns] if tables else []
        if (np.diff(records["frame"]) >= 0).all():
            return Records(records, others)
        order = np.argsort(records["frame"], kind="stable")
        return Records(records.take(order), [values.take(order) for values in others])

    def _stored(self, columns: list[pa.Array]) -> tuple[int, int]:
        batch, sink = pa.record_batch(columns, list(map(str, range(len(columns))))), pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, batch.schema) as stream:
            stream.write(batch)
        piece = sink.getvalue()
        return self._scratch.append(piece), len(piece)

    def _others(self, run: _Run, begin: int, end: int) -> pa.Table:
        pieces = run.pieces[begin // PIECE_ROWS : -(-end // PIECE_ROWS)]
        tables = [pa.ipc.open_stream(self._scratch.read(*piece)).read_all() for piece in pieces]
        return pa.concat_tables(tables).slice(begin % PIECE_ROWS, end - begin)

    def _time_at(self, place: int) -> float:
        return float(np.frombuffer(self._scratch.read(place, 8))[0])
