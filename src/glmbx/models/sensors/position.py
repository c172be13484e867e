"""A sensor of positions."""

from typing import Any

import numpy as np

from glmbx.config.model import Model
from glmbx.config.sensors import Sensor
from glmbx.core.frame import AXES, Floats
from glmbx.models.sensors.base import POSITION_SENSOR, SensorModel


class PositionSensor(SensorModel):
    """z = position + noise"""

    measures_position = True

    def __init__(self, key: str, settings: Sensor, model: Model, axes: int) -> None:
        region = dict(zip(AXES, model.region or ((0, 1),) * axes, strict=False))
        super().__init__(key, settings, model, AXES[:axes], {}, region)

    def fields(self) -> dict[str, Any]:
        return {"kind": POSITION_SENSOR}

    def measure(self, states: Floats, time: float) -> Floats:
        return states[:, : len(self.columns)].copy()

    def locate(self, measurements: Floats, time: float) -> Floats:
        return measurements

    def linearise(self, states: Floats, time: float, steps: Floats) -> tuple[Floats, Floats]:
        jacobian = np.eye(len(self.columns), states.shape[1])
        return self.measure(states, time), np.tile(jacobian, (len(states), 1, 1))
