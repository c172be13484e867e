from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Floats

MAX_POINTS: int

class Grid:
    @property
    def size(self) -> int: ...
    def fill(
        self,
        position: Floats,
        threads: int,
        bounds: Sequence[Sequence[float]] | None = None,
        units: Floats | None = None,
    ) -> None: ...
    def rows(self) -> NDArray[np.int32]: ...

def cell_counts(extents: dict[int, float], cells: float) -> dict[int, int]: ...
