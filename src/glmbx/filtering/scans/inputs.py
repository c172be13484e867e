"""What the filter is given in a step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from glmbx.core.attributes import UNCERTAINTY
from glmbx.core.frame import Floats
from glmbx.errors import InputError


class Timing(NamedTuple):
    time: float
    dt: float
    usual_step: float
    is_first_frame: bool

    @property
    def steps(self) -> float:
        """`dt` in usual steps. The first frame counts as one."""
        return 1.0 if self.is_first_frame else self.dt / self.usual_step


class ReadyScan(NamedTuple):
    sensor: int
    is_last: bool
    """Whether this is the last scan of its frame."""
    present: float
    """The density of undetected objects that were there from the start."""
    is_hasty: bool = False
    """Whether the thresholds are coarsened for a full start; see haste.py."""


def checked_points(points: ArrayLike, columns: Sequence[str], reason: str) -> Floats:
    """Return the points as a row for each detection. `reason` explains the columns in an error."""
    try:
        array = np.ascontiguousarray(points, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"points must be numbers: {error}") from None
    if array.ndim and not len(array):
        return np.empty((0, len(columns)))
    if array.ndim == 1 and len(columns) == 1:
        return array[:, None]
    if array.ndim != 2 or array.shape[1] != len(columns):
        raise InputError(f"{reason}, so points must have shape (n, {len(columns)}), not {array.shape}")
    return array


def checked_attributes(key: str, values: ArrayLike, count: int) -> Floats:
    """Return one of a frame's `glmbx.core.attributes` as a checked array."""
    name = key.replace("<", "").replace(">", " ").strip()
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}") from None
    if array.shape != (count,):
        raise InputError(
            f"{name} must have one value for each of the {count} points, not the shape {array.shape}"
        )
    if np.isinf(array).any() or (key == UNCERTAINTY and (array < 0).any()):
        raise InputError(
            f"{name} must be finite{' and not negative' * (key == UNCERTAINTY)}, or NaN if unknown"
        )
    return array
