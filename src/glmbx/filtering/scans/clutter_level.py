"""A frame's own clutter rate, where that varies from frame to frame."""

import numpy as np

from glmbx.core.frame import Arrays, Floats
from glmbx.models.object_model import ObjectModel


class ClutterLevel:
    """The rate has a gamma prior. What the last frame's tracks do not account for is taken as its count."""

    def __init__(self, model: ObjectModel) -> None:
        self._model, self._variation = model, model.settings.clutter_variation
        self._share = float((np.diff(model.window) / np.diff(model.settings.region or ())).prod())
        self._tracked = np.empty((0, model.axes))

    def factor(self, sensor: int, time: float, detections: int, swept: float) -> float:
        """The posterior mean of the rate, over `clutter_rate`, in a scan that covers the share `swept`."""
        if not self._variation:
            return 1.0
        own, in_view = self._model.sensors[sensor], len(self._tracked)
        if own.has_view and in_view:
            in_view = int(own.sees(own.measure(self._model.at_rest(self._tracked), time)).sum())
        shape, surplus = self._variation**-2, max(detections - own.detection * in_view * swept, 0)
        return float((shape + surplus) / (shape + own.clutter_rate * self._share * swept))

    def learn(self, positions: Floats) -> None:
        if self._variation:
            self._tracked = positions.copy()

    def state(self) -> Arrays:
        return {"tracked_positions": self._tracked}

    def restore(self, state: Arrays) -> None:
        self._tracked = state["tracked_positions"]
