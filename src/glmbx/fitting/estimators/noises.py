"""The motion and noises under which linked detections are likeliest."""

import math
from collections.abc import Iterator, Sequence
from enum import Enum
from itertools import islice
from typing import Any

import numpy as np
from scipy.special import expit, logit, softmax

from glmbx.config.model import MAX_MOTION_MODES, Model
from glmbx.config.parameters import LENGTH_KEYS, PARAMETERS, RANGE, Kind
from glmbx.core.attributes import UNCERTAINTY
from glmbx.core.frame import Floats
from glmbx.fitting.estimators.densities import LinkDensities
from glmbx.fitting.estimators.dynamics import (
    lengths,
    mode_table,
    modes_of,
    normalised,
    with_fewer_modes,
    with_outliers,
    with_wider_mode,
)
from glmbx.fitting.estimators.maximum import Parts, bic_penalty, maximise
from glmbx.fitting.given import Given, changed, with_sensor_keys
from glmbx.fitting.sample.tracklets import Tracklets
from glmbx.models.attributes.parameters import own_variances

MAX_LINKS, LONGEST_PIECE = 2500, 60
# Wrong links look like heavy tails. So a mode or an extra noise must also add this log-likelihood a link.
LEAST_TAIL_GAIN = 0.004
# A second difference below EXACT of their rms is 0 but for the rounding of the table's digits.
EXACT, LEAST_EXACT_SHARE = 1e-3, 0.05
# `birth_speed` is at least this share of the rms speed of all objects.
LEAST_SPEED_SHARE = 0.5
# A mode or a wander that has shrunk to about its bound must pass the BIC test again.
VANISHED = 2 * math.exp(-RANGE)
# The sd of a time that was rounded to a step.
ROUNDED_TIME = 12**-0.5
# These are fitted here, where the model has them. The model's `birth_spread` and sensors' noises are too.
SCALAR_KEYS = (
    *("mode_persistence", "velocity_persistence", "outlier_share"),
    *("uncertainty_scale", "time_noise", "turn_noise"),
)
NOISE_KEYS = ("measurement_noise", "outlier_noise")


class FreeParameters(Enum):
    """Each member says what a round of the fit may change."""

    SIZES = "the values, with the axes in their ratios, which is quickest"
    AXES = "those ratios too"
    LAST = "the same; and a part that has all but vanished may go"
    SHAPE = "the values; and a mode or a further kind of noise may come or go"


