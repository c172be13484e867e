"""A round of the fit has two halves, as in hard EM: link the sample, and estimate a model from the links."""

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
from glmbx.fitting.estimators.detection import DetectionFit
from glmbx.fitting.estimators.divisions import fit_divisions
from glmbx.fitting.estimators.dynamics import PROBING_SDS, densities_of
from glmbx.fitting.estimators.noises import FreeParameters, NoiseFit
from glmbx.fitting.estimators.patches import fit_patches
from glmbx.fitting.estimators.rates import count_events, inner_parts, middle_steps
from glmbx.fitting.model_estimate import ModelEstimate
from glmbx.fitting.sample.clips import Clip
from glmbx.fitting.sample.time_steps import StepUnit, completed
from glmbx.fitting.sample.tracklets import Tracklets, link
from glmbx.models.attributes.parameters import Clutter, usual_gap


class Estimation:
    """Along each axis, `spacing` is the usual distance between detections and `least_noise` a noise floor."""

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

    def with_given(self, estimate: ModelEstimate) -> ModelEstimate:
        given = self._unit.given_for(estimate.dynamics.motion)
        dynamics, detection_model = (
            estimate.dynamics.with_given(given),
            estimate.detection_model.with_given(given),
        )
        return replace(estimate, dynamics=dynamics, detection_model=detection_model)

    def keys(self, estimate: ModelEstimate) -> dict[str, Any]:
        if estimate.links and not self._unit.given.motion_modes:
            estimate = replace(estimate, dynamics=estimate.dynamics.with_tail())
        keys = estimate.keys() | {"region": self._region.tolist()}
        return {key: value for key, value in keys.items() if value is not None}

    def model(self, estimate: ModelEstimate) -> Model:
        """Return a model for linking. It withholds no track, and omits incomplete divisions and features."""
        given = self._unit.given_for(estimate.dynamics.motion).model_dump(exclude_none=True)
        keys = completed(given, self.keys(estimate)) | {"recurring_clutter": None}
        if features := keys.get("features"):
            keys["features"] = {
                n: f for n, f in features.items() if f and not FeatureModel(**f).missing_keys()
            }
        return Model(**keys | ({} if estimate.others.get("divisions") else {"divisions": None}))

    def link(self, estimate: ModelEstimate, clips: list[Clip], revise: bool = False) -> ModelEstimate:
        """Return the estimate with the tracklets that it gives. Finding divisions needs `revise`."""
        model = self.model(self.with_given(estimate))
        if estimate.detection_model.is_seldom and self._unit.given.birth_rate is None:
            # The first frame then shows few of the objects that are there. The rest must get in as births.
            detections = sum(len(frame) for clip in clips for frame in clip.frames)
            objects = (
                detections / sum(len(clip.frames) for clip in clips) / estimate.detection_model.detection
            )
            least = objects / max(len(clip.frames) for clip in clips)
            model = model.model_copy(update={"birth_rate": max(model.birth_rate or 0, least)})
        revise = revise or bool(model.divisions)
        return replace(
            estimate, tracklets=link(clips, self._unit.clock, model, self._filter, self._threads, revise)
        )

    def estimate(
        self, linked: ModelEstimate, clips: list[Clip], free: FreeParameters, motions: Sequence[str] = ()
    ) -> ModelEstimate:
        """Estimate every part of the model from the tracklets, and score it as search.py defines."""
        linked, tracklets = self.with_given(linked), linked.tracklets
        if not (tracklets and tracklets.links):
            return replace(linked, score=-np.inf, tracklets=None)
        gap = usual_gap(self.model(linked), 1)
        others, score = self._evidence(tracklets, clips, linked, gap)
        others |= count_events(tracklets, clips, gap, inner=True).keys(self.volume)
        score += count_events(tracklets, clips, gap, inner=False).log_likelihood()

        model = self.model(replace(linked, others=others))
        brightest, levels = linked.detection_model.detections.max(), len(linked.detection_model.shares)
        rival = (1 - brightest) / brightest * Clutter(model).at(tracklets.place, tracklets.attributes)[:, 0]
        tracklets = replace(tracklets, rival=rival)
        noises = NoiseFit(tracklets, self._unit, self._least_noise, self._spacing, levels)
        dynamics = noises.best(motions or [linked.dynamics.motion], linked.dynamics, free)
        densities = densities_of(tracklets, dynamics.motion, levels)(dynamics)

        births = (model.birth_rate or 0) / self.volume / densities
        given = self._unit.given_for(dynamics.motion)
        fit = DetectionFit(tracklets, inner_parts(tracklets, clips)[0], births, given)
        detection_model, likelihood = fit.best(linked.detection_model, free is FreeParameters.SHAPE)
        score += likelihood + np.log(densities).sum()
        if linked.others.get("divisions"):
            others["divisions"], gain = fit_divisions(tracklets) or (None, -np.inf)
            score += gain + 2 * len(tracklets.divisions) * np.log(detection_model.detection)
        return ModelEstimate(dynamics, detection_model, others, score, tracklets)

    def _evidence(
        self, tracklets: Tracklets, clips: list[Clip], estimate: ModelEstimate, gap: float
    ) -> tuple[dict[str, Any], float]:
        """Fit the patches, scores and features that are not given. Returns their keys and their gain."""
        keys: dict[str, Any] = {}
        given, total = self._unit.given_for(estimate.dynamics.motion), 0.0
        is_whole = all((clip.window == self._region).all() for clip in clips)
        if is_whole and given.clutter_rate is None and given.clutter_patches is None:
            unused = tracklets.place[
                tracklets.lone & middle_steps(tracklets.time_steps, gap)[tracklets.step_index]
            ]
            # A narrower patch could be a still object.
            patches, total = fit_patches(
                unused, self._region, PROBING_SDS * estimate.dynamics.innovation_sd()
            )
            keys["clutter_patches"] = patches or None
        for key in given.undescribed(attributes_of(tracklets.attributes)):
            gain = 0.0
            if key == SCORE:
                may_recur = given.recurring_clutter is None and not given.divisions
                scores, gain = fit_scores(tracklets.attributes[key], tracklets, may_recur)
                keys |= scores
            elif key.startswith(FEATURE):
                name, features = key.removeprefix(FEATURE), given.features or {}
                feature, gain = fit_feature(tracklets.attributes[key], tracklets, features.get(name))
                keys.setdefault("features", {})[name] = feature
            total += gain
        return keys, total
