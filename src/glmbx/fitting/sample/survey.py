"""One pass over the detections: their times, their counts and the region that they fill."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from glmbx.core.frame import AXES, Floats, Frame
from glmbx.errors import InputWarning

# At each end of an axis, at most this many values, and this share of them, are set aside as wild outliers.
MAX_WILD, MAX_WILD_SHARE = 200, 0.01
# A value is wild beyond an empty stretch this long, as a share of the span of the others.
WILD_GAP = 0.5
# Among fewer rows than this, the stretch must be longer in proportion: a short walk has long steps.
MANY_ROWS = 200
PADDING = 0.01
# The span of so few objects is less than the view. So the region gets a margin of this many spans.
FEW_OBJECTS, FEW_OBJECTS_PADDING = 2, 5
MERGE_EVERY_ROWS = 50_000


@dataclass(frozen=True)
class Survey:
    times: NDArray[Any]
    counts: NDArray[np.int64]
    bounds: Floats
    """The lowest and highest value of each axis, wild ones aside: shape (axes, 2)."""

    @property
    def flat(self) -> NDArray[np.bool_]:
        """The axes along which all detections agree."""
        return np.asarray(self.bounds[:, 0] == self.bounds[:, 1])

    def region(self, least_width: Floats) -> Floats:
        """The bounds with a margin, which gives a flat axis a width."""
        extents = self.bounds[:, 1] - self.bounds[:, 0]
        padding = FEW_OBJECTS_PADDING if self.counts.max() <= FEW_OBJECTS else PADDING
        margin = np.where(self.flat, PADDING * (extents.max() or 1), padding * extents)
        margin = np.maximum(margin, (least_width - extents) / 2)
        margin = np.maximum(margin, 16 * np.spacing(np.abs(self.bounds).max(axis=1)))
        return self.bounds + margin[:, None] * (-1, 1)


def possible_links(counts: ArrayLike) -> int:
    """Return the most links that successive frames of so many rows could hold."""
    counts = np.asarray(counts)
    counts = counts[counts > 0]
    return int(np.minimum(counts[1:], counts[:-1]).sum())


def survey(frames: Iterable[Frame]) -> Survey:
    times, counts = [], []
    held: list[Floats] = []
    held_rows = 0
    for frame in frames:
        times.append(frame.time)
        counts.append(len(frame))
        if len(frame):
            held.append(_extremes(frame.position))
            held_rows += len(held[-1])
        if held_rows > MERGE_EVERY_ROWS:
            held, held_rows = [_extremes(np.concatenate(held))], 0
    bounds = (
        _bounds(np.sort(_extremes(np.concatenate(held)), axis=0), sum(counts)) if held else np.empty((0, 2))
    )
    return Survey(np.array(times), np.array(counts, np.int64), bounds)


def _extremes(points: Floats) -> Floats:
    """The lowest and the highest values of each column."""
    keep = MAX_WILD + 1
    if len(points) <= 2 * keep:
        return points
    columns = []
    for values in points.T:
        # Any subset bounds the extremes, so one comparison discards nearly every row of a large frame.
        subset = np.sort(values[:: max(1, len(values) // (100 * keep))])
        values = np.sort(values[(values <= subset[keep - 1]) | (values >= subset[-keep])])
        columns.append(np.concatenate([values[:keep], values[-keep:]]))
    return np.column_stack(columns)


def _bounds(extremes: Floats, rows: int) -> Floats:
    """Grow outwards from the bulk of each sorted column until a wide empty stretch is met."""
    suspects = min(MAX_WILD, max(int(MAX_WILD_SHARE * rows), int(rows > 5)))
    spans = extremes[-1 - suspects] - extremes[suspects]
    bounds = np.empty((len(spans), 2))
    for axis, values in enumerate(extremes.T):
        low, high = suspects, len(values) - 1 - suspects
        while True:
            gap = WILD_GAP * max(MANY_ROWS / rows, 1) * (values[high] - values[low] or spans.max() or np.inf)
            if low > 0 and values[low] - values[low - 1] <= gap:
                low -= 1
            elif high < len(values) - 1 and values[high + 1] - values[high] <= gap:
                high += 1
            else:
                break
        bounds[axis] = values[low], values[high]
        if len(wild := np.concatenate([values[:low], values[high + 1 :]])):
            warnings.warn(
                f"{len(wild)} value(s) of {AXES[axis]}, such as {wild[0]:g}, lie far from the rest "
                f"({values[low]:g} to {values[high]:g}): they are tracked, but the fit leaves them out",
                InputWarning,
                stacklevel=2,
            )
    return bounds
