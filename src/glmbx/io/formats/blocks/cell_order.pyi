from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Floats

class CellOrder:
    @property
    def starts(self) -> NDArray[np.int32]: ...
    def arrange(self, values: Any) -> Any: ...

def cell_along(value: float, low: float, high: float, side: int) -> int: ...
def order_by_cell(
    x: NDArray[Any], y: NDArray[Any], origin: Floats, region: Sequence[Sequence[float]], side: int
) -> CellOrder: ...
