"""Telling apart the branches of tracks that split or merge, where a table gives them all one id."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Floats, Frame

MOST_MISSED_FRAMES = 3


@dataclass
class _Branch:
    track: int
    position: Floats
    missed: int = 0


def repeated_ids(ids: NDArray[Any]) -> NDArray[Any]:
    ordered = np.sort(ids)
    return np.unique(ordered[1:][ordered[1:] == ordered[:-1]])


def branch_ids(frames: Iterable[Frame], lineages: NDArray[Any], first_free: int) -> dict[int, int]:
    """A track for each data row of these lineages. At a split the track ends, and each branch is a new one.

    A table of spots has no links, so each spot continues the nearest branch.
    """
    free = count(first_free)
    branches: dict[int, list[_Branch]] = {}
    tracks: dict[int, int] = {}
    for frame in frames:
        spots = defaultdict(list)
        for index in np.flatnonzero(np.isin(frame.columns["track"], lineages)):
            spots[int(frame.columns["track"][index])].append(index)
        for lineage, indices in spots.items():
            points = frame.position[indices]
            known = branches.get(lineage) or [_Branch(lineage, points[0])]
            branches[lineage] = _continued(known, points, free)
            ids = [branch.track for branch in branches[lineage]]
            tracks.update(zip(frame.columns["row"][indices].tolist(), ids, strict=False))
    return tracks


def _continued(branches: list[_Branch], points: Floats, free: Iterator[int]) -> list[_Branch]:
    """The branch of each point, and then those that may yet come back from a gap."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    distance = np.linalg.norm(points[:, None] - np.array([branch.position for branch in branches]), axis=2)
    mothers = distance.argmin(axis=1)
    # A branch that was missed competes only for a point to which it is the nearest.
    open_ = np.array([i for i, branch in enumerate(branches) if not branch.missed or i in mothers])
    matched, partners = linear_sum_assignment(distance[:, open_] ** 2)
    mothers[matched] = open_[partners]
    daughters = np.bincount(mothers, minlength=len(branches))
    seen = [
        _Branch(branches[mother].track if daughters[mother] == 1 else next(free), point)
        for mother, point in zip(mothers, points, strict=True)
    ]
    return seen + [
        _Branch(branch.track, branch.position, branch.missed + 1)
        for branch, taken in zip(branches, daughters, strict=True)
        if not taken and branch.missed < MOST_MISSED_FRAMES
    ]
