"""Fit detection and survival to the gaps and ends of tracklets, as a hidden Markov model."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit, softmax

from glmbx.config.model import MAX_MOTION_MODES, Model
from glmbx.config.model_parts import DetectionMode
from glmbx.config.parameters import PARAMETERS
from glmbx.core.frame import Floats
from glmbx.fitting.estimators.likelihood import detection_likelihood
from glmbx.fitting.estimators.maximum import Parts, bic_penalty, maximise
from glmbx.fitting.given import Given, changed, with_sensor_keys
from glmbx.fitting.sample.tracklets import Tracklets
from glmbx.models.attributes.parameters import (
    detection_mode_table,
    detection_paces,
    mode_transitions,
    usual_gap,
)
from glmbx.models.object_model import ObjectModel
from glmbx.models.step_model import possible

# The prior is these pseudo-counts of hits, misses, deaths and steps survived.
PRIOR_HITS, PRIOR_MISSES, PRIOR_DEATHS, PRIOR_STEPS = 4, 1, 0.5, 20
# A gap that is never bridged cannot show that objects hide. So during the fit, the tracker is told that as
# many objects hide as end, for about this many steps.
PROBING_STEPS = 20
# To probe further, LONGER_SHARE of the objects are given gaps that are LONGER times as long.
LONGER, LONGER_SHARE = 5, 0.3
LONGEST_GAP_SHARE = 0.5
# Below this chance of detection, a miss is the rule.
SELDOM = 0.3
LOWEST, HIGHEST = PARAMETERS["detection_probability"].bounds
# An object that would be out of a sensor's view after so many more of its last steps may have left it.
LEAVING_STEPS = 2


def level_table(model: Model) -> tuple[Floats, Floats, Floats]:
    """The detection probability, the share and the pace of each detection mode."""
    return *detection_mode_table(model, model.detection_probability or 0), detection_paces(model)


def with_levels(model: Model, detections: Floats, shares: Floats, paces: Floats) -> Model:
    mean = float(shares @ detections)
    rows = np.column_stack([detections / mean, shares, paces]).tolist()
    modes = tuple(
        DetectionMode.model_construct(scale=scale, share=share, pace=pace) for scale, share, pace in rows
    )
    return changed(model, detection_probability=mean, detection_modes=modes if len(modes) > 1 else None)


def with_level(model: Model, detection: float, share: float, pace: float = 1) -> Model:
    detections, shares, paces = level_table(model)
    shares = np.append(shares * (1 - share), share)
    return with_levels(model, np.append(detections, detection), shares, np.append(paces, pace))


def _largest_scale(model: Model) -> float:
    return max((mode.scale for mode in model.detection_modes or ()), default=1)


def is_seldom(model: Model) -> bool:
    """True if objects are detected only now and then, rather than hidden now and then."""
    detections, shares, _ = level_table(model)
    return bool(detections[shares.argmax()] < SELDOM and detections.max() < 2 * SELDOM)


def with_longer_gaps(model: Model) -> Model:
    """Add a mode with far longer gaps if some are long already, since those would look like ends."""
    detections, _, paces = level_table(model)
    if len(detections) >= MAX_MOTION_MODES or detections.min() > SELDOM / 2:
        return model
    if is_seldom(model):
        return with_level(model, detections.min() / LONGER, LONGER_SHARE)
    pace = paces[detections.argmin()] / (2 * LONGER)
    longer = with_level(model, detections.max() / (PROBING_STEPS * LONGER) ** 2, LONGER_SHARE, pace)
    return changed(longer, survival_probability=(1 + possible(model.survival_probability)) / 2)


def with_hiding(model: Model) -> Model:
    if len(model.detection_modes or ()) > 1:
        return model
    odds = (1 - possible(model.survival_probability)) * PROBING_STEPS
    hiding = with_level(model, (model.detection_probability or 0) / PROBING_STEPS**2, odds / (1 + odds))
    return changed(hiding, detection_persistence=1 - 1 / PROBING_STEPS)


def in_view(tracklets: Tracklets, model: ObjectModel) -> Floats:
    """By row and sensor, whether that sensor could miss the object after that detection.

    A last column stands for the frames in which no sensor scanned.
    """
    sees = np.ones((len(tracklets.first), len(model.sensors) + 1), bool)
    sees[:, -1] = False
    onward = LEAVING_STEPS * np.diff(tracklets.place, axis=0, prepend=0) * ~tracklets.first[:, None]
    rows = np.arange(len(sees))
    for index, sensor in enumerate(model.sensors):
        scans = (
            () if not sensor.has_view else [(0.0, rows)] if sensor.is_built_in else tracklets.by_scan(rows)
        )
        for time, own in scans:
            for places in (tracklets.place[own], tracklets.place[own] + onward[own]):
                sees[own, index] &= sensor.sees(sensor.measure(model.at_rest(places), time))
    return sees.astype(float)


def fadings(tracklets: Tracklets, model: ObjectModel) -> Floats:
    """As `in_view` is laid out, the factor on each sensor's detection probability."""
    factors = np.ones((len(tracklets.first), len(model.sensors) + 1))
    for index, sensor in enumerate(model.sensors):
        if sensor.fades:
            factors[:, index] = sensor.fading(sensor.measure(model.at_rest(tracklets.place), 0))
    return factors


