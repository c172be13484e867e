from glmbx.core.frame import Floats
from glmbx.metrics.identity.numbering import Indices
from glmbx.metrics.matching.pairs import Pairs

UNIT: int

class Assignment:
    def solve(self, pairs: Pairs, order: float, scale: float, most_steps: int) -> tuple[int, int] | None: ...
    def chosen(self) -> Indices: ...

def total_cost(distances: Floats, order: float, scale: float, threads: int) -> int: ...