class NoiseFit:
    """Fit by maximum likelihood what is not given, and choose among the dynamics by BIC.

    `column_units` has, for each sensor whose noise is free, the size in its columns of a unit of length.
    """

    def __init__(
        self,
        tracklets: Tracklets,
        given: Given,
        previous: Model,
        least_noise: Floats,
        spacing: Floats,
        column_units: dict[int, Floats],
    ) -> None:
        self._chains, self._links = tracklets.thinned(MAX_LINKS, LONGEST_PIECE), tracklets.links
        self._given, self._previous, self._column_units = given, previous, column_units
        self._densities = LinkDensities(self._chains, given, previous)
        steps = tracklets.steps()
        step = np.sqrt((steps**2).mean(axis=0))
        self._step = np.where(step > 1e-9 * spacing, step, spacing / 100)
        # Noise-free input has no likeliest noise. The fewer the links, the less we trust a small one.
        floor = self._step / np.clip(tracklets.links, 10, 1000)
        floors = floor, least_noise, _rounding_noise(steps, self._step), _hidden_noise(tracklets)
        self._floor = np.max(floors, axis=0)
        # Too low a birth speed misses the objects that start fast, so without a floor it would only fall.
        self._least_speed = LEAST_SPEED_SHARE * np.sqrt((tracklets.velocities() ** 2).mean(axis=0))
        self._penalty = bic_penalty(1, self._chains.links) * tracklets.links / self._chains.links
        uncertainties = tracklets.attributes.get(UNCERTAINTY, np.zeros(1))
        self._uncertainty = float(np.sqrt(np.median(own_variances(uncertainties, 1))))

    def best(self, motions: Sequence[Any], free: FreeParameters) -> Model:
        tied = free not in (FreeParameters.AXES, FreeParameters.LAST)
        best = max((self._maximise(self._start(motion), tied) for motion in motions), key=lambda fit: fit[1])
        kinds = (
            self._other_fading,
            self._other_timing,
            self._other_wander,
            self._other_outliers,
            self._other_modes,
        )
        tried = {
            FreeParameters.SHAPE: (*kinds, self._other_uncertainty),
            FreeParameters.LAST: (self._without_vanished_wander, self._without_vanished_mode),
        }
        for reshaped in tried.get(free, ()):
            options = [self._maximise(start, tied) for start in reshaped(best[0])]
            best = max([best, *options], key=lambda fit: fit[1])
        return best[0] if tied else self._pool_axes(best[0])

    def _start(self, motion: Any) -> Model:
        model = self._previous
        if model.motion is motion or model.motion == motion:
            return model
        noise = (
            np.minimum(lengths(model, "measurement_noise"), self._step / 3)
            if model.measurement_noise
            else None
        )
        model = changed(model, motion=motion, measurement_noise=noise, birth_speed=self._step / 2)
        model = changed(
            model, process_noise=self._step / 2, wander=None, time_noise=None, velocity_persistence=None
        )
        model = self._given.imposed_on(model)
        return next(self._other_wander(model), model)

    def _has_velocity(self, model: Model) -> bool:
        return (
            self._given.scales(model).has_velocity if model.has_own_motion else model.motion != "random_walk"
        )

    def _other_wander(self, model: Model) -> Iterator[Model]:
        if not (self._given.is_free("wander") and self._has_velocity(model)):
            return
        process, wander = lengths(model, "process_noise"), lengths(model, "wander")
        if wander.any():
            yield changed(model, wander=None, process_noise=np.hypot(process, wander / 3))
        else:
            yield changed(model, wander=self._given.innovation_sd(model) / 2, process_noise=process / 3)

    def _other_fading(self, model: Model) -> Iterator[Model]:
        if model.motion == "constant_velocity" and self._given.is_free("velocity_persistence"):
            yield changed(model, velocity_persistence=None if model.velocity_persistence else 0.9)

    def _other_timing(self, model: Model) -> Iterator[Model]:
        if self._given.is_free("time_noise") and self._has_velocity(model):
            yield changed(model, time_noise=None if model.time_noise else ROUNDED_TIME)

    def _other_outliers(self, model: Model) -> Iterator[Model]:
        if self._given.is_free("outlier_share") and self._given.is_free("outlier_noise"):
            without = changed(model, outlier_share=None, outlier_noise=None)
            yield without if model.outlier_share else with_outliers(model, self._given)

    def _other_modes(self, model: Model) -> Iterator[Model]:
        if not self._given.is_free("motion_modes"):
            return
        _, shares = mode_table(model)
        if len(shares) > 1:
            yield with_fewer_modes(model)
        if len(shares) < MAX_MOTION_MODES - 1:
            yield normalised(with_wider_mode(model, 3, shares.min() / 5, 0.5))

    def _without_vanished_wander(self, model: Model) -> Iterator[Model]:
        if model.wander and (lengths(model, "wander") < VANISHED * self._step).all():
            yield from self._other_wander(model)

    def _without_vanished_mode(self, model: Model) -> Iterator[Model]:
        if mode_table(model)[1].min() < VANISHED:
            yield from islice(self._other_modes(model), 1)

    def _other_uncertainty(self, model: Model) -> Iterator[Model]:
        if not (self._uncertainty and self._given.is_free("uncertainty_scale")):
            return
        if model.uncertainty_scale:
            yield changed(model, uncertainty_scale=None)
            return
        typical = float(self._given.innovation_sd(model).min()) / 2 / self._uncertainty
        noise = lengths(model, "measurement_noise") / 2 if model.measurement_noise else None
        yield changed(model, uncertainty_scale=typical, measurement_noise=noise)

    def _complexity_penalty(self, model: Model) -> float:
        tails = len(mode_table(model)[0]) - 1 + bool(model.outlier_share) + bool(model.time_noise)
        tails += bool(lengths(model, "wander").any()) + ((model.velocity_persistence or 1) < 1)
        others = (model.motion != "random_walk") + bool(model.uncertainty_scale)
        return tails * (3 * self._penalty + LEAST_TAIL_GAIN * self._links) + others * self._penalty

    def _free_lengths(self, model: Model) -> list[str]:
        unused = None if self._has_velocity(model) else "birth_speed"
        return [
            key for key in LENGTH_KEYS if getattr(model, key) and self._given.is_free(key) and key != unused
        ]

    def _length_bounds(self, key: str) -> tuple[Floats, Floats]:
        lowest = self._floor if key in NOISE_KEYS else np.minimum(self._floor, self._step) * math.exp(-RANGE)
        lowest = np.maximum(lowest, self._least_speed) if key == "birth_speed" else lowest
        return lowest, np.maximum(self._floor, self._step) * math.exp(RANGE / 2)

    def _maximise(self, start: Model, tied: bool) -> tuple[Model, float]:
        """Fit the values of `start`, keeping its parts. Also returns the log-likelihood less the penalty."""
        given = self._given
        start, (scales, shares) = given.imposed_on(start), mode_table(given.imposed_on(start))
        blocks: dict[Any, Any] = {}
        sizes: dict[Any, tuple[Floats, Floats]] = {}

        def add_size(name: Any, sds: Floats, lowest: Floats, highest: Floats, is_tied: bool) -> None:
            sds = sds.clip(lowest, highest)
            low, high, sizes[name] = np.log(lowest / sds), np.log(highest / sds), (sds, lowest)
            blocks[name] = (0, low.min(), high.max()) if is_tied else (0, low, high)

        for key in self._free_lengths(start):
            add_size(key, lengths(start, key), *self._length_bounds(key), tied or key == "outlier_noise")
        for index, units in self._column_units.items():
            lowest, highest = self._length_bounds("measurement_noise")
            sds = np.sqrt(given.object_model(start).sensors[index].covariance.diagonal())
            add_size(index, sds, units * lowest.min(), units * highest.max(), False)
        if len(scales) > 1 and given.is_free("motion_modes"):
            blocks["scales"] = np.log(scales[1:] / scales[0]), -2 * RANGE, 2 * RANGE
            blocks["shares"] = np.log(shares[1:] / shares[0]), -RANGE, RANGE
        scalars = {key: getattr(start, key) for key in SCALAR_KEYS if given.is_free(key)}
        if "mode_persistence" in scalars:
            scalars["mode_persistence"] = max(start.mode_persistence or 0, 0.1) * (len(scales) > 1)
        scalars = {key: value for key, value in scalars.items() if value}
        for key, value in scalars.items():
            blocks[key] = (
                0 if PARAMETERS[key].kind is Kind.POSITIVE else logit(value),
                *PARAMETERS[key].bounds,
            )
        spreads = {
            k: sd for k, sd in (start.birth_spread or {}).items() if k not in (given.model.birth_spread or ())
        }
        if spreads:
            blocks["birth_spread"] = np.zeros(len(spreads)), *PARAMETERS["birth_spread"].bounds

        def decoded(parts: Parts) -> Model:
            sds = {
                name: np.maximum(own * np.exp(parts[name]), lowest) for name, (own, lowest) in sizes.items()
            }
            keys: dict[str, Any] = {name: own for name, own in sds.items() if name in PARAMETERS}
            if "scales" in parts:
                weights, widths = (
                    softmax(np.append(0, parts["shares"])),
                    np.exp(np.append(0, parts["scales"])),
                )
                keys["motion_modes"] = modes_of(widths / np.sqrt(weights @ widths**2), weights)
            for key, value in scalars.items():
                is_size = PARAMETERS[key].kind is Kind.POSITIVE
                keys[key] = value * math.exp(parts[key][0]) if is_size else float(expit(parts[key][0]))
            if spreads:
                fitted = (np.exp(parts["birth_spread"]) * list(spreads.values())).tolist()
                keys["birth_spread"] = (start.birth_spread or {}) | dict(zip(spreads, fitted, strict=True))
            noises = {index: given.sensor_noise(index, sds[index]) for index in self._column_units}
            return with_sensor_keys(changed(start, **keys), "noise", noises)

        parts, score = maximise(
            lambda parts: np.log(self._densities(decoded(parts))), blocks, self._chains.weight
        )
        return decoded(parts), score - self._complexity_penalty(start)

    def _pool_axes(self, model: Model) -> Model:
        """Give all axes one value of a key where that explains the data about as well."""
        for key in self._free_lengths(model):
            values = lengths(model, key)
            shared = np.full_like(values, np.sqrt((values**2).mean()))
            pooled = changed(model, **{key: shared})
            allowed = key not in NOISE_KEYS or (shared >= self._floor).all()
            loss = self._chains.weight @ np.log(self._densities(model) / self._densities(pooled))
            if allowed and loss < self._penalty * (len(values) - 1):
                model = pooled
        return model


def _hidden_noise(tracklets: Tracklets) -> Floats:
    """Return a noise floor for data with frozen objects or interpolated stretches; else 0.

    Those have no noise, and would pull the estimate for all objects to 0. The floor is the noise that would
    cause half the variance of a second difference.
    """
    squares = tracklets.second_differences() ** 2
    mean = squares.sum(axis=0) / max(len(squares), 1)
    exact = np.count_nonzero((squares <= EXACT**2 * mean).all(axis=1))
    return np.sqrt(mean / 12) * (exact > LEAST_EXACT_SHARE * len(squares))


def _rounding_noise(steps: Floats, typical: Floats) -> Floats:
    """Return the sd of rounding for each axis whose steps are multiples of a pixel, and 0 for the others."""
    noise = np.zeros(steps.shape[1])
    for axis, sizes in enumerate(np.abs(steps).T):
        moving = sizes[sizes > 1e-3 * typical[axis]]
        if len(moving):
            multiples = sizes / moving.min()
            if np.abs(multiples - multiples.round()).mean() < 0.01 and np.ptp(multiples) > 0.5:
                noise[axis] = moving.min() / math.sqrt(12)
    return noise
