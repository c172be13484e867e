from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Arrays
from glmbx.models.step_model import Record
from glmbx.smoothing.window.links import LagWindow
from glmbx.smoothing.window.scan_arrays import Carried

def emit(
    lag: LagWindow,
    ready: int,
    carried: Carried,
    next_track: int,
    catalogued: int,
    covariance: bool,
    relinearise: Callable[[NDArray[np.int32], NDArray[np.int32]], list[Record]] | None,
    note_links: Callable[[NDArray[np.int32], NDArray[np.int32]], None] | None,
) -> tuple[list[Arrays], Arrays, int]: ...
