"""One frame of a table: the unit in which every stage streams."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

AXES = ("x", "y", "z")
VELOCITIES = ("vx", "vy", "vz")
NO_ROWS = np.empty(0, np.intp)

Floats = NDArray[np.float64]
Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Frame:
    """The rows of detections, truth or tracks that share a time.

    `time` is an int when every time in the table is whole; frames that the table skips are then empty ones.
    `position` has a column for each of 1 to 3 axes. `columns` holds the rest, one value a row: `row` for
    detections; `track` for truth; `track`, velocities, `existence` and `detection` for tracks. The columns
    that a user's table brings along are Arrow's arrays, and not NumPy's, so that they keep their types.
    """

    time: int | float
    position: Floats
    columns: Arrays = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.position)

    def take(self, rows: NDArray[Any]) -> "Frame":
        """The rows picked by a mask or by indices."""
        indices = np.flatnonzero(rows) if rows.dtype == bool else rows
        columns = {name: values.take(indices) for name, values in self.columns.items()}
        return Frame(self.time, self.position.take(indices, axis=0), columns)

    def places_of(self, data_rows: NDArray[Any]) -> NDArray[np.intp]:
        """Of the detections that a track's column `detection` names. All must be in this frame."""
        own = self.columns["row"] if "row" in self.columns else np.arange(len(self))
        order = own.argsort()
        return order[np.searchsorted(own, data_rows, sorter=order)]

    def positions_of(self, data_rows: NDArray[Any]) -> Floats:
        return self.position[self.places_of(data_rows)]


class Recording(NamedTuple):
    """A table's rising times, its rows at each, and a reader of the frames with start <= time < stop."""

    times: NDArray[Any]
    counts: NDArray[np.int64]
    frames: Callable[[float, float], Iterator[Frame]]

    def between(self, first: float, last: float) -> Iterator[Frame]:
        """With both ends."""
        return self.frames(first, math.nextafter(last, math.inf))

    def mapped(self, change: Callable[[Frame], Frame]) -> "Recording":
        return self._replace(frames=lambda start, stop: map(change, self.frames(start, stop)))


def side_by_side(
    tracks: Iterable[Frame], detections: Iterable[Frame]
) -> Iterator[tuple[Frame, Frame | None]]:
    """Each frame of tracks, with the detections of its time if there are any."""
    waiting = filter(len, detections)
    seen = next(waiting, None)
    for frame in tracks:
        while seen is not None and seen.time < frame.time:
            seen = next(waiting, None)
        yield frame, seen if seen is not None and seen.time == frame.time else None


def named_apart(states: Sequence[Arrays], prefix: str) -> Arrays:
    """The arrays of several parts as one set, for a checkpoint."""
    return {f"{prefix}{k}:{name}": values for k, state in enumerate(states) for name, values in state.items()}


def parts_of(state: Arrays, prefix: str) -> list[Arrays]:
    """Undo `named_apart`."""
    parts: dict[int, Arrays] = {}
    for key, values in state.items():
        head, _, name = key.partition(":")
        if name and head.startswith(prefix):
            parts.setdefault(int(head.removeprefix(prefix)), {})[name] = values
    return [parts[index] for index in sorted(parts)]


def joined(parts: Sequence[Any]) -> Any:
    """The parts of one column, end to end."""
    if len(parts) == 1:
        return parts[0]
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts)
    import pyarrow as pa  # it would slow the start of every job

    return pa.concat_arrays(parts)


def stack(frames: Sequence[Frame]) -> Frame:
    """The rows of frames that share a time, with the columns of the first."""
    columns = {name: joined([frame.columns[name] for frame in frames]) for name in frames[0].columns}
    return Frame(frames[0].time, np.concatenate([frame.position for frame in frames]), columns)
