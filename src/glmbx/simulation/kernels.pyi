from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Floats

def move(
    position: Floats,
    velocity: Floats,
    track: NDArray[np.int32],
    last_frame: NDArray[np.int32],
    frames: range,
    key: int,
    region: Sequence[Sequence[float]],
    noise: float | Sequence[float],
    random_walk: bool,
    threads: int,
) -> None: ...
def inside(position: Floats, region: Sequence[Sequence[float]], threads: int) -> NDArray[np.bool_]: ...
def measure(
    position: Floats,
    track: NDArray[np.int32],
    frame: int,
    key: int,
    region: Sequence[Sequence[float]],
    noise: float | Sequence[float],
    detection_probability: float,
    out: Floats,
    threads: int,
) -> int: ...
