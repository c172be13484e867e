from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Floats

def in_spatial_order(
    position: Floats, region: Sequence[Sequence[float]], threads: int
) -> tuple[Floats, NDArray[np.int64]]: ...
