"""The motion and noises under which linked detections are likeliest."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from enum import Enum
from itertools import islice
from typing import Any

import numpy as np
from scipy.special import expit, logit, softmax

from glmbx.config.model import MAX_MOTION_MODES, PER_AXIS_KEYS
from glmbx.core.attributes import UNCERTAINTY
from glmbx.core.frame import Floats
from glmbx.fitting.estimators.dynamics import SCALAR_KEYS, Dynamics, densities_of
from glmbx.fitting.estimators.maximum import Parts, bic_penalty, maximise
from glmbx.fitting.sample.time_steps import StepUnit
from glmbx.fitting.sample.tracklets import Tracklets
from glmbx.models.attributes.parameters import own_variances

MAX_LINKS, LONGEST_PIECE = 2500, 60
# Wrong links look like heavy tails. So a mode or an extra noise must also add this log-likelihood a link.
LEAST_TAIL_GAIN = 0.004
LEAST_EXACT_SHARE = 0.05
# `birth_speed` is at least this share of the rms speed of all objects.
LEAST_SPEED_SHARE = 0.5
# A logarithm or a logit stays within this of its middle.
RANGE = 8
# A mode or a wander that has shrunk to about that bound must pass the BIC test again.
VANISHED = 2 * math.exp(-RANGE)
# The sd of a time that was rounded to a step.
ROUNDED_TIME = 12**-0.5


class FreeParameters(Enum):
    """Each member says what a round of the fit may change."""

    SIZES = "the values, with the axes in their ratios, which is quickest"
    AXES = "those ratios too"
    LAST = "the same; and a part that has all but vanished may go"
    SHAPE = "the values; and a mode or a further kind of noise may come or go"


class NoiseFit:
    """Fit by maximum likelihood what is not given, and choose among the dynamics by BIC."""

    def __init__(
        self, tracklets: Tracklets, unit: StepUnit, least_noise: Floats, spacing: Floats, detection_modes: int
    ) -> None:
        self._detection_modes = detection_modes
        self._chains, self._links = tracklets.thinned(MAX_LINKS, LONGEST_PIECE), tracklets.links
        self._given, self._given_for = unit.given, unit.given_for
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

    def best(self, motions: Sequence[str], previous: Dynamics, free: FreeParameters) -> Dynamics:
        tied = free not in (FreeParameters.AXES, FreeParameters.LAST)
        best = max((self._maximise(self._start(m, previous), tied) for m in motions), key=lambda fit: fit[1])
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

    def _start(self, motion: str, previous: Dynamics) -> Dynamics:
        if previous.motion != motion:
            noise = np.minimum(previous.measurement_noise, self._step / 3)
            previous = replace(previous, motion=motion, measurement_noise=noise, birth_speed=self._step / 2)
            previous = replace(
                previous,
                process_noise=self._step / 2,
                wander=np.zeros(1),
                time_noise=0,
                velocity_persistence=1,
            )
            previous = next(self._other_wander(previous), previous)
        return previous.with_given(self._given_for(motion))

    def _other_wander(self, dynamics: Dynamics) -> Iterator[Dynamics]:
        if (
            dynamics.motion == "random_walk"
            or self._given.process_noise is not None
            or self._given.wander is not None
        ):
            return
        if dynamics.wander.any():
            yield replace(
                dynamics,
                wander=np.zeros(1),
                process_noise=np.hypot(dynamics.process_noise, dynamics.wander / 3),
            )
        else:
            yield replace(
                dynamics, wander=dynamics.innovation_sd() / 2, process_noise=dynamics.process_noise / 3
            )

    def _other_fading(self, dynamics: Dynamics) -> Iterator[Dynamics]:
        given = self._given
        if (
            dynamics.motion == "constant_velocity"
            and given.process_noise is None
            and not given.velocity_persistence
        ):
            yield replace(dynamics, velocity_persistence=1 if dynamics.velocity_persistence < 1 else 0.9)

    def _other_timing(self, dynamics: Dynamics) -> Iterator[Dynamics]:
        if (
            dynamics.motion != "random_walk"
            and self._given.measurement_noise is None
            and self._given.time_noise is None
        ):
            yield replace(dynamics, time_noise=0 if dynamics.time_noise else ROUNDED_TIME)

    def _other_outliers(self, dynamics: Dynamics) -> Iterator[Dynamics]:
        given = self._given
        if given.measurement_noise is None and given.outlier_share is None and given.outlier_noise is None:
            yield replace(dynamics, outlier_share=0) if dynamics.outlier_share else dynamics.with_outliers()

    def _other_modes(self, dynamics: Dynamics) -> Iterator[Dynamics]:
        if self._given.motion_modes or self._given.process_noise is not None:
            return
        if len(dynamics.scales) > 1:
            yield dynamics.with_fewer_modes()
        if len(dynamics.scales) < MAX_MOTION_MODES - 1:
            yield dynamics.with_wider_mode(3, dynamics.shares.min() / 5, 0.5).normalised()

    def _without_vanished_wander(self, dynamics: Dynamics) -> Iterator[Dynamics]:
        if dynamics.wander.any() and (dynamics.wander < VANISHED * self._step).all():
            yield from self._other_wander(dynamics)

    def _without_vanished_mode(self, dynamics: Dynamics) -> Iterator[Dynamics]:
        if dynamics.shares.min() < VANISHED:
            yield from islice(self._other_modes(dynamics), 1)

    def _other_uncertainty(self, dynamics: Dynamics) -> Iterator[Dynamics]:
        if self._uncertainty and self._given.uncertainty_scale is None:
            typical = float(dynamics.innovation_sd().min()) / 2 / self._uncertainty
            noise = dynamics.measurement_noise / 2
            changed = replace(dynamics, uncertainty_scale=typical, measurement_noise=noise)
            changed = replace(dynamics, uncertainty_scale=0) if dynamics.uncertainty_scale else changed
            yield changed.with_given(self._given_for(dynamics.motion))

    def _complexity_penalty(self, dynamics: Dynamics) -> float:
        tails = len(dynamics.scales) - 1 + bool(dynamics.outlier_share)
        tails += bool(dynamics.time_noise) + bool(dynamics.wander.any()) + (dynamics.velocity_persistence < 1)
        others = (dynamics.motion != "random_walk") + bool(dynamics.uncertainty_scale)
        return tails * (3 * self._penalty + LEAST_TAIL_GAIN * self._links) + others * self._penalty

    def _free_keys(self, dynamics: Dynamics) -> list[str]:
        unused = "birth_speed" if dynamics.motion == "random_walk" else None
        keys = [key for key in PER_AXIS_KEYS if getattr(self._given, key) is None and key != unused]
        keys += ["wander"] * bool(dynamics.wander.any() and self._given.wander is None)
        return keys + ["outlier_noise"] * bool(dynamics.outlier_share and self._given.outlier_noise is None)

    def _maximise(self, start: Dynamics, tied: bool) -> tuple[Dynamics, float]:
        """Fit the values of `start`, keeping its parts. Also returns the log-likelihood less the penalty."""
        given, modes, step = self._given, len(start.scales), self._step
        blocks: dict[str, Any] = {}
        bounded: dict[str, Floats] = {}
        floors: dict[str, Floats] = {}
        for key in self._free_keys(start):
            lowest = np.minimum(self._floor, step) * math.exp(-RANGE)
            lowest = self._floor if key in ("measurement_noise", "outlier_noise") else lowest
            lowest = np.maximum(lowest, self._least_speed) if key == "birth_speed" else lowest
            highest = np.maximum(self._floor, step) * math.exp(RANGE / 2)
            bounded[key], floors[key] = np.clip(getattr(start, key), lowest, highest), lowest
            low, high = np.log(lowest / bounded[key]), np.log(highest / bounded[key])
            is_tied = tied or key == "outlier_noise"
            blocks[key] = (0, low.min(), high.max()) if is_tied else (0, low, high)
        if modes > 1 and not given.motion_modes:
            blocks["scales"] = np.log(start.scales[1:] / start.scales[0]), -2 * RANGE, 2 * RANGE
            blocks["shares"] = np.log(start.shares[1:] / start.shares[0]), -RANGE, RANGE
        if modes > 1 and given.mode_persistence is None:
            blocks["persistence"] = logit(max(start.persistence, 0.1)), -RANGE, RANGE
        if start.velocity_persistence < 1 and not given.velocity_persistence:
            blocks["velocity_persistence"] = logit(start.velocity_persistence), -2, RANGE
        if start.outlier_share and given.outlier_share is None:
            blocks["outlier_share"] = logit(start.outlier_share), -RANGE, 0
        scalars = [key for key in SCALAR_KEYS if getattr(start, key) and getattr(given, key) is None]
        blocks |= dict.fromkeys(scalars, (0, -RANGE, RANGE))

        def decoded(parts: Parts) -> Dynamics:
            values: dict[str, Any] = {key: sds * np.exp(parts[key]) for key, sds in bounded.items()}
            values = {key: np.maximum(sds, floors[key]) for key, sds in values.items()}
            if "scales" in parts:
                shares, scales = softmax(np.append(0, parts["shares"])), np.exp(np.append(0, parts["scales"]))
                values |= {"shares": shares, "scales": scales / np.sqrt(shares @ scales**2)}
            for key in parts.keys() & {"persistence", "outlier_share", "velocity_persistence"}:
                values[key] = float(expit(parts[key][0]))
            values |= {key: getattr(start, key) * math.exp(parts[key][0]) for key in scalars}
            return replace(start, **values)

        densities = densities_of(self._chains, start.motion, self._detection_modes)
        parts, score = maximise(lambda parts: np.log(densities(decoded(parts))), blocks, self._chains.weight)
        return decoded(parts), score - self._complexity_penalty(start)

    def _pool_axes(self, dynamics: Dynamics) -> Dynamics:
        """Give all axes one value of a key where that explains the data about as well."""
        densities = densities_of(self._chains, dynamics.motion, self._detection_modes)
        for key in self._free_keys(dynamics):
            values = getattr(dynamics, key)
            shared = np.full_like(values, np.sqrt((values**2).mean()))
            pooled = replace(dynamics, **{key: shared})
            allowed = key not in ("measurement_noise", "outlier_noise") or (shared >= self._floor).all()
            loss = self._chains.weight @ np.log(densities(dynamics) / densities(pooled))
            if allowed and loss < self._penalty * (len(values) - 1):
                dynamics = pooled
        return dynamics


def _hidden_noise(tracklets: Tracklets) -> Floats:
    """Return a noise floor for data with frozen objects or interpolated stretches; else 0.

    Those have no noise, and would pull the estimate for all objects to 0. The floor is the noise that would
    cause half the variance of a second difference.
    """
    squares = tracklets.second_differences() ** 2
    mean = squares.sum(axis=0) / max(len(squares), 1)
    exact = np.count_nonzero((squares <= 1e-12 * mean).all(axis=1))
    return np.sqrt(mean / 12) * (exact > LEAST_EXACT_SHARE * len(squares))


def _rounding_noise(steps: Floats, typical: Floats) -> Floats:
    """Return the sd of rounding for each axis whose steps are multiples of a pixel, and 0 for the others."""
    noise = np.zeros(steps.shape[1])
    for axis, lengths in enumerate(np.abs(steps).T):
        moving = lengths[lengths > 1e-3 * typical[axis]]
        if len(moving):
            multiples = lengths / moving.min()
            if np.abs(multiples - multiples.round()).mean() < 0.01 and np.ptp(multiples) > 0.5:
                noise[axis] = moving.min() / math.sqrt(12)
    return noise
