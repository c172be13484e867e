from collections.abc import Callable

from glmbx.core.frame import Floats
from glmbx.models.states import States

STATES_A_CALL: int

def linearise(
    function: Callable[[Floats], Floats], states: States, periods: Floats, is_moved: bool
) -> Floats: ...

class AtlasTable:
    rows: Floats
    address: int
    def __init__(
        self, rows: Floats, entries: int, columns: int, dimensions: int, is_motion: bool, is_searched: bool
    ) -> None: ...
