"""Tracking the rows of each group apart: wells, cameras or classes."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from glmbx.core.attributes import GROUP
from glmbx.core.frame import Arrays, Frame, named_apart, part_of
from glmbx.core.ids import ID_COLUMNS, check_track_limit, interleaved
from glmbx.tracking.stream import TrackStream


@dataclass(frozen=True)
class Groups:
    column: str
    """Its name in the tracks."""
    values: Any
    """An Arrow array, with the value of each group."""

    def named(self, tracks: Frame) -> Frame:
        """With the value of each row's group in place of its number."""
        columns = {
            self.column if name == GROUP else name: self.values.take(values) if name == GROUP else values
            for name, values in tracks.columns.items()
        }
        return Frame(tracks.time, tracks.position, columns)


class GroupedStream:
    """As a `TrackStream`, with one for each group. Track n of group g has the id n * groups + g.

    The tracks have the column GROUP, as the detections do.
    """

    def __init__(self, make_stream: Callable[[], TrackStream], groups: int) -> None:
        self._streams = [make_stream() for _ in range(groups)]
        self.template = self._merged([stream.template for stream in self._streams])

    def push(self, frame: Frame, scanned: Collection[int] = ()) -> tuple[list[Frame], list[Frame]]:
        codes = frame.columns.get(GROUP, np.empty(0, np.intp))
        order = codes.argsort(kind="stable")
        parts = np.split(order, codes[order].searchsorted(np.arange(1, len(self._streams))))
        if self._streams[0].glmb.model.sensors:  # one that saw only other groups has scanned this one too
            scanned = {*scanned, *np.unique(frame.columns.get("sensor", [])).tolist()}
        pushed = [
            stream.push(frame.take(rows), scanned) for stream, rows in zip(self._streams, parts, strict=True)
        ]
        filtered, smoothed = zip(*pushed, strict=True)
        return self._in_step(filtered), self._in_step(smoothed)

    def finish(self) -> list[Frame]:
        return self._in_step([stream.finish() for stream in self._streams])

    def warn(self) -> None:
        for stream in self._streams:
            stream.warn()

    def state(self) -> Arrays:
        return named_apart([stream.state() for stream in self._streams], "group")

    def restore(self, state: Arrays) -> None:
        for index, stream in enumerate(self._streams):
            stream.restore(part_of(state, "group", index))

    def _in_step(self, outputs: Sequence[list[Frame]]) -> list[Frame]:
        return [self._merged(frames) for frames in zip(*outputs, strict=True)]

    def _merged(self, frames: Sequence[Frame]) -> Frame:
        merged = interleaved(frames)
        check_track_limit(merged.columns["track"].max(initial=0), ": track fewer groups at a time")
        added = {name: merged.columns[name].astype(np.int32) for name in ID_COLUMNS if name in merged.columns}
        added[GROUP] = added["track"] % len(frames)
        return Frame(merged.time, merged.position, merged.columns | added)


def stream_for(groups: int, make_stream: Callable[[], TrackStream]) -> TrackStream | GroupedStream:
    return GroupedStream(make_stream, groups) if groups else make_stream()
