"""Fit how a detection's score tells objects from clutter."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression
from scipy.special import xlogy

from glmbx.core.frame import Floats
from glmbx.fitting.estimators.maximum import bic_penalty
from glmbx.fitting.sample.tracklets import Tracklets
from glmbx.tracking.false_tracks import seems_false

Knots = list[tuple[float, float]]

# The odds are counted in bins, whose edges are these quantiles of real and of false detections. The outer
# ones find the score at which the two kinds part.
BIN_QUANTILES, GUESSED_KNOTS = (0.02, 0.2, 0.4, 0.6, 0.8, 0.98), 5
# At first the lowest score is taken to be this unlikely for an object, and the upper half to say nothing.
GUESSED_LEAST_ODDS = 1e-3
# If LEAST_RECURRING tracks have the scores of clutter, RECURRING_SHARE of all tracks is taken to be false.
# There is no truth to fit that share to, and a low one withholds only the clear cases.
LEAST_RECURRING, RECURRING_SHARE, RECURRING_ROUNDS = 5, 0.05, 4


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


def fit_scores(
    scores: Floats, tracklets: Tracklets, may_recur: bool, has_recurred: bool
) -> tuple[dict[str, Any], float]:
    """Return `score_odds` and any `recurring_clutter`, and the log-likelihood that the odds add.

    Where clutter `has_recurred` in the last round, its odds have since kept most of it from being linked.
    """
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
    are_few = len(real) < LEAST_RECURRING or len(false) < LEAST_RECURRING * (not has_recurred)
    if not odds or are_few or false.sum() > len(false) * real.mean() / 2:
        return plain, gain
    return {"score_odds": odds, "recurring_clutter": RECURRING_SHARE}, gain
