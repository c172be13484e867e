"""A radar: bearing and range, and perhaps elevation and range rate."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmbx.config.model import Model
from glmbx.config.sensors import MAX_KNOTS, Sensor
from glmbx.core.frame import Floats
from glmbx.errors import InputError
from glmbx.models.sensors.base import RANGE_BEARING_SENSOR, SensorModel
from glmbx.models.sensors.rotation import Sweep, rotation_of

# Bearings may be written from 0 to a turn, or about 0, and noise takes them a little further.
MOST_TURNS = 1.5
NO_COLUMN = -1
# A time this near a tick, as a share of the time between ticks, is that tick's.
TICK_TOLERANCE = 1e-3
QUADRATURE_POINTS = 1000


class RangeBearingSensor(SensorModel):
    """With the offset p = (x, y, z) from the sensor, and the velocity v:

        bearing = atan2(x, y) or atan2(y, x)     range = |p|
        elevation = atan2(z, hypot(x, y))        range_rate = p . v / |p|

    Objects in a plane are at the height 0.
    """

    def __init__(self, key: str, settings: Sensor, model: Model, axes: int) -> None:
        columns = settings.radar_columns
        self._axes, self.origin = axes, np.array([*(settings.position or ()), 0, 0, 0][:3], float)
        self.bearing_column, self.range_column, self._elevation, self._rate = (
            columns.index(name) if name in columns else NO_COLUMN
            for name in ("bearing", "range", "elevation", "range_rate")
        )
        if axes < 2 + ("elevation" in columns):
            needed = "three axes, to measure elevation" if "elevation" in columns else "two or three axes"
            raise InputError(f"{key}: range_bearing needs a region of {needed}")
        self._unit = 180 / math.pi if settings.angles == "degrees" else 1.0
        self.turn = 2 * math.pi * self._unit
        self._clockwise = settings.bearing == "clockwise_from_y"
        # The axis from which bearings count, and the one towards which they turn.
        self._zero, self._quarter = (1, 0) if self._clockwise else (0, 1)
        self.can_locate, self.rotates = axes == 2 or "elevation" in columns, bool(settings.rotating)
        is_flat = axes == 2 and not self.origin[2]
        self.has_plain_start = is_flat and columns == ("bearing", "range") and not self.rotates
        self.rotation = rotation_of(model.sensors) if self.rotates else None
        names = [sensor.name for sensor in model.sensors or ()]
        self._slot = self.rotation.slots[names.index(settings.name)] if self.rotation else None
        super().__init__(key, settings, model, columns, {"bearing": self.turn}, {})
        own = self.range_column
        noise = 1e-3 if "noise" in self.missing_keys() else math.sqrt(self.covariance[own, own])
        self._least_range = 1e-3 * noise

    def fields(self) -> dict[str, Any]:
        knots = self._settings.detection_by_range or ()
        ranges, factors = np.transpose([*knots, *[(0, 0)] * (MAX_KNOTS - len(knots))]).tolist()
        radar = {
            "origin": self.origin.tolist(),
            "per_radian": self._unit if self._clockwise else -self._unit,
            "bearing_column": self.bearing_column,
            "range_column": self.range_column,
            "elevation_column": self._elevation,
            "rate_column": self._rate,
            "knots": len(knots),
            "knot_range": ranges,
            "knot_factor": factors,
        }
        return {"kind": RANGE_BEARING_SENSOR, "radar": radar}

    def measure(self, states: Floats, time: float) -> Floats:
        offsets = self._offsets(states)
        flat, measured = offsets[0] ** 2 + offsets[1] ** 2, np.empty((len(states), len(self.columns)))
        measured[:, self.bearing_column] = self._unit * np.arctan2(
            offsets[self._quarter], offsets[self._zero]
        )
        measured[:, self.range_column] = distance = np.sqrt(flat + offsets[2] ** 2)
        if self._elevation != NO_COLUMN:
            measured[:, self._elevation] = self._unit * np.arctan2(offsets[2], np.sqrt(flat))
        if self._rate != NO_COLUMN:
            along = sum(own * speeds for own, speeds in zip(offsets, self._velocities(states), strict=False))
            measured[:, self._rate] = along / np.maximum(distance, self._least_range)
        return measured

    def locate(self, measurements: Floats, time: float) -> Floats:
        angle, flat = measurements[:, self.bearing_column] / self._unit, measurements[:, self.range_column]
        offsets = np.empty((len(angle), self._axes))
        if self._elevation != NO_COLUMN:
            elevation = measurements[:, self._elevation] / self._unit
            flat, offsets[:, 2] = flat * np.cos(elevation), flat * np.sin(elevation)
        elif self.origin[2]:
            flat = np.sqrt(np.maximum(flat * np.abs(flat) - self.origin[2] ** 2, 0))
        # On the sensor itself a bearing says nothing, so noise must not put an object there.
        flat = np.maximum(flat, self._least_range)
        offsets[:, self._zero], offsets[:, self._quarter] = flat * np.cos(angle), flat * np.sin(angle)
        return offsets + self.origin[: self._axes]

    def linearise(self, states: Floats, time: float, steps: Floats) -> tuple[Floats, Floats]:
        offsets, expected, axes = self._offsets(states), self.measure(states, time), self._axes
        jacobians, flat = np.zeros((*expected.shape, states.shape[1])), offsets[0] ** 2 + offsets[1] ** 2
        distance, turning = expected[:, [self.range_column]], self._unit / flat
        jacobians[:, self.bearing_column, self._zero] = -offsets[self._quarter] * turning
        jacobians[:, self.bearing_column, self._quarter] = offsets[self._zero] * turning
        jacobians[:, self.range_column, :axes] = direction = np.column_stack(offsets[:axes]) / distance
        if self._elevation != NO_COLUMN:
            upward = (0, 0, 1) - direction * direction[:, 2:]
            jacobians[:, self._elevation, :3] = self._unit * upward / np.sqrt(flat)[:, None]
        if self._rate != NO_COLUMN:
            across = self._velocities(states).T - expected[:, [self._rate]] * direction
            jacobians[:, self._rate, : 2 * axes] = np.hstack([across / distance, direction])
        return expected, jacobians

    def volumes(self, positions: Floats) -> Floats:
        return np.hypot(*self._offsets(positions)[:2]) / self._unit

    def fading(self, measurements: Floats) -> Floats:
        knots = np.transpose(self._settings.detection_by_range or [(0, 1)])
        return np.interp(measurements[:, self.range_column], *knots)

    def clutter_shape(self, measurements: Floats) -> Floats:
        ranges, densities = np.transpose(self._settings.clutter_by_range or [(0, 1)])
        near, far = self.clutter_bounds[self.range_column]
        everywhere = np.linspace(near, far, 2 * QUADRATURE_POINTS + 1)[1::2]
        here, anywhere = (
            np.exp(np.interp(own, ranges, np.log(densities)))
            for own in (measurements[:, self.range_column], everywhere)
        )
        return here / anywhere.mean()

    def mirrored(self, positions: Floats) -> Floats:
        """Where its plots would point, were its bearings counted by the other convention."""
        return np.hstack([(positions[:, :2] - self.origin[:2])[:, ::-1] + self.origin[:2], positions[:, 2:]])

    @property
    def turn_rate(self) -> float:
        return self.turn / (self.period or math.inf)

    def sector(self, sweep: Sweep) -> dict[str, float]:
        """The fields of `Beam` in models/records.pxd that follow from the sweep."""
        delay = (sweep.start + sweep.stop) / 2
        return {
            "centre": sweep.bearing + self.turn_rate * delay,
            "reach": self.turn_rate * (sweep.stop - delay),
            "edge_variance": sweep.variance,
            "delay": delay,
            "delay_a_bearing": 1 / self.turn_rate,
        }

    def are_swept(self, bearings: Floats, sweep: Sweep) -> NDArray[np.bool_]:
        passed = (bearings - sweep.bearing - self.turn_rate * sweep.start) % self.turn
        return passed < self.turn_rate * (sweep.stop - sweep.start)

    def is_scheduled(self, time: float) -> bool:
        if not self.rotation:
            return super().is_scheduled(time)
        late = math.remainder(time / self.rotation.tick - (self._slot or 0), self.rotation.slot_count)
        return abs(late) <= TICK_TOLERANCE

    def check(self, measurements: Floats) -> None:
        super().check(measurements)
        for name, most, words in (("bearing", 1, "a turn"), ("elevation", 0.25, "a right angle")):
            values = measurements[:, self.columns.index(name)] if name in self.columns else 0
            if (largest := np.abs(values).max(initial=0)) > MOST_TURNS * most * self.turn:
                advice = "; for degrees, give it `angles: degrees`" if self._unit == 1 else ""
                article = "an" if name == "elevation" else "a"
                raise InputError(f"{self.key}: {article} {name} of {largest:g} is more than {words}{advice}")

    def _offsets(self, states: Floats) -> list[Floats]:
        height = states[:, 2] if self._axes == 3 else np.zeros(len(states))
        return [states[:, 0] - self.origin[0], states[:, 1] - self.origin[1], height - self.origin[2]]

    def _velocities(self, states: Floats) -> Floats:
        return states[:, self._axes : 2 * self._axes].T
