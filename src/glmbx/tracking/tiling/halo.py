"""How far a tile must see beyond its core, and which models can be tiled at all."""

import math

import numpy as np

from glmbx.config.model import Model
from glmbx.core.clock import Clock
from glmbx.core.frame import Floats
from glmbx.errors import InputError
from glmbx.models.births import birth_gaussians, uniform_birth_sds
from glmbx.models.parts import AnyMotion, motion_of, sensors_of
from glmbx.models.sensors.base import SensorModel

SETTLING_FRAMES = 10
TRAVEL_MARGIN, ERROR_SDS = 1.5, 5
SAMPLES = 2000
SD_OVER_MEDIAN_SIZE = 1.4826  # of a normal variable


def check_can_be_tiled(model: Model) -> None:
    advice = "or use one tile: tiling.tiles: [1, 1]"
    for sensor in sensors_of(model) if model.sensors else ():
        if not sensor.can_locate:
            raise InputError(
                f"{sensor.key} cannot say which tile a detection is in: "
                f"give its class the method `locate`, {advice}"
            )
    if not model.has_uniform_births:
        raise InputError(
            "a tile starts a track for each object that enters it, which birth places cannot do: "
            f"give model.birth_rate too, {advice}"
        )


def default_halo(model: Model, clock: Clock | None = None) -> Floats:
    """About ten frames' travel along each axis, in which an entering object's track settles.

    A detection's error of position is added to that.
    """
    step = max(model.time_step or 0, clock.step) if clock else model.time_step or 1
    travel, error = _per_axis_sds(model, step) if model.is_separable else _sampled_sds(model, step)
    if divisions := model.divisions:  # both daughters must be in view
        error = np.hypot(error, np.hypot(np.asarray(divisions.separation) / 2, divisions.centre_noise or 0))
    return TRAVEL_MARGIN * SETTLING_FRAMES * travel + ERROR_SDS * error


def _per_axis_sds(model: Model, step: float) -> tuple[Floats, Floats]:
    model = model.in_unit_of_time(step)
    travel = np.asarray(model.process_noise, dtype=float) * _mean_scale(model)
    if model.motion != "random_walk":
        travel = np.hypot(np.asarray(model.birth_speed), travel * math.sqrt(SETTLING_FRAMES))
    return np.hypot(travel, model.wander or 0), np.asarray(model.measurement_noise)


def _mean_scale(model: Model) -> float:
    """The root mean square of the motion modes' scales."""
    return math.sqrt(sum(mode.share * mode.scale**2 for mode in model.motion_modes or ()) or 1)


def _sampled_sds(model: Model, step: float) -> tuple[Floats, Floats]:
    """From a fixed sample of new objects: those of the fastest kind of birth, and of the worst sensor."""
    motion, random = motion_of(model), np.random.default_rng(0)
    low, high = np.transpose(model.region or ())
    anywhere = random.normal(0, uniform_birth_sds(model, motion.names), (SAMPLES, len(motion.names)))
    anywhere[:, : len(low)] = random.uniform(low, high, (SAMPLES, len(low)))
    samples = [anywhere]
    for key in ("birth_sites", "birth_mixture"):
        gaussians = birth_gaussians(f"model.{key}", getattr(model, key) or (), motion.names)
        samples += [
            random.multivariate_normal(*each, SAMPLES, "ignore") for each in zip(*gaussians, strict=True)
        ]
    # A track settles in ten scans, however many frames those take.
    dt = max([step, *(sensor.period or 0 for sensor in model.sensors or ())])
    noise = motion.noise(dt, step) * _mean_scale(model) ** 2
    travel = np.max([_travel(motion, states, dt, noise, random) for states in samples], axis=0)
    error = np.max([_position_error(sensor, anywhere, len(low)) for sensor in sensors_of(model)], axis=0)
    return travel[: len(low)], error


def _travel(
    motion: AnyMotion, states: Floats, dt: float, noise: Floats, random: np.random.Generator
) -> Floats:
    """The sd of a settled object's move. A median gives it, since a few of these states may be absurd."""
    noises = random.multivariate_normal(
        np.zeros(states.shape[1]), noise, (SETTLING_FRAMES, len(states)), "ignore"
    )
    for drawn in noises:
        before, states = states, motion.move(states.copy(), dt) + drawn
    return SD_OVER_MEDIAN_SIZE * np.median(np.abs(states - before), axis=0)


def _position_error(sensor: SensorModel, states: Floats, axes: int) -> Floats:
    """The largest sd, along each axis, of where the detection of one of these states points."""
    exact = sensor.measure(states, 0)
    seen = exact[sensor.sees(exact)]
    middle = sensor.locate(seen, 0)
    shifts = [sensor.locate(seen + error, 0) - middle for error in np.linalg.cholesky(sensor.covariance).T]
    return np.linalg.norm(shifts, axis=0).reshape(-1, axes).max(axis=0, initial=0)
