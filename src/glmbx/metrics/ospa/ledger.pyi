from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from glmbx.metrics.matching.pairs import Pairs
from glmbx.metrics.ospa.encounters import Encounters
from glmbx.metrics.ospa.roster import Roster

class Posting(NamedTuple):
    encounters: Encounters
    column: NDArray[np.int64] | None

class Ledger:
    def __init__(
        self, truth: Roster, estimates: Roster, window: int, time_power: float, order: float
    ) -> None: ...
    @property
    def unit(self) -> int: ...
    def post(self, pairs: Pairs, will_leave: bool) -> Posting: ...
    def withdraw(self, posting: Posting, threads: int) -> None: ...
