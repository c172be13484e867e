import numpy as np
from numpy.typing import NDArray

from glmbx.frame import Floats

ENTRY: np.dtype[np.void]

def note_reports(
    ledger: NDArray[np.void],
    first_track: int,
    step: int,
    tracks: NDArray[np.int32],
    nodes: NDArray[np.int32],
    existence: Floats,
    threads: int,
) -> None: ...
