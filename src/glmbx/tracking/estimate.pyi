import numpy as np
from numpy.typing import NDArray

from glmbx.frame import Arrays, Floats
from glmbx.tracking.density import Density

def estimate(density: Density) -> tuple[Arrays, NDArray[np.int32]]: ...
def history(density: Density) -> tuple[NDArray[np.int32], Floats, NDArray[np.int32]]: ...
