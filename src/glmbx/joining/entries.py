"""Where and when new objects appear: the intensity of the starts that continue no track.

It is a density in time times one in space. Each is a mixture of histograms of the other starts, from coarse
to fine, and of strips along the border. Expectation-maximisation finds their weights.
"""

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Floats
from glmbx.joining.loose_ends import LooseEnds, Terminals

# Each histogram's cells are this many times narrower than the last one's.
FINER, MOST_LEVELS = 4, 6
# No cell or strip is narrower than so many steps.
NARROWEST = 2
STRIP_LEVELS = (2, 3, 4)


class Entries:
    """Holds each term's density at each start. The first term of each mixture is uniform."""

    def __init__(self, terms: tuple[NDArray[np.float32], ...], volume: float) -> None:
        self._terms, self._volume = terms, volume

    @classmethod
    def of(cls, loose: LooseEnds) -> "Entries":
        terms = (np.array(own, np.float32).T for own in (_time_terms(loose), _space_terms(loose)))
        return cls(tuple(terms), float(np.diff(loose.bounds).prod()))

    def take(self, starts: NDArray[np.bool_]) -> "Entries":
        return Entries(tuple(terms[starts] for terms in self._terms), self._volume)

    def fit(self, is_new: Floats, weights: list[Floats] | None, rounds: int) -> tuple[Floats, list[Floats]]:
        """Return the density of a new start at each start, and the weights, given which starts are new."""
        density, fitted = np.full(len(is_new), 1 / self._volume), []
        for index, terms in enumerate(self._terms):
            own = weights[index] if weights else np.full(terms.shape[1], 1 / terms.shape[1])
            for _ in range(rounds):
                own = own * ((is_new / (terms @ own.astype(np.float32))).astype(np.float32) @ terms)
                own[0] += 1  # one more start could lie anywhere
                own /= own.sum()
            density *= terms @ own.astype(np.float32)
            fitted.append(own)
        return density, fitted


def _share_of_others(cells: NDArray[np.int64], counted: Floats) -> Floats:
    """For each start, the share of all other counted ones that lie in its cell. `cells` are sorted."""
    runs = np.cumsum(np.diff(cells, prepend=-1) != 0)
    return (np.bincount(runs, counted)[runs] - counted) / np.maximum(counted.sum() - counted, 1)


def _time_terms(loose: LooseEnds) -> list[Floats]:
    """Relative to a uniform density. Objects that were there from the beginning are found early."""
    starts, length = loose.starts, float(np.diff(loose.bounds[-1])[0])
    terms, groups = [np.ones(len(starts))], len(np.unique(starts.group))
    for width in {max(length / FINER**level, 1) for level in range(1, MOST_LEVELS + 1)}:
        cells = ((starts.time - loose.bounds[-1, 0] + 0.5) // width).astype(np.int64)
        terms.append(_share_of_others(cells, np.ones(len(starts))) * length / width)
        terms.append(np.exp(-starts.margin / width) * length / width / max(groups, 1))
    return terms


def _space_terms(loose: LooseEnds) -> list[Floats]:
    """Relative to a uniform density."""
    starts, widths = loose.starts, np.diff(loose.bounds[:-1])[:, 0]
    shares, terms = (
        ((starts.position - loose.bounds[:-1, 0]) / widths).clip(0, 1 - 1e-9),
        [np.ones(len(starts))],
    )
    for level in range(1, MOST_LEVELS + 1):
        counts = np.clip(widths // NARROWEST, 1, FINER**level).astype(np.int64)
        cells = np.ravel_multi_index(tuple((shares * counts).astype(np.int64).T), tuple(counts))
        terms.append(_shared_places(starts, cells) * counts.prod())
        if counts.max() < FINER**level:
            break
    for count in FINER ** np.array(STRIP_LEVELS):
        for along in shares.T[(loose.periods == 0) & (widths > NARROWEST * count)]:
            terms += [count * (along < 1 / count), count * (along > 1 - 1 / count)]
    return terms


def _shared_places(starts: Terminals, cells: NDArray[np.int64]) -> Floats:
    """A histogram of the starts that came while an earlier track from the same cell still lasted.

    Where tracks only ever start one at a time, they may well be those of one object that lives there.
    """
    order = cells.argsort(kind="stable")
    apart = np.cumsum(np.diff(cells[order], prepend=-1) != 0) * (
        1 + np.max(starts.time + starts.duration, initial=0)
    )
    began = apart + starts.time[order]
    lasted = np.maximum.accumulate(began + starts.duration[order])
    density = np.empty(len(cells))
    density[order] = _share_of_others(cells[order], (began <= np.append(-1, lasted)[:-1]).astype(float))
    return density
