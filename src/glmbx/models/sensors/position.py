"""A sensor of positions."""

import numpy as np

from glmbx.config.model import Model
from glmbx.config.sensors import Sensor
from glmbx.core.frame import AXES, Floats
from glmbx.models.gaussian.full.projection import project_position
from glmbx.models.gaussian.full.states import States
from glmbx.models.sensors.base import SensorModel


class PositionSensor(SensorModel):
    """z = position + noise"""

    def __init__(self, key: str, settings: Sensor, model: Model) -> None:
        region = dict(zip(AXES, model.region or (), strict=False))
        super().__init__(key, settings, model, tuple(region), {}, region)

    def measure(self, states: Floats, time: float) -> Floats:
        return states[:, : len(self.columns)].copy()

    def locate(self, measurements: Floats, time: float) -> Floats:
        return measurements

    def linearise(self, states: Floats, time: float, steps: Floats) -> tuple[Floats, Floats]:
        jacobian = np.eye(len(self.columns), states.shape[1])
        return self.measure(states, time), np.tile(jacobian, (len(states), 1, 1))

    def project(self, states: States, time: float) -> None:
        project_position(states)
