"""Track the sample, and keep only what re-estimation needs: which detections were linked."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmbx.config.filter import Filter
from glmbx.config.model import Model
from glmbx.core.attributes import attributes_of
from glmbx.core.clock import Clock
from glmbx.core.frame import Arrays, Floats
from glmbx.fitting.sample.clips import Clip
from glmbx.tracking.stream import TrackStream

Indices = NDArray[np.int64]

# In a thinned sample, this share goes to the pieces with the longest steps, which are rare and tell most.
LONG_STEP_SHARE = 0.25


@dataclass(frozen=True)
class TimeSteps:
    """Every step of the tracker, the empty frames included, clip after clip."""

    dt: Floats
    clip: Indices
    since_start: Indices
    until_end: Indices


@dataclass(frozen=True)
class Tracklets:
    """These are all the sample's detections, by tracklet and then by time. A tracklet of one is clutter."""

    time_steps: TimeSteps
    place: Floats
    """Where a detection was."""
    point: Floats
    """Its position less the shifts of the view and the jumps across periodic seams."""
    step_index: Indices
    first: NDArray[np.bool_]
    """Whether a detection starts its tracklet."""
    rival: Floats
    """The density that the detection would have if its object had been missed and it were false."""
    weight: Floats
    """How many of the sample's detections it stands for."""
    attributes: Arrays = field(default_factory=dict)
    divisions: Indices = field(default_factory=lambda: np.empty((0, 3), np.int64))
    """A mother's last detection, and her daughters' first."""

    @cached_property
    def last(self) -> NDArray[np.bool_]:
        return np.roll(self.first, -1)

    @cached_property
    def lone(self) -> NDArray[np.bool_]:
        return self.first & self.last & ~self.is_mother & ~self.is_daughter

    @cached_property
    def is_mother(self) -> NDArray[np.bool_]:
        return np.bincount(self.divisions[:, 0], minlength=len(self.step_index)) > 0

    @cached_property
    def is_daughter(self) -> NDArray[np.bool_]:
        return np.bincount(self.divisions[:, 1:].ravel(), minlength=len(self.step_index)) > 0

    @cached_property
    def time(self) -> Floats:
        return self.time_steps.dt.cumsum()[self.step_index]

    @property
    def links(self) -> int:
        return int((~self.first).sum())

    def steps(self) -> Floats:
        """The displacement of each link."""
        return np.diff(self.point, axis=0)[~self.first[1:]]

    def velocities(self) -> Floats:
        """Return the velocity of each link."""
        return self.steps() / np.diff(self.time)[~self.first[1:], None]

    def second_differences(self) -> Floats:
        """The change of velocity from each link to the next of its tracklet."""
        elapsed, linked = np.diff(self.time), ~self.first[1:]
        velocities = np.diff(self.point, axis=0) / np.where(linked, elapsed, 1)[:, None]
        return np.diff(velocities, axis=0)[linked[1:] & linked[:-1]]

    def take(self, rows: NDArray[Any]) -> "Tracklets":
        """Select whole tracklets by a mask, and drop the divisions."""
        arrays = {name: values[rows] for name, values in vars(self).items() if name in ROW_FIELDS}
        attributes = {key: values[rows] for key, values in self.attributes.items()}
        return replace(self, **arrays, attributes=attributes, divisions=self.divisions[:0])

    def thinned(self, links: int, longest: int) -> "Tracklets":
        """Subsample about so many links, as weighted pieces of tracklets from the whole sample."""
        if self.links <= links:
            return self.take(~self.lone)
        rows = np.arange(len(self.first))
        place = rows - np.maximum.accumulate(np.where(self.first, rows, 0))
        pieces = replace(self, first=place % longest == 0, divisions=self.divisions[:0])
        pieces = pieces.take(~pieces.lone)
        steps, piece = pieces.steps(), np.cumsum(pieces.first) - 1
        sizes = np.bincount(piece[~pieces.first])
        spread = np.sqrt((steps**2).mean(axis=0))
        lengths = np.square(steps / np.where(spread > 0, spread, 1)).sum(axis=1)
        order = np.argsort(-np.bincount(piece[~pieces.first], lengths) / sizes, kind="stable")
        is_long = sizes[order].cumsum() <= LONG_STEP_SHARE * links
        share = (1 - LONG_STEP_SHARE) * links / sizes[order[~is_long]].sum()
        weights = np.empty(len(sizes))
        weights[order] = np.where(is_long, 1, np.diff(np.floor(np.arange(len(order) + 1) * share) / share))
        return replace(pieces, weight=weights[piece]).take(weights[piece] > 0)


