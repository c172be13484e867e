"""A model while it is being fitted, and the first guesses at it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from glmbx.config.model import Model
from glmbx.config.model_parts import Divisions
from glmbx.core.frame import AXES, VELOCITIES, Floats, Frame
from glmbx.fitting.estimators.detection import LONGER, is_seldom, with_hiding, with_levels, with_longer_gaps
from glmbx.fitting.estimators.dynamics import (
    PROBING_SDS,
    TAIL_SHARE,
    modes_of,
    with_outliers,
    with_wider_mode,
)
from glmbx.fitting.first_guess import Excess, find_excess
from glmbx.fitting.given import Given, changed, with_sensor_keys
from glmbx.fitting.sample.clips import Clip
from glmbx.fitting.sample.sensing import column_slopes, in_turns, only_sensor
from glmbx.fitting.sample.tracklets import Tracklets
from glmbx.models.parts import motion_of
from glmbx.models.sensors.frames import measured_by
from glmbx.models.step_model import possible

# A first guess has wide tails, so that the first tracks hold the large steps that re-estimation must see.
GUESSED_SCALES, GUESSED_SHARES = (0.7, 3.0), (0.93, 0.07)
GUESSED_DETECTION, GUESSED_TURNOVER = 0.85, 0.02
GUESSED_RATES = (2, 0.3, 0.02)
# So many frames at a time are pooled in the search for a detection's predecessor. The result is used if most
# detections have none in the frame before, or only a much more distant one, which is then another object.
POOLED_FRAMES, LEAST_POOLS, NEARER = (4, 8, 16, 32, 64), 6, 0.2
# A turn is guessed at this many radians a step. It, or an entry of a user's state, is guessed to change by
# its sd in about so many steps.
GUESSED_TURN, CHANGING_STEPS = 0.1, 10
# A column that depends on more than the position is guessed to have this share of its spread as noise.
GUESSED_NOISE_SHARE = 0.3


@dataclass(frozen=True)
class ModelEstimate:
    model: Model
    """With time in steps. Its features and divisions may lack keys."""
    score: float = -math.inf
    """The joint log-likelihood of the sample and its `tracklets`, as search.py defines it."""
    tracklets: Tracklets | None = field(default=None, repr=False)

    @property
    def links(self) -> int:
        return self.tracklets.links if self.tracklets else 0

    def with_probes(self, given: Given) -> "ModelEstimate":
        """Allow for outliers, manoeuvres and hiding, since what is never linked cannot be learned."""
        model = with_outliers(self.model, given)
        # For a random walk, a wider mode would only join the ends of tracks to other objects' starts.
        if not model.motion_modes and model.motion != "random_walk":
            model = with_wider_mode(model, PROBING_SDS, TAIL_SHARE, 0.5)
        return replace(self, model=with_hiding(model))

    def with_longer_gaps(self) -> "ModelEstimate":
        model = with_longer_gaps(self.model)
        if model is not self.model and is_seldom(model):
            # Still objects that report so seldom have passed for patches of clutter.
            model = changed(model, clutter_patches=None, clutter_rate=(model.clutter_rate or 0) / LONGER**2)
        return replace(self, model=model)

    def with_divisions(self, divisions: dict[str, Any]) -> "ModelEstimate":
        """Add divisions, and lower the birth rate and the survival.

        A fit without divisions has taken daughters for births, or joined them to the tracks of the dead.
        """
        model = self.model
        survival = min(possible(model.survival_probability), 1 - divisions["rate"] / 2)
        model = changed(model, survival_probability=survival, birth_rate=(model.birth_rate or 0) / 3)
        return ModelEstimate(changed(model, divisions=Divisions.model_construct(**divisions)))


def with_guessed_rates(model: Model, detections: float, linked_share: float, steps: int = 1) -> Model:
    """Guess the rates for scans of so many detections, if that share has a predecessor within `steps`."""
    model = changed(
        model,
        survival_probability=math.exp(-GUESSED_TURNOVER / steps),
        detection_probability=GUESSED_DETECTION / steps,
        clutter_rate=detections * max(0.9 - linked_share, 0.05) / steps,
        birth_rate=GUESSED_TURNOVER * detections,
    )
    if steps == 1:
        return model
    rates = np.array(GUESSED_RATES) / steps  # the excess shows only those that report most often
    survival, persistence = math.exp(-GUESSED_TURNOVER * rates[-1]), 1 - rates[-1] / 10
    model = with_levels(model, rates, np.full(3, 1 / 3), np.ones(3))
    return changed(model, survival_probability=survival, detection_persistence=persistence)


def with_guessed_entries(model: Model, step: float) -> Model:
    """Guess the keys of a state's entries after its position and velocity. A usual step lasts `step`."""
    if model.motion == "coordinated_turn":
        spread = {"turn_rate": GUESSED_TURN} | (model.birth_spread or {})
        return changed(model, turn_noise=GUESSED_TURN / CHANGING_STEPS, birth_spread=spread)
    if not model.has_own_motion:
        return model
    motion = motion_of(model)
    sds = np.sqrt(CHANGING_STEPS * motion.noise(step, step).diagonal()).tolist()
    spread = {
        name: sd or 1.0 for name, sd in zip(motion.names, sds, strict=True) if name not in AXES + VELOCITIES
    }
    return changed(model, birth_spread=spread | (model.birth_spread or {}) or None)


