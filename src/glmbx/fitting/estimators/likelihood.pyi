import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Floats

def link_densities(
    point: Floats,
    moves: NDArray[np.int64],
    first: NDArray[np.bool_],
    rival: Floats,
    transitions: Floats,
    scales: Floats,
    shares: Floats,
    variances: Floats,
    outlier_share: float,
    time_noise: float,
    one_mode_per_gap: bool,
) -> Floats: ...
def detection_likelihood(
    step_index: NDArray[np.int64],
    first: NDArray[np.bool_],
    watched: NDArray[np.int64],
    rival: Floats,
    survival: Floats,
    kept: Floats,
    drawn: Floats,
    detection: Floats,
    shares: Floats,
) -> Floats: ...
def feature_likelihood(
    values: Floats, times: Floats, first: NDArray[np.bool_], noise: float, drift: float, outlier_share: float
) -> Floats: ...
