import numpy as np
from numpy.typing import NDArray

ENTRY: np.dtype[np.void]

def note_reports(
    entries: NDArray[np.void],
    places: NDArray[np.int32],
    step: int,
    nodes: NDArray[np.int32],
    threads: int,
) -> None: ...
