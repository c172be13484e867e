"""A sensor that the user wrote as a Python class; see docs/own-models.md."""

from typing import Any

import numpy as np

from glmbx.config.base import first_faulty_covariance
from glmbx.config.model import Model
from glmbx.config.sensors import Sensor
from glmbx.core.frame import AXES, Floats
from glmbx.errors import InputError
from glmbx.models.records import LARGEST_MEASUREMENT
from glmbx.models.sensors.base import CUSTOM_SENSOR, SensorModel
from glmbx.models.user_classes import UserObject

RESERVED = ("frame", "track", "sensor", "row", "class", "dummy", "considered")
"""These have other meanings in a table."""


class CustomSensor(SensorModel):
    is_built_in = has_plain_start = False

    def __init__(self, key: str, settings: Sensor, model: Model, axes: int) -> None:
        self._user = user = UserObject(f"{key}.kind", settings.kind, settings.arguments)
        self._axes = axes
        columns, periods = user.names("columns", LARGEST_MEASUREMENT), user.attribute("periods", {})
        if taken := set(columns) & {*RESERVED, *AXES[self._axes :]}:
            raise InputError(f"{user.label}: a column cannot be named {min(taken)!r}")
        if not isinstance(periods, dict) or not all(
            name in columns and isinstance(period, int | float) and period > 0
            for name, period in periods.items()
        ):
            raise InputError(
                f"{user.label}: `periods` should give some of its columns a positive period each"
            )
        self.can_locate, self.can_start = user.has("locate"), user.has("start")
        if self.can_locate and len(columns) < self._axes:
            raise InputError(
                f"{user.label}: {len(columns)} column(s) cannot locate a point on {self._axes} axes"
            )
        super().__init__(key, settings, model, columns, periods, {})

    def measure(self, states: Floats, time: float) -> Floats:
        return self._rows("measure", len(self.columns), states, time)

    def locate(self, measurements: Floats, time: float) -> Floats:
        return self._rows("locate", self._axes, measurements, time)

    def start(self, measurements: Floats, time: float, entries: int) -> Floats:
        count = len(measurements)
        if not count:
            return np.empty((0, entries * (entries + 1)))
        shapes = (count, entries), (count, entries, entries)
        means, covariances = self._user.call_for_pair("start", shapes, measurements.copy(order="F"), time)
        if faulty := first_faulty_covariance(covariances):
            raise InputError(f"{self._user.label}: each covariance that `start` returns {faulty[1]}")
        return np.hstack([means, covariances.reshape(count, -1)])

    def linearise(self, states: Floats, time: float, steps: Floats) -> tuple[Floats, Floats]:
        expected = self.measure(states, time)
        jacobians = np.zeros((*expected.shape, states.shape[1]))
        for entry in np.flatnonzero(steps):
            moved = states.copy(order="F")
            moved[:, entry] += steps[entry]
            jacobians[:, :, entry] = self.wrapped(self.measure(moved, time) - expected) / steps[entry]
        return np.ascontiguousarray(expected), jacobians

    def fields(self) -> dict[str, Any]:
        return {"kind": CUSTOM_SENSOR}

    def _rows(self, method: str, width: int, rows: Floats, time: float) -> Floats:
        if not len(rows):
            return np.empty((0, width))
        # The user's function gets a copy, which it may change.
        return self._user.call(method, (len(rows), width), rows.copy(order="F"), time)
