"""How a radar's detection probability and its clutter vary with range.

Each is a curve through a few knots, fitted by maximum likelihood to counts in bins of range. It is kept if it
passes a BIC test against a constant.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit, logit, xlogy

from glmbx.core.frame import Floats
from glmbx.fitting.estimators.maximum import bic_penalty
from glmbx.fitting.estimators.rates import clutter_samples
from glmbx.fitting.sample.tracklets import Tracklets
from glmbx.models.object_model import ObjectModel
from glmbx.models.sensors.range_bearing import RangeBearingSensor

Curve = tuple[tuple[float, float], ...]

KNOT_COUNTS, BINS, LEAST_COUNT = (2, 3, 5), 24, 100
# No logit or logarithm of a knot lies further than this from the constant's.
REACH = 6
# This share of the ranges at either end is left out, so that no knot rests on a few.
STRAYS = 0.002


def fit_fading(
    tracklets: Tracklets, model: ObjectModel, index: int, sees: Floats
) -> tuple[Curve | None, float]:
    """Return `detection_by_range`, and its BIC penalty. `sees` is by row whether the radar has it in view.

    Each link is a trial for each of the radar's turns that it spans, at the range of its first detection.
    """
    radar, links = model.sensors[index], np.flatnonzero(~tracklets.first[1:] & (sees[:-1] > 0))
    assert isinstance(radar, RangeBearingSensor)
    scans = np.cumsum(tracklets.time_steps.sensor == index)[tracklets.step_index]
    turns, hits = (scans[links + 1] - scans[links]) * radar.scan_share, tracklets.sensor[links + 1] == index
    if hits.sum() < LEAST_COUNT:
        return None, 0
    ranges = radar.measure(model.at_rest(tracklets.place[links]), 0)[:, radar.range_column]
    edges = np.linspace(np.quantile(ranges, STRAYS), np.quantile(ranges, 1 - STRAYS), BINS + 1)
    trials, found = (np.histogram(ranges, edges, weights=1.0 * own)[0] for own in (turns, hits))
    missed = np.maximum(trials - found, 0)

    def log_likelihood(logits: Floats, at: Callable[[Floats], Floats]) -> float:
        chances = at(expit(logits))
        return float(xlogy(found, chances).sum() + xlogy(missed, 1 - chances).sum())

    constant = logit((found.sum() + 1) / (found.sum() + missed.sum() + 2))
    knots, logits, _ = _best_curve(log_likelihood, constant, edges, trials.sum())
    chances = expit(logits)
    return _curve(knots, chances / chances.max()), bic_penalty(len(knots) - 1, trials.sum())


def fit_clutter_shape(
    tracklets: Tracklets, is_false: NDArray[np.bool_], radar: RangeBearingSensor, windows: Floats
) -> tuple[Curve | None, float]:
    """Return `clutter_by_range`, and what it gains beyond its BIC penalty. The rows lie in `windows`."""
    ranges = tracklets.values[is_false, radar.range_column]
    samples, places = clutter_samples(radar, 0)
    inside = [
        ((box[:, 0] <= places) & (places <= box[:, 1])).all(axis=1) for box in np.unique(windows, axis=0)
    ]
    seen = np.concatenate([samples[own, radar.range_column] for own in inside])
    if min(len(ranges), len(seen)) < LEAST_COUNT:
        return None, 0
    edges = np.linspace(seen.min(), seen.max(), BINS + 1)
    counts, room = np.histogram(ranges, edges)[0], np.histogram(seen, edges)[0] + 0.5
    room *= max(counts.sum(), 1) / room.sum()

    def log_likelihood(logs: Floats, at: Callable[[Floats], Floats]) -> float:
        return float(counts @ at(logs) - room @ np.exp(at(logs)))

    knots, logs, gain = _best_curve(log_likelihood, 0, edges, counts.sum())
    return _curve(knots, np.exp(logs - logs.max())), gain


def _best_curve(
    log_likelihood: Callable[[Floats, Callable[[Floats], Floats]], float],
    constant: float,
    edges: Floats,
    count: float,
) -> tuple[Floats, Floats, float]:
    """The knots, their values and the gain over one knot. `log_likelihood` gets a way to interpolate."""
    middles, fits = (edges[1:] + edges[:-1]) / 2, []
    for size in (1, *KNOT_COUNTS) if edges[-1] > edges[0] else (1,):
        knots = np.linspace(edges[0], edges[-1], size)

        def cost(values: Floats, knots: Floats = knots) -> float:
            return -log_likelihood(values, lambda own: np.interp(middles, knots, own))

        best = minimize(cost, np.full(size, constant), bounds=[(constant - REACH, constant + REACH)] * size)
        fits.append((knots, best.x, -best.fun - bic_penalty(2 * (size - 1), count)))
    knots, values, score = max(fits, key=lambda fit: fit[2])
    return knots, values, score - fits[0][2]


def _curve(knots: Floats, factors: Floats) -> Curve | None:
    return (
        tuple(zip(np.maximum(knots, 0).tolist(), factors.tolist(), strict=True)) if len(knots) > 1 else None
    )
