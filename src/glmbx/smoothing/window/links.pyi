from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmbx.filtering.density.product import Density
from glmbx.models.step_model import Record
from glmbx.smoothing.window.frame_arrays import Carried, PastFrame

DETECTION_NODE: np.dtype[np.void]
LINEAGE: np.dtype[np.void]

class LagWindow:
    def __init__(
        self,
        carried: Carried,
        frames: Sequence[PastFrame],
        models: Sequence[Record],
        gate: float,
        memory: int,
        threads: int,
    ) -> None: ...

def last_scan(density: Density, input_rows: NDArray[np.int64]) -> dict[str, Any]: ...
