from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Floats

def encode(position: Floats, origin: Floats, columns: NDArray[Any]) -> None: ...
def decode(x: NDArray[Any], y: NDArray[Any], z: NDArray[Any], origin: Floats, position: Floats) -> None: ...
def rows_within(position: Floats, box: Sequence[Sequence[float]]) -> NDArray[np.intp]: ...
