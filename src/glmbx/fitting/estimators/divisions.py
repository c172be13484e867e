"""Guess, and then estimate from tracklets, how often objects divide and where their daughters appear."""

import math
from typing import Any

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import pdtrc

from glmbx.core.frame import Floats
from glmbx.fitting.estimators.maximum import bic_penalty
from glmbx.fitting.sample.tracklets import Indices, Tracklets
from glmbx.models.spawning import EARLY, LOOSE

LEAST_DIVISIONS = 3
# The first guess is wide. GUESSED_SPREAD is also a prior, with the weight of LEAST_DIVISIONS divisions.
GUESSED_RATE, GUESSED_SPREAD, GUESSED_CENTRE = 0.03, 0.35, 0.12
ITERATIONS, LEAST_CENTRE = 30, 0.1
# A start looks like a daughter's if the midpoint between it and a neighbour is near that neighbour's last
# position: within NEAR_MIDPOINT of their separation. LEAST_DAUGHTER_SHARE of the starts must look so.
NEAR_MIDPOINT, LEAST_DAUGHTER_SHARE, MOST_CHANCE = 0.3, 0.15, 1e-4


def _step(tracklets: Tracklets) -> Floats:
    """Return the rms step along each axis, a scale on which axes of different units compare."""
    step = np.sqrt((tracklets.steps() ** 2).mean(axis=0))
    return np.where(step > 0, step, step.max() or 1)


def _with_time_axis(tracklets: Tracklets) -> Floats:
    """Return positions in rms steps, with a time axis on which frames lie further apart than any two."""
    places = tracklets.place / _step(tracklets)
    return np.column_stack([places, tracklets.step_index * (1 + 10 * np.ptp(places, axis=0).sum())])


def _late_starts(tracklets: Tracklets) -> Indices:
    return np.flatnonzero(
        tracklets.first & ~tracklets.lone & (tracklets.time_steps.since_start[tracklets.step_index] > 0)
    )


def guess_divisions(tracklets: Tracklets) -> dict[str, Any]:
    """Guess from tracklets without divisions, taking a late start's nearest neighbour for its sister."""
    places, starts = _with_time_axis(tracklets), _late_starts(tracklets)
    starts = starts if len(starts) >= LEAST_DIVISIONS else np.arange(len(places))
    distances, nearest = cKDTree(places).query(places[starts], [2])
    distances = distances[:, 0][
        np.append(tracklets.step_index, -1)[nearest[:, 0]] == tracklets.step_index[starts]
    ]
    separation = _step(tracklets) * (np.median(distances) if len(distances) else 1 / GUESSED_CENTRE)
    return _keys(GUESSED_RATE, 0, separation, GUESSED_SPREAD, GUESSED_CENTRE * separation)


def _keys(rate: float, maturity: float, separation: Floats, spread: float, centre: Floats) -> dict[str, Any]:
    lengths = {"separation": tuple(separation.tolist()), "centre_noise": tuple(centre.tolist())}
    return {"rate": rate, "maturity": maturity, "separation_spread": spread} | lengths


def fit_divisions(tracklets: Tracklets) -> tuple[dict[str, Any], float] | None:
    """Fit `Model.divisions`. Also returns the divisions' log-likelihood, less the BIC penalty."""
    mothers, first, second = tracklets.divisions.T
    count, axes = len(mothers), tracklets.point.shape[1]
    if count < LEAST_DIVISIONS:
        return None
    offsets = tracklets.point[first] - tracklets.point[second]
    shape = _shape(offsets)
    lengths = np.log(np.maximum(np.linalg.norm(offsets / shape, axis=1), 1e-3))
    ahead, error = _predictions(tracklets)
    squares = ((((tracklets.point[first] + tracklets.point[second]) / 2 - ahead[mothers]) / error) ** 2).sum(
        axis=1
    )

    # Expectation-maximisation finds which divisions belong to the wide component of the mixture. `centre` is
    # the variance of the daughters' midpoint, in units of the squared prediction error.
    shares, looseness = np.array([[1 - LOOSE[0]], [LOOSE[0]]]), np.array([[1], [LOOSE[1]]])
    middle, spread, centre = np.median(lengths), GUESSED_SPREAD, 1.0
    for _ in range(ITERATIONS):
        variances = 1 + centre * looseness**2
        parts = shares * np.exp(
            -0.5 * np.minimum(((lengths - middle) / spread / looseness) ** 2 + squares / variances, 1000)
        )
        parts /= spread * looseness * variances ** (axes / 2)
        weights = parts / parts.sum(axis=0)
        middle = np.average(lengths, weights=(weights / looseness**2).sum(axis=0))
        scatter = (weights * ((lengths - middle) / looseness) ** 2).sum()
        spread = math.sqrt((scatter + LEAST_DIVISIONS * GUESSED_SPREAD**2) / (count + LEAST_DIVISIONS))
        slopes = weights * looseness**2 / variances
        centre = max(centre * (slopes * squares / variances).sum() / (axes * slopes.sum()), LEAST_CENTRE)

    volume = (
        (2 * math.pi) ** (axes + 0.5) * 2 ** (1 - axes / 2) / math.gamma(axes / 2) * (shape * error).prod()
    )
    rate, maturity, of_times = _fit_timing(tracklets)
    total = np.log(2 * parts.sum(axis=0) / volume).sum() - axes * lengths.sum() + of_times
    keys = _keys(rate, maturity, shape * math.exp(middle), min(spread, 2), error * math.sqrt(centre))
    return keys, float(total - bic_penalty(3 + axes, tracklets.links))


