"""Count the links that the tracks lack because both detections were left unused.

Clutter is drawn afresh in each frame, and an object is not. So the unused detections that follow an unused
one closely are counted, and so are those that do so once their frames have been shuffled. That keeps where
clutter lies and how much each frame has. With the shares p and q, (p - q) / (1 - q) of them continue another.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from glmbx.core.attributes import GROUP
from glmbx.core.frame import Floats, Frame

SAMPLED_ROWS, LEAST_FRAMES = 200_000, 12
# "Closely" is tried at these quantiles of the distances, and the clearest excess must pass so many sds.
QUANTILES, LEAST_SDS = np.arange(1, 20) / 20, 4


class UnusedLinks:
    """Is shown each frame of tracks in turn, and keeps what it needs of a run of frames about the middle."""

    def __init__(self, times: NDArray[Any], counts: NDArray[np.int64]) -> None:
        self.count = int(counts.sum())
        """Of the detections that no track has named so far."""
        totals = counts.cumsum()
        first, last = totals.searchsorted((totals[-1] + np.array([-SAMPLED_ROWS, SAMPLED_ROWS])) / 2)
        lacking = max(LEAST_FRAMES - (last - first + 1), 0)
        first, last = max(first - lacking // 2, 0), min(last + (lacking + 1) // 2, len(times) - 1)
        self._span = times[first].item(), times[last].item()
        self._share = min(SAMPLED_ROWS / counts[first : last + 1].sum(), 1)
        self._taken: dict[float, NDArray[np.int64]] = {}

    def add(self, tracks: Frame) -> None:
        taken = tracks.columns["detection"]
        self.count -= int(np.count_nonzero(taken >= 0))
        if self._span[0] <= tracks.time <= self._span[1]:
            self._taken[tracks.time] = taken

    def expected(self, between: Callable[[float, float], Iterator[Frame]], unit: Floats) -> float:
        """`between` reads the detections from one time to another. `unit` makes their axes comparable."""
        parts, edge = [], None
        for number, frame in enumerate(filter(len, between(*self._span))):
            if self._share < 1:
                edge = np.quantile(frame.position[:, 0], self._share) if edge is None else edge
                frame = frame.take(frame.position[:, 0] <= edge)
            frame = frame.take(~np.isin(frame.columns["row"], self._taken.get(frame.time, ())))
            groups = frame.columns.get(GROUP, np.zeros(len(frame), np.int64))
            parts.append((frame.position / unit, np.full(len(frame), number), groups))
        return self.count * persistent_share(*map(np.concatenate, zip(*parts, strict=True)))


def persistent_share(points: Floats, frames: NDArray[np.int64], groups: NDArray[Any]) -> float:
    """The share of the points that continue one of their group's last frame, or 0 if none clearly do."""
    if not len(points):
        return 0
    # The order is made that of the points alone, so that the table's order of rows changes nothing.
    order = np.lexsort([*points.T, frames, groups])
    points, frames, groups = points[order], frames[order], groups[order]
    shuffled = frames[np.lexsort([np.random.default_rng(0).random(len(frames)), groups])]
    found, by_chance = (_distances_back(points, own, groups) for own in (frames, shuffled))
    if not np.isfinite(found).any():
        return 0
    reaches = np.quantile(found[np.isfinite(found)], QUANTILES)
    near, near_by_chance = (np.sort(own).searchsorted(reaches, "right") for own in (found, by_chance))
    # Two close points tend to count twice, hence the factor on the binomial variances.
    variances = 2 * sum(own * (1 - own / len(points)) + 1 for own in (near, near_by_chance))
    sds = (near - near_by_chance) / np.sqrt(variances)
    best = sds.argmax()
    if sds[best] < LEAST_SDS:
        return 0
    return float((near[best] - near_by_chance[best]) / (len(points) - near_by_chance[best]))


def _distances_back(points: Floats, frames: NDArray[np.int64], groups: NDArray[Any]) -> Floats:
    """From each point to the nearest of its group in the frame before, or infinity."""
    apart = 2 * np.linalg.norm(np.ptp(points, axis=0)) + 1
    layers = frames + (frames.max() + 2) * groups.astype(np.int64)
    tree = cKDTree(np.column_stack([points, apart * layers]), balanced_tree=False)
    return tree.query(np.column_stack([points, apart * (layers - 1)]), distance_upper_bound=apart / 2)[0]
