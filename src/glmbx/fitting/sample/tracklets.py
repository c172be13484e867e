"""Track the sample, and keep only what re-estimation needs: which detections were linked."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmbx.config.filter import Filter
from glmbx.config.model import Model
from glmbx.core.attributes import OWN_TIME, attributes_of
from glmbx.core.frame import Arrays, Floats, Frame, stack
from glmbx.fitting.given import Given
from glmbx.fitting.sample.clips import Clip
from glmbx.models.motion.displacement import displacements
from glmbx.models.object_model import ObjectModel
from glmbx.models.records import LARGEST_MEASUREMENT
from glmbx.models.sensors.frames import sensor_indices
from glmbx.models.step_model import padded
from glmbx.smoothing.window.scan_arrays import PastScan
from glmbx.tracking.stream import TrackStream

Indices = NDArray[np.int64]

# In a thinned sample, this share goes to the pieces with the longest steps, which are rare and tell most.
LONG_STEP_SHARE = 0.25


@dataclass(frozen=True)
class TimeSteps:
    """Every scan that the tracker made, those of empty frames included, clip after clip."""

    dt: Floats
    """In steps. It is 0 for all but a frame's first scan."""
    clip: Indices
    since_start: Indices
    """In frames, as is `until_end`."""
    until_end: Indices
    scans_left: Indices
    sensor: NDArray[np.int16]
    """One past the last sensor, for a frame in which none scanned."""
    tracker_time: Floats


@dataclass(frozen=True)
class Tracklets:
    """These are all the sample's detections, by tracklet and then by time. A tracklet of one is clutter."""

    time_steps: TimeSteps
    place: Floats
    """Where a detection was."""
    point: Floats
    """Its position less the moves of the displacement fields and the jumps across periodic seams."""
    values: Floats
    """What its sensor measured, with any bias, where a position is its `point`."""
    delay: Floats
    """From its frame's time to its own."""
    volume: Floats
    """The density of those values, for a unit density of new objects in space."""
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

    @cached_property
    def frame(self) -> Indices:
        return np.cumsum(self.time_steps.dt > 0)[self.step_index] - 1

    @cached_property
    def frame_dt(self) -> Floats:
        """The step into each detection's frame."""
        return self.time_steps.dt[self.time_steps.dt > 0][self.frame]

    @cached_property
    def sensor(self) -> NDArray[np.int16]:
        return self.time_steps.sensor[self.step_index]

    @cached_property
    def _is_move(self) -> NDArray[np.bool_]:
        """Whether each detection but the first follows the one before it, in a later frame."""
        return ~self.first[1:] & (np.diff(self.frame) != 0)

    @property
    def links(self) -> int:
        return int((~self.first).sum())

    def steps(self) -> Floats:
        """The displacement of each link between two frames."""
        return np.diff(self.point, axis=0)[self._is_move]

    def velocities(self) -> Floats:
        """Return the velocity of each link."""
        return self.steps() / np.diff(self.time)[self._is_move, None]

    def second_differences(self) -> Floats:
        """The change of velocity from each link to the next of its tracklet."""
        elapsed, linked = np.diff(self.time), self._is_move
        velocities = np.diff(self.point, axis=0) / np.where(linked, elapsed, 1)[:, None]
        return np.diff(velocities, axis=0)[linked[1:] & linked[:-1]]

    def by_scan(self, rows: Indices) -> Iterator[tuple[float, Indices]]:
        """For each scan in turn, its time and the places in `rows` of its detections."""
        order = np.argsort(self.step_index[rows], kind="stable")
        scans, starts = np.unique(self.step_index[rows[order]], return_index=True)
        return zip(self.time_steps.tracker_time[scans].tolist(), np.split(order, starts[1:]), strict=False)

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
        steps, piece = np.diff(pieces.point, axis=0)[~pieces.first[1:]], np.cumsum(pieces.first) - 1
        sizes = np.bincount(piece[~pieces.first])
        spread = np.sqrt((steps**2).mean(axis=0))
        lengths = np.square(steps / np.where(spread > 0, spread, 1)).sum(axis=1)
        order = np.argsort(-np.bincount(piece[~pieces.first], lengths) / sizes, kind="stable")
        is_long = sizes[order].cumsum() <= LONG_STEP_SHARE * links
        share = (1 - LONG_STEP_SHARE) * links / sizes[order[~is_long]].sum()
        weights = np.empty(len(sizes))
        weights[order] = np.where(is_long, 1, np.diff(np.floor(np.arange(len(order) + 1) * share) / share))
        return replace(pieces, weight=weights[piece]).take(weights[piece] > 0)


