from glmbx.core.frame import Floats
from glmbx.metrics.matching.bins import Bins
from glmbx.metrics.matching.pairs import Pairs

def find_near_pairs(
    truth: Floats, estimates: Bins, norm: float, most_pairs: int, threads: int, pairs: Pairs
) -> bool: ...
