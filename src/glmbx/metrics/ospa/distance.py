"""OSPA and GOSPA between two sets, given the pairs of their members that are nearer than the cutoff."""

from typing import NamedTuple

import numpy as np

from glmbx.config.evaluation import Evaluation
from glmbx.core.frame import Floats
from glmbx.errors import InputError
from glmbx.metrics.matching.assignment import UNIT, Assignment, total_cost
from glmbx.metrics.matching.pairs import Pairs

MAX_ASSIGNMENT_STEPS = 3_000_000_000
NONE_SETTLED = np.empty(0), 0


class Distance(NamedTuple):
    """total ** order = localisation ** order + cardinality ** order."""

    total: float = 0.0
    localisation: float = 0.0
    cardinality: float = 0.0


class GospaDistance(NamedTuple):
    """total ** order = localisation ** order + missed ** order + false ** order."""

    total: float = 0.0
    localisation: float = 0.0
    missed: float = 0.0
    false: float = 0.0


class Matching(NamedTuple):
    """A best assignment between two sets of these `sizes`, the true one first."""

    sizes: tuple[int, int]
    pairs: int = 0
    cost: int = 0
    """The sum over the pairs of (distance / (scale * cutoff)) ** order, in parts of UNIT."""
    scale: float = 1.0


def too_crowded(time: float, cutoff: float) -> InputError:
    return InputError(
        f"frame {time} is too crowded to score: too many true and estimated objects lie within the "
        f"cutoff ({cutoff:g}) of each other. Use a smaller cutoff, or check the coordinates' units"
    )


class Ospa:
    """The members are points for OSPA and GOSPA, and tracks for OSPA(2)."""

    def __init__(self, evaluation: Evaluation, threads: int) -> None:
        self._cutoff, self._order = evaluation.cutoff, evaluation.order
        self._threads = threads
        self._assignment = Assignment()

    def match(
        self, time: float, sizes: tuple[int, int], pairs: Pairs, settled: tuple[Floats, int] = NONE_SETTLED
    ) -> Matching:
        """`settled` holds the distances, among zeros, and the number of further pairs that are assigned.

        At a high order the costs can vanish in fixed point. The total found then bounds every pair of the
        best assignment, so the scale shrinks to it and the problem is solved again.
        """
        scale, members = 1.0, min(sizes)
        while True:
            solution = self._assignment.solve(pairs, self._order, scale, MAX_ASSIGNMENT_STEPS)
            if solution is None:
                raise too_crowded(time, self._cutoff)
            paired = solution[0] + total_cost(settled[0], self._order, scale, self._threads)
            assigned = solution[1] + settled[1]
            cost = paired + (members - assigned) * UNIT
            if cost == 0 or cost >= min(members << 44, UNIT // 16):
                return Matching(sizes, assigned, paired, scale)
            scale *= (2 * cost / UNIT) ** (1 / self._order)

    def distance(self, matching: Matching) -> Distance:
        fewer, more = sorted(matching.sizes)
        if more == 0:
            return Distance()
        root, scale = 1 / self._order, matching.scale
        cost = (matching.cost + (fewer - matching.pairs) * UNIT) / UNIT
        localisation = self._cutoff * scale * (cost / more) ** root
        if fewer == more:
            return Distance(localisation, localisation)
        total = self._cutoff * ((cost * scale**self._order + (more - fewer)) / more) ** root
        return Distance(total, localisation, self._cutoff * ((more - fewer) / more) ** root)

    def gospa(self, matching: Matching) -> GospaDistance:
        """With alpha = 2: a member that has no partner within the cutoff costs half of cutoff ** order."""
        root, cost = 1 / self._order, matching.cost / UNIT
        missed, false = ((size - matching.pairs) / 2 for size in matching.sizes)
        localisation = self._cutoff * matching.scale * cost**root
        if not missed + false:
            return GospaDistance(localisation, localisation)
        total = self._cutoff * (cost * matching.scale**self._order + missed + false) ** root
        return GospaDistance(total, localisation, self._cutoff * missed**root, self._cutoff * false**root)