ROW_FIELDS = ("place", "point", "values", "delay", "volume", "step_index", "first", "rival", "weight")


class _Links:
    """What the smoother tells of one clip after another. Its rows are numbered across all the clips."""

    def __init__(self, rows: int, clips: int, axes: int) -> None:
        self.tracklet, self.step_index = -1 - np.arange(rows), np.zeros(rows, np.int64)
        self.values, self.volume = np.zeros((rows, LARGEST_MEASUREMENT)), np.ones(rows)
        self.place = np.zeros((rows, axes))
        self.scans: list[tuple[float, int, int, float]] = []
        self.fields: list[Floats] = []
        self._clips = clips

    def note(
        self,
        clip: int,
        model: ObjectModel,
        scans: list[PastScan],
        taken: NDArray[np.int32],
        tracks: NDArray[np.int32],
    ) -> None:
        for scan, own in zip(scans, taken[1:], strict=False):
            self.tracklet[scan.rows[own[own >= 0]]] = tracks[own >= 0].astype(np.int64) * self._clips + clip
            measured = len(model.sensors[scan.sensor].columns)
            self.step_index[scan.rows], self.values[scan.rows, :measured] = (
                len(self.scans),
                scan.measurements[:, :measured],
            )
            self.place[scan.rows], self.volume[scan.rows] = model.located(scan.sensor, scan.measurements)
            self.scans.append(
                (scan.step.dt, clip, len(model.sensors) if scan.step.is_blind else scan.sensor, scan.time)
            )
            self.fields.append(scan.field)

    def time_steps(self, step: float) -> TimeSteps:
        dt, clip, sensor, time = (np.array(column) for column in zip(*self.scans, strict=True))
        frame, firsts, lasts = (
            np.cumsum(dt > 0),
            clip.searchsorted(clip),
            clip.searchsorted(clip, "right") - 1,
        )
        scans_left = lasts - np.arange(len(dt))
        return TimeSteps(
            dt / step,
            clip,
            frame - frame[firsts],
            frame[lasts] - frame,
            scans_left,
            sensor.astype(np.int16),
            time,
        )


