"""All that joining needs of a table of tracks: the two ends of each. Times are in usual steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmbx.config.model import Model
from glmbx.core.attributes import GROUP
from glmbx.core.frame import VELOCITIES, Floats, Frame
from glmbx.core.ids import NO_PARENT
from glmbx.joining.terminals import REMEMBERED, TERMINAL, extend_tracks, give_slots
from glmbx.models.attributes.parameters import feature_values, used_features
from glmbx.models.parts import motion_of, sensors_of

Indices = NDArray[np.int64]

NONE = -1
# An object that would be out of the scene after so many more steps is leaving it.
LEAVING_STEPS = 3
# A shorter fragment shows no speed of its own.
LEAST_TIMED_ROWS = 10
IDENTITY = np.dtype([("track", "i4"), ("parent", "i4"), ("group", "i4"), ("first_row", "i8")])


@dataclass(frozen=True)
class Fragments:
    """A fragment is a track before joining. They are in the order of their starts."""

    identity: NDArray[np.void]
    starts: NDArray[np.void]
    ends: NDArray[np.void]
    features: Floats
    """By fragment, by start and end, and by feature. NaN where none was seen. The last is its mean speed."""
    bounds: Floats
    """Of all rows, on each axis."""
    periods: Floats
    """Of each axis, or 0."""
    crosses_view: NDArray[np.bool_]
    """By fragment, and by start and end: whether it comes into the sensors' view there, or goes out of it."""

    def __len__(self) -> int:
        return len(self.identity)

    def index_of(self, tracks: NDArray[Any]) -> Indices:
        """NONE for an id that no fragment has."""
        ids = self.identity["track"]
        table = np.full(max(ids.max(initial=0), tracks.max(initial=0)) + 2, NONE)
        table[ids] = np.arange(len(ids))
        return table[tracks]


def with_room(values: NDArray[Any], length: int, fill: Any = 0) -> NDArray[Any]:
    """The array, or a longer copy if it is shorter than `length`."""
    if length <= len(values):
        return values
    longer = np.zeros((length + length // 2, *values.shape[1:]), values.dtype)
    longer[: len(values)] = values
    if fill:
        longer[len(values) :] = fill
    return longer


def _log_speeds(starts: NDArray[np.void], ends: NDArray[np.void]) -> Floats:
    """Some objects are livelier than others, which tells them apart as a feature does."""
    is_known = (ends["rows"] >= LEAST_TIMED_ROWS) & (ends["travel"] > 0)
    speeds = np.full(len(ends), np.nan)
    return np.log(np.divide(ends["travel"], ends["time"] - starts["time"], out=speeds, where=is_known))


class FragmentList:
    """Is shown each frame of tracks in turn."""

    def __init__(self, model: Model, step: float, threads: int) -> None:
        region = np.array(model.region)
        self._periods = np.diff(region)[:, 0] * (model.periodic or 0)
        self._bounds = np.tile([np.inf, -np.inf], (len(region), 1))
        self._features = {key: feature.log for key, feature in used_features(model).items()}
        self._model, self._threads = model, threads
        self._step, self._count, self._rows = step, 0, 0
        self._origin: float | None = None
        self._frame_times: dict[float, float] = {}
        self._slot_of = np.empty(0, np.int32)
        self._identity, self._starts, self._ends = (np.empty(0, kind) for kind in (IDENTITY, *[TERMINAL] * 2))
        # For each feature: its mean at the start and at the end, and the number of its values.
        self._means = np.empty((0, 3, len(self._features)))

    def add(self, tracks: Frame, detections: Frame | None = None) -> None:
        """The features are read from that frame's `detections`."""
        if not len(tracks):
            return
        ids = tracks.columns["track"].astype(np.int64)
        self._origin = tracks.time if self._origin is None else self._origin
        self._slot_of = with_room(self._slot_of, int(ids.max()) + 1, NONE)
        slots, new = give_slots(ids, self._slot_of, self._count, self._threads)
        if len(new):
            self._start(tracks, new)
        time, positions = (tracks.time - self._origin) / self._step, np.ascontiguousarray(tracks.position)
        if self._model.has_own_class:
            self._frame_times[time] = tracks.time
        extend_tracks(
            self._starts, self._ends, slots, positions, time, self._periods, self._bounds, self._threads
        )
        if self._features and detections is not None:
            self._add_features(slots, tracks.columns["detection"], detections)
        self._rows += len(tracks)

    def _start(self, tracks: Frame, rows: Indices) -> None:
        first, self._count = self._count, self._count + len(rows)
        self._identity, self._starts, self._ends, self._means = (
            with_room(own, self._count) for own in (self._identity, self._starts, self._ends, self._means)
        )
        identity, columns = self._identity[first : self._count], tracks.columns
        identity["track"], identity["first_row"] = columns["track"][rows], self._rows + rows
        identity["parent"] = columns["parent"][rows] if "parent" in columns else NO_PARENT
        identity["group"] = columns[GROUP][rows] if GROUP in columns else 0

    def _add_features(self, slots: NDArray[np.int32], taken: Indices, detections: Frame) -> None:
        slots, places = slots[taken >= 0], detections.places_of(taken[taken >= 0])
        for index, (key, is_log) in enumerate(self._features.items()):
            if key not in detections.columns:  # a model with `score_feature` may be used without scores
                continue
            values = feature_values(detections.columns[key][places], is_log)
            is_known = ~np.isnan(values)
            own, values = slots[is_known], values[is_known]
            first, last, count = self._means[own, :, index].T
            last += (values - last) / np.minimum(count + 1, REMEMBERED)
            self._means[own, :, index] = np.transpose(
                [np.where(count < REMEMBERED, last, first), last, count + 1]
            )

    def finish(self) -> Fragments:
        own = slice(self._count)
        features = np.where(self._means[own, 2:] > 0, self._means[own, :2], np.nan)
        starts, ends = self._starts[own], self._ends[own]
        features = np.dstack([features, _log_speeds(starts, ends)[:, None].repeat(2, axis=1)])
        crosses = np.column_stack([self._are_out_of_view(starts, -1), self._are_out_of_view(ends, 1)])
        return Fragments(self._identity[own], starts, ends, features, self._bounds, self._periods, crosses)

    def _are_out_of_view(self, terminals: NDArray[np.void], direction: int) -> NDArray[np.bool_]:
        """Whether no sensor would see each object a few steps on, or back, if it kept its velocity."""
        sensors = sensors_of(self._model) if self._model.sensors else []
        if not sensors or not all(sensor.is_bounded for sensor in sensors):
            return np.zeros(len(terminals), bool)
        axes, names = len(self._periods), motion_of(self._model).names
        velocity, states = terminals["velocity"][:, :axes], np.zeros((len(terminals), len(names)))
        states[:, :axes] = terminals["position"][:, :axes] + direction * LEAVING_STEPS * velocity
        if VELOCITIES[0] in names:
            states[:, axes : 2 * axes] = velocity / self._step
        is_seen = np.zeros(len(terminals), bool)
        for sensor in sensors:
            # A user's sensor may move, and is asked only about the times of the tracks' own frames.
            times = terminals["time"] * (not sensor.is_built_in)
            for time in np.unique(times[~is_seen]).tolist():
                rows = np.flatnonzero(~is_seen & (times == time))
                is_seen[rows] = sensor.sees(sensor.measure(states[rows], self._frame_times.get(time, 0)))
        return ~is_seen
