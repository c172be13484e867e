from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

def cell_along(value: float, low: float, high: float, side: int) -> int: ...
def order_by_cell(
    x: NDArray[Any], y: NDArray[Any], origin: NDArray[Any], region: Sequence[Sequence[float]], side: int
) -> tuple[NDArray[np.int32], NDArray[np.int32]]: ...
