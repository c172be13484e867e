"""Pairs of an end and a later start, and the probability of each where they compete."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from glmbx.core.frame import Floats
from glmbx.joining.fragments import Indices
from glmbx.joining.loose_ends import LooseEnds

# Beyond these odds, a sum less one of its terms would lose the others to rounding.
HIGHEST_ODDS = 1e11


@dataclass(frozen=True)
class Pairs:
    """Sorted by end, and then by start."""

    end: Indices
    start: Indices
    gap: Floats
    offset: Floats
    velocity: Floats
    """The mean of both."""
    changes: Floats
    """Of the velocity on each axis, and then of each feature."""
    discount: Floats
    """A factor on the odds, for rows that the join would leave out."""

    @classmethod
    def of(cls, loose: LooseEnds, end: Indices, start: Indices) -> "Pairs":
        """Each pair is listed once, and only if it lies within a group."""
        ends, starts, periods = loose.ends, loose.starts, loose.periods
        is_own = ends.group[end] == starts.group[start]
        end, start = np.divmod(np.unique(end[is_own] * len(starts) + start[is_own]), max(len(starts), 1))
        offset = starts.position[start] - ends.position[end]
        if periods.any():
            offset -= periods * np.round(offset / np.where(periods > 0, periods, np.inf))
        before, after = ends.velocity[end], starts.velocity[start]
        changes = np.hstack([after - before, starts.features[start] - ends.features[end]])
        gap = starts.time[start] - ends.time[end]
        return cls(end, start, gap, offset, (before + after) / 2, changes, np.ones(len(end)))

    def __len__(self) -> int:
        return len(self.end)

    def take(self, rows: NDArray[Any]) -> "Pairs":
        return Pairs(*(values[rows] for values in vars(self).values()))


@dataclass(frozen=True)
class Marginals:
    """The probability of each pair, of each end being joined to none, and of each start."""

    joined: Floats
    ended: Floats
    new: Floats
    messages: Floats
    """From the starts to the ends, with which a later call can go on."""

    def log_total(self, odds: Floats) -> float:
        """Bethe's approximation to the logarithm of the summed odds of all assignments."""
        joined = self.joined
        total = xlogy(joined, odds).sum() - xlogy(joined, joined).sum() + xlogy(1 - joined, 1 - joined).sum()
        return float(total - xlogy(self.ended, self.ended).sum() - xlogy(self.new, self.new).sum())


def marginals(
    loose: LooseEnds, pairs: Pairs, odds: Floats, rounds: int, messages: Floats | None = None
) -> Marginals:
    """By belief propagation (Williams and Lau, 2014). `odds` are each pair's, against both staying apart."""
    to_end = np.ones(len(pairs)) if messages is None else messages
    for _ in range(rounds):
        weights = odds * to_end
        to_start = odds / (1 + np.maximum(np.bincount(pairs.end, weights)[pairs.end] - weights, 0))
        to_end = 1 / (1 + np.maximum(np.bincount(pairs.start, to_start)[pairs.start] - to_start, 0))
    joined = odds * to_end / (1 + np.bincount(pairs.end, odds * to_end))[pairs.end]
    # Before the messages have settled, two ends may both be sure of one start.
    joined /= np.maximum(np.bincount(pairs.start, joined), 1)[pairs.start]
    ended = 1 - np.bincount(pairs.end, joined, len(loose.ends))
    new = 1 - np.bincount(pairs.start, joined, len(loose.starts))
    return Marginals(joined.clip(0, 1), np.maximum(ended, 0.0), np.maximum(new, 0.0), to_end)


def with_swaps(pairs: Pairs, odds: Floats, joined: Floats, chosen: NDArray[np.bool_]) -> Floats:
    """Lower the probability of chosen pairs that could swap starts, which belief propagation overrates."""
    if not chosen.any():
        return joined
    of_end, of_start = (np.full(own.max() + 1, -1) for own in (pairs.end, pairs.start))
    of_end[pairs.end[chosen]] = of_start[pairs.start[chosen]] = np.flatnonzero(chosen)
    rival = np.flatnonzero(~chosen & (of_end[pairs.end] >= 0) & (of_start[pairs.start] >= 0))
    own, other = of_end[pairs.end[rival]], of_start[pairs.start[rival]]
    keys = pairs.end * len(of_start) + pairs.start
    wanted = pairs.end[other] * len(of_start) + pairs.start[own]
    back = keys.searchsorted(wanted).clip(0, len(keys) - 1)
    ratios = (keys[back] == wanted) * odds[rival] / odds[own] * odds[back] / odds[other]
    return np.minimum(joined, 1 / (1 + np.bincount(own, ratios, len(pairs))))
