"""Fit how a feature tells objects apart, and how it passes from a mother to her daughters."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erf, expit, logit

from glmbx.config.base import keys_of
from glmbx.config.model_parts import MAX_FEATURES, FeatureModel
from glmbx.core.attributes import FEATURE, SCORE
from glmbx.core.frame import Floats
from glmbx.fitting.estimators.divisions import LEAST_DIVISIONS
from glmbx.fitting.estimators.likelihood import feature_likelihood
from glmbx.fitting.estimators.maximum import Blocks, Parts, bic_penalty, maximise
from glmbx.fitting.sample.tracklets import Tracklets
from glmbx.models.attributes.parameters import feature_record, feature_values

MAX_LINKS, LONGEST_PIECE = 3000, 100
# A feature must add this much log-likelihood a link, or it is not worth its time.
LEAST_GAIN = 0.05
FIRST_GUESS = FeatureModel(spread=1, noise=0.05, drift=0.05, outlier_share=0.02, degrees_of_freedom=5)
FREEDOM_BOUNDS = 0.5, 100
# Between unrelated detections, a true likelihood ratio has the mean 1. Where scores pile up at one value it
# is far higher, and would favour any link over an end.
MOST_INFLATION, UNRELATED_PAIRS = 10, 10_000
# Sisters may differ, however alike those that were found are.
HIGHEST_CORRELATION = 0.9


class ScaleFit(NamedTuple):
    keys: dict[str, Any]
    gain: float
    unlinked: float
    """The log-likelihood of the values without links. With the gain, it compares two scales."""


class FeatureFit:
    """Without `reshape`, a feature keeps the scale, linear or logarithmic, of its previous estimate."""

    def __init__(self, tracklets: Tracklets, reshape: bool) -> None:
        self._tracklets, self._reshape = tracklets, reshape

    def best(
        self, key: str, previous: FeatureModel | None, given: FeatureModel | None = None
    ) -> tuple[FeatureModel | None, float]:
        """Return the model of the attribute with this key, and the log-likelihood that it adds.

        A feature that is partly `given`, with time in steps, is kept even if it adds little.
        """
        values, links = self._tracklets.attributes[key], self._tracklets.links
        known = values[values > 0] if given and given.log else values[~np.isnan(values)]
        if not len(known) or not np.ptp(known):
            return given, 0.0
        scales = [given.log] if given else [False, True] if known.min() > 0 else [False]
        if previous and previous.log in scales and not self._reshape:
            scales = [previous.log]
        start = FIRST_GUESS if given or self._reshape else previous or FIRST_GUESS
        fits = [self._on_scale(key, log, start, given) for log in scales]
        keys, gain, _ = max(fits, key=lambda fit: fit.gain + fit.unlinked)
        is_useful = given or gain > LEAST_GAIN * links + bic_penalty(4, links)
        return (FeatureModel.model_construct(**keys), gain) if is_useful else (None, 0.0)

    def of_score(self, previous: FeatureModel | None) -> tuple[FeatureModel | None, float]:
        """The same for a score that objects keep. The user's own features have the first places."""
        attributes = self._tracklets.attributes
        if sum(key.startswith(FEATURE) for key in attributes) >= MAX_FEATURES:
            return None, 0.0
        feature, gain = self.best(SCORE, previous)
        is_sound = feature and _inflation(attributes[SCORE], feature) < MOST_INFLATION
        return (feature, gain) if is_sound else (None, 0.0)

    @cached_property
    def _pieces(self) -> Tracklets:
        return self._tracklets.thinned(MAX_LINKS, LONGEST_PIECE)

    def _on_scale(self, key: str, log: bool, start: FeatureModel, given: FeatureModel | None) -> ScaleFit:
        tracklets, pieces, held = self._tracklets, self._pieces, keys_of(given) or {}
        values, sample = (feature_values(rows.attributes[key], log) for rows in (tracklets, pieces))
        known = values[~np.isnan(values)]
        mean, spread = held.get("mean", float(known.mean())), held.get("spread", float(known.std()))

        def decoded(parts: Parts) -> dict[str, Any]:
            noise, drift = (spread * np.exp(parts["sds"])).tolist()
            keys = {"mean": mean, "spread": spread, "noise": noise}
            if given:
                return keys | held
            keys |= {"drift": drift, "log": log, "outlier_share": float(expit(parts["outliers"][0]))}
            return keys | {"degrees_of_freedom": math.exp(parts["freedom"][0])}

        def gains(parts: Parts, standard: Floats, rows: Tracklets) -> Floats:
            record = feature_record(FeatureModel.model_construct(**decoded(parts)), 1)
            return feature_likelihood(standard, rows.time, rows.first, record)

        standard = (sample - mean) / spread
        parts, _ = maximise(lambda parts: gains(parts, standard, pieces), _blocks(start), pieces.weight)
        keys, gain = decoded(parts), float(gains(parts, (values - mean) / spread, tracklets).sum())
        if not given:
            keys |= _fit_inheritance(values[tracklets.divisions], log, keys["noise"])
        return ScaleFit(keys, gain, -len(known) * (math.log(spread) + log * mean))


def _blocks(start: FeatureModel) -> Blocks:
    """Sds are in units of the spread. Values that never change have no likeliest noise, hence the bounds."""
    assert start.spread and start.noise and start.degrees_of_freedom
    return {
        "sds": (np.log([start.noise / start.spread, start.drift / start.spread]), (-5, -8), 0),
        "outliers": (logit(start.outlier_share), -7, 0),
        "freedom": (math.log(start.degrees_of_freedom), *np.log(FREEDOM_BOUNDS)),
    }


def _inflation(values: Floats, feature: FeatureModel) -> float:
    """The mean likelihood ratio of a link between two of these values, drawn at random."""
    assert feature.mean is not None and feature.spread
    drawn = np.random.default_rng(0).choice(np.sort(values[~np.isnan(values)]), 2 * UNRELATED_PAIRS)
    standard = (feature_values(drawn, feature.log) - feature.mean) / feature.spread
    rows = np.arange(len(drawn))
    terms = feature_likelihood(standard, rows.astype(float), rows % 2 == 0, feature_record(feature, 1))
    return float(np.exp(terms[1::2]).mean())


def _fit_inheritance(values: Floats, log: bool, noise: float) -> dict[str, float]:
    """A row has a mother's value and her daughters'. The fit is by quantiles, since some rows are wrong."""
    mothers, daughters = np.repeat(values[:, 0], 2), values[:, 1:].ravel()
    known = ~np.isnan(mothers + daughters)
    mothers, daughters = mothers[known], daughters[known]
    if len(mothers) < 2 * LEAST_DIVISIONS:
        return {}
    if log:
        ratio = math.exp(np.median(daughters - mothers))
    else:  # values about 0 have no ratio
        ratio = float(np.median(daughters / mothers)) if min(mothers.min(), daughters.min()) > 0 else 1.0
    errors = daughters - (mothers + math.log(ratio) if log else mothers * ratio)
    variance = max(_robust_variance(errors) - noise**2, noise**2 / 4)
    keys = {"split_ratio": ratio, "split_noise": math.sqrt(variance)}
    differences = values[:, 1] - values[:, 2]
    if len(differences := differences[~np.isnan(differences)]) >= LEAST_DIVISIONS:
        own = _robust_variance(differences) / 2 - noise**2
        keys["split_correlation"] = float(np.clip(1 - own / variance, 0, HIGHEST_CORRELATION))
    return keys


def _robust_variance(errors: Floats) -> float:
    return float(np.quantile(np.abs(errors), erf(1.5 / math.sqrt(2))) / 1.5) ** 2
