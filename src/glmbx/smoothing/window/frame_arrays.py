"""The arrays behind the smoother's window; links.pxd says what the kernels make of them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Floats


@dataclass(frozen=True)
class PastFrame:
    """The filter's history, for each component; and then the scan, in the order of its grid."""

    nodes: NDArray[np.int32]
    doubts: NDArray[np.uint16]
    candidates: NDArray[np.int32]
    measurements: Floats
    rows: NDArray[np.int64]
    sightings: NDArray[np.void]
    kin: NDArray[np.void]
    due: NDArray[np.uint8]
    cell_starts: NDArray[np.int32]
    grid: Floats
    shift: Floats
    wide_uncertainty: float


@dataclass(frozen=True)
class Carried:
    """The tracks of the frames that have been handed out, as far as they may go on."""

    states: Floats
    sightings: NDArray[np.void]
    kin: NDArray[np.void]
    due: NDArray[np.uint8]
    tracks: NDArray[np.int32]
    existence: Floats


def packed(odds: float) -> np.uint16:
    """As native/odds.pxd does it."""
    return np.uint16(np.float32(odds).view(np.uint32) >> 16)


def unpacked(odds: NDArray[np.uint16]) -> NDArray[np.float32]:
    return (odds.astype(np.uint32) << 16).view(np.float32)