def link(
    clips: list[Clip], given: Given, model: Model, filter: Filter, threads: int | None, revise: bool
) -> Tracklets:
    """Track the clips. Without `revise` the links are the filter's, which is quicker."""
    frames = [frame for clip in clips for frame in clip.frames]
    links, rows = _Links(sum(map(len, frames)), len(clips), given.axes), 0
    descents = [np.empty((0, 2), np.int64)]
    # One window holds a whole clip, so that no gap is too long for it.
    filter = filter.model_copy(update={"smoothing_lag": 10**4})
    for number, clip in enumerate(clips):
        stream = TrackStream(
            given.for_tracker(model),
            filter,
            smooth=True,
            threads=threads,
            window=clip.window.tolist(),
            clock=given.tracker_clock,
            revise=revise,
            note_links=partial(links.note, number),
        )
        smoothed = []
        for frame in clip.frames:
            columns, rows = frame.columns | {"row": rows + np.arange(len(frame))}, rows + len(frame)
            smoothed += stream.push(Frame(given.tracker_time(frame.time), frame.position, columns))[1]
        for tracks in smoothed + stream.finish():
            if "parent" in tracks.columns:
                pairs = np.column_stack([tracks.columns["parent"], tracks.columns["track"]]).astype(np.int64)
                descents.append(pairs[pairs[:, 0] >= 0] * len(clips) + number)

    detections = stack(frames)
    is_located = np.array([sensor.can_locate for sensor in given.sensors])[sensor_indices(detections)]
    order, tracklet = _in_order(links, is_located)
    first, step_index = np.diff(tracklet, prepend=-rows - 1) != 0, links.step_index[order]
    # A detection that points to no position borrows that of the one before it.
    positions = links.place if given.free_biases() else detections.position
    place = positions[order[np.maximum.accumulate(np.arange(rows) * (is_located[order] | first))]]
    divisions = _division_rows(np.unique(np.concatenate(descents), axis=0), tracklet)
    point, values = place - _carried(links.fields, place, step_index, first, divisions), links.values[order]
    for axis in np.flatnonzero(model.periodic or ()):
        point[:, axis] = np.unwrap(point[:, axis], period=np.diff(model.region or ())[axis, 0])
    if model.measures_positions:
        values = point
    time_steps, sensors = links.time_steps(given.tracker_step), given.sensor_models(model)
    if any(sensor.has_bias for sensor in sensors):
        biases = np.array([padded(sensor.bias, values.shape[1]) for sensor in sensors])
        values = values + biases[sensor_indices(detections)[order]]
    delay = np.zeros(rows)
    if OWN_TIME in detections.columns:
        delay = detections.columns[OWN_TIME][order] - time_steps.tracker_time[step_index]
    return Tracklets(
        time_steps,
        place,
        point,
        values,
        delay,
        links.volume[order],
        step_index,
        first,
        np.zeros(rows),
        np.ones(rows),
        {key: each[order] for key, each in attributes_of(detections.columns).items()},
        divisions,
    )


def _carried(
    fields: list[Floats], place: Floats, step_index: Indices, first: NDArray[np.bool_], divisions: Indices
) -> Floats | float:
    """How far the fields have moved each detection's object, and its ancestors, since their first."""
    if not any(map(len, fields)):
        return 0.0
    before, moves = np.arange(len(first)) - ~first, np.zeros(place.shape)
    before[divisions[:, 1:]] = divisions[:, :1]
    for scan in np.flatnonzero(list(map(len, fields))):
        rows = np.flatnonzero((step_index[before] < scan) & (scan <= step_index))
        moves[rows] += displacements(fields[scan], place[before[rows]] + moves[rows])
    for _ in range(len(fields).bit_length()):
        moves, before = moves + moves[before], before[before]
    return moves


def _in_order(links: _Links, is_located: NDArray[np.bool_]) -> tuple[Indices, Indices]:
    """Sort the rows by tracklet and time. A tracklet starts at its first detection that has a position."""
    tracklet = links.tracklet
    if not is_located.all():
        starts = np.full(tracklet.max(initial=0) + 1, len(links.scans))
        np.minimum.at(
            starts, tracklet[is_located & (tracklet >= 0)], links.step_index[is_located & (tracklet >= 0)]
        )
        is_early = (tracklet >= 0) & (links.step_index < starts[tracklet.clip(0)])
        tracklet = np.where(is_early, -1 - np.arange(len(tracklet)), tracklet)
    order = np.lexsort([links.step_index, tracklet])
    return order, tracklet[order]


def _division_rows(descents: Indices, tracklet: Indices) -> Indices:
    """`descents` are sorted pairs of a mother's tracklet and a daughter's, two for each mother."""
    mothers = tracklet.searchsorted(descents[::2, 0], "right") - 1
    return np.column_stack([mothers, tracklet.searchsorted(descents[:, 1]).reshape(-1, 2)])
