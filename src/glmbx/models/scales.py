"""A model's typical sizes along each axis, from which the tracker chooses its effort.

They depend on the model alone, so all tiles choose alike.
"""

import math
from typing import NamedTuple

import numpy as np

from glmbx.core.frame import Floats
from glmbx.errors import InputError
from glmbx.models.motion.custom import CustomMotion
from glmbx.models.object_model import ObjectModel
from glmbx.models.sensors.base import SensorModel

SAMPLES = 200


class Scales(NamedTuple):
    """Lengths, with time in usual steps."""

    has_velocity: bool
    process: Floats
    """What `process_noise` would be."""
    wander: Floats
    speed: Floats
    """Of a new object."""
    measurement: Floats
    """The sd of the position that a detection points to."""
    scans: float
    """How many scans see a typical object in a step."""

    def second_gate_share(self, extents: Floats) -> float:
        """The share of a box that a new object's second detection may lie in."""
        variance = self.speed**2 + self.process**2 + self.wander**2 + 2 * self.measurement**2
        return float(np.minimum(np.sqrt(2 * math.pi * variance) / extents, 1).prod())


def scales_of(model: ObjectModel, usual_step: float, time: float = 0) -> Scales:
    """A sensor that moves is taken as it is at `time`."""
    settings, axes = model.settings.in_unit_of_time(usual_step), model.axes
    ones, velocities = np.ones(axes), slice(axes, 2 * axes)
    if isinstance(model.motion, CustomMotion):
        sds = np.sqrt(model.motion.noise(usual_step, usual_step).diagonal())
        process = sds[velocities] * usual_step if model.has_velocity else sds[:axes]
    elif settings.process_covariance:
        process = np.sqrt(np.diagonal(settings.process_covariance))
    else:
        process = ones * (settings.process_noise or 0)
    speed = model.birth_sds[velocities] * usual_step if model.has_velocity else 0 * ones
    low, high = np.transpose(settings.region or ())
    places = np.random.default_rng(0).uniform(low, high, (SAMPLES, axes))
    errors, scans = zip(
        *(_seen_by(model, own, places, usual_step, time) for own in model.sensors), strict=True
    )
    counts = np.sum(scans, axis=0)
    typical = float(counts[counts > 0].mean()) if counts.any() else 1.0
    wander = ones * (settings.wander or 0)
    return Scales(model.has_velocity, process, wander, speed, np.median(errors, axis=0), typical)


def _seen_by(
    model: ObjectModel, sensor: SensorModel, places: Floats, step: float, time: float
) -> tuple[Floats, Floats]:
    """The sensor's typical error along each axis, and how many of its scans see each place in a step."""
    rate = step / sensor.period if sensor.period else 1.0
    steps = model.jacobian_steps()
    steps[: model.axes] *= np.diff(model.settings.region or ())[:, 0] / np.diff(model.window)[:, 0]
    try:
        expected, jacobians = sensor.linearise(model.at_rest(places), time, steps)
    except InputError:
        # A user's class need not measure such states, or know that time. Its noise then stands for a length.
        return np.full(model.axes, math.sqrt(sensor.covariance.diagonal().max())), np.full(len(places), rate)
    seen = sensor.sees(expected)
    if sensor.measures_position:
        return np.sqrt(sensor.covariance.diagonal()), np.where(seen, rate, 0.0)
    white = np.linalg.solve(np.linalg.cholesky(sensor.covariance), jacobians[:, :, : model.axes])
    sharpness = np.linalg.svd(white[seen] if seen.any() else white, compute_uv=False)
    # Directions that the sensor does not measure at all are left out of the geometric mean.
    sharpness = sharpness[sharpness > 1e-9 * sharpness.max()]
    error = math.exp(-np.log(sharpness).mean()) if len(sharpness) else float(np.diff(model.window).max())
    return np.full(model.axes, error), np.where(seen, rate, 0.0)
