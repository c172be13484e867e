from glmbx.metrics.matching.pairs import Pairs
from glmbx.metrics.ospa.encounters import Encounters
from glmbx.metrics.ospa.ledger import Ledger

def find_open_pairs(
    ledger: Ledger, frames: list[Encounters], floating: bool, threads: int, pairs: Pairs
) -> None: ...
