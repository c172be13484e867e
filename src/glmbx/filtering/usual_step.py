"""The usual time between frames, for a tracker that is shown one frame at a time."""

import math
from statistics import median

import numpy as np

from glmbx.core.frame import Arrays

# Two successive intervals this near each other fix the usual step. If none are, the first few's median does.
AGREEMENT = 0.01
MOST_INTERVALS = 5


class UsualStep:
    """The model's `time_step`, or else what the first intervals show. Until they do, it is the latest."""

    def __init__(self, known: float | None) -> None:
        self.value = known or 1.0
        self._settled = known is not None
        self._intervals: list[float] = []

    def observe(self, dt: float) -> None:
        if self._settled:
            return
        intervals = self._intervals
        intervals.append(dt)
        self.value = dt
        self._settled = len(intervals) > 1 and math.isclose(dt, intervals[-2], rel_tol=AGREEMENT)
        # The first frame follows none, so its dt may be a placeholder.
        if not self._settled and len(intervals) > MOST_INTERVALS:
            self.value, self._settled = median(intervals[1:]), True

    def state(self) -> Arrays:
        return {"usual_step": np.array([self.value, self._settled, *self._intervals], float)}

    def restore(self, state: Arrays) -> None:
        self.value, settled, *self._intervals = state["usual_step"].tolist()
        self._settled = bool(settled)
