from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Floats
from glmbx.models.step_model import Record

def link_densities(
    records: Sequence[Record],
    steps: Floats,
    measurements: Floats,
    sensors: NDArray[np.int16],
    moves: NDArray[np.int64],
    delays: Floats,
    first: NDArray[np.bool_],
    rival: Floats,
) -> Floats: ...
def detection_likelihood(
    step_index: NDArray[np.int64],
    first: NDArray[np.bool_],
    watched: NDArray[np.int64],
    rival: Floats,
    sensors: NDArray[np.int16],
    in_view: Floats,
    survival: Floats,
    kept: Floats,
    drawn: Floats,
    detection: Floats,
    shares: Floats,
) -> Floats: ...
def feature_likelihood(
    values: Floats, times: Floats, first: NDArray[np.bool_], feature: dict[str, float]
) -> Floats: ...
