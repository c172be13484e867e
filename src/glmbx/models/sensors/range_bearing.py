"""A sensor of range and bearing in the plane."""

import math
from typing import Any

import numpy as np

from glmbx.config.model import Model
from glmbx.config.sensors import Sensor
from glmbx.core.frame import Floats
from glmbx.errors import InputError
from glmbx.models.sensors.base import RANGE_BEARING_SENSOR, SensorModel

# Bearings may be written from 0 to a turn, or about 0, and noise takes them a little further.
MOST_TURNS = 1.5


class RangeBearingSensor(SensorModel):
    """z = (atan2(x, y) or atan2(y, x), hypot(x, y)) + noise, with x and y taken from the sensor."""

    def __init__(self, key: str, settings: Sensor, model: Model, axes: int) -> None:
        if axes != 2:
            raise InputError(f"{key}: range_bearing needs a region of two axes; in 3-D, write a sensor class")
        self._origin = np.array(settings.position or (0, 0), float)
        self._unit = 180 / math.pi if settings.angles == "degrees" else 1.0
        self._clockwise = settings.bearing == "clockwise_from_y"
        # The axis from which bearings count, and the one towards which they turn.
        self._zero, self._quarter = (1, 0) if self._clockwise else (0, 1)
        super().__init__(
            key, settings, model, ("bearing", "range"), {"bearing": 2 * math.pi * self._unit}, {}
        )
        noise = 1e-3 if "noise" in self.missing_keys() else math.sqrt(self.covariance[1, 1])
        self._least_range = 1e-3 * noise

    def fields(self) -> dict[str, Any]:
        per_radian = self._unit if self._clockwise else -self._unit
        return {"kind": RANGE_BEARING_SENSOR, "origin": self._origin.tolist(), "per_radian": per_radian}

    def measure(self, states: Floats, time: float) -> Floats:
        along, across = self._offsets(states)
        return np.column_stack([self._unit * np.arctan2(across, along), np.sqrt(along**2 + across**2)])

    def locate(self, measurements: Floats, time: float) -> Floats:
        angle = measurements[:, 0] / self._unit
        # On the sensor itself a bearing says nothing, so noise must not put an object there.
        distance = np.maximum(measurements[:, 1], self._least_range)
        offsets = np.empty((len(angle), 2))
        offsets[:, self._zero], offsets[:, self._quarter] = distance * np.cos(angle), distance * np.sin(angle)
        return offsets + self._origin

    def linearise(self, states: Floats, time: float, steps: Floats) -> tuple[Floats, Floats]:
        (along, across), expected = self._offsets(states), self.measure(states, time)
        jacobians, distance = np.zeros((len(states), 2, states.shape[1])), expected[:, 1]
        turning = self._unit / distance**2
        jacobians[:, 0, self._zero], jacobians[:, 0, self._quarter] = -across * turning, along * turning
        jacobians[:, 1, self._zero], jacobians[:, 1, self._quarter] = along / distance, across / distance
        return expected, jacobians

    def volumes(self, positions: Floats) -> Floats:
        return np.hypot(*self._offsets(positions)) / self._unit

    def check(self, measurements: Floats) -> None:
        super().check(measurements)
        if (largest := np.abs(measurements[:, 0]).max(initial=0)) > MOST_TURNS * self.periods[0]:
            advice = "; for degrees, give it `angles: degrees`" if self._unit == 1 else ""
            raise InputError(f"{self.key}: a bearing of {largest:g} is more than a turn{advice}")

    def _offsets(self, states: Floats) -> tuple[Floats, Floats]:
        zero, quarter = self._zero, self._quarter
        return states[:, zero] - self._origin[zero], states[:, quarter] - self._origin[quarter]
