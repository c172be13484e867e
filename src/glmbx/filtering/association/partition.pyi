import numpy as np
from numpy.typing import NDArray

from glmbx.filtering.density.product import Density

def partition(density: Density, given_leaders: NDArray[np.int32] | None = None) -> None: ...
