import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Floats
from glmbx.filtering.density.product import Density

SUMS: np.dtype[np.void]

def add_innovations(density: Density, core: Floats, sums: NDArray[np.void], sensor: int) -> None: ...
def count_unused(density: Density, core: Floats) -> tuple[int, int]: ...
