"""How often objects divide and where their daughters appear: a first guess, and estimates from chains."""

import math
from typing import Any

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import pdtrc

from glmbx.core.frame import Floats
from glmbx.fitting.estimators.maximum import price
from glmbx.fitting.sample.tracklets import Indices, Tracklets
from glmbx.models.spawning import EARLY, LOOSE

LEAST_DIVISIONS = 3
# A first guess is loose, and that counts for `LEAST_DIVISIONS` of them in each estimate.
GUESSED_RATE, GUESSED_SPREAD, GUESSED_CENTRE = 0.03, 0.35, 0.12
ITERATIONS, LEAST_CENTRE = 30, 0.1
# A start looks like a daughter's if the midpoint of her and a neighbour lies within this share of their
# separation from where that neighbour was. So many of the starts must.
NEAR_MIDPOINT, LEAST_DAUGHTER_SHARE, MOST_CHANCE = 0.3, 0.15, 1e-4


def _step(chains: Tracklets) -> Floats:
    """Along each axis, so that axes of different units compare."""
    step = np.sqrt((chains.steps() ** 2).mean(axis=0))
    return np.where(step > 0, step, step.max() or 1)


def _by_tick(chains: Tracklets) -> Floats:
    """Places in steps, with an axis on which ticks lie further apart than any two places."""
    places = chains.place / _step(chains)
    return np.column_stack([places, chains.tick * (1 + 10 * np.ptp(places, axis=0).sum())])


def _late_starts(chains: Tracklets) -> Indices:
    return np.flatnonzero(chains.first & ~chains.lone & (chains.ticks.since_start[chains.tick] > 0))


def guess_divisions(chains: Tracklets) -> dict[str, Any]:
    """From chains without divisions. A track that starts late may do so beside its sister."""
    places, starts = _by_tick(chains), _late_starts(chains)
    starts = starts if len(starts) >= LEAST_DIVISIONS else np.arange(len(places))
    distances, nearest = cKDTree(places).query(places[starts], [2])
    distances = distances[:, 0][np.append(chains.tick, -1)[nearest[:, 0]] == chains.tick[starts]]
    separation = _step(chains) * (np.median(distances) if len(distances) else 1 / GUESSED_CENTRE)
    return _keys(GUESSED_RATE, 0, separation, GUESSED_SPREAD, GUESSED_CENTRE * separation)


def _keys(rate: float, maturity: float, separation: Floats, spread: float, centre: Floats) -> dict[str, Any]:
    lengths = {"separation": tuple(separation.tolist()), "centre_noise": tuple(centre.tolist())}
    return {"rate": rate, "maturity": maturity, "separation_spread": spread} | lengths


def fit_divisions(chains: Tracklets) -> tuple[dict[str, Any], float] | None:
    """As `Model.divisions`, and the log-likelihood of the daughters' first detections less its price."""
    mothers, first, second = chains.divisions.T
    count, axes = len(mothers), chains.point.shape[1]
    if count < LEAST_DIVISIONS:
        return None
    offsets = chains.point[first] - chains.point[second]
    shape = _shape(offsets)
    lengths = np.log(np.maximum(np.linalg.norm(offsets / shape, axis=1), 1e-3))
    ahead, error = _foresight(chains)
    squares = ((((chains.point[first] + chains.point[second]) / 2 - ahead[mothers]) / error) ** 2).sum(axis=1)

    # Expectation-maximisation over which divisions are the loose ones. `centre` is a variance, in errors.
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
    rate, maturity, of_times = _fit_timing(chains)
    total = np.log(2 * parts.sum(axis=0) / volume).sum() - axes * lengths.sum() + of_times
    keys = _keys(rate, maturity, shape * math.exp(middle), min(spread, 2), error * math.sqrt(centre))
    return keys, float(total - price(3 + axes, chains.links))


def _shape(offsets: Floats) -> Floats:
    """Their rms along each axis, if those differ by more than chance; else that of all."""
    count, axes = offsets.shape
    pooled = np.full(axes, (offsets**2).mean())
    own = np.maximum((offsets**2).mean(axis=0), 1e-12 * pooled)
    return np.sqrt(own if count / 2 * np.log(pooled / own).sum() > price(axes - 1, count) else pooled)


def _foresight(chains: Tracklets) -> tuple[Floats, Floats]:
    """Where each detection's successor is expected, by regression on the last step, and the sds."""
    steps = np.diff(chains.point, axis=0, prepend=chains.point[:1]) * ~chains.first[:, None]
    before, after = steps[~chains.last], steps[~chains.first]
    kept = np.clip((before * after).sum(axis=0) / np.maximum((before**2).sum(axis=0), 1e-300), 0, 1)
    error = np.sqrt(((after - kept * before) ** 2).mean(axis=0))
    return chains.point + kept * steps, np.maximum(error, _step(chains) / 100)


def _fit_timing(chains: Tracklets) -> tuple[float, float, float]:
    """The rate and the maturity. An object of unknown age counts as mature, as it does to the tracker."""
    rows = np.arange(len(chains.tick))
    start = np.maximum.accumulate(np.where(chains.first, rows, 0))
    ages = np.where(chains.is_daughter[start], chains.time - chains.time[start] + 1, np.inf)
    exposure = np.where(chains.last, chains.is_mother, np.diff(chains.time, append=0))
    count, oldest = len(chains.divisions), ages[np.isfinite(ages)].max()

    def fitted(maturity: float) -> tuple[float, float, float]:
        readiness = (
            EARLY + (1 - EARLY) * np.minimum(ages / maturity, 1) ** 4 if maturity else np.ones(len(ages))
        )
        rate = min(count / (readiness @ exposure), 0.5)
        total = np.log(rate * readiness[chains.is_mother]).sum() - rate * readiness @ exposure
        return -math.log1p(-rate), maturity, total - price(bool(maturity), count)

    return max(map(fitted, [0, *np.geomspace(1, 2 * oldest, 30).tolist()]), key=lambda fit: fit[2])


def seem_to_divide(chains: Tracklets) -> bool:
    """Whether tracks start as daughters would, far more often than they end in the mirror image of that."""
    starts = _late_starts(chains)
    ends = np.flatnonzero(chains.last & ~chains.lone & (chains.ticks.until_end[chains.tick] > 0))
    if not chains.links or len(starts) < LEAST_DIVISIONS:
        return False
    places = _by_tick(chains)
    tree = cKDTree(places)

    def across_midpoints(rows: Indices, side: int, mirror: int) -> int:
        sisters = tree.query(places[rows], [2, 3, 4])[1].clip(0, len(places) - 1)
        before = (sisters - side).clip(0, len(places) - 1)
        linked = ~(chains.first if side > 0 else chains.last)[sisters]
        linked &= chains.tick[sisters] == chains.tick[rows, None]
        offsets = (places[rows, None] - places[sisters])[..., :-1]
        errors = offsets / 2 - mirror * (places[before] - places[sisters])[..., :-1]
        near = np.linalg.norm(errors, axis=2) < NEAR_MIDPOINT * np.linalg.norm(offsets, axis=2)
        return int((near & linked).any(axis=1).sum())

    found = across_midpoints(starts, 1, 1)
    chance = max(across_midpoints(starts, 1, -1), across_midpoints(ends, -1, 1), 1)
    return (
        found - chance > LEAST_DAUGHTER_SHARE * len(starts) and pdtrc(found - 1, 1.5 * chance) < MOST_CHANCE
    )
