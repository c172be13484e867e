from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from glmbx.frame import Floats
from glmbx.tracking.parameters import Parameters

_Indices = NDArray[np.int32]
_Rows = NDArray[np.int64]

class Window:
    def __init__(
        self, frames: Sequence[object], parameters: Sequence[Parameters], ready: int, threads: int
    ) -> None: ...
    def trace_back(self, anchor_frames: _Indices, nodes: _Indices) -> tuple[_Indices, _Indices]: ...
    def smooth(
        self, first: _Indices, last: _Indices, carried_rows: _Indices, carried: Floats
    ) -> tuple[_Rows, _Indices, Floats, Floats, _Rows, Floats]: ...
