from glmbx.frame import Floats
from glmbx.metrics.pairs import Pairs

UNIT: int

class Assignment:
    def solve(self, pairs: Pairs, order: float, scale: float, most_steps: int) -> tuple[int, int] | None: ...

def total_cost(distances: Floats, order: float, scale: float, threads: int) -> int: ...