def _shape(offsets: Floats) -> Floats:
    """Return the offsets' rms along each axis if BIC favours that, and else their pooled rms."""
    count, axes = offsets.shape
    pooled = np.full(axes, (offsets**2).mean())
    own = np.maximum((offsets**2).mean(axis=0), 1e-12 * pooled)
    return np.sqrt(own if count / 2 * np.log(pooled / own).sum() > bic_penalty(axes - 1, count) else pooled)


def _predictions(tracklets: Tracklets) -> tuple[Floats, Floats]:
    """Predict each detection's successor by regression on the last step. Also returns the errors' sds."""
    steps = np.diff(tracklets.point, axis=0, prepend=tracklets.point[:1]) * ~tracklets.first[:, None]
    before, after = steps[~tracklets.last], steps[~tracklets.first]
    kept = np.clip((before * after).sum(axis=0) / np.maximum((before**2).sum(axis=0), 1e-300), 0, 1)
    error = np.sqrt(((after - kept * before) ** 2).mean(axis=0))
    return tracklets.point + kept * steps, np.maximum(error, _step(tracklets) / 100)


def _fit_timing(tracklets: Tracklets) -> tuple[float, float, float]:
    """Fit the rate and the maturity. An object of unknown age counts as mature, as in the tracker."""
    rows = np.arange(len(tracklets.step_index))
    start = np.maximum.accumulate(np.where(tracklets.first, rows, 0))
    ages = np.where(tracklets.is_daughter[start], tracklets.time - tracklets.time[start] + 1, np.inf)
    exposure = np.where(tracklets.last, tracklets.is_mother, np.diff(tracklets.time, append=0))
    count, oldest = len(tracklets.divisions), ages[np.isfinite(ages)].max()

    def fitted(maturity: float) -> tuple[float, float, float]:
        readiness = (
            EARLY + (1 - EARLY) * np.minimum(ages / maturity, 1) ** 4 if maturity else np.ones(len(ages))
        )
        rate = min(count / (readiness @ exposure), 0.5)
        total = np.log(rate * readiness[tracklets.is_mother]).sum() - rate * readiness @ exposure
        return -math.log1p(-rate), maturity, total - bic_penalty(bool(maturity), count)

    return max(map(fitted, [0, *np.geomspace(1, 2 * oldest, 30).tolist()]), key=lambda fit: fit[2])


def seem_to_divide(tracklets: Tracklets) -> bool:
    """True if far more tracks start as daughters would than do so when mirrored in space or in time."""
    starts = _late_starts(tracklets)
    ends = np.flatnonzero(
        tracklets.last & ~tracklets.lone & (tracklets.time_steps.until_end[tracklets.step_index] > 0)
    )
    if not tracklets.links or len(starts) < LEAST_DIVISIONS:
        return False
    places = _with_time_axis(tracklets)
    tree = cKDTree(places)

    def across_midpoints(rows: Indices, side: int, mirror: int) -> int:
        sisters = tree.query(places[rows], [2, 3, 4])[1].clip(0, len(places) - 1)
        before = (sisters - side).clip(0, len(places) - 1)
        linked = ~(tracklets.first if side > 0 else tracklets.last)[sisters]
        linked &= tracklets.step_index[sisters] == tracklets.step_index[rows, None]
        offsets = (places[rows, None] - places[sisters])[..., :-1]
        errors = offsets / 2 - mirror * (places[before] - places[sisters])[..., :-1]
        near = np.linalg.norm(errors, axis=2) < NEAR_MIDPOINT * np.linalg.norm(offsets, axis=2)
        return int((near & linked).any(axis=1).sum())

    found = across_midpoints(starts, 1, 1)
    chance = max(across_midpoints(starts, 1, -1), across_midpoints(ends, -1, 1), 1)
    return (
        found - chance > LEAST_DAUGHTER_SHARE * len(starts) and pdtrc(found - 1, 1.5 * chance) < MOST_CHANCE
    )
