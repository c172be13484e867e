"""Tracking the rows of each group apart: wells, cameras or classes."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from glmbx.core.attributes import GROUP
from glmbx.core.frame import NO_ROWS, Arrays, Frame, named_apart, parts_of, stack
from glmbx.core.ids import ID_COLUMNS, check_track_limit, spread_ids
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
    """As a `TrackStream`, with one for each group that has anything to follow.

    Track n of group g has the id n * groups + g. The tracks have the column GROUP, as the detections do.
    One more stream is shown only empty frames. A group starts from its state, and returns to it when all its
    tracks have ended, which forgets what it had learned.
    """

    def __init__(self, make_stream: Callable[[], TrackStream], groups: int) -> None:
        self._make_stream, self._idle = make_stream, make_stream()
        self._active: dict[int, TrackStream] = {}
        self._spare: list[TrackStream] = []
        self._track_counts = np.zeros((groups, 2), np.int64)
        self.glmb = self._idle.glmb
        self.glmb.tally = None
        self.template = self._merged([self._idle.template], [])

    def push(self, frame: Frame, scanned: Collection[int] = ()) -> tuple[list[Frame], list[Frame]]:
        codes = frame.columns.get(GROUP, NO_ROWS)
        order = codes.argsort(kind="stable")
        present, firsts = np.unique(codes[order], return_index=True)
        parts = dict(zip(present.tolist(), np.split(order, firsts[1:]), strict=False))
        if self.glmb.model.sensors:  # one that saw only other groups has scanned this one too
            scanned = {*scanned, *np.unique(frame.columns.get("sensor", [])).tolist()}
        if starting := [group for group in parts if group not in self._active]:
            state = self._idle.state()
            for group in starting:
                self._start(group, state).track_counts = self._track_counts[group].tolist()
        groups, empty = sorted(self._active), frame.take(NO_ROWS)
        pushed = [self._idle.push(empty, scanned)]
        pushed += [
            self._active[g].push(frame.take(parts[g]) if g in parts else empty, scanned) for g in groups
        ]
        for group in groups:
            if group not in parts and self._active[group].knows_no_more_than(self._idle):
                self._retire(group)
        filtered, smoothed = zip(*pushed, strict=True)
        return self._in_step(filtered, groups), self._in_step(smoothed, groups)

    def finish(self) -> list[Frame]:
        groups = sorted(self._active)
        return self._in_step([self._idle.finish(), *(self._active[g].finish() for g in groups)], groups)

    def warn(self) -> None:
        for stream in self._active.values():
            stream.warn()

    def state(self) -> Arrays:
        groups = sorted(self._active)
        own = {"active_groups": np.array(groups, np.int64), "track_counts": self._track_counts.copy()}
        return own | named_apart([self._idle.state(), *(self._active[g].state() for g in groups)], "group")

    def restore(self, state: Arrays) -> None:
        idle, *parts = parts_of(state, "group")
        self._idle.restore(idle)
        self._active, self._track_counts = {}, state["track_counts"].copy()
        for group, part in zip(state["active_groups"].tolist(), parts, strict=True):
            self._start(group, part)

    def _start(self, group: int, state: Arrays) -> TrackStream:
        stream = self._active[group] = self._spare.pop() if self._spare else self._make_stream()
        stream.restore(state)
        return stream

    def _retire(self, group: int) -> None:
        stream = self._active.pop(group)
        stream.warn()
        self._track_counts[group] = stream.track_counts
        self._spare.append(stream)

    def _in_step(self, outputs: Sequence[list[Frame]], groups: list[int]) -> list[Frame]:
        return [self._merged(frames, groups) for frames in zip(*outputs, strict=True)]

    def _merged(self, frames: Sequence[Frame], groups: list[int]) -> Frame:
        """The first frame is the idle stream's, which gives only the time and the columns."""
        codes = np.repeat(np.array(groups, np.int32), [len(frame) for frame in frames[1:]])
        merged = spread_ids(stack(frames[1:] or [frames[0].take(NO_ROWS)]), len(self._track_counts), codes)
        check_track_limit(merged.columns["track"].max(initial=0), ": track fewer groups at a time")
        added = {name: merged.columns[name].astype(np.int32) for name in ID_COLUMNS if name in merged.columns}
        return Frame(merged.time, merged.position, merged.columns | added | {GROUP: codes})


def stream_for(groups: int, make_stream: Callable[[], TrackStream]) -> TrackStream | GroupedStream:
    return GroupedStream(make_stream, groups) if groups else make_stream()
