"""The coarse grid by which a frame's rows are ordered, so that a box can be read on its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Box = Sequence[Sequence[float]]

CELLS_A_SIDE = 32


@dataclass(frozen=True)
class CellGrid:
    """A grid over x and y, numbered along x first. The outer cells reach to infinity."""

    region: tuple[tuple[float, float], ...]
    side: int = CELLS_A_SIDE

    @classmethod
    def over(cls, region: Box, side: int = CELLS_A_SIDE) -> "CellGrid":
        return cls(tuple((float(low), float(high)) for low, high in region[:2]), side)

    def sort(self, x: NDArray[Any], y: NDArray[Any]) -> tuple[NDArray[np.intp], NDArray[np.int32]]:
        """The stable order of the points by cell, and where each cell starts in it."""
        cells = self._along(1, y)
        cells *= self.side
        cells += self._along(0, x)
        starts = np.zeros(self.side**2 + 1, np.int32)
        np.cumsum(np.bincount(cells, minlength=self.side**2), out=starts[1:])
        return np.argsort(cells, kind="stable"), starts

    def spans(self, starts: NDArray[Any], box: Box) -> list[tuple[int, int]]:
        """The runs of a frame's rows that hold every point of `box`."""
        (left, right), (bottom, top) = (self._along(a, np.array(box[a], float)).tolist() for a in (0, 1))
        spans: list[tuple[int, int]] = []
        for first in range(bottom * self.side, (top + 1) * self.side, self.side):
            begin, end = int(starts[first + left]), int(starts[first + right + 1])
            if spans and spans[-1][1] == begin:
                spans[-1] = (spans[-1][0], end)
            elif end > begin:
                spans.append((begin, end))
        return spans

    def _along(self, axis: int, values: NDArray[Any]) -> NDArray[np.uint16]:
        low, high = self.region[axis]
        scaled = np.subtract(values, low, dtype=np.float64)
        scaled *= self.side / (high - low)
        return np.clip(scaled, 0, self.side - 1, out=scaled).astype(np.uint16)
