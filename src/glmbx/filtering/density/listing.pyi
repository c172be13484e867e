import numpy as np
from numpy.typing import NDArray

from glmbx.filtering.density.product import Density

def list_histories(density: Density) -> tuple[NDArray[np.void], float]: ...