ROW_FIELDS = ("place", "point", "step_index", "first", "rival", "weight")


def link(
    clips: list[Clip], clock: Clock, model: Model, filter: Filter, threads: int | None, revise: bool
) -> Tracklets:
    """Track the clips. Without `revise` the links are the filter's, which is quicker."""
    time_steps, frames, shifts, frame_steps, tracklet_ids = [], [], [], [], []
    step_index = rows = 0
    descents = [np.empty((0, 2), np.int64)]
    # One window holds a whole clip, so that no gap is too long for it.
    filter = filter.model_copy(update={"smoothing_lag": 10**4})
    for number, clip in enumerate(clips):
        stream = TrackStream(
            model,
            filter,
            smooth=True,
            threads=threads,
            window=clip.window.tolist(),
            clock=clock,
            revise=revise,
        )
        smoothed = [done for frame in clip.frames for done in stream.push(frame)[1]] + stream.finish()
        by_time, shift = {frame.time: frame for frame in clip.frames}, np.zeros(len(clip.window))
        for tracks in smoothed:
            shift = shift + stream.shifts.get(tracks.time, 0)
            if (frame := by_time.get(tracks.time)) is not None:
                ids = -1 - np.arange(rows, rows + len(frame))
                taken = tracks.columns["detection"] >= 0
                track = tracks.columns["track"][taken].astype(np.int64)
                ids[tracks.columns["detection"][taken]] = track * len(clips) + number
                if "parent" in tracks.columns:
                    pairs = np.column_stack([tracks.columns["parent"][taken], track])
                    descents.append(pairs[pairs[:, 0] >= 0] * len(clips) + number)
                frames.append(frame)
                shifts.append(shift)
                frame_steps.append(step_index)
                tracklet_ids.append(ids)
                rows += len(frame)
            step_index += 1
        times = [frame.time for frame in smoothed]
        dt = np.ones(len(times) - 1) if clock.skipped == "empty" else np.diff(times)
        index = np.arange(len(times))
        time_steps.append((np.append(1.0, dt), np.full_like(index, number), index, index[::-1]))

    tracklet, counts = np.concatenate(tracklet_ids), list(map(len, frames))
    order = np.argsort(tracklet, kind="stable")
    place = np.concatenate([frame.position for frame in frames])[order]
    point = place - np.repeat(shifts, counts, axis=0)[order]
    for axis in np.flatnonzero(model.periodic or ()):
        point[:, axis] = np.unwrap(point[:, axis], period=np.diff(model.region or ())[axis, 0])
    return Tracklets(
        TimeSteps(*map(np.concatenate, zip(*time_steps, strict=True))),
        place,
        point,
        np.repeat(frame_steps, counts)[order],
        np.diff(tracklet[order], prepend=-rows - 1) != 0,
        np.zeros(rows),
        np.ones(rows),
        {
            key: np.concatenate([f.columns[key] for f in frames])[order]
            for key in attributes_of(frames[0].columns)
        },
        _division_rows(np.unique(np.concatenate(descents), axis=0), tracklet[order]),
    )


def _division_rows(descents: Indices, tracklet: Indices) -> Indices:
    """`descents` are sorted pairs of a mother's tracklet and a daughter's, two for each mother."""
    mothers = tracklet.searchsorted(descents[::2, 0], "right") - 1
    return np.column_stack([mothers, tracklet.searchsorted(descents[:, 1]).reshape(-1, 2)])
