"""Fit how much the rate of false detections varies from frame to frame."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, xlogy

from glmbx.filtering.scan_tally import SETTLING_SCANS
from glmbx.fitting.estimators.maximum import bic_penalty
from glmbx.fitting.estimators.rates import middle_steps
from glmbx.fitting.sample.tracklets import Tracklets

# Less variation than the first of these would hardly change a link.
VARIATIONS = np.geomspace(0.5, 10, 27)
# A frame must be fuller by this much for each further detection that is unused.
LEAST_SLOPE = 0.5


def fit_bursts(tracklets: Tracklets, gap: float) -> tuple[float | None, float]:
    """As `fit_variation`, for the unused detections. `gap` is the usual run of misses.

    Objects that the tracker has lost also leave many unused, but they do not make a frame any fuller.
    """
    steps = tracklets.time_steps
    # In a clip's first frames, the objects that are not yet tracked would look like a burst.
    middle = middle_steps(steps, gap) & (steps.since_start >= np.minimum(SETTLING_SCANS, steps.until_end))
    unused, sizes = (
        np.bincount(tracklets.step_index, own, len(middle))[middle] for own in (tracklets.lone, None)
    )
    kinds = np.unique(np.column_stack([steps.clip, steps.sensor])[middle], axis=0, return_inverse=True)[1]
    kinds = kinds.ravel()  # NumPy 2.0.0 gives a column.
    surplus = unused - _means(unused, kinds)
    return fit_variation(unused, kinds) if surplus @ sizes > LEAST_SLOPE * surplus @ surplus else (None, 0.0)


def _means(counts: NDArray[Any], kinds: NDArray[Any]) -> NDArray[Any]:
    return (np.bincount(kinds, counts) / np.maximum(np.bincount(kinds), 1))[kinds]


def fit_variation(counts: NDArray[Any], kinds: NDArray[Any]) -> tuple[float | None, float]:
    """Return `clutter_variation` for scans with these counts, and what it adds less the BIC penalty.

    The counts are negative binomial. Scans of one kind, such as a sensor's, share a mean.
    """
    if not counts.any():
        return None, 0.0
    means = _means(counts, kinds)
    shapes = VARIATIONS[:, None] ** -2
    varying = (
        gammaln(shapes + counts)
        - gammaln(shapes)
        + xlogy(shapes, shapes)
        - xlogy(shapes + counts, shapes + means)
    )
    gains = (varying + means).sum(axis=1) - bic_penalty(1, len(counts))
    return (float(VARIATIONS[gains.argmax()]), float(gains.max())) if gains.max() > 0 else (None, 0.0)