class DetectionFit:
    """`is_watched` marks the detections so far from a cropped side that their objects stay in the sample.

    `rival` is the density of a new object at each detection, over the density that its tracklet gave it.
    """

    def __init__(
        self,
        tracklets: Tracklets,
        is_watched: NDArray[np.bool_],
        rival: Floats,
        given: Given,
        model: ObjectModel,
    ) -> None:
        kept = ~tracklets.lone
        self._chains, self._rival, self._given = tracklets.take(kept), rival[kept], given
        self._watched = (
            tracklets.time_steps.scans_left[tracklets.step_index] * (is_watched & ~tracklets.is_mother)
        )[kept]
        factors = fadings(self._chains, model)
        self._faded = float(np.log(factors[np.arange(len(factors)), self._chains.sensor]).sum())
        # An object is taken to be in each of a rotating radar's sectors with that sector's share.
        shares = [*(sensor.scan_share for sensor in model.sensors), 1]
        self._in_view = in_view(self._chains, model) * factors * shares
        self._count = float(tracklets.links)

    def best(self, previous: Model, reshape: bool) -> tuple[Model, float]:
        """Return the best model and its penalised log-likelihood. `reshape` lets a mode come or go."""
        starts = [previous, *(self._other_modes(previous) if reshape else ())]
        return max(map(self._maximise, starts), key=lambda fit: (self._shows_its_gaps(fit[0]), fit[1]))

    def _shows_its_gaps(self, model: Model) -> bool:
        """A mode in which objects hide for most of a clip is an end by another name, and keeps them alive."""
        longest = LONGEST_GAP_SHARE * self._chains.time_steps.since_start.max() / self._given.frames_a_turn
        return len(model.detection_modes or ()) < 2 or usual_gap(model, 1) < longest

    def _other_modes(self, model: Model) -> Iterator[Model]:
        if not self._given.is_free("detection_modes"):
            return
        detections, shares, paces = level_table(model)
        if len(shares) == 1:
            yield with_hiding(model)
            return
        yield changed(model, detection_modes=None, detection_persistence=None)
        if len(shares) == 2:
            yield with_level(model, float(np.sqrt(detections.prod())), 1 / 3)
        else:
            yield with_levels(model, detections[:-1], shares[:-1] / shares[:-1].sum(), paces[:-1])

    def _blocks(self, start: Model) -> dict[str, Any]:
        given, (detections, shares, paces) = self._given, level_table(start)
        has_free_modes = len(shares) > 1 and given.is_free("detection_modes")
        blocks: dict[str, Any] = {}
        if given.is_free("survival_probability"):
            blocks["survival_probability"] = (
                logit(start.survival_probability),
                *PARAMETERS["survival_probability"].bounds,
            )
        sensors = given.free_sensors("detection_probability")
        if has_free_modes:
            blocks["detections"] = logit(detections), LOWEST, HIGHEST
            blocks["shares"] = np.log(shares[1:] / shares[0]), LOWEST, HIGHEST
        elif given.is_free("detection_probability") and not sensors:
            blocks["detection_probability"] = logit(start.detection_probability), LOWEST, HIGHEST
        if has_free_modes and len(shares) > 2:
            blocks["paces"] = np.log(paces[2:]), LOWEST / 2, HIGHEST / 2
        if len(shares) > 1 and given.is_free("detection_persistence"):
            persistence = logit(max(start.detection_persistence or 0, 0.5))
            blocks["detection_persistence"] = persistence, *PARAMETERS["detection_persistence"].bounds
        if sensors:
            # Each is varied as that of the brightest mode, so that no mode's passes 1.
            brightest = np.take(start.detection_probabilities(), sensors) * _largest_scale(start)
            blocks["sensors"] = logit(np.minimum(brightest, expit(HIGHEST))), LOWEST, HIGHEST
        return blocks

    def _decoded(self, start: Model, parts: Parts) -> Model:
        model = changed(
            start, **{key: float(expit(parts[key][0])) for key in parts.keys() & PARAMETERS.keys()}
        )
        if "detections" in parts:
            paces = np.append(detection_paces(start)[:2], np.exp(parts.get("paces", ())))
            model = with_levels(
                model, expit(parts["detections"]), softmax(np.append(0, parts["shares"])), paces
            )
        own = zip(
            self._given.free_sensors("detection_probability"),
            (expit(parts.get("sensors", ())) / _largest_scale(model)).tolist(),
            strict=True,
        )
        return with_sensor_keys(model, "detection_probability", dict(own))

    def _log_posterior(self, model: Model) -> Floats:
        """A term for each detection, and then those of the prior."""
        tracklets, dt = self._chains, self._chains.time_steps.dt
        tables = [detection_mode_table(model, mean) for mean in model.detection_probabilities()]
        detections, shares = np.array([table[0] for table in tables * 2][: len(tables) + 1]), tables[0][1]
        survival = possible(model.survival_probability)
        kept, drawn = mode_transitions(
            (model.detection_persistence or 0) ** dt, shares, detection_paces(model)
        )
        terms = detection_likelihood(
            tracklets.step_index,
            tracklets.first,
            self._watched,
            self._rival,
            tracklets.time_steps.sensor,
            self._in_view,
            survival**dt,
            kept,
            drawn,
            detections,
            shares,
        )
        brightest = detections[:-1].max(axis=1)
        return np.concatenate([terms, np.log([*brightest, *(1 - brightest), 1 - survival, survival])])

    def _maximise(self, start: Model) -> tuple[Model, float]:
        start, tracklets = self._given.imposed_on(start), self._chains
        priors = np.repeat((PRIOR_HITS, PRIOR_MISSES), len(self._given.sensors))
        weights = np.concatenate([tracklets.weight, priors, (PRIOR_DEATHS, PRIOR_STEPS)])
        # Only the misses and the ends are informative, and they may be far fewer than the links.
        events = float(tracklets.first.sum() + np.count_nonzero(np.diff(tracklets.step_index) > 1))
        parts, score = maximise(
            lambda parts: self._log_posterior(self._decoded(start, parts)),
            self._blocks(start),
            weights,
            events,
        )
        modes = len(start.detection_modes or ()) or 1
        return self._decoded(start, parts), score + self._faded - bic_penalty(3 * (modes - 1), self._count)
