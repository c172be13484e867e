"""The live tracker: one frame of detections in, that frame's estimates out."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glmbx.config.filter import Filter
from glmbx.config.keywords import Keys, settings_of
from glmbx.config.model import Model
from glmbx.core.attributes import FEATURE, SCORE, UNCERTAINTY
from glmbx.core.estimates import Estimates
from glmbx.errors import InputError
from glmbx.filtering.glmb import GlmbFilter
from glmbx.tracking.false_tracks import FalseTrackFilter

# A full start strains every cap for a few frames, so a Tracker judges them only after these.
SETTLING_FRAMES = 20

log = logging.getLogger("glmbx")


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
        self._glmb = GlmbFilter(
            self.model, threads, filter=self.filter, seed=settings.seed, covariance=bool(covariance)
        )
        self._false_track_filter = FalseTrackFilter(self.model) if self.model.recurring_clutter else None

    @property
    def threads(self) -> int:
        return self._glmb.threads

    @property
    def state_names(self) -> tuple[str, ...]:
        """The entries of the state, in the order of a covariance's rows."""
        return tuple(self._glmb.scans.names)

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
        if attributes and (not self.model.is_separable or self.model.undescribed(attributes)):
            raise InputError(
                "the model needs score_odds for a score, uncertainty_scale for an uncertainty, and an entry "
                "in features for each feature: glmbx.fit gives them"
            )
        dt, time = self._timing(_checked_time("dt", dt), _checked_time("time", time))
        with self._glmb.undone_if_refused():
            estimates = self._glmb.step(points, dt, time, attributes=attributes)
        if self._false_track_filter:
            estimates = _without_false_tracks(self._false_track_filter, estimates, attributes)
        if self._glmb.frames >= SETTLING_FRAMES:
            self._glmb.truncation_loss.warn()
        return estimates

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


def _without_false_tracks(
    false_tracks: FalseTrackFilter, estimates: Estimates, attributes: Mapping[str, ArrayLike]
) -> Estimates:
    before = false_tracks.withheld
    shown = false_tracks.shown_estimates(
        estimates, {key: np.asarray(v, float) for key, v in attributes.items()}
    )
    if false_tracks.withheld and not before:
        log.info(
            "Tracks whose scores are those of false detections are left out; "
            "model.recurring_clutter: 0 keeps them"
        )
    return shown
