from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from glmbx.smoothing.window.links import LagWindow

def backtrack_links(
    lag: LagWindow,
    histories: Sequence[tuple[NDArray[np.int32], NDArray[np.uint16]]],
    anchor_scans: NDArray[np.int32],
    anchor_nodes: NDArray[np.int32],
    first_new: int,
    last_settled: int,
    first_tentative: int,
    least_odds: float,
) -> None: ...
