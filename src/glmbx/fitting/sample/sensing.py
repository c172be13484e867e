"""What the detections show of each sensor before anything is linked."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from glmbx.core.attributes import OWN_TIME
from glmbx.core.frame import Floats, Frame, stack
from glmbx.fitting.sample.clips import Clip
from glmbx.models.sensors.base import SensorModel
from glmbx.models.sensors.frames import measured_by, sensor_indices

ARCS = 720
PADDING = 0.01
# Bearings fill a whole turn unless they leave this share of it empty, and more than chance would.
LEAST_EMPTY_SHARE, EMPTY_BY_CHANCE = 0.1, 10
JACOBIAN_STEP = 1e-6


def only_sensor(clips: Sequence[Clip], sensor: int) -> list[Clip]:
    return [replace(c, frames=[f.take(sensor_indices(f) == sensor) for f in c.frames]) for c in clips]


def in_turns(clip: Clip, period: float, step: float) -> Clip:
    """A rotating radar's clip, with a frame for each of its turns. A usual step lasts `step`."""
    rows = stack(clip.frames)
    times = rows.columns[OWN_TIME]
    turns = (times - times.min(initial=np.inf)) // period
    return replace(
        clip,
        frames=[replace(rows.take(turns == k), time=k * period / step) for k in np.unique(turns).tolist()]
        or clip.frames,
    )


class ColumnSpans:
    """The span of each column of the sensors whose clutter has no bounds yet. It also counts their rows."""

    def __init__(self, sensors: Sequence[SensorModel]) -> None:
        self.rows = np.zeros(len(sensors), np.int64)
        self._sensors = {index: sensor for index, sensor in enumerate(sensors) if sensor.open_ended}
        self._bounds = {
            k: np.full((len(own.columns), 2), (np.inf, -np.inf)) for k, own in self._sensors.items()
        }
        self._arcs = {k: np.zeros((len(own.columns), ARCS), np.int64) for k, own in self._sensors.items()}

    def observing(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame in frames:
            if len(self.rows) > 1:
                self.rows += np.bincount(sensor_indices(frame), minlength=len(self.rows))
            for index, sensor in self._sensors.items():
                if len(own := frame.take(sensor_indices(frame) == index)):
                    self._observe(index, sensor, measured_by(own, sensor))
            yield frame

    def _observe(self, index: int, sensor: SensorModel, values: Floats) -> None:
        low, high = self._bounds[index].T
        np.minimum(low, values.min(axis=0), out=low)
        np.maximum(high, values.max(axis=0), out=high)
        for column in np.flatnonzero(sensor.periods):
            arcs = np.floor(values[:, column] / sensor.periods[column] * ARCS).astype(np.intp) % ARCS
            self._arcs[index][column] += np.bincount(arcs, minlength=ARCS)

    def clutter_regions(self) -> dict[int, dict[str, tuple[float, float]]]:
        """By sensor, the bounds of each column that it was given none for."""
        regions = {}
        for index, sensor in self._sensors.items():
            if np.isfinite(self._bounds[index]).all():
                spans = map(_span, self._bounds[index], self._arcs[index], sensor.periods.tolist())
                named = zip(sensor.columns, spans, strict=True)
                regions[index] = {name: span for name, span in named if span and name not in sensor.bounded}
        return regions


def _span(bounds: Floats, arcs: np.ndarray, period: float) -> tuple[float, float] | None:
    """A column that wraps spans all but its longest empty stretch. None stands for a whole turn."""
    if not period:
        low, high = bounds.tolist()
        margin = PADDING * (high - low or abs(high) or 1)
        return (max(low - margin, 0) if low >= 0 else low - margin), high + margin
    filled = np.flatnonzero(arcs)
    empty = np.diff(filled, append=filled[0] + ARCS) - 1
    if empty.max() < ARCS * max(LEAST_EMPTY_SHARE, EMPTY_BY_CHANCE / arcs.sum()):
        return None
    first = int(filled[(empty.argmax() + 1) % len(filled)])
    return period * first / ARCS, period * (first + ARCS - int(empty.max())) / ARCS


def column_slopes(
    sensor: SensorModel, positions: Floats, extents: Floats, entries: int, time: float
) -> tuple[Floats, np.ndarray]:
    """The median change of each column with each axis, and whether it depends on the rest of the state."""
    states, axes = np.zeros((len(positions), entries), order="F"), len(extents)
    states[:, :axes] = positions
    steps = JACOBIAN_STEP * np.append(extents, np.ones(entries - axes))
    slopes = np.median(np.abs(sensor.linearise(states, time, steps)[1]), axis=0)
    return slopes[:, :axes], np.asarray(slopes[:, axes:].any(axis=1))
