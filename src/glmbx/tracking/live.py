"""The live tracker: one frame of detections in, that frame's estimates out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glmbx.config.filter import Filter
from glmbx.config.keywords import Keys, settings_of
from glmbx.config.model import Model
from glmbx.core.attributes import FEATURE, SCORE, UNCERTAINTY
from glmbx.core.clock import Clock
from glmbx.core.estimates import Estimates, track_frame
from glmbx.core.frame import Frame
from glmbx.errors import InputError
from glmbx.filtering.scans.inputs import checked_scans
from glmbx.filtering.scans.preparation import check_view
from glmbx.fitting.checks.given_model import SETTLING_FRAMES, Diagnosis
from glmbx.models.sensors.frames import join_sensors
from glmbx.tracking.stream import TrackStream

# A full start strains every cap for a few frames, so a Tracker judges them only after these.
FIRST_FRAMES = 20
# It judges its model once, on so many detections, so that no later step pays for that.
JUDGED_DETECTIONS = 500


class Tracker:
    """Follows objects one frame at a time: `estimates = tracker.step(points)`.

    The model must be complete; `glmbx.fit` completes one. The estimates use no later frame, and depend on
    neither `threads` nor the order of a frame's rows. With `covariance`, each has its covariance.
    """

    def __init__(
        self,
        model: Model | Keys,
        threads: int | None = None,
        *,
        filter: Filter | Keys | None = None,
        seed: int = 0,
        covariance: bool = False,
    ) -> None:
        settings = settings_of("Tracker", model=model, filter=filter, seed=seed)
        self.model, self.filter = settings.model, settings.filter
        check_view(self.model, self.filter)
        self._stream = TrackStream(
            self.model,
            self.filter,
            threads=threads,
            seed=settings.seed,
            covariance=bool(covariance),
            is_live=True,
        )
        self._glmb = self._stream.glmb
        self._diagnosis: Diagnosis | None = None
        self._is_judged = False

    @property
    def threads(self) -> int:
        return self._glmb.threads

    @property
    def state_names(self) -> tuple[str, ...]:
        """The entries of the state, in the order of a covariance's rows."""
        return tuple(self._glmb.object_model.names)

    def step(
        self,
        points: ArrayLike | Mapping[Any, ArrayLike],
        dt: float | None = None,
        time: float | None = None,
        *,
        score: ArrayLike | None = None,
        uncertainty: ArrayLike | None = None,
        features: Mapping[str, ArrayLike] | None = None,
    ) -> Estimates:
        """Update with the next frame's detections, a row each, `dt` after the last frame.

        Without `dt`, the step is the `time` since the last call. Without that too, and in the first frame,
        it is the model's `time_step`, or else 1. `time` must rise, and is passed to a sensor class of your
        own; by default it starts at 0 and grows by `dt`.

        With several sensors, `points` is a dict with an array for each that scanned, and `detection` counts
        their rows in the dict's order. `score`, `uncertainty` and each of `features` have a value for each
        point, and need their keys in the model. A frame that is refused leaves the tracker as it was.
        """
        attributes: dict[str, Any] = {FEATURE + name: values for name, values in (features or {}).items()}
        attributes |= {
            key: values for key, values in ((SCORE, score), (UNCERTAINTY, uncertainty)) if values is not None
        }
        if attributes and self.model.undescribed(attributes):
            raise InputError(
                "the model needs score_odds for a score, uncertainty_scale for an uncertainty, and an entry "
                "in features for each feature: glmbx.fit gives them"
            )
        dt, time = self._timing(_checked_time("dt", dt), _checked_time("time", time))
        estimates = self._stream.step(points, dt, time, attributes)
        self._stream.announce()
        if self._glmb.frames >= FIRST_FRAMES:
            self._glmb.truncation_loss.warn()
        if self._glmb.frames >= FIRST_FRAMES - SETTLING_FRAMES and not self._is_judged:
            self._judge_model(points, estimates)
        return estimates

    def _judge_model(self, points: Any, estimates: Estimates) -> None:
        glmb, model = self._glmb, self._glmb.object_model
        if self._diagnosis is None:
            self._diagnosis = Diagnosis(model, Clock(glmb.usual_step, regular=False, skipped="dropped"))
        scans = {sensor: scan.values for sensor, scan in checked_scans(model, points, {}).items()}
        if self.model.sensors:
            detections = join_sensors(glmb.time, scans, model.sensors, self.model.region or ())
        else:
            detections = Frame(glmb.time, scans.get(0, estimates.position[:0]))
        self._diagnosis.observe(detections, [track_frame(glmb.time, estimates, model.names)])
        if self._diagnosis.detections >= JUDGED_DETECTIONS:
            diagnosis, self._diagnosis, self._is_judged = self._diagnosis, None, True
            diagnosis.warn()

    def _timing(self, dt: float | None, time: float | None) -> tuple[float | None, float | None]:
        if time is None or not self._glmb.frames:
            return dt, time
        if time <= (last := self._glmb.time):
            raise InputError(f"time {time} comes after time {last}: times must rise")
        return time - last if dt is None else dt, time


def _checked_time(name: str, value: float | None) -> float | None:
    """As a Python number, so that the difference of two large whole times is exact."""
    if value is None:
        return None
    array = np.asarray(value)
    if array.ndim or array.dtype.kind not in "iuf" or not np.isfinite(array):
        raise InputError(f"{name} must be a finite number, in the model's unit of time, not {value!r}")
    return array.item()
