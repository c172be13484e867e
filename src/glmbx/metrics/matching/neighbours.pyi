from glmbx.core.frame import Floats
from glmbx.metrics.matching.pairs import Pairs
from glmbx.native.grid import Grid

def find_near_pairs(
    truth: Floats, estimates: Grid, cutoff: float, norm: float, most_pairs: int, threads: int, pairs: Pairs
) -> bool: ...
