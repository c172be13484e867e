from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmbx.filtering.density.product import Density
from glmbx.models.step_model import Record
from glmbx.smoothing.window.scan_arrays import Carried, PastScan

DETECTION_NODE: np.dtype[np.void]
LINEAGE: np.dtype[np.void]
NO_LINEAGE: NDArray[np.void]

class LagWindow:
    def __init__(
        self,
        carried: Carried,
        scans: Sequence[PastScan],
        records: Sequence[Record],
        gate: float,
        memory: int,
        head_memory: int,
        threads: int,
    ) -> None: ...
    @property
    def is_plain(self) -> bool: ...
    def set_models(self, records: Sequence[Record]) -> None: ...

def unit_volume(record: Record) -> float: ...
def last_scan(density: Density, input_rows: NDArray[np.int64]) -> dict[str, Any]: ...
