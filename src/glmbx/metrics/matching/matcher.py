"""The near pairs of two sets of points, and the best assignment among them."""

from glmbx.core.frame import Floats
from glmbx.errors import InputError
from glmbx.metrics.identity.numbering import Indices
from glmbx.metrics.matching.assignment import Assignment
from glmbx.metrics.matching.bins import Bins
from glmbx.metrics.matching.neighbours import find_near_pairs
from glmbx.metrics.matching.pairs import Pairs
from glmbx.metrics.ospa.distance import MAX_ASSIGNMENT_STEPS
from glmbx.metrics.ospa.window import MAX_FRAME_PAIRS, PAIRS_A_ROW

# So that a pair at the cutoff counts.
REACH = 1 + 1e-14


class Matcher:
    def __init__(self, cutoff: float, threads: int) -> None:
        self._cutoff, self._threads = cutoff, threads
        self._bins, self._pairs, self._assignment = Bins(cutoff * REACH), Pairs(), Assignment()

    def search(self, true: Floats, estimated: Floats) -> tuple[Indices, Indices, Floats]:
        """By rising true row: the rows of each pair, and their distance over the cutoff."""
        self._bins.fill(estimated, self._threads)
        most = MAX_FRAME_PAIRS + PAIRS_A_ROW * (len(true) + len(estimated))
        if not find_near_pairs(true, self._bins, 2, most, self._threads, self._pairs):
            raise self._too_crowded()
        return self._pairs.arrays()

    def best(self, rows: Indices, columns: Indices, costs: Floats) -> Indices:
        """The pairs of the cheapest assignment, in which a row left alone costs 1. `rows` never fall."""
        self._pairs.fill(rows, columns, costs.clip(0, 1))
        if self._assignment.solve(self._pairs, 1, 1, MAX_ASSIGNMENT_STEPS) is None:
            raise self._too_crowded()
        return self._assignment.chosen()

    def _too_crowded(self) -> InputError:
        return InputError(
            f"too many objects lie within the cutoff ({self._cutoff:g}) of each other for MOTA, IDF1 and "
            "HOTA. Use a smaller cutoff, or --no-identity"
        )
