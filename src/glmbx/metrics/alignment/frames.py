"""Numbering the frames of the truth and the tracks alike, however their times are written."""

import copy
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from glmbx.config.reading import Reading
from glmbx.core.clock import Clock, Time
from glmbx.core.frame import Frame, Recording

Side = Literal["truth", "tracks"]

# Two tables' times are one frame if they differ by less than this share of the intervals beside them.
MOST_OFFSET = 1 / 3


class Alignment:
    """The frames that either table lists. A tick is a frame's number among all, empty ones included."""

    def __init__(self, truth: Recording, tracks: Recording, reading: Reading) -> None:
        self._tables: dict[Side, Recording] = {"truth": truth, "tracks": tracks}
        track_times = snapped_times(tracks, truth, reading.time_tolerance)
        self.snapped = int(np.count_nonzero(track_times != tracks.times))
        times = np.union1d(truth.times, track_times)
        self.times: NDArray[Any] = times if (times % 1).any() else times.astype(np.int64)
        self._places: dict[Side, NDArray[Any]] = {}
        self.counts: dict[Side, NDArray[Any]] = {}
        for side, own in zip(self._tables, (truth.times, track_times), strict=True):
            self._places[side] = np.full(len(times), -1)
            self._places[side][np.searchsorted(times, own)] = np.arange(len(own))
            self.counts[side] = np.append(self._tables[side].counts, 0)[self._places[side]]
        self._clock = Clock.of(times, np.maximum(*self.counts.values()), reading.skipped_frames)
        self.ticks = np.arange(len(times))
        if self._clock.regular and self._clock.skipped == "empty":
            self.ticks[1:] = np.cumsum(np.maximum(np.round(np.diff(times) / self._clock.step), 1).astype(int))

    def __len__(self) -> int:
        return len(self.times)

    def lists(self, side: Side) -> NDArray[np.bool_]:
        """Which frames a table has, with or without rows."""
        return self._places[side] >= 0

    def only(self, kept: NDArray[np.bool_]) -> "Alignment":
        """As if no other frame had been recorded."""
        part = copy.copy(self)
        part.times, part.ticks = self.times[kept], np.arange(np.count_nonzero(kept))
        part._places = {side: places[kept] for side, places in self._places.items()}
        part.counts = {side: counts[kept] for side, counts in self.counts.items()}
        return part

    def frames(self, side: Side, begin: int, end: int) -> Iterator[Frame]:
        """A table's frames from the index `begin` up to `end`, each with its tick for a time."""
        table, places = self._tables[side], self._places[side][begin:end]
        ticks = dict(
            zip(places[places >= 0].tolist(), self.ticks[begin:end][places >= 0].tolist(), strict=True)
        )
        if ticks:
            first, last = min(ticks), max(ticks)
            frames = table.between(table.times[first], table.times[last])
            for place, frame in enumerate(frames, first):
                if place in ticks:
                    yield Frame(ticks[place], frame.position, frame.columns)

    def time_of(self, tick: int) -> Time:
        index = int(np.searchsorted(self.ticks, tick, side="right")) - 1
        earlier, *later = self.times[index : index + 2].tolist()
        number = tick - int(self.ticks[index])
        return self._clock.time_of_empty_frame(earlier, later[0], number) if number else earlier


def snapped_times(table: Recording, other: Recording, tolerance: float | None) -> NDArray[Any]:
    """The table's times, each replaced by the other's if they differ only by rounding or stamping."""
    if not len(other.times) or np.isin(table.times, other.times).all():
        return table.times
    nearest = _nearest(table.times, other.times)
    mutual = _nearest(other.times, table.times)[nearest] == np.arange(len(table.times))
    offsets = np.abs(other.times[nearest] - table.times)
    if tolerance is not None:
        close = offsets <= tolerance + (2 * np.spacing(np.abs(table.times) + 0.0) if tolerance else 0)
    else:
        room = np.minimum(_room(table), _room(other)[nearest])
        close = np.where(np.isinf(room), offsets <= 1e-12 * np.abs(table.times), offsets < MOST_OFFSET * room)
    return np.where(mutual & close, other.times[nearest], table.times)


def _nearest(times: NDArray[Any], others: NDArray[Any]) -> NDArray[Any]:
    return np.searchsorted(others[:-1] + np.diff(others) / 2, times)


def _room(table: Recording) -> NDArray[Any]:
    """The time from each frame to the nearest other, which may be an empty one."""
    intervals = np.diff(table.times.astype(float), prepend=-np.inf, append=np.inf)
    step = Clock.of(table.times, table.counts).step if len(table.times) > 1 else np.inf
    return np.minimum(np.minimum(intervals[1:], intervals[:-1]), step)
