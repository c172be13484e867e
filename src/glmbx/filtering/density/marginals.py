"""What the multi-object density says of the number of objects, and of the last frame's associations."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Floats
from glmbx.filtering.density.checkpoint import export_density
from glmbx.filtering.density.listing import list_histories
from glmbx.filtering.density.product import Density

NONE, ABSENT = -1, -2
# These are columns of a checkpoint's `labels`.
GROUP, MEMBER = 3, 4
# Shorter distributions are convolved directly, which keeps their smallest terms exact.
LONGEST_DIRECT = 64
POISSON_SDS = 12


class Marginals:
    """`rows` has the frame's row for each of the last scan's sorted detections."""

    def __init__(self, density: Density, rows: NDArray[np.int64]) -> None:
        self._density = density
        histories, self._faint = list_histories(density)
        self._label, self._weight, self.track = (histories[name] for name in ("label", "weight", "track"))
        taken = histories["detection"]
        self._row = np.where(taken == NONE, histories["earlier"], np.append(rows, NONE)[taken])

    def cardinality(self) -> Floats:
        """The groups are independent, so their distributions are convolved. The faint lane's is Poisson."""
        existence = _sums(self._label, self._weight).clip(0, 1)
        is_alone, factors = np.ones(len(existence), bool), [_poisson(self._faint)]
        for labels, weights, entries in self._groups():
            is_alone[labels] = False
            factors.append(_sums((entries != NONE).sum(axis=1), weights))
        factors.append(_convolved(np.column_stack([1 - existence, existence])[is_alone]))
        while len(factors) > 1:
            sizes = np.array([len(own).bit_length() for own in factors])
            size = np.partition(sizes, 1)[1]
            short = [
                np.pad(own, (0, 2**size - len(own)))
                for own, k in zip(factors, sizes, strict=True)
                if k <= size
            ]
            factors = [
                _convolved(np.array(short)),
                *(own for own, k in zip(factors, sizes, strict=True) if k > size),
            ]
        return factors[0] / factors[0].sum()

    def associations(self) -> tuple[NDArray[np.int32], NDArray[np.int64], Floats]:
        """Each track, each row that it may have taken or NONE, and the probability that it exists and did."""
        named = self.track != NONE
        pairs, index = np.unique(np.column_stack([self.track, self._row])[named], axis=0, return_inverse=True)
        return (
            pairs[:, 0].astype(np.int32),
            pairs[:, 1],
            _sums(index, self._weight[named]),
        )

    def hypotheses(self, track: int) -> tuple[NDArray[np.int32], NDArray[np.int64], Floats]:
        """The tracks of this one's group; their rows, NONE or ABSENT in each hypothesis; and its weight.

        Members that have no track yet are summed out.
        """
        own = np.flatnonzero(self.track == track)
        label, weights = self._label[own[0]], self._weight[own]
        alone = (
            np.array([label]),
            np.append(weights, 1 - weights.sum()),
            np.append(own - own[0], NONE)[:, None],
        )
        labels, weights, entries = next((group for group in self._groups() if label in group[0]), alone)
        firsts = self._label.searchsorted(labels)
        named = self.track[firsts] != NONE
        rows = np.where(entries == NONE, ABSENT, self._row[firsts + entries])[:, named]
        rows, index = np.unique(rows, axis=0, return_inverse=True)
        weights = _sums(index, weights)
        order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > 0)]
        return self.track[firsts[named]], rows[order], weights[order]

    @cached_property
    def _state(self) -> dict[str, NDArray[np.integer]]:
        return export_density(self._density)

    def _groups(self) -> Iterator[tuple[NDArray[np.intp], Floats, NDArray[np.int16]]]:
        """Each group's labels, its hypotheses' weights, and each label's component in each."""
        state = self._state
        group, shapes = state["labels"][:, GROUP], state["group_shapes"]
        order = group.argsort(kind="stable")
        members = np.split(order, group[order].searchsorted(np.arange(len(shapes))))[1:]
        weights = np.split(state["hypothesis_weights"], shapes[:, 0].cumsum())
        entries = np.split(state["hypothesis_entries"], shapes.prod(axis=1).cumsum())
        for labels, own, table, shape in zip(members, weights, entries, shapes, strict=False):
            yield (
                labels,
                own.astype(float),
                table.reshape(shape)[:, state["labels"][labels, MEMBER]].astype(np.int16),
            )


def _sums(keys: NDArray[np.integer], weights: Floats) -> Floats:
    return np.bincount(keys.ravel(), weights).astype(float)


def _poisson(mean: float) -> Floats:
    from scipy.stats import poisson

    return np.asarray(
        poisson.pmf(np.arange(1 + math.ceil(mean + POISSON_SDS * (mean**0.5 + (mean > 0)))), mean)
    )


def _convolved(rows: Floats) -> Floats:
    """The distribution of the sum of counts that each have a row's distribution. Rows are paired off."""
    from scipy.signal import fftconvolve

    while len(rows) != 1:
        width = rows.shape[1]
        rows = np.vstack([rows, np.eye(1, width).repeat(len(rows) % 2 if len(rows) else 2, axis=0)])
        first, second = rows[::2], rows[1::2]
        if width > LONGEST_DIRECT:
            rows = fftconvolve(first, second, axes=1).clip(0)
            continue
        rows = np.zeros((len(first), 2 * width - 1))
        for shift in range(width):
            rows[:, shift : shift + width] += first * second[:, [shift]]
    return np.trim_zeros(rows[0], "b")
