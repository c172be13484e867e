"""Frames of detections in, frames of filtered and smoothed tracks out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glmbx.config.filter import Filter
from glmbx.config.model import Model
from glmbx.errors import InputError
from glmbx.frame import Arrays, Frame
from glmbx.tracking.smoother import Smoother, track_frame
from glmbx.tracking.tracker import Tracker

# Frames that a table skips are empty ones. Past this many in a row, every track has ended.
LONGEST_GAP = 200


class TrackStream:
    """Streams that are pushed the same times hand out the same times, whatever the detections."""

    def __init__(
        self,
        model: Model,
        filter: Filter | None = None,
        *,
        smooth: bool = False,
        threads: int | None = None,
        seed: int = 0,
        window: Sequence[Sequence[float]] | None = None,
    ) -> None:
        self._tracker = Tracker(model, threads, filter=filter, seed=seed, window=window)
        self._smoother = Smoother(self._tracker) if smooth else None
        self._time: int | float | None = None

    def push(self, frame: Frame) -> tuple[list[Frame], list[Frame]]:
        """The filtered frames up to this one, and the smoothed frames that have become ready."""
        filtered: list[Frame] = []
        smoothed: list[Frame] = []
        dt = 1.0 if self._time is None else frame.time - self._time
        if dt <= 0:
            raise InputError(f"frame {frame.time} comes after frame {self._time}: times must rise")
        if isinstance(frame.time, int) and isinstance(self._time, int):
            dt = 1.0
            skipped = range(self._time + 1, frame.time)
            for time in skipped[:LONGEST_GAP]:
                self._step(Frame(time, frame.position[:0]), dt, filtered, smoothed)
            if len(skipped) > LONGEST_GAP:
                self._tracker._density.clear()
        self._step(frame, dt, filtered, smoothed)
        return filtered, smoothed

    def finish(self) -> list[Frame]:
        """The smoothed frames that were still waiting for later ones."""
        return self._smoother.finish() if self._smoother else []

    def _step(self, frame: Frame, dt: float, filtered: list[Frame], smoothed: list[Frame]) -> None:
        try:
            estimates = self._tracker.step(frame.position, dt)
        except InputError as error:
            raise InputError(f"frame {frame.time}: {error}") from None
        self._time = frame.time
        rows = frame.columns["row"] if "row" in frame.columns else np.arange(len(frame))
        rows = np.ascontiguousarray(rows, np.int64)
        if self._smoother:
            smoothed += self._smoother.push(frame.time, dt, rows, estimates)
        # The appended entry is what a detection of -1 picks.
        detection = np.append(rows, -1).take(estimates.detection)
        filtered.append(track_frame(frame.time, replace(estimates, detection=detection)))

    def state(self) -> Arrays:
        state = self._tracker._state() | {"time": np.array([] if self._time is None else [self._time])}
        return state | (self._smoother.state() if self._smoother else {})

    def restore(self, state: Arrays) -> None:
        self._tracker._restore(state)
        self._time = next(iter(state["time"].tolist()), None)
        if self._smoother:
            self._smoother.restore(state)
