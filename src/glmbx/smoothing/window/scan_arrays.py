"""These arrays hold the smoother's window. links.pxd describes how the kernels read them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Floats
from glmbx.models.step_model import Step


@dataclass
class PastScan:
    """A scan's sensor and step, the filter's history for each component, and the sorted detections."""

    sensor: int
    step: Step
    time: float
    motion_atlas: Floats
    sensor_atlas: Floats
    nodes: NDArray[np.int32]
    odds_against: NDArray[np.uint16]
    merges: NDArray[np.void]
    tentative: NDArray[np.int32]
    crowded: NDArray[np.int32]
    measurements: Floats
    rows: NDArray[np.int64]
    detection_nodes: NDArray[np.void]
    lineage: NDArray[np.void]
    dirty: NDArray[np.uint8]
    cell_starts: NDArray[np.int32]
    grid: Floats
    field: Floats
    wide_uncertainty: float

    def forget_history(self) -> None:
        """Free what only backtracking reads."""
        self.nodes, self.odds_against = self.nodes[:0].copy(), self.odds_against[:0].copy()


@dataclass(frozen=True)
class Carried:
    """These are the tracks of the emitted frames that may still go on."""

    states: Floats
    detection_nodes: NDArray[np.void]
    lineage: NDArray[np.void]
    dirty: NDArray[np.uint8]
    tracks: NDArray[np.int32]
    existence: Floats
