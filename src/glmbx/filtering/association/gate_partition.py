"""The paper's partition: join labels whose gates overlap, and shrink the gates until the groups fit."""

import numpy as np
from numpy.typing import NDArray
from rtree import index
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtri

from glmbx.core.frame import Floats
from glmbx.errors import InputError

# P_G starts at `gate_probability`, and then falls through these values. At 0 a gate is a point.
FALLING_GATE_PROBABILITIES = (0.999, 0.99, 0.9, 0.7, 0.5, 0.3, 0.1, 0.03, 0.01, 0.001, 0.0)
MAX_OVERLAPS = 100_000_000
QUERIES_AT_ONCE = 2000


def overlapping(low: Floats, high: Floats) -> NDArray[np.int64]:
    """The pairs of boxes that meet, as two rows."""
    numbers = np.arange(len(low))
    if low.shape[1] == 1:  # an R-tree needs two axes
        low, high = low.repeat(2, axis=1), high.repeat(2, axis=1)
    tree = index.Index((numbers, low, high), properties=index.Property(dimension=low.shape[1]))
    pairs, total = [], 0
    for start in range(0, len(low), QUERIES_AT_ONCE):
        some = slice(start, start + QUERIES_AT_ONCE)
        others, counts = tree.intersection_v(low[some], high[some])
        both = np.stack([np.repeat(numbers[some], counts.astype(np.int64)), others])
        pairs.append(both[:, both[0] < both[1]])
        total += pairs[-1].shape[1]
        if total > MAX_OVERLAPS:
            raise InputError(
                f"over {MAX_OVERLAPS:,} pairs of gates overlap: use filter.partition: association"
            )
    return np.concatenate(pairs, axis=1)


def gate_leaders(mean: Floats, sd: Floats, gate_probability: float, cap: int) -> NDArray[np.int32]:
    """The lowest label in each label's group, from the moments of the predicted measurements.

    A box holds its label's measurement with probability P_G. Only groups over the cap get a lower one.
    Labels that are still too many when their gates are points stay alone.
    """
    leaders = np.arange(len(mean), dtype=np.int32)
    in_view = np.flatnonzero(sd[:, 0] > 0)
    if len(in_view) < len(mean):
        leaders[in_view] = in_view[gate_leaders(mean[in_view], sd[in_view], gate_probability, cap)]
    if len(in_view) < max(len(mean), 1):
        return leaders
    first = min(gate_probability, 1 - 1e-12)
    unplaced = np.ones(len(mean), bool)
    pairs = None
    for probability in (first, *(p for p in FALLING_GATE_PROBABILITIES if p < first)):
        half_width = sd * ndtri((1 + probability ** (1 / mean.shape[1])) / 2)
        if pairs is None:
            pairs = overlapping(mean - half_width, mean + half_width)
        else:
            # Smaller boxes can only meet where the larger ones did.
            a, b = pairs
            pairs = pairs[:, (np.abs(mean[a] - mean[b]) <= half_width[a] + half_width[b]).all(axis=1)]
        graph = coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), shape=(len(mean),) * 2)
        _, groups = connected_components(graph, directed=False)
        _, lowest, sizes = np.unique(groups, return_index=True, return_counts=True)
        fits = unplaced & (sizes[groups] <= cap)
        leaders[fits] = lowest[groups[fits]]
        unplaced &= ~fits
        if not unplaced.any():
            break
        pairs = pairs[:, unplaced[pairs[0]]]
    return leaders
