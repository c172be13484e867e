from collections.abc import Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from glmbx.core.frame import Floats

GRACE_FRAMES: int

class Twins(NamedTuple):
    chosen: NDArray[Any]
    newcomers: NDArray[Any]
    holders: NDArray[Any]
    before: NDArray[Any]
    reporter: NDArray[Any]
    at_home: NDArray[Any]

def find_twins(
    slot: NDArray[Any],
    detection: NDArray[Any],
    position: Floats,
    counts: Sequence[int],
    seams: Sequence[Floats],
    step: int,
    history: NDArray[Any],
) -> Twins: ...
