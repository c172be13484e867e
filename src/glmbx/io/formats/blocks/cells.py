"""The coarse grid by which a frame's rows are ordered, so that a box can be read on its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from glmbx.io.formats.blocks.cell_order import cell_along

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

    def spans(self, starts: NDArray[Any], box: Box) -> list[tuple[int, int]]:
        """The runs of a frame's rows that hold every point of `box`."""
        (left, right), (bottom, top) = (
            [cell_along(bound, *self.region[axis], self.side) for bound in box[axis]] for axis in (0, 1)
        )
        spans: list[tuple[int, int]] = []
        for first in range(bottom * self.side, (top + 1) * self.side, self.side):
            begin, end = int(starts[first + left]), int(starts[first + right + 1])
            if spans and spans[-1][1] == begin:
                spans[-1] = (spans[-1][0], end)
            elif end > begin:
                spans.append((begin, end))
        return spans
