"""The OSPA distance between two sets, given the pairs of their members that are nearer than the cutoff."""

from typing import NamedTuple

import numpy as np

from glmbx.config.evaluation import Evaluation
from glmbx.errors import InputError
from glmbx.frame import Floats
from glmbx.metrics.assignment import UNIT, Assignment, total_cost
from glmbx.metrics.pairs import Pairs

MAX_ASSIGNMENT_STEPS = 3_000_000_000
NONE_SETTLED = np.empty(0)


class Distance(NamedTuple):
    """total ** order = localisation ** order + cardinality ** order."""

    total: float = 0.0
    localisation: float = 0.0
    cardinality: float = 0.0


def too_crowded(time: float, cutoff: float) -> InputError:
    return InputError(
        f"frame {time} is too crowded to score: too many true and estimated objects lie within the "
        f"cutoff ({cutoff:g}) of each other. Use a smaller cutoff, or check the coordinates' units"
    )


class Ospa:
    """Serves both metrics: the members are points for OSPA, and tracks for OSPA(2)."""

    def __init__(self, evaluation: Evaluation, threads: int) -> None:
        self._cutoff, self._order = evaluation.cutoff, evaluation.order
        self._threads = threads
        self._assignment = Assignment()

    def distance(
        self, time: float, sizes: tuple[int, int], pairs: Pairs, settled: Floats = NONE_SETTLED
    ) -> Distance:
        """`settled` holds the distances of further pairs, known to be assigned and disjoint from `pairs`."""
        fewer, more = sorted(sizes)
        if more == 0:
            return Distance()
        root = 1 / self._order
        cost, scale = self._least_cost(time, fewer, pairs, settled)
        localisation = self._cutoff * scale * (cost / more) ** root
        if fewer == more:
            return Distance(localisation, localisation)
        total = self._cutoff * ((cost * scale**self._order + (more - fewer)) / more) ** root
        return Distance(total, localisation, self._cutoff * ((more - fewer) / more) ** root)

    def _least_cost(self, time: float, members: int, pairs: Pairs, settled: Floats) -> tuple[float, float]:
        """The least sum of (distance / scale) ** order over the smaller set, and that scale.

        At a high order the costs can vanish in fixed point. The total found then bounds every pair of the
        best assignment, so the scale shrinks to it and the problem is solved again.
        """
        scale = 1.0
        while True:
            solution = self._assignment.solve(pairs, self._order, scale, MAX_ASSIGNMENT_STEPS)
            if solution is None:
                raise too_crowded(time, self._cutoff)
            cost, assigned = solution
            cost += total_cost(settled, self._order, scale, self._threads)
            cost += (members - assigned - len(settled)) * UNIT
            if cost == 0 or cost >= min(members << 44, UNIT // 16):
                return cost / UNIT, scale
            scale *= (2 * cost / UNIT) ** (1 / self._order)
