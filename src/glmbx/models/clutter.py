"""The intensity of false detections, from where a detection lies and from its score."""

import math

import numpy as np

from glmbx.config.model import Model
from glmbx.core.attributes import SCORE
from glmbx.core.frame import Arrays, Floats
from glmbx.models.attributes.parameters import LEAST_PROBABILITY
from glmbx.models.sensors.base import SensorModel

# Where false detections gather, objects may too. This share of the births is distributed as the clutter is.
PATCH_BIRTHS = 0.3
POINTS_AT_ONCE = 4096


def gaussian_densities(points: Floats, centres: Floats, sds: Floats) -> Floats:
    """The densities at the points, in a row for each Gaussian. The axes are independent."""
    squares = sum(np.square((axis - centres[:, [a]]) / sds[:, [a]]) for a, axis in enumerate(points.T))
    return np.exp(-0.5 * np.minimum(squares, 1000)) / (math.sqrt(2 * math.pi) * sds).prod(axis=1)[:, None]


def score_odds(model: Model, attributes: Arrays, count: int) -> Floats:
    """How much likelier each detection's score is for an object than for clutter."""
    if SCORE not in attributes or not model.score_odds:
        return np.ones(count)
    (knots, odds), scores = np.transpose(model.score_odds), attributes[SCORE]
    return np.where(np.isnan(scores), 1, np.exp(np.interp(scores, knots, np.log(odds))))


class Clutter:
    """One sensor's false detections. The uniform part lies in its own columns, and the patches in space."""

    def __init__(self, model: Model, sensor: SensorModel) -> None:
        patches, axes = model.clutter_patches or (), len(model.region or ())
        self._model, self._sensor, self.mean = model, sensor, sensor.clutter_density
        if not self.mean and not (sensor.measures_position and model.has_uniform_births):
            # A detection that no object can have made must still have a cause.
            self.mean = LEAST_PROBABILITY**2 / float(np.sqrt(sensor.covariance.diagonal()).prod())
        self._uniform = max(1 - sum(patch.share for patch in patches), 0) * self.mean
        self._rates = sensor.clutter_rate * np.array([patch.share for patch in patches])
        self._centres = np.reshape([patch.centre for patch in patches], (-1, axes))
        self._sds = np.reshape([np.broadcast_to(patch.sd, axes) for patch in patches], (-1, axes))
        self.varies = bool(patches or model.score_odds) or sensor.fades or sensor.has_uneven_clutter
        peaks = self._rates / (math.sqrt(2 * math.pi) * self._sds).prod(axis=1)
        least_odds = min((odds for _, odds in model.score_odds or ()), default=1)
        self.highest = (self._uniform + peaks.sum()) / min(least_odds, 1)
        """A bound on what `at` gives for a sensor of positions."""

    def at(
        self, measured: Floats, positions: Floats, volumes: Floats | float, attributes: Arrays
    ) -> tuple[Floats, Floats]:
        """For each detection, return the clutter's intensity and a factor on births.

        The intensity is divided by the factors that favour any object alike: the score's odds, and a radar's
        fading.
        """
        in_patches, sensor = np.zeros(len(positions)), self._sensor
        for start in range(0, len(positions) if len(self._rates) else 0, POINTS_AT_ONCE):
            some = slice(start, start + POINTS_AT_ONCE)
            densities = gaussian_densities(positions[some], self._centres, self._sds)
            in_patches[some] = (self._rates[:, None] * densities).sum(axis=0)
        intensity = self._uniform + in_patches * volumes
        gathering = np.maximum(PATCH_BIRTHS * intensity / (self.mean or 1), 1)
        if sensor.has_uneven_clutter:
            intensity += self._uniform * (sensor.clutter_shape(measured) - 1)
        if sensor.fades:
            intensity /= sensor.fading(measured)
        return intensity / score_odds(self._model, attributes, len(positions)), gathering
