"""Fit how a feature tells objects apart, and how it passes from a mother to her daughters."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erf, expit

from glmbx.config.base import keys_of
from glmbx.config.model_parts import MAX_FEATURES, FeatureModel
from glmbx.core.attributes import FEATURE, SCORE
from glmbx.core.frame import Floats
from glmbx.fitting.estimators.divisions import LEAST_DIVISIONS
from glmbx.fitting.estimators.likelihood import feature_likelihood
from glmbx.fitting.estimators.maximum import Blocks, Parts, bic_penalty, maximise
from glmbx.fitting.sample.tracklets import Tracklets
from glmbx.models.attributes.parameters import feature_record

MAX_LINKS, LONGEST_PIECE = 5000, 200
# A feature must add this much log-likelihood a link, or it is not worth its time.
LEAST_GAIN = 0.05
GUESSED_FREEDOM, FREEDOM_BOUNDS = 5, (0.5, 100)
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


def fit_feature(
    key: str, tracklets: Tracklets, given: FeatureModel | None = None
) -> tuple[FeatureModel | None, float]:
    """Return the model of the attribute with this key, and the log-likelihood that it adds.

    A feature that is partly `given`, with time in steps, is kept even if it adds little.
    """
    values = tracklets.attributes[key]
    known = values[values > 0] if given and given.log else values[~np.isnan(values)]
    if not len(known) or not np.ptp(known):
        return given, 0.0
    scales = [given.log] if given else [False, True] if known.min() > 0 else [False]
    pieces = tracklets.thinned(MAX_LINKS, LONGEST_PIECE)
    fits = [_fit_on_scale(key, tracklets, pieces, log, given) for log in scales]
    keys, gain, _ = max(fits, key=lambda fit: fit.gain + fit.unlinked)
    is_useful = given or gain > LEAST_GAIN * tracklets.links + bic_penalty(4, tracklets.links)
    return (FeatureModel.model_construct(**keys), gain) if is_useful else (None, 0.0)


def fit_score_feature(tracklets: Tracklets) -> tuple[FeatureModel | None, float]:
    """As `fit_feature`, for a score that objects keep. The user's own features have the first places."""
    if sum(key.startswith(FEATURE) for key in tracklets.attributes) >= MAX_FEATURES:
        return None, 0.0
    feature, gain = fit_feature(SCORE, tracklets)
    is_sound = feature and _inflation(tracklets.attributes[SCORE], feature) < MOST_INFLATION
    return (feature, gain) if is_sound else (None, 0.0)


def _fit_on_scale(
    key: str, tracklets: Tracklets, pieces: Tracklets, log: bool, given: FeatureModel | None
) -> ScaleFit:
    """Fit on a linear or a log scale, to `pieces` of the tracklets."""

    def scaled(rows: Tracklets) -> Floats:
        own = rows.attributes[key]
        return np.log(np.where(own > 0, own, np.nan)) if log else own

    values, held = scaled(tracklets), keys_of(given) or {}
    known = values[~np.isnan(values)]
    mean, spread = held.get("mean", float(known.mean())), held.get("spread", float(known.std()))
    standard = (scaled(pieces) - mean) / spread

    def decoded(parts: Parts) -> dict[str, Any]:
        noise, drift = (spread * np.exp(parts["sds"])).tolist()
        keys = {"mean": mean, "spread": spread, "noise": noise}
        if given:
            return keys | held
        keys |= {"drift": drift, "log": log, "outlier_share": float(expit(parts["outliers"][0]))}
        return keys | {"degrees_of_freedom": math.exp(parts["freedom"][0])}

    def gains(parts: Parts) -> Floats:
        return feature_likelihood(standard, pieces.time, pieces.first, _record(decoded(parts)))

    # Sds are in units of the spread. Values that never change have no likeliest noise, hence the bounds.
    blocks: Blocks = {
        "sds": ((-3, -3), (-5, -8), 0),
        "outliers": (-4, -7, 0),
        "freedom": (math.log(GUESSED_FREEDOM), *np.log(FREEDOM_BOUNDS)),
    }
    keys = decoded(maximise(gains, blocks, pieces.weight)[0])
    gain = feature_likelihood((values - mean) / spread, tracklets.time, tracklets.first, _record(keys)).sum()
    if not given:
        keys |= _fit_inheritance(values[tracklets.divisions], log, keys["noise"])
    return ScaleFit(keys, float(gain), -len(known) * (math.log(spread) + log * mean))


def _record(keys: dict[str, Any]) -> dict[str, float]:
    return feature_record(FeatureModel.model_construct(**keys), 1)


def _inflation(values: Floats, feature: FeatureModel) -> float:
    """The mean likelihood ratio of a link between two of these values, drawn at random."""
    assert feature.mean is not None and feature.spread
    drawn = np.random.default_rng(0).choice(np.sort(values[~np.isnan(values)]), 2 * UNRELATED_PAIRS)
    standard = ((np.log(drawn) if feature.log else drawn) - feature.mean) / feature.spread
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
