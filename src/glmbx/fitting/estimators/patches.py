"""Fit the clutter as a uniform part and Gaussian patches, which are added while BIC favours them."""

import math
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from glmbx.core.frame import Floats
from glmbx.fitting.estimators.maximum import bic_penalty
from glmbx.models.clutter import gaussian_densities

MAX_POINTS, MAX_PATCHES, ITERATIONS = 2000, 12, 12
# A patch starts where this many points are densest, relative to the mixture so far.
NEIGHBOURS = 12


def fit_patches(
    points: Floats, uniform: Floats, region: Floats, least_sd: Floats
) -> tuple[list[dict[str, Any]], float]:
    """Return `Model.clutter_patches`, and the log-likelihood that they add, less the BIC penalty.

    `uniform` is the density at each point of its sensor's uniform clutter, over that of the region's.
    """
    if len(points) < 2 * NEIGHBOURS:
        return [], 0.0
    low, extents, stride = region[:, 0], np.diff(region)[:, 0], math.ceil(len(points) / MAX_POINTS)
    points, least_sd = (points[::stride] - low) / extents, least_sd / extents
    axes, uniform = points.shape[1], uniform[::stride]
    radii = np.maximum(cKDTree(points).query(points, [NEIGHBOURS])[0][:, 0], least_sd.min())
    centres, sds, shares = np.empty((0, axes)), np.empty((0, axes)), np.ones(1)
    densities, best = uniform, 0.0
    while len(centres) < MAX_PATCHES:
        seed = (radii**axes * densities).argmin()
        share = NEIGHBOURS / len(points)
        start = np.vstack([centres, points[seed]]), np.vstack([sds, np.maximum(radii[seed], least_sd)])
        *mixture, more = _refined(points, uniform, *start, np.append(shares * (1 - share), share), least_sd)
        # The penalty is doubled, because the patch was started at the densest place.
        gain = np.log(more / uniform).sum() - 2 * bic_penalty(
            (2 * axes + 1) * (len(centres) + 1), len(points)
        )
        if gain <= best:
            break
        (centres, sds, shares), densities, best = mixture, more, gain
    patches = [
        {
            "centre": tuple((low + extents * centre).tolist()),
            "sd": tuple((extents * sd).tolist()),
            "share": share,
        }
        for centre, sd, share in zip(centres, sds, shares[1:].tolist(), strict=True)
    ]
    return patches, stride * best


def _refined(
    points: Floats, uniform: Floats, centres: Floats, sds: Floats, shares: Floats, least_sd: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Refine the mixture in the unit cube by EM. The last result is the density at each point."""
    for _ in range(ITERATIONS):
        parts = np.vstack([uniform, gaussian_densities(points, centres, sds)])
        densities = shares @ parts
        weights = shares[:, None] * parts / densities
        totals = weights.sum(axis=1) + 1e-9
        centres = weights[1:] @ points / totals[1:, None]
        variances = weights[1:] @ points**2 / totals[1:, None] - centres**2
        sds = np.sqrt(np.maximum(variances, least_sd**2))
        # Some clutter may always be anywhere.
        totals[0] += 1
        shares = totals / totals.sum()
    return centres, sds, shares, densities
