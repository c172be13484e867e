"""Fit how a detection's score tells objects from clutter, and how its features tell objects apart."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression
from scipy.special import erf, expit, xlogy

from glmbx.config.model_parts import FeatureModel
from glmbx.core.frame import Floats
from glmbx.fitting.estimators.divisions import LEAST_DIVISIONS
from glmbx.fitting.estimators.likelihood import feature_likelihood
from glmbx.fitting.estimators.maximum import Blocks, Parts, bic_penalty, maximise
from glmbx.fitting.sample.tracklets import Tracklets
from glmbx.models.step_model import possible
from glmbx.tracking.false_tracks import seems_false

Knots = list[tuple[float, float]]

# The odds are counted in bins, whose edges are these quantiles of real and of false detections. The outer
# ones find the score at which the two kinds part.
BIN_QUANTILES, GUESSED_KNOTS = (0.02, 0.2, 0.4, 0.6, 0.8, 0.98), 5
# At first the lowest score is taken to be this unlikely for an object, and the upper half to say nothing.
GUESSED_LEAST_ODDS = 1e-3
# A feature must add this much log-likelihood a link, or it is not worth its time.
LEAST_FEATURE_GAIN = 0.05
# If LEAST_RECURRING tracks have the scores of clutter, RECURRING_SHARE of all tracks is taken to be false.
# There is no truth to fit that share to, and a low one withholds only the clear cases.
LEAST_RECURRING, RECURRING_SHARE, RECURRING_ROUNDS = 5, 0.2, 4


def guess_score_odds(scores: Floats) -> Knots:
    scores = scores[~np.isnan(scores)]
    if not len(scores):
        return []
    ranks = np.linspace(0, 0.5, GUESSED_KNOTS)
    knots = dict(zip(np.quantile(scores, ranks).tolist(), GUESSED_LEAST_ODDS ** (1 - 2 * ranks), strict=True))
    return [(score, float(odds)) for score, odds in knots.items()] if len(knots) > 1 else []


def fit_score_odds(scores: Floats, is_real: NDArray[np.bool_]) -> tuple[Knots, float]:
    """Fit `Model.score_odds` by isotonic regression. Also returns their gain, less the BIC penalty."""
    scores, is_real = scores[~np.isnan(scores)], is_real[~np.isnan(scores)]
    if is_real.all() or not is_real.any():
        return [], 0.0
    edges = np.unique(
        [np.quantile(scores[kind], BIN_QUANTILES, method="lower") for kind in (is_real, ~is_real)]
    )
    _, bins = np.unique(edges.searchsorted(scores), return_inverse=True)
    counts, real = np.bincount(bins), np.bincount(bins, is_real)
    pooled = isotonic_regression(real / counts, weights=counts).blocks[:-1]
    counts, real, sums = (
        np.add.reduceat(values, pooled) for values in (counts, real, np.bincount(bins, scores))
    )
    # Each bin gets one pseudo-detection at the overall share of real ones, so that no score is decisive.
    share = is_real.mean()
    chances = (real + share) / (counts + 1)
    gain = (xlogy(real, chances / share) + xlogy(counts - real, (1 - chances) / (1 - share))).sum()
    gain -= bic_penalty(len(counts), len(scores))
    odds = chances / (1 - chances) * (1 - share) / share
    return (list(zip((sums / counts).tolist(), odds.tolist(), strict=True)), gain) if gain > 0 else ([], 0.0)


def fit_scores(scores: Floats, tracklets: Tracklets, may_recur: bool) -> tuple[dict[str, Any], float]:
    """Return `score_odds` and any `recurring_clutter`, and the log-likelihood that the odds add."""
    odds, gain = fit_score_odds(scores, ~tracklets.lone)
    plain = {"score_odds": odds}
    track, known = np.cumsum(tracklets.first) - 1, ~np.isnan(scores)
    lengths = np.bincount(track)
    is_false = np.zeros(len(lengths), bool)
    for _ in range(RECURRING_ROUNDS * may_recur):
        if not odds:
            return plain, gain
        knots, values = np.transpose(odds)
        sums = np.bincount(track, np.where(known, np.interp(scores, knots, np.log(values)), 0))
        is_false = seems_false(sums, np.bincount(track, known), RECURRING_SHARE) & (lengths > 1)
        odds, _ = fit_score_odds(scores, ~tracklets.lone & ~is_false[track])
    # Objects that are merely faint would last as long as the others.
    false, real = lengths[is_false], lengths[~is_false & (lengths > 1)]
    if not odds or min(len(false), len(real)) < LEAST_RECURRING or false.mean() > real.mean() / 2:
        return plain, gain
    return {"score_odds": odds, "recurring_clutter": RECURRING_SHARE}, gain


def fit_feature(
    values: Floats, tracklets: Tracklets, given: FeatureModel | None = None
) -> tuple[dict[str, Any] | None, float]:
    """Return an entry of `Model.features`, and the log-likelihood that it adds.

    A feature that is partly `given`, with time in steps, is kept even if it adds little.
    """
    if given and given.log:
        values = np.where(values > 0, values, np.nan)
    known = values[~np.isnan(values)]
    if not len(known) or not np.ptp(known):
        return None, 0.0
    if given:
        keys, gain, _ = _fit_on_scale(values, tracklets, given.log, given)
        return {key: keys[key] for key in ("mean", "spread", "noise")}, gain
    fits = [_fit_on_scale(values, tracklets, log) for log in ([False, True] if known.min() > 0 else [False])]
    keys, gain, _ = max(fits, key=lambda fit: fit[1] + fit[2])
    is_useful = gain > LEAST_FEATURE_GAIN * tracklets.links + bic_penalty(3, tracklets.links)
    return (keys, gain) if is_useful else (None, 0.0)


def _fit_on_scale(
    values: Floats, tracklets: Tracklets, log: bool, given: FeatureModel | None = None
) -> tuple[dict[str, Any], float, float]:
    """Fit a feature on a linear or a log scale. Returns its keys, its gain, and its unlinked log-likelihood.

    The sum of the last two compares the scales.
    """
    values = np.log(values) if log else values
    mean, spread, count = (
        float(np.nanmean(values)),
        float(np.nanstd(values)),
        np.count_nonzero(~np.isnan(values)),
    )
    if given:
        mean, spread = mean if given.mean is None else given.mean, given.spread or spread
    standard, times = (values - mean) / spread, tracklets.time

    def gain(parts: Parts) -> Floats:
        (noise, drift), outliers = np.exp(2 * parts["sds"]), expit(parts["outliers"][0])
        if given:
            noise = (given.noise / spread) ** 2 if given.noise else noise
            drift, outliers = (given.drift / spread) ** 2, possible(given.outlier_share)
        return feature_likelihood(standard, times, tracklets.first, noise, drift, outliers)

    # Sds are in units of the spread. Values that never change have no likeliest noise, hence the bounds.
    blocks: Blocks = {"sds": ((-2, -3), (-5, -8), 0), "outliers": (-4, -7, 0)}
    parts, best = maximise(gain, blocks, np.ones(len(values)))
    noise, drift = (spread * np.exp(parts["sds"])).tolist()
    keys = {"mean": mean, "spread": spread, "noise": noise, "drift": drift, "log": log}
    unlinked = -count * math.log(spread) - log * count * mean
    keys |= {"outlier_share": float(expit(parts["outliers"][0]))}
    return keys | _fit_inheritance(values[tracklets.divisions], log, noise), best, unlinked


def _fit_inheritance(values: Floats, log: bool, noise: float) -> dict[str, float]:
    """Fit how a feature passes from mother to daughters, by quantiles, since some divisions are wrong."""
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
    variance = (np.quantile(np.abs(errors), erf(1.5 / math.sqrt(2))) / 1.5) ** 2 - noise**2
    return {"split_ratio": ratio, "split_noise": math.sqrt(max(variance, noise**2 / 4))}