class FirstGuesses:
    """They come from the sensor that locates the most detections, but for the others' noises and clutter."""

    def __init__(self, clips: list[Clip], given: Given, region: Floats) -> None:
        self._given, self._extents = given, np.diff(region)[:, 0]
        count = len(given.sensors)
        self._clips = [only_sensor(clips, index) if count > 1 else clips for index in range(count)]
        for index, sensor in enumerate(given.sensors):
            if sensor.rotates and sensor.period:
                self._clips[index] = [
                    in_turns(c, sensor.period, given.tracker_step) for c in self._clips[index]
                ]
        self._rows = np.array([sum(len(f) for clip in own for f in clip.frames) for own in self._clips])
        self._main = int((self._rows * [sensor.can_locate for sensor in given.sensors]).argmax())
        scanned = sum(len(clip.frames) * np.diff(clip.window).prod() for clip in self._clips[self._main])
        self.detections = (
            float(self._rows[self._main] / scanned * self._extents.prod()) if self._rows.any() else 0.0
        )
        """In a scan of the whole region."""
        self.column_units: dict[int, Floats] = {}
        """For each sensor whose noise is free, the size in its columns of a unit of length."""

    def __call__(self, motions: Sequence[Any]) -> Iterator[Model]:
        """Yield a guess for each motion, and one more for each if objects seem to be detected seldom."""
        most, least_sd, clips = 0.0, math.inf, self._clips[self._main]
        for motion in motions:
            if excess := find_excess(clips, self._family(motion)):
                most, least_sd = max(most, excess.share), min(least_sd, excess.sd[: self._given.axes].max())
                yield self._guess(motion, _each_frame(self._family(motion), excess), excess.share, 1)
        longest = max(len(clip.frames) for clip in clips)
        pooled = [
            (excess, steps)
            for steps in POOLED_FRAMES
            if longest >= LEAST_POOLS * steps
            and (excess := find_excess([_pooled(clip, steps) for clip in clips], "random_walk"))
            and excess.share > 0.5
            and (most < 0.5 or excess.sd.max() < NEARER * least_sd)
        ]
        for motion in motions if pooled else ():
            excess, steps = max(pooled, key=lambda pair: pair[0].gain / pair[0].sources)
            yield self._guess(motion, _seldom(self._family(motion), excess, steps), excess.share, steps)

    def _family(self, motion: Any) -> str:
        names = motion_of(self._given.in_steps(motion)).names
        return "constant_velocity" if VELOCITIES[0] in names else "random_walk"

    def _guess(self, motion: Any, sds: tuple[Floats, Floats, Floats], share: float, steps: int) -> Model:
        given, (process, measurement, speed) = self._given, sds
        modes = modes_of(np.array(GUESSED_SCALES), np.array(GUESSED_SHARES))
        model = changed(given.in_steps(motion), process_noise=process, birth_speed=speed, motion_modes=modes)
        if given.is_free("measurement_noise") and not given.free_sensors("noise"):
            model = changed(model, measurement_noise=measurement)
        model = with_guessed_rates(changed(model, divisions=None), self.detections, share, steps)
        rates = (model.clutter_rate or 0) * self._rows / self._rows[self._main]
        model = with_sensor_keys(
            model, "clutter_rate", {k: rates[k].item() for k in given.free_sensors("clutter_rate")}
        )
        noises = {k: self._sensor_noise(k, motion, measurement) for k in given.free_sensors("noise")}
        model = with_guessed_entries(with_sensor_keys(model, "noise", noises), given.tracker_step)
        if given.model.outlier_share or given.model.outlier_noise is not None:
            model = with_outliers(given.imposed_on(changed(model, outlier_share=None)), given)
        return given.imposed_on(model)

    def _sensor_noise(self, index: int, motion: Any, error: Floats) -> dict[str, float]:
        """Guess a sensor's noise from the `error` of the main one's positions, or else of its own."""
        given, sensor, family = self._given, self._given.sensors[index], self._family(motion)
        if index != self._main and sensor.can_locate and (excess := find_excess(self._clips[index], family)):
            error = _each_frame(family, excess)[1]
        frames = [frame for clip in self._clips[index] for frame in clip.frames]
        placed = self._clips[index if sensor.can_locate and self._rows[index] else self._main]
        fullest = max((frame for clip in placed for frame in clip.frames), key=len)
        entries = len(motion_of(given.in_steps(motion)).names)
        slopes, is_further = column_slopes(
            sensor, fullest.position, self._extents, entries, given.tracker_time(fullest.time)
        )
        sds = np.sqrt(slopes**2 @ error**2)
        spread = (
            np.concatenate([measured_by(frame, sensor) for frame in frames]).std(axis=0)
            if self._rows[index]
            else 0
        )
        sds = np.where(is_further | (sds == 0), np.maximum(sds, GUESSED_NOISE_SHARE * spread), sds)
        sds[sds == 0] = 1
        self.column_units[index] = sds / np.exp(np.log(error).mean())
        return given.sensor_noise(index, sds)


