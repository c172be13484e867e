"""One kind of break in a track: how long it lasts, how far the object gets, and how much it changes.

    f(start | end) = P(gap) t(offset / s - drift v; reach) / s^d  prod_c t(c; likeness_c) / t(c; 1)

The gap is log-logistic, and s = (gap / its median) ** power. v is the mean of the two velocities, d counts
the axes, and t is Student's density. c runs over the changes of the velocity's axes, the features and
the mean speed, in units of those between unrelated neighbours.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import expit

from glmbx.core.frame import Floats
from glmbx.joining.fragments import Indices
from glmbx.joining.loose_ends import LooseEnds
from glmbx.joining.pairs import Pairs

FREEDOM = 4
# An object keeps to one place, walks at random, or flies straight.
POWERS = (0.0, 0.5, 1.0)
LOGISTIC_SCALE = math.sqrt(3) / math.pi
# The priors each have the weight of one break, or of so many for the likeness of the axes.
PRIOR_GAP_SD, PRIOR_AXES = 0.5, 4
LEAST_GAP_SPREAD, LEAST_REACH, LEAST_LIKENESS = 0.06, 0.02, 0.01
# An end is paired with its nearest starts about these log-odds of the gap, up to so many reaches away.
SOUGHT_GAPS, NEIGHBOURS, FURTHEST = (-0.8, 1.6), 6, 12
# A search passes over so many starts that come before the end.
EARLIER = 3


@dataclass(frozen=True)
class BreakKind:
    share: float
    """Of all ends."""
    gap: float
    gap_spread: float
    power: float
    drift: float
    reach: Floats
    likeness: Floats

    @property
    def parameters(self) -> float:
        """A likeness counts only as far as it says anything."""
        return 4 + len(self.reach) + float(np.minimum(-np.log(self.likeness), 1).sum())

    def lasts(self, gaps: Floats) -> Floats:
        """The chance of a longer gap."""
        return expit(np.log(self.gap / np.maximum(gaps, 1e-9)) / self.gap_spread)

    def densities(self, pairs: Pairs) -> Floats:
        """`share` times f."""
        axes, shortest = len(self.reach), np.maximum(pairs.gap - 0.5, 0)
        of_gap = (self.lasts(shortest) - self.lasts(pairs.gap + 0.5)) / (pairs.gap + 0.5 - shortest)
        growth = (pairs.gap / self.gap) ** self.power
        squares = np.square((pairs.offset / growth[:, None] - self.drift * pairs.velocity) / self.reach)
        peak = math.gamma((FREEDOM + axes) / 2) / math.gamma(FREEDOM / 2) / (FREEDOM * math.pi) ** (axes / 2)
        of_offset = (1 + squares.sum(axis=1) / FREEDOM) ** (-(FREEDOM + axes) / 2) / growth**axes
        changes = np.square(pairs.changes)
        ratios = ((FREEDOM + changes) / (FREEDOM + changes / self.likeness**2)) ** ((FREEDOM + 1) / 2)
        of_changes = np.nanprod(ratios / self.likeness, axis=1)
        return self.share * peak / self.reach.prod() * of_gap * of_offset * of_changes * pairs.discount

    def refitted(self, pairs: Pairs, weights: Floats, share: float) -> "BreakKind":
        """One step of expectation-maximisation, given each pair's probability of being such a break."""
        likely = weights > 1e-4 * weights.max(initial=0)
        pairs, weights, axes = pairs.take(likely), weights[likely], len(self.reach)
        if not (count := weights.sum()) > 1e-6:
            return replace(self, share=share)
        logs = np.log(pairs.gap)
        middle = weights @ logs / count
        spread = LOGISTIC_SCALE * math.sqrt((weights @ (logs - middle) ** 2 + PRIOR_GAP_SD**2) / (count + 1))
        # Student's density is a mixture of Gaussians, and these are each pair's expected precision.
        errors = pairs.offset / ((pairs.gap / self.gap) ** self.power)[:, None] - self.drift * pairs.velocity
        firm = weights * (FREEDOM + axes) / (FREEDOM + np.square(errors / self.reach).sum(axis=1))
        fits = []
        for power in POWERS:
            offset = pairs.offset * np.exp(power * (middle - logs))[:, None]
            along = pairs.velocity / self.reach**2
            drift = max(
                firm @ (offset * along).sum(axis=1) / (firm @ (pairs.velocity * along).sum(axis=1) + 1e-9), 0
            )
            squares = firm @ np.square(offset - drift * pairs.velocity)
            pooled = squares.mean() / count
            variance = (squares + PRIOR_AXES * pooled) / (count + PRIOR_AXES)
            fits.append(
                (np.log(variance + LEAST_REACH**2).sum(), power, drift, np.sqrt(variance + LEAST_REACH**2))
            )
        _, power, drift, reach = min(fits, key=lambda fit: fit[0])
        changes = np.square(pairs.changes)
        scatter = weights @ np.nan_to_num(changes * (FREEDOM + 1) / (FREEDOM + changes / self.likeness**2))
        likeness = np.sqrt((scatter + 1) / (weights @ ~np.isnan(changes) + 1)).clip(LEAST_LIKENESS, 1)
        return BreakKind(
            share, math.exp(middle), max(spread, LEAST_GAP_SPREAD), power, drift, reach, likeness
        )

    def neighbours(self, loose: LooseEnds, threads: int) -> tuple[Indices, Indices]:
        """The ends and later starts that are likeliest to be such a break."""
        ends, starts, found = loose.ends, loose.starts, []
        gaps = self.gap * np.exp(self.gap_spread * np.array(SOUGHT_GAPS))
        growths = (gaps / self.gap) ** self.power
        unit = np.append(self.reach * growths[-1], max(gaps[-1] - gaps[0], 0.5))
        points, periods = (
            np.column_stack([starts.position, starts.time]) / unit,
            np.append(loose.periods, 0) / unit,
        )
        if periods.any():
            points = np.where(periods > 0, points % np.where(periods > 0, periods, 1), points)
        tree = cKDTree(
            points, balanced_tree=False, compact_nodes=False, boxsize=periods if periods.any() else None
        )
        for gap, growth in zip(gaps, growths, strict=True):
            wanted = np.column_stack([ends.position + self.drift * growth * ends.velocity, ends.time + gap])
            workers = threads if len(ends) > 10_000 else 1
            nearest = tree.query(
                wanted / unit, NEIGHBOURS + EARLIER, distance_upper_bound=FURTHEST, workers=workers
            )[1]
            end, rank = np.nonzero(np.append(starts.time, -np.inf)[nearest] > ends.time[:, None])
            found.append((end, nearest[end, rank]))
        end, start = map(np.concatenate, zip(*found, strict=True))
        return end, start
