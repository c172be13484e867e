"""Tell the user when the tracks disagree with the model that made them, and the likely cause."""

import warnings
from contextlib import suppress
from functools import cached_property

import numpy as np

from glmbx.core.clock import Clock
from glmbx.core.frame import Floats, Frame
from glmbx.errors import InputError, InputWarning
from glmbx.fitting.sample.sensing import measured_by, sensor_indices
from glmbx.models.motion.axis import TRANSITIONS
from glmbx.models.object_model import ObjectModel
from glmbx.models.scales import Scales, scales_of

SETTLING_FRAMES = 4
LEAST_ROWS = 50
# Positions are looked at in this many rows a frame on average, by skipping frames that are larger.
ROWS_A_FRAME = 20_000
LARGE_INNOVATION = 1.4
# However high the gain, a linearised update may miss its detection by this share of the noise.
LINEARISATION_ERROR = 0.25
# A network of sensors with one fault is not listed in full.
MOST_SENSORS = 3
# With any of these, the size of an innovation has no closed form.
FURTHER_NOISES = ("outlier_share", "uncertainty_scale", "wander", "time_noise", "velocity_persistence")


class Diagnosis:
    """The diagnosis keeps only a few sums, whatever the length of the run."""

    def __init__(self, model: ObjectModel, clock: Clock | None = None, groups: int = 1) -> None:
        self._parts, self._groups, self._clock = model, groups, clock or Clock()
        self._model = model.settings.on(self._clock).in_unit_of_time(self._clock.step)
        self._time: float | None = None
        self._frames = self._used = self._debt = self._looked_at = self._outside = 0
        self._reports = self._reports_used = 0
        self._reports_expected = 0.0
        self._scans, self._seen, self._residuals = np.zeros((3, len(model.sensors)))
        self._squares = [np.zeros(len(sensor.columns)) for sensor in model.sensors]
        self._settling = SETTLING_FRAMES

    @cached_property
    def _scales(self) -> Scales:
        return scales_of(self._parts, self._clock.step, self._time or 0)

    @property
    def detections(self) -> int:
        return int(self._seen.sum())

    def observe(self, detections: Frame, filtered: list[Frame]) -> None:
        """Note a frame of detections, and what `TrackStream.push` gave for it."""
        dt = 1.0
        if self._time is not None and self._clock.skipped == "dropped":
            dt = self._clock.steps_between(self._time, detections.time)
        self._time = detections.time
        self._settling -= 1
        if self._settling >= 0 or not filtered:
            return
        tracks, counts = filtered[-1], np.array([len(detections)])
        if len(self._scans) > 1:
            counts = np.bincount(sensor_indices(detections), minlength=len(self._scans))
        scanned = (counts > 0) | (len(counts) == 1)
        self._frames += 1
        self._scans += scanned
        self._seen += counts
        self._used += int(np.count_nonzero(tracks.columns["detection"] >= 0))
        self._debt = max(self._debt - ROWS_A_FRAME, 0)
        if not self._debt:
            self._debt = len(detections)
            self._look_at(detections, tracks, np.flatnonzero(scanned).tolist(), dt)

    def _look_at(self, detections: Frame, tracks: Frame, scanned: list[int], dt: float) -> None:
        low, high = np.transpose(self._model.region or ())
        self._looked_at += len(detections)
        self._outside += int(((detections.position < low) | (detections.position > high)).any(axis=1).sum())
        states, missed = self._parts.at_rest(tracks.position), np.ones(len(tracks))
        seen = tracks.columns["detection"] >= 0
        taken = detections.take(detections.places_of(tracks.columns["detection"][seen]))
        which = sensor_indices(taken) if len(self._scans) > 1 else np.zeros(len(taken))
        for index in scanned:
            sensor, own = self._parts.sensors[index], which == index
            with suppress(InputError):  # a user's class need not be able to measure a state at rest
                in_view = sensor.sees(sensor.measure(states, tracks.time)) if sensor.has_view else 1
                missed *= 1 - sensor.detection * in_view
                if own.any():
                    self._note_residuals(index, taken.take(own), states[seen][own], dt)
        self._reports += len(tracks)
        self._reports_used += len(taken)
        self._reports_expected += float((1 - missed).sum())

    def _note_residuals(self, index: int, taken: Frame, states: Floats, dt: float) -> None:
        sensor, axes = self._parts.sensors[index], self._parts.axes
        expected = sensor.measure(states, taken.time)
        few = states[:: 1 + len(states) // LEAST_ROWS]
        steps = self._parts.jacobian_steps()
        slopes = np.abs(sensor.linearise(few, taken.time, np.where(steps, steps, 1))[1]).max(axis=0)
        process = np.linalg.norm(slopes[:, :axes] * self._scales.process, axis=1)
        variance = self._variance(process, np.sqrt(sensor.covariance.diagonal()), dt)
        if not sensor.measures_position:
            variance = np.maximum(variance, LINEARISATION_ERROR**2 * sensor.covariance.diagonal())
        residuals = sensor.wrapped(measured_by(taken, sensor) - expected)
        for axis in np.flatnonzero(self._model.periodic or ()):
            period = np.diff(self._model.region or ())[axis]
            residuals[:, axis] -= period * np.rint(residuals[:, axis] / period)
        squares = (residuals**2).sum(axis=0)
        # The states are at rest, so a column that depends on more than the position cannot be judged.
        self._squares[index] += np.where(slopes[:, axes:].any(axis=1), 0, squares / variance)
        self._residuals[index] += len(taken)

    def _variance(self, process: Floats, measurement: Floats, dt: float) -> Floats:
        """Return R² / S, the largest variance expected of a settled track's residual after an update."""
        model = self._model
        if len(self._scans) > 1 or model.has_own_motion:  # R bounds it, whatever the gain
            return measurement**2
        calmest = min((mode.scale for mode in model.motion_modes or ()), default=1)
        motion = "constant_velocity" if self._scales.has_velocity else "random_walk"
        index = np.sqrt(TRANSITIONS[motion](dt, model.time_step or 1).pp) * calmest * process / measurement
        # The steady-state gains have closed forms: 1 - gain = R / S.
        if motion == "random_walk":
            return np.asarray(measurement**2 * (2 / (index + np.sqrt(index**2 + 4))) ** 2)
        return np.asarray(measurement**2 * (2 / (2 + index + np.sqrt(index**2 + 4 * index))) ** 2)

    def warn(self) -> None:
        for finding in self._findings():
            warnings.warn(
                f"{finding}. `glmbx fit` estimates a model from the data", InputWarning, stacklevel=2
            )

    def _findings(self) -> list[str]:
        if self.detections < LEAST_ROWS:
            return []
        findings = []
        if self._outside > self._looked_at / 5 and not any(self._model.periodic or ()):
            findings.append(
                f"{self._outside / self._looked_at:.0%} of the detections lie outside model.region: "
                "it is probably in another unit, or its axes are in another order"
            )
        findings += self._about_clutter() or self._about_unused()
        if not any(getattr(self._model, key) for key in FURTHER_NOISES):
            findings += self._about_residuals()
        if self._reports >= LEAST_ROWS and self._reports_used < self._reports_expected - self._reports / 4:
            findings.append(
                f"tracks are detected in only {self._reports_used / self._reports:.0%} of their frames: "
                "detection_probability or survival_probability is probably too high, or the noises too small"
            )
        return findings

    def _about_clutter(self) -> list[str]:
        return [
            f"a {'scan' if self._model.sensors else 'frame'} has {seen / scans:.3g} detections, "
            f"so {sensor.key}.clutter_rate ({sensor.clutter_rate:g}) is too high"
            for sensor, seen, scans in zip(self._parts.sensors, self._seen, self._scans, strict=True)
            if seen < scans * self._groups * sensor.clutter_rate / 2
        ][:MOST_SENSORS]

    def _about_unused(self) -> list[str]:
        clutter = self._scans @ [sensor.clutter_rate for sensor in self._parts.sensors]
        births = self._frames * (self._model.birth_rate or 0)
        # A track's row names one detection, though each sensor that sees it may have made one.
        each = max(self._scales.scans, 1) if len(self._scans) > 1 else 1
        unused = self.detections - each * self._used
        if unused <= self.detections / 2 or unused <= 1.5 * self._groups * (clutter + 3 * each * births):
            return []
        return [
            f"{unused / self.detections:.0%} of the detections are in no track, more than clutter explains: "
            "process_noise, measurement_noise or birth_speed is probably too small, or clutter_rate too low"
        ]

    def _about_residuals(self) -> list[str]:
        findings = []
        for sensor, squares, count in zip(self._parts.sensors, self._squares, self._residuals, strict=True):
            if count >= LEAST_ROWS and (ratios := np.sqrt(squares / count)).max() > LARGE_INNOVATION:
                noise = f"the noise of {sensor.key}" if self._model.sensors else "measurement_noise"
                findings.append(
                    f"the innovations along {sensor.columns[ratios.argmax()]} are {ratios.max():.1f} times "
                    f"what the model expects: {noise} or process_noise is probably too small"
                )
        return findings[:MOST_SENSORS]