def _each_frame(family: str, excess: Excess) -> tuple[Floats, Floats, Floats]:
    """Return a process and a measurement noise that share the excess's variance equally, and a speed."""
    if family == "random_walk":  # a step has variance q² + 2 r²
        return excess.sd / np.sqrt(2), excess.sd / 2, excess.sd
    step, process = np.split(excess.sd, 2)  # a second difference has variance q² / 2 + 6 r²
    return process, process / np.sqrt(12), step


def _seldom(family: str, excess: Excess, steps: int) -> tuple[Floats, Floats, Floats]:
    """Set the process noise and the speed so that either alone moves an object by the excess in `steps`."""
    return (
        excess.sd / steps ** (0.5 if family == "random_walk" else 1.5),
        excess.sd / steps,
        excess.sd / steps,
    )


def _pooled(clip: Clip, steps: int) -> Clip:
    pools = np.array([frame.time for frame in clip.frames]) // steps
    starts = np.flatnonzero(np.diff(pools, prepend=-np.inf)).tolist()
    frames = [
        Frame(pools[start].item(), np.concatenate([frame.position for frame in clip.frames[start:stop]]))
        for start, stop in zip(starts, [*starts[1:], len(pools)], strict=True)
    ]
    # Where frames are tiny the window is far wider than the points, and any two would seem close.
    points = np.concatenate([frame.position for frame in frames])
    bounds = np.column_stack([points.min(axis=0), points.max(axis=0)]) if len(points) else clip.window
    return replace(clip, frames=frames, window=np.where(np.diff(bounds) > 0, bounds, clip.window))
