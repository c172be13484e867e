import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Floats

TERMINAL: np.dtype[np.void]
REMEMBERED: int

def extend_tracks(
    starts: NDArray[np.void],
    ends: NDArray[np.void],
    slots: NDArray[np.int32],
    positions: Floats,
    time: float,
    periods: Floats,
    bounds: Floats,
    threads: int,
) -> None: ...
def give_slots(
    tracks: NDArray[np.int64], slot_of: NDArray[np.int32], count: int, threads: int
) -> tuple[NDArray[np.int32], NDArray[np.int64]]: ...
