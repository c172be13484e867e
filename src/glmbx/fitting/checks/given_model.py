"""Tell the user when the tracks disagree with the model that made them, and the likely cause."""

import warnings

import numpy as np

from glmbx.config.model import Model
from glmbx.core.clock import Clock
from glmbx.core.frame import AXES, Floats, Frame
from glmbx.errors import InputWarning
from glmbx.models.motion.axis import TRANSITIONS

SETTLING_FRAMES = 4
LEAST_ROWS = 50
# Positions are looked at in this many rows a frame on average, by skipping frames that are larger.
ROWS_A_FRAME = 20_000
LARGE_INNOVATION = 1.4
# With any of these, the size of an innovation has no closed form.
FURTHER_NOISES = ("outlier_share", "uncertainty_scale", "wander", "time_noise", "velocity_persistence")


class Diagnosis:
    """The diagnosis keeps only a few sums, whatever the length of the run."""

    def __init__(self, model: Model, clock: Clock | None = None, groups: int = 1) -> None:
        self._groups = groups
        self._clock = clock or Clock()
        self._model = model.on(self._clock).in_unit_of_time(self._clock.step)
        self._region = np.array(model.region)
        self._time: float | None = None
        self._frames = self._detections = self._reports = self._used = 0
        self._debt = self._looked_at = self._outside = self._residuals = 0
        self._squares = np.zeros(len(self._region))
        self._settling = SETTLING_FRAMES

    def observe(self, detections: Frame, filtered: list[Frame]) -> None:
        """Note a frame of detections, and what `TrackStream.push` gave for it."""
        dt = 1.0
        if self._time is not None and self._clock.skipped == "dropped":
            dt = self._clock.steps_between(self._time, detections.time)
        self._time = detections.time
        self._settling -= 1
        if self._settling >= 0 or not filtered:
            return
        tracks = filtered[-1]
        self._frames += 1
        self._detections += len(detections)
        self._reports += len(tracks)
        self._used += int(np.count_nonzero(tracks.columns["detection"] >= 0))
        self._debt = max(self._debt - ROWS_A_FRAME, 0)
        if not self._debt:
            self._debt = len(detections)
            self._look_at(detections, tracks.take(tracks.columns["detection"] >= 0), dt)

    def _look_at(self, detections: Frame, tracks: Frame, dt: float) -> None:
        low, high = self._region.T
        self._looked_at += len(detections)
        self._outside += int(((detections.position < low) | (detections.position > high)).any(axis=1).sum())
        residuals = detections.positions_of(tracks.columns["detection"]) - tracks.position
        self._residuals += len(residuals)
        self._squares += (residuals**2).sum(axis=0) / self._variance(dt)

    def _variance(self, dt: float) -> Floats:
        """Return R² / S, the largest variance expected of a settled track's residual after an update."""
        model, ones = self._model, np.ones(len(self._region))
        calmest = min((mode.scale for mode in model.motion_modes or ()), default=1)
        process = calmest * ones * (model.process_noise or 0)
        measurement = ones * (model.measurement_noise or 0)
        index = np.sqrt(TRANSITIONS[str(model.motion)](dt, model.time_step or 1).pp) * process / measurement
        # The steady-state gains have closed forms: 1 - gain = R / S.
        if model.motion == "random_walk":
            return np.asarray(measurement**2 * (2 / (index + np.sqrt(index**2 + 4))) ** 2)
        return np.asarray(measurement**2 * (2 / (2 + index + np.sqrt(index**2 + 4 * index))) ** 2)

    def warn(self) -> None:
        for finding in self._findings():
            warnings.warn(
                f"{finding}. `glmbx fit` estimates a model from the data", InputWarning, stacklevel=2
            )

    def _findings(self) -> list[str]:
        if self._detections < LEAST_ROWS:
            return []
        model, findings = self._model, []
        clutter, births = (self._groups * (rate or 0) for rate in (model.clutter_rate, model.birth_rate))
        seen, unused = self._detections / self._frames, (self._detections - self._used) / self._frames
        is_periodic = any(model.periodic or ())
        if self._outside > self._looked_at / 5 and not is_periodic:
            findings.append(
                f"{self._outside / self._looked_at:.0%} of the detections lie outside model.region: "
                "it is probably in another unit, or its axes are in another order"
            )
        if seen < clutter / 2:
            findings.append(
                f"a frame has {seen:.3g} detections, "
                f"so model.clutter_rate ({model.clutter_rate:g}) is too high"
            )
        elif unused > seen / 2 and unused > 1.5 * (clutter + 3 * births):
            findings.append(
                f"{unused / seen:.0%} of the detections are in no track, more than clutter explains: "
                "process_noise, measurement_noise or birth_speed is probably too small, "
                "or clutter_rate too low"
            )
        if self._residuals >= LEAST_ROWS and not (
            is_periodic or any(getattr(model, key) for key in FURTHER_NOISES)
        ):
            ratios = np.sqrt(self._squares / self._residuals)
            if ratios.max() > LARGE_INNOVATION:
                findings.append(
                    f"the innovations along {AXES[ratios.argmax()]} are {ratios.max():.1f} times what "
                    "the model expects: measurement_noise or process_noise is probably too small"
                )
        if (
            self._reports >= LEAST_ROWS
            and self._used / self._reports < (model.detection_probability or 0) - 0.25
        ):
            findings.append(
                f"tracks are detected in only {self._used / self._reports:.0%} of their frames: "
                "detection_probability or survival_probability is probably too high, or the noises too small"
            )
        return findings
