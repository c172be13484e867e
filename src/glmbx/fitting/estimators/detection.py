"""Fit detection and survival to the gaps and ends of tracklets, as a hidden Markov model."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit, softmax

from glmbx.config.model import MAX_MOTION_MODES, Model
from glmbx.core.frame import Floats
from glmbx.fitting.estimators.likelihood import detection_likelihood
from glmbx.fitting.estimators.maximum import Parts, bic_penalty, maximise
from glmbx.fitting.sample.tracklets import Tracklets
from glmbx.models.attributes.parameters import detection_mode_table, detection_paces, mode_transitions
from glmbx.models.step_model import possible

# The prior is these pseudo-counts of hits, misses, deaths and steps survived.
PRIOR_HITS, PRIOR_MISSES, PRIOR_DEATHS, PRIOR_STEPS = 4, 1, 0.5, 20
# A gap that is never bridged cannot show that objects hide. So during the fit, the tracker is told that as
# many objects hide as end, for about this many steps.
PROBING_STEPS = 20
# To probe further, LONGER_SHARE of the objects are given gaps that are LONGER times as long.
LONGER, LONGER_SHARE = 5, 0.3
# Below this chance of detection, a miss is the rule.
SELDOM = 0.3
RANGE = 9


@dataclass(frozen=True)
class DetectionModel:
    """The detection model holds the probabilities of survival and detection for one step."""

    survival: float
    detections: Floats
    """The detection probability of each mode."""
    shares: Floats = field(default_factory=lambda: np.ones(1))
    persistence: float = 0.0
    paces: Floats = field(default_factory=lambda: np.ones(1))

    @property
    def detection(self) -> float:
        return float(self.shares @ self.detections)

    def keys(self) -> dict[str, Any]:
        """Return these values as keys of `Model`."""
        keys: dict[str, Any] = {
            "detection_probability": self.detection,
            "survival_probability": self.survival,
        }
        if len(self.shares) > 1:
            modes = np.column_stack([self.detections / self.detection, self.shares, self.paces]).tolist()
            keys["detection_modes"] = [
                dict(zip(("scale", "share", "pace"), m, strict=True)) for m in sorted(modes)
            ]
            keys["detection_persistence"] = self.persistence
        return keys

    def with_mode(self, detection: float, share: float, pace: float = 1) -> "DetectionModel":
        shares, paces = np.append(self.shares * (1 - share), share), np.append(self.paces, pace)
        return replace(self, detections=np.append(self.detections, detection), shares=shares, paces=paces)

    def without_mode(self, mode: int) -> "DetectionModel":
        detections, shares, paces = (
            np.delete(each, mode) for each in (self.detections, self.shares, self.paces)
        )
        return replace(self, detections=detections, shares=shares / shares.sum(), paces=paces)

    @property
    def is_seldom(self) -> bool:
        """True if objects are detected only now and then, rather than hidden now and then."""
        return bool(self.detections[self.shares.argmax()] < SELDOM and self.detections.max() < 2 * SELDOM)

    def with_longer_gaps(self) -> "DetectionModel":
        """Add a mode with far longer gaps if some are long already, since those would look like ends."""
        if len(self.shares) >= MAX_MOTION_MODES or self.detections.min() > SELDOM / 2:
            return self
        if self.is_seldom:
            return self.with_mode(self.detections.min() / LONGER, LONGER_SHARE)
        pace = self.paces[self.detections.argmin()] / (2 * LONGER)
        longer = self.with_mode(self.detections.max() / (PROBING_STEPS * LONGER) ** 2, LONGER_SHARE, pace)
        return replace(longer, survival=(1 + self.survival) / 2)

    def with_hiding(self) -> "DetectionModel":
        if len(self.shares) > 1:
            return self
        odds = (1 - self.survival) * PROBING_STEPS
        hiding = self.with_mode(self.detection / PROBING_STEPS**2, odds / (1 + odds))
        return replace(hiding, persistence=1 - 1 / PROBING_STEPS)

    def with_given(self, given: Model) -> "DetectionModel":
        """Return a copy with the user's values. A given detection probability turns off the fitted modes."""
        changes: dict[str, Any] = {}
        if given.detection_probability or given.detection_modes:
            mean = given.detection_probability or self.detection
            levels = detection_mode_table(given.model_copy(update={"detection_probability": mean}))
            changes["detections"], changes["shares"] = levels
            changes["paces"] = detection_paces(given)
        if given.survival_probability is not None:
            changes["survival"] = possible(given.survival_probability)
        if given.detection_persistence is not None:
            changes["persistence"] = given.detection_persistence
        return replace(self, **changes)


