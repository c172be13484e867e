"""Frames that are made once and read again, in bounded memory."""

import tempfile
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from glmbx.core.frame import Frame
from glmbx.files.scratch import needing_room

HELD_BYTES = 1 << 26
# Python's own objects for one array take about so much.
ARRAY_BYTES = 200


class Spool:
    """The first reading takes the frames from `source`, and must be finished before the next begins.

    Those beyond HELD_BYTES go to a temporary file that has no name. All must have the same columns.
    """

    def __init__(self, source: Iterator[Frame]) -> None:
        self._source: Iterator[Frame] | None = source
        self._held: list[Frame] = []
        self._spilled: list[tuple[int | float, int]] = []
        self._file: BinaryIO | None = None

    def frames(self) -> Iterator[Frame]:
        source, self._source = self._source, None
        return self._replayed() if source is None else self._recorded(source)

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _recorded(self, source: Iterator[Frame]) -> Iterator[Frame]:
        size = 0
        for frame in source:
            if size < HELD_BYTES:
                self._held.append(frame)
                size += sum(own.nbytes + ARRAY_BYTES for own in (frame.position, *frame.columns.values()))
            else:
                self._spill(frame)
            yield frame

    def _spill(self, frame: Frame) -> None:
        like = self._held[-1]
        with needing_room("keeping the tracks until they are joined"):
            self._file = self._file or tempfile.TemporaryFile(prefix="glmbx-")  # noqa: SIM115
            self._file.write(np.ascontiguousarray(frame.position, float).data)
            for name, values in like.columns.items():
                self._file.write(np.ascontiguousarray(frame.columns[name], values.dtype).data)
            self._file.flush()
        self._spilled.append((frame.time, len(frame)))

    def _replayed(self) -> Iterator[Frame]:
        yield from self._held
        if self._file:
            self._file.seek(0)
        for time, rows in self._spilled:
            like = self._held[-1]
            position = self._read(np.empty((rows, like.position.shape[1])))
            yield Frame(
                time, position, {k: self._read(np.empty(rows, v.dtype)) for k, v in like.columns.items()}
            )

    def _read(self, values: np.ndarray) -> np.ndarray:
        assert self._file
        self._file.readinto(values.reshape(-1).view(np.uint8))  # type: ignore[attr-defined]
        return values
