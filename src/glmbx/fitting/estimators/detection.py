"""How objects are detected, missed and lost, from the gaps and the ends of chains."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit, softmax

from glmbx.config.model import MAX_MOTION_MODES, Model
from glmbx.core.frame import Floats
from glmbx.fitting.estimators.likelihood import presence_likelihood
from glmbx.fitting.estimators.maximum import Parts, maximise, price
from glmbx.fitting.sample.tracklets import Tracklets
from glmbx.models.attributes.parameters import detection_levels, detection_paces, level_changes
from glmbx.models.step_model import possible

# What is believed before any data: as if so many hits and misses, and deaths in so many steps, had been seen.
PRIOR_HITS, PRIOR_MISSES, PRIOR_DEATHS, PRIOR_STEPS = 4, 1, 0.5, 20
# A gap that is never bridged cannot show that objects hide. So while it fits, the tracker is told that as
# many hide as end, for about this many steps.
PROBING_STEPS = 20
# And then that this share of them has gaps that are so many times as long.
LONGER, LONGER_SHARE = 5, 0.3
# Below this chance of detection, a miss is the rule.
SELDOM = 0.3
RANGE = 9


@dataclass(frozen=True)
class Presence:
    """Probabilities for one step."""

    survival: float
    detections: Floats
    """That of each mode."""
    shares: Floats = field(default_factory=lambda: np.ones(1))
    persistence: float = 0.0
    paces: Floats = field(default_factory=lambda: np.ones(1))

    @property
    def detection(self) -> float:
        return float(self.shares @ self.detections)

    def keys(self) -> dict[str, Any]:
        """As keys of `Model`."""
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

    def with_mode(self, detection: float, share: float, pace: float = 1) -> "Presence":
        shares, paces = np.append(self.shares * (1 - share), share), np.append(self.paces, pace)
        return replace(self, detections=np.append(self.detections, detection), shares=shares, paces=paces)

    def without_mode(self, mode: int) -> "Presence":
        detections, shares, paces = (
            np.delete(each, mode) for each in (self.detections, self.shares, self.paces)
        )
        return replace(self, detections=detections, shares=shares / shares.sum(), paces=paces)

    @property
    def is_seldom(self) -> bool:
        """Whether objects report now and then, rather than hide now and then."""
        return bool(self.detections[self.shares.argmax()] < SELDOM and self.detections.max() < 2 * SELDOM)

    def with_longer_gaps(self) -> "Presence":
        """If objects have long gaps, some may have far longer ones, which would look like ends."""
        if len(self.shares) >= MAX_MOTION_MODES or self.detections.min() > SELDOM / 2:
            return self
        if self.is_seldom:
            return self.with_mode(self.detections.min() / LONGER, LONGER_SHARE)
        pace = self.paces[self.detections.argmin()] / (2 * LONGER)
        longer = self.with_mode(self.detections.max() / (PROBING_STEPS * LONGER) ** 2, LONGER_SHARE, pace)
        return replace(longer, survival=(1 + self.survival) / 2)

    def with_hiding(self) -> "Presence":
        if len(self.shares) > 1:
            return self
        odds = (1 - self.survival) * PROBING_STEPS
        hiding = self.with_mode(self.detection / PROBING_STEPS**2, odds / (1 + odds))
        return replace(hiding, persistence=1 - 1 / PROBING_STEPS)

    def with_given(self, given: Model) -> "Presence":
        """With the values that the user gave. A detection probability that is given has no modes of ours."""
        changes: dict[str, Any] = {}
        if given.detection_probability or given.detection_modes:
            mean = given.detection_probability or self.detection
            levels = detection_levels(given.model_copy(update={"detection_probability": mean}))
            changes["detections"], changes["shares"] = levels
            changes["paces"] = detection_paces(given)
        if given.survival_probability is not None:
            changes["survival"] = possible(given.survival_probability)
        if given.detection_persistence is not None:
            changes["persistence"] = given.detection_persistence
        return replace(self, **changes)


class PresenceFit:
    """`is_watched` marks the chains' ends that would have gone on within the sample.

    `rival` is the density of a new object at each detection, over the density that its chain gave it.
    """

    def __init__(self, chains: Tracklets, is_watched: NDArray[np.bool_], rival: Floats, given: Model) -> None:
        kept = ~chains.lone
        self._chains, self._rival, self._given = chains.take(kept), rival[kept], given
        self._watched = (chains.ticks.until_end[chains.tick] * (is_watched & ~chains.is_mother))[kept]
        self._count = float(chains.links)

    def best(self, previous: Presence, reshape: bool) -> tuple[Presence, float]:
        """With its log-likelihood less its price. With `reshape`, a mode may come or go."""
        starts = [previous, *(self._other_modes(previous) if reshape else ())]
        return max(map(self._maximise, starts), key=lambda fit: fit[1])

    def _other_modes(self, presence: Presence) -> Iterator[Presence]:
        if self._given.detection_probability or self._given.detection_modes:
            return
        if len(presence.shares) == 1:
            yield presence.with_hiding()
            return
        yield Presence(presence.survival, np.array([presence.detection]))
        if len(presence.shares) == 2:
            yield presence.with_mode(float(np.sqrt(presence.detections.prod())), 1 / 3)
        else:
            yield presence.without_mode(-1)

    def _maximise(self, start: Presence) -> tuple[Presence, float]:
        given, modes, chains = self._given, len(start.shares), self._chains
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

        def decoded(parts: Parts) -> Presence:
            values: dict[str, Any] = {
                key: float(expit(parts[key][0])) for key in parts.keys() & {"survival", "persistence"}
            }
            if "detections" in parts:
                values["detections"] = np.resize(expit(parts["detections"]), modes)
            if "shares" in parts:
                values["shares"] = softmax(np.append(0, parts["shares"]))
            if "paces" in parts:
                values["paces"] = np.append(start.paces[:2], np.exp(parts["paces"]))
            presence = replace(start, **values)
            return presence.with_given(given) if given.detection_modes else presence

        def log_posterior(parts: Parts) -> Floats:
            own, dt = decoded(parts), chains.ticks.dt
            by_tick = own.survival**dt, *level_changes(own.persistence**dt, own.shares, own.paces)
            terms = presence_likelihood(
                chains.tick, chains.first, self._watched, self._rival, *by_tick, own.detections, own.shares
            )
            brightest = float(own.detections.max())
            return np.append(terms, np.log([brightest, 1 - brightest, 1 - own.survival, own.survival]))

        weights = np.append(chains.weight, (PRIOR_HITS, PRIOR_MISSES, PRIOR_DEATHS, PRIOR_STEPS))
        # What it learns from are the misses and the ends, which may be far fewer than the links.
        events = float(chains.first.sum() + np.count_nonzero(np.diff(chains.tick) > 1))
        parts, score = maximise(log_posterior, blocks, weights, events)
        return decoded(parts), score - price(3 * (modes - 1), self._count)
