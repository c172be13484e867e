"""A round of the fit has two halves, as in hard EM: link the sample, and estimate a model from the links."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmbx.config.base import keys_of
from glmbx.config.filter import Filter
from glmbx.config.model import Model
from glmbx.config.model_parts import ClutterPatch, Divisions, FeatureModel
from glmbx.core.attributes import FEATURE, SCORE, attributes_of
from glmbx.core.frame import Floats
from glmbx.fitting.estimators.biases import fit_biases
from glmbx.fitting.estimators.bursts import fit_bursts
from glmbx.fitting.estimators.densities import LinkDensities
from glmbx.fitting.estimators.detection import DetectionFit, in_view, is_seldom
from glmbx.fitting.estimators.divisions import fit_divisions
from glmbx.fitting.estimators.dynamics import PROBING_SDS, with_tail
from glmbx.fitting.estimators.features import FeatureFit
from glmbx.fitting.estimators.local_patches import LocalPatch, as_settings, fit_local_patches, uniform_rate
from glmbx.fitting.estimators.noises import FreeParameters, NoiseFit
from glmbx.fitting.estimators.patches import fit_patches
from glmbx.fitting.estimators.ranges import Curve, fit_clutter_shape, fit_fading
from glmbx.fitting.estimators.rates import count_events, inner_parts, middle_steps
from glmbx.fitting.estimators.scores import fit_scores
from glmbx.fitting.given import Given, changed, completed, with_sensor_keys
from glmbx.fitting.model_estimate import ModelEstimate
from glmbx.fitting.sample.clips import Clip, is_cropped
from glmbx.fitting.sample.peaks import Peak
from glmbx.fitting.sample.tracklets import Tracklets, link
from glmbx.models.attributes.parameters import detection_mode_table, usual_gap
from glmbx.models.clutter import Clutter
from glmbx.models.sensors.range_bearing import RangeBearingSensor

PATCH_ROUNDS, MOST_PATCHES = 2, 100


class Estimation:
    """Along each axis, `spacing` is the usual distance between detections and `least_noise` a noise floor."""

    def __init__(
        self,
        given: Given,
        filter: Filter,
        threads: int | None,
        spacing: Floats,
        least_noise: Floats,
        column_units: dict[int, Floats],
    ) -> None:
        self._given, self._region, self._filter, self._threads = (
            given,
            np.array(given.model.region),
            filter,
            threads,
        )
        self._spacing, self._least_noise, self._column_units = spacing, least_noise, column_units
        self.volume = float(np.diff(self._region).prod())
        self._local_patches: list[LocalPatch] = []

    def keys(self, estimate: ModelEstimate) -> dict[str, Any]:
        """The estimate's keys, without those that it has no use for, and with its modes in order."""
        model = self._given.imposed_on(estimate.model)
        keys = keys_of(with_tail(model) if estimate.links and self._given.is_free("motion_modes") else model)
        for modes, persistence in (
            ("motion_modes", "mode_persistence"),
            ("detection_modes", "detection_persistence"),
        ):
            if modes in keys:
                keys[modes] = sorted(keys[modes], key=lambda mode: (mode["scale"], mode["share"]))
            if len(keys.get(modes, ())) < 2:
                keys.pop(persistence, None)
        if not self._given.scales(model).has_velocity:
            keys.pop("birth_speed", None)
        return keys

    def model(self, estimate: ModelEstimate) -> Model:
        """Return a model for linking. It withholds no track, and omits incomplete divisions and features."""
        keys = completed(keys_of(self._given.in_steps(estimate.model.motion)), self.keys(estimate))
        if features := keys.get("features"):
            keys["features"] = {
                n: f for n, f in features.items() if f and not FeatureModel(**f).missing_keys()
            }
        unused = {"recurring_clutter": None} | ({} if estimate.model.divisions else {"divisions": None})
        return Model(**keys | unused)

    def link(self, estimate: ModelEstimate, clips: list[Clip], revise: bool = False) -> ModelEstimate:
        """Return the estimate with the tracklets that it gives. Finding divisions needs `revise`."""
        model = self.model(estimate)
        if is_seldom(estimate.model) and self._given.is_free("birth_rate"):
            # The first frame then shows few of the objects that are there. The rest must get in as births.
            detections = sum(len(frame) for clip in clips for frame in clip.frames)
            objects = (
                detections
                / sum(len(clip.frames) for clip in clips)
                / (estimate.model.detection_probability or 1)
            )
            least = objects / max(len(clip.frames) for clip in clips)
            model = changed(model, birth_rate=max(model.birth_rate or 0, least))
        revise = revise or bool(model.divisions)
        return replace(
            estimate, tracklets=link(clips, self._given, model, self._filter, self._threads, revise)
        )

    def estimate(
        self, linked: ModelEstimate, clips: list[Clip], free: FreeParameters, motions: Sequence[Any] = ()
    ) -> ModelEstimate:
        """Estimate every part of the model from the tracklets, and score it as search.py defines."""
        given, tracklets = self._given, linked.tracklets
        model = given.imposed_on(linked.model)
        if not (tracklets and len(tracklets.steps())):
            return ModelEstimate(model)
        gap = usual_gap(self.model(linked), 1) * given.frames_a_turn
        model, score = self._with_evidence(model, tracklets, clips, gap, free is FreeParameters.SHAPE)
        sensors = given.sensor_models(model)
        events = count_events(tracklets, clips, sensors, gap, inner=True)
        rates, uniform = events.clutter_rates(sensors), None
        # Still objects that report only now and then pass for patches in a short clip.
        if self._local_patches and not is_seldom(model):
            is_counted = inner_parts(tracklets, clips)[0]
            is_counted &= tracklets.lone & middle_steps(tracklets.time_steps, gap)[tracklets.step_index]
            mean = float(np.mean(rates))
            uniform = uniform_rate(self._local_patches, tracklets.place[is_counted], mean, self.volume)
        model = self._with_clutter(changed(model, birth_rate=events.birth_rate(self.volume)), rates, uniform)
        score += count_events(tracklets, clips, given.sensors, gap, inner=False).log_likelihood()
        if given.is_free("clutter_variation"):
            variation, gain = fit_bursts(tracklets, gap)
            model, score = changed(model, clutter_variation=variation), score + gain

        model = given.imposed_on(model)
        tracklets = replace(tracklets, rival=self._rivals(self.model(ModelEstimate(model)), tracklets))
        noises = NoiseFit(tracklets, given, model, self._least_noise, self._spacing, self._column_units)
        model = noises.best(motions or [model.motion], free)
        if given.free_biases():
            model, penalty = fit_biases(tracklets, given, model)
            score -= penalty
        densities = LinkDensities(tracklets, given, model)(model)
        model, penalty = self._with_fading(model, tracklets)
        score -= penalty

        births = (model.birth_rate or 0) / self.volume * tracklets.volume / densities
        parts = given.object_model(changed(model, features=None, divisions=None))
        fit = DetectionFit(tracklets, inner_parts(tracklets, clips)[0], births, given, parts)
        model, likelihood = fit.best(model, free is FreeParameters.SHAPE)
        score += likelihood + np.log(densities).sum()
        if model.divisions:
            divisions, gain = fit_divisions(tracklets) or (None, -np.inf)
            model = changed(model, divisions=divisions and Divisions.model_construct(**divisions))
            daughters = tracklets.divisions[:, 1:]
            seen = (
                np.take(model.detection_probabilities(), tracklets.sensor[daughters])
                * tracklets.volume[daughters]
            )
            score += gain + np.log(seen).sum()
        return ModelEstimate(model, score, tracklets)

    def with_local_patches(
        self, current: ModelEstimate, peaks: list[Peak], clips: list[Clip]
    ) -> ModelEstimate | None:
        """Fit patches in the clips about these peaks, and hold them from now on. None if there are none."""
        rates = [sensor.clutter_rate for sensor in self._given.sensor_models(current.model)]
        gap = usual_gap(self.model(current), 1) * self._given.frames_a_turn
        # A narrower patch could be a still object.
        least_sd = PROBING_SDS * self._given.innovation_sd(current.model)
        self._local_patches = list(map(LocalPatch.filling, peaks))
        for _ in range(PATCH_ROUNDS):
            model = self._with_clutter(current.model, rates, float(np.mean(rates)))
            tracklets = self.link(ModelEstimate(model), clips).tracklets
            assert tracklets
            is_counted = middle_steps(tracklets.time_steps, gap)
            self._local_patches = fit_local_patches(tracklets, is_counted, clips, least_sd)[:MOST_PATCHES]
            if not self._local_patches:
                return None
        return ModelEstimate(self._with_clutter(current.model, rates, float(np.mean(rates))))

    def _with_clutter(self, model: Model, rates: list[float], uniform: float | None) -> Model:
        """Give each sensor its rate. Beside local patches, the mean of those becomes the `uniform` rate."""
        if uniform is not None:
            patches, total = as_settings(self._local_patches, uniform)
            rates = (np.divide(rates, np.mean(rates)) * total).tolist()
            model = changed(model, clutter_patches=patches)
        own = {index: rates[index] for index in self._given.free_sensors("clutter_rate")}
        return with_sensor_keys(changed(model, clutter_rate=rates[0]), "clutter_rate", own)

    def _with_fading(self, model: Model, tracklets: Tracklets) -> tuple[Model, float]:
        """Fit each radar's `detection_by_range`. Also returns their penalty."""
        if not (radars := self._given.radars_free_by_range("detection_probability", "detection_by_range")):
            return model, 0
        parts = self._given.object_model(changed(model, features=None, divisions=None))
        sees = in_view(tracklets, parts)
        fits = {index: fit_fading(tracklets, parts, index, sees[:, index]) for index in radars}
        model = with_sensor_keys(model, "detection_by_range", {index: fit[0] for index, fit in fits.items()})
        return model, sum(fit[1] for fit in fits.values())

    def _rivals(self, model: Model, tracklets: Tracklets) -> Floats:
        """Return the density of each detection if its object was missed and it is false."""
        rivals = np.zeros(len(tracklets.first))
        for index, sensor in enumerate(self._given.object_model(model).sensors):
            own, brightest = tracklets.sensor == index, detection_mode_table(model, sensor.detection)[0].max()
            attributes = {key: values[own] for key, values in tracklets.attributes.items()}
            clutter, _ = Clutter(model, sensor).at(
                tracklets.values[own], tracklets.place[own], tracklets.volume[own], attributes
            )
            rivals[own] = (1 - brightest) / brightest * clutter
        return rivals

    def _with_evidence(
        self, model: Model, tracklets: Tracklets, clips: list[Clip], gap: float, reshape: bool
    ) -> tuple[Model, float]:
        """Fit the patches, scores and features that are not given. Also returns their gain."""
        given = self._given.in_steps(model.motion)
        keys: dict[str, Any] = dict.fromkeys(("clutter_patches", "score_odds", "recurring_clutter"))
        features, total = dict(given.features or {}), 0.0
        unused = tracklets.lone & middle_steps(tracklets.time_steps, gap)[tracklets.step_index]
        if self.may_have_patches and not is_cropped(clips):
            volumes = np.array([sensor.clutter_volume for sensor in self._given.sensors])[
                tracklets.sensor[unused]
            ]
            uniform = self.volume / (volumes * np.maximum(tracklets.volume[unused], 1e-100))
            # A narrower patch could be a still object.
            least_sd = PROBING_SDS * self._given.innovation_sd(model)
            patches, total = fit_patches(tracklets.place[unused], uniform, self._region, least_sd)
            keys["clutter_patches"] = (
                tuple(ClutterPatch.model_construct(**patch) for patch in patches) or None
            )
        shapes = self._clutter_shapes(tracklets, unused, clips)
        # Patches and ranges would explain the same detections, so only the likelier are kept.
        if (by_range := sum(fit[1] for fit in shapes.values())) > total:
            keys["clutter_patches"], total = None, by_range
        curves = {index: fit[0] if total == by_range else None for index, fit in shapes.items()}
        model = with_sensor_keys(model, "clutter_by_range", curves)
        fit, previous = FeatureFit(tracklets, reshape), model.features or {}
        for key in given.undescribed(attributes_of(tracklets.attributes)):
            gain = 0.0
            if key == SCORE:
                may_recur = given.recurring_clutter is None and not given.divisions
                scores, gain = fit_scores(
                    tracklets.attributes[key], tracklets, may_recur, bool(model.recurring_clutter)
                )
                keys |= scores
                if self._given.is_free("score_feature"):
                    keys["score_feature"], of_links = fit.of_score(model.score_feature)
                    gain += of_links
            elif key.startswith(FEATURE):
                name = key.removeprefix(FEATURE)
                features[name], gain = fit.best(key, previous.get(name), features.get(name))
            total += gain
        return changed(model, **keys, features=features or None), total

    def _clutter_shapes(
        self, tracklets: Tracklets, unused: NDArray[np.bool_], clips: list[Clip]
    ) -> dict[int, tuple[Curve | None, float]]:
        windows = np.array([clip.window for clip in clips])
        return {
            index: fit_clutter_shape(tracklets, unused & (tracklets.sensor == index), radar, windows)
            for index in self._given.radars_free_by_range("clutter_rate", "clutter_by_range")
            if isinstance(radar := self._given.sensors[index], RangeBearingSensor) and radar.can_locate
        }

    @property
    def may_have_patches(self) -> bool:
        """Patches are shares of each sensor's clutter, so all the sensors must see and locate them."""
        sensors = self._given.sensors
        are_shared = len(sensors) == 1 or not any(
            sensor.has_view or not sensor.can_locate for sensor in sensors
        )
        return are_shared and self._given.is_free("clutter_patches")
