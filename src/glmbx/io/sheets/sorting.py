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
from glmbx.io.blocks.reader import batches

IN_MEMORY_BYTES = 32 << 20
BATCH_ROWS = 1 << 18
MAX_FRAMES = 10**7
# Where a row's text is in the scratch file, and the size of each cell. No column has such a name.
START, SIZES = "<start>", "<sizes>"


class Scratch:
    """Bytes that are appended and read back, in memory while they are few and then in a temporary file."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115

    def append(self, data: Any) -> int:
        """Return where the data starts."""
        start = self._file.seek(0, io.SEEK_END)
        try:
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            reason = f"{error.strerror} while sorting a table; set TMPDIR to a folder with more room"
            raise OSError(error.errno, reason, tempfile.gettempdir()) from error
        return start

    def read(self, start: int, size: int) -> bytes:
        self._file.seek(start)
        return self._file.read(size)

    def close(self) -> None:
        self._file.close()


class Records(NamedTuple):
    numbers: NDArray[Any]
    """Of a structured type."""
    text: NDArray[np.object_]
    """A row of cells for each."""


class SortedRows:
    """Takes rows in any order and gives them back a frame at a time, in their order of arrival.

    Each chunk is stored as a sorted run. A batch of frames is gathered from every run by bisection.
    `fields` start with the float64 `frame`. Each row also has so many cells of text.
    """

    def __init__(self, fields: list[Any], text_cells: int, scratch: Scratch, source: str) -> None:
        self.dtype = np.dtype(fields + [(START, "i8"), (SIZES, "i8", (text_cells,))] * bool(text_cells))
        self._text_cells, self._scratch, self._source = text_cells, scratch, source
        self._runs: list[tuple[range, float, float]] = []
        self.times: NDArray[np.float64] = np.empty(0)
        self.counts: NDArray[np.int64] = np.empty(0, np.int64)

    def add(self, records: NDArray[Any], text: list[pa.Array], kept: NDArray[np.bool_]) -> None:
        """`text` has a column of large strings for each cell."""
        rows = np.flatnonzero(kept)
        rows = rows[np.argsort(records["frame"][rows], kind="stable")]
        if not len(rows):
            return
        cells = (rows[:, None] + len(records) * np.arange(len(text))).ravel()
        records = records.take(rows)
        if text:
            _, offsets, characters = pa.concat_arrays(text).take(cells).buffers()
            offsets = np.frombuffer(offsets, np.int64, len(cells) + 1)
            records[SIZES] = np.diff(offsets).reshape(len(rows), -1)
            records[START] = self._scratch.append(characters[: offsets[-1]]) + offsets[: -1 : len(text)]
        start = self._scratch.append(records.view(np.uint8))
        firsts = np.flatnonzero(np.diff(records["frame"], prepend=np.nan))
        times, counts = records["frame"][firsts], np.diff(firsts, append=len(rows))
        self._runs.append((range(start, start + records.nbytes, records.itemsize), times[0], times[-1]))
        self.times, merged = np.unique(np.concatenate([self.times, times]), return_inverse=True)
        self.counts = np.bincount(merged, np.concatenate([self.counts, counts])).astype(np.int64)
        if len(self.times) > MAX_FRAMES:
            raise InputError(f"{self._source}: more than the limit of {MAX_FRAMES:,} frames")

    def frames(self, wanted: range) -> Iterator[Records]:
        """The rows of each of `times[wanted]`."""
        offsets = np.concatenate([[0], np.cumsum(self.counts)])
        for batch in batches(offsets, wanted, BATCH_ROWS):
            rows = self.between(self.times[batch.start], self.times[batch.stop - 1])
            cuts = offsets[batch.start + 1 : batch.stop] - offsets[batch.start]
            yield from map(Records, np.split(rows.numbers, cuts), np.split(rows.text, cuts))

    def between(self, first: float, last: float) -> Records:
        """The rows from one time to another, both included, by rising time."""
        parts = []
        for places, earliest, latest in self._runs:
            if earliest <= last and first <= latest:
                begin = bisect.bisect_left(places, first, key=self._time_at)
                end = bisect.bisect_right(places, last, key=self._time_at)
                parts.append(
                    self._scratch.read(places.start + begin * places.step, (end - begin) * places.step)
                )
        records = np.frombuffer(b"".join(parts), self.dtype)
        text = self._text_of(parts, records) if self._text_cells else np.empty((len(records), 0), object)
        if (np.diff(records["frame"]) >= 0).all():
            return Records(records, text)
        order = np.argsort(records["frame"], kind="stable")
        return Records(records.take(order), text[order])

    def _text_of(self, parts: list[bytes], records: NDArray[Any]) -> NDArray[np.object_]:
        runs = (np.frombuffer(part, self.dtype) for part in parts if part)
        characters = b"".join(self._scratch.read(run[START][0], run[SIZES].sum()) for run in runs)
        offsets = np.concatenate([[0], records[SIZES].cumsum()])
        buffers = pa.py_buffer(offsets), pa.py_buffer(characters)
        cells = pa.LargeStringArray.from_buffers(len(offsets) - 1, *buffers)
        return cells.to_numpy(zero_copy_only=False).reshape(-1, self._text_cells)

    def _time_at(self, place: int) -> float:
        return float(np.frombuffer(self._scratch.read(place, 8))[0])
