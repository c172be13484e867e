"""The two halves of a round of the fit: link the sample with a candidate, and estimate one from the links."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from glmbx.config.filter import Filter
from glmbx.config.model import Model
from glmbx.config.model_parts import FeatureModel
from glmbx.core.attributes import FEATURE, SCORE, attributes_of
from glmbx.core.frame import Floats
from glmbx.fitting.estimators.attributes import fit_feature, fit_scores
from glmbx.fitting.estimators.detection import PresenceFit
from glmbx.fitting.estimators.divisions import fit_divisions
from glmbx.fitting.estimators.dynamics import PROBING_SDS, densities_of
from glmbx.fitting.estimators.noises import FreeParameters, NoiseFit
from glmbx.fitting.estimators.patches import fit_patches
from glmbx.fitting.estimators.rates import count_events, inner_parts, middle_ticks
from glmbx.fitting.model_estimate import ModelEstimate
from glmbx.fitting.sample.clips import Clip
from glmbx.fitting.sample.time_steps import StepUnit, completed
from glmbx.fitting.sample.tracklets import Tracklets, link
from glmbx.models.attributes.parameters import Clutter, usual_gap


class Estimation:
    """`spacing` is the usual distance between detections, and `least_noise` a floor, along each axis."""

    def __init__(
        self,
        unit: StepUnit,
        region: Floats,
        filter: Filter,
        threads: int | None,
        spacing: Floats,
        least_noise: Floats,
    ) -> None:
        self._unit, self._region, self._filter, self._threads = unit, region, filter, threads
        self._spacing, self._least_noise = spacing, least_noise
        self.volume = float(np.diff(region).prod())

    def with_given(self, candidate: ModelEstimate) -> ModelEstimate:
        given = self._unit.given_for(candidate.dynamics.motion)
        dynamics, presence = candidate.dynamics.with_given(given), candidate.presence.with_given(given)
        return replace(candidate, dynamics=dynamics, presence=presence)

    def keys(self, candidate: ModelEstimate) -> dict[str, Any]:
        if candidate.links and not self._unit.given.motion_modes:
            candidate = replace(candidate, dynamics=candidate.dynamics.with_tail())
        keys = candidate.keys() | {"region": self._region.tolist()}
        return {key: value for key, value in keys.items() if value is not None}

    def model(self, candidate: ModelEstimate) -> Model:
        """For linking: it shows every track, and has divisions and features only once they are complete."""
        given = self._unit.given_for(candidate.dynamics.motion).model_dump(exclude_none=True)
        keys = completed(given, self.keys(candidate)) | {"recurring_clutter": None}
        if features := keys.get("features"):
            keys["features"] = {
                n: f for n, f in features.items() if f and not FeatureModel(**f).missing_keys()
            }
        return Model(**keys | ({} if candidate.others.get("divisions") else {"divisions": None}))

    def link(self, candidate: ModelEstimate, clips: list[Clip], revise: bool = False) -> ModelEstimate:
        """The candidate, with the chains that it makes. Only a revision finds divisions."""
        model = self.model(self.with_given(candidate))
        if candidate.presence.is_seldom and self._unit.given.birth_rate is None:
            # The first frame then shows few of the objects that are there. The rest must get in as births.
            detections = sum(len(frame) for clip in clips for frame in clip.frames)
            objects = detections / sum(len(clip.frames) for clip in clips) / candidate.presence.detection
            least = objects / max(len(clip.frames) for clip in clips)
            model = model.model_copy(update={"birth_rate": max(model.birth_rate or 0, least)})
        revise = revise or bool(model.divisions)
        return replace(
            candidate, chains=link(clips, self._unit.clock, model, self._filter, self._threads, revise)
        )

    def estimate(
        self, linked: ModelEstimate, clips: list[Clip], freedom: FreeParameters, motions: Sequence[str] = ()
    ) -> ModelEstimate:
        """Everything, from the chains."""
        linked, chains = self.with_given(linked), linked.chains
        if not (chains and chains.links):
            return replace(linked, score=-np.inf, chains=None)
        gap = usual_gap(self.model(linked), 1)
        others, score = self._evidence(chains, clips, linked, gap)
        others |= count_events(chains, clips, gap, inner=True).keys(self.volume)
        score += count_events(chains, clips, gap, inner=False).log_likelihood()

        model = self.model(replace(linked, others=others))
        brightest, levels = linked.presence.detections.max(), len(linked.presence.shares)
        rival = (1 - brightest) / brightest * Clutter(model).at(chains.place, chains.attributes)[:, 0]
        chains = replace(chains, rival=rival)
        noises = NoiseFit(chains, self._unit, self._least_noise, self._spacing, levels)
        dynamics = noises.best(motions or [linked.dynamics.motion], linked.dynamics, freedom)
        densities = densities_of(chains, dynamics.motion, levels)(dynamics)

        births = (model.birth_rate or 0) / self.volume / densities
        given = self._unit.given_for(dynamics.motion)
        fit = PresenceFit(chains, inner_parts(chains, clips)[0], births, given)
        presence, likelihood = fit.best(linked.presence, freedom is FreeParameters.SHAPE)
        score += likelihood + np.log(densities).sum()
        if linked.others.get("divisions"):
            others["divisions"], gain = fit_divisions(chains) or (None, -np.inf)
            score += gain + 2 * len(chains.divisions) * np.log(presence.detection)
        return ModelEstimate(dynamics, presence, others, score, chains)

    def _evidence(
        self, chains: Tracklets, clips: list[Clip], candidate: ModelEstimate, gap: float
    ) -> tuple[dict[str, Any], float]:
        """The keys for patches, scores and features that are not given, and the log-likelihood they add."""
        keys: dict[str, Any] = {}
        given, total = self._unit.given_for(candidate.dynamics.motion), 0.0
        is_whole = all((clip.window == self._region).all() for clip in clips)
        if is_whole and given.clutter_rate is None and given.clutter_patches is None:
            unused = chains.place[chains.lone & middle_ticks(chains.ticks, gap)[chains.tick]]
            # A narrower patch could be a still object.
            patches, total = fit_patches(
                unused, self._region, PROBING_SDS * candidate.dynamics.innovation_sd()
            )
            keys["clutter_patches"] = patches or None
        for key in given.undescribed(attributes_of(chains.attributes)):
            gain = 0.0
            if key == SCORE:
                may_recur = given.recurring_clutter is None and not given.divisions
                scores, gain = fit_scores(chains.attributes[key], chains, may_recur)
                keys |= scores
            elif key.startswith(FEATURE):
                name, features = key.removeprefix(FEATURE), given.features or {}
                feature, gain = fit_feature(chains.attributes[key], chains, features.get(name))
                keys.setdefault("features", {})[name] = feature
            total += gain
        return keys, total
