"""Points in the plane of a picture. A box has a row for each axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Floats, Frame


def plane(frame: Frame) -> Floats:
    """One axis is drawn upwards, against time. Each column is contiguous, which makes tests of it quick."""
    if frame.position.shape[1] > 1:
        return np.asfortranarray(frame.position[:, :2])
    return np.array([np.full(len(frame), frame.time), frame.position[:, 0]]).T


def inside(points: Floats, box: Floats) -> NDArray[np.bool_]:
    held = np.ones(len(points), bool)
    for values, (low, high) in zip(points.T, box, strict=True):
        held &= (values >= low) & (values <= high)
    return held


def cells_of(points: Floats, box: Floats, shape: Sequence[int]) -> NDArray[np.intp]:
    """The flat index of each point's cell in a grid over the box, or of the nearest."""
    cells = np.zeros(len(points), np.intp)
    for values, (low, high), count in zip(points.T, box, shape, strict=True):
        cells *= count
        cells += ((values - low) * (count / (high - low))).clip(0, count - 1).astype(np.intp)
    return cells


def counts_in_cells(points: Floats, box: Floats, shape: Sequence[int]) -> NDArray[Any]:
    """Of the points in the box."""
    cells = cells_of(points, box, shape).compress(inside(points, box))
    return np.bincount(cells, minlength=np.prod(shape)).reshape(shape)
