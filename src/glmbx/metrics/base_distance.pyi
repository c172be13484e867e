from glmbx.metrics.encounters import Encounters
from glmbx.metrics.ledger import Ledger
from glmbx.metrics.pairs import Pairs

def find_open_pairs(
    ledger: Ledger, frames: list[Encounters], floating: bool, threads: int, pairs: Pairs
) -> None: ...