class DetectionFit:
    """`is_watched` marks the detections so far from a cropped side that their objects stay in the sample.

    `rival` is the density of a new object at each detection, over the density that its tracklet gave it.
    """

    def __init__(
        self, tracklets: Tracklets, is_watched: NDArray[np.bool_], rival: Floats, given: Model
    ) -> None:
        kept = ~tracklets.lone
        self._chains, self._rival, self._given = tracklets.take(kept), rival[kept], given
        self._watched = (
            tracklets.time_steps.until_end[tracklets.step_index] * (is_watched & ~tracklets.is_mother)
        )[kept]
        self._count = float(tracklets.links)

    def best(self, previous: DetectionModel, reshape: bool) -> tuple[DetectionModel, float]:
        """Return the best model and its penalised log-likelihood. `reshape` lets a mode come or go."""
        starts = [previous, *(self._other_modes(previous) if reshape else ())]
        return max(map(self._maximise, starts), key=lambda fit: fit[1])

    def _other_modes(self, detection_model: DetectionModel) -> Iterator[DetectionModel]:
        if self._given.detection_probability or self._given.detection_modes:
            return
        if len(detection_model.shares) == 1:
            yield detection_model.with_hiding()
            return
        yield DetectionModel(detection_model.survival, np.array([detection_model.detection]))
        if len(detection_model.shares) == 2:
            yield detection_model.with_mode(float(np.sqrt(detection_model.detections.prod())), 1 / 3)
        else:
            yield detection_model.without_mode(-1)

    def _maximise(self, start: DetectionModel) -> tuple[DetectionModel, float]:
        given, modes, tracklets = self._given, len(start.shares), self._chains
        blocks: dict[str, Any] = {}
        if given.survival_probability is None:
            blocks["survival"] = logit(start.survival), -RANGE, 2 * RANGE
        if not given.detection_probability:
            blocks["detections"] = (
                logit([start.detection] if given.detection_modes else start.detections),
                -RANGE,
                RANGE,
            )
        if modes > 1 and not given.detection_modes:
            blocks["shares"] = np.log(start.shares[1:] / start.shares[0]), -RANGE, RANGE
        if modes > 2 and not given.detection_modes:
            blocks["paces"] = np.log(start.paces[2:]), -RANGE / 2, RANGE / 2
        if modes > 1 and given.detection_persistence is None:
            blocks["persistence"] = logit(max(start.persistence, 0.5)), -RANGE, RANGE

        def decoded(parts: Parts) -> DetectionModel:
            values: dict[str, Any] = {
                key: float(expit(parts[key][0])) for key in parts.keys() & {"survival", "persistence"}
            }
            if "detections" in parts:
                values["detections"] = np.resize(expit(parts["detections"]), modes)
            if "shares" in parts:
                values["shares"] = softmax(np.append(0, parts["shares"]))
            if "paces" in parts:
                values["paces"] = np.append(start.paces[:2], np.exp(parts["paces"]))
            detection_model = replace(start, **values)
            return detection_model.with_given(given) if given.detection_modes else detection_model

        def log_posterior(parts: Parts) -> Floats:
            own, dt = decoded(parts), tracklets.time_steps.dt
            by_step = own.survival**dt, *mode_transitions(own.persistence**dt, own.shares, own.paces)
            terms = detection_likelihood(
                tracklets.step_index,
                tracklets.first,
                self._watched,
                self._rival,
                *by_step,
                own.detections,
                own.shares,
            )
            brightest = float(own.detections.max())
            return np.append(terms, np.log([brightest, 1 - brightest, 1 - own.survival, own.survival]))

        weights = np.append(tracklets.weight, (PRIOR_HITS, PRIOR_MISSES, PRIOR_DEATHS, PRIOR_STEPS))
        # Only the misses and the ends are informative, and they may be far fewer than the links.
        events = float(tracklets.first.sum() + np.count_nonzero(np.diff(tracklets.step_index) > 1))
        parts, score = maximise(log_posterior, blocks, weights, events)
        return decoded(parts), score - bic_penalty(3 * (modes - 1), self._count)
