import numpy as np
from numpy.typing import NDArray

from glmbx.frame import Floats

def log_likelihood(
    point: Floats,
    tick: NDArray[np.int64],
    first: NDArray[np.bool_],
    transitions: Floats,
    process_variance: Floats,
    shares: Floats,
    measurement_variance: Floats,
    birth_variance: Floats,
) -> float: ...
