"""Tell the user when a cap on the effort has cut off histories or links that were not negligible."""

import warnings

import numpy as np

from glmbx.config.filter import Filter
from glmbx.core.frame import Arrays
from glmbx.errors import InputWarning
from glmbx.filtering.limits import CAPS

# A cap gets a warning once its expected losses exceed both this share of the estimates and this count.
LEAST_SHARE, LEAST_COUNT = 0.005, 20
UNREVISED = (
    "so many tracks compete in places that the smoother stopped before their links had settled, which costs "
    "accuracy there, and leaves link_probability too high"
)


class TruncationLoss:
    """The probability that each cap has cut off, summed over labels: the expected true histories lost."""

    def __init__(self, filter: Filter) -> None:
        self._filter = filter
        self._lost, self._estimates = [0.0] * len(CAPS), 0.0
        self._unrevised = 0.0
        self._told: set[str] = set()

    def add(self, lost: list[float], estimates: int) -> None:
        self._lost = [total + more for total, more in zip(self._lost, lost, strict=True)]
        self._estimates += estimates

    def add_unrevised(self, count: int) -> None:
        """Count the times that a bound cut the smoother's search short."""
        self._unrevised += count

    def warn(self) -> None:
        """Warn, once for each cap, if it has cut off too much."""
        messages = {
            f"filter.{cap} ({getattr(self._filter, cap)}) cuts off likely associations in so crowded "
            "a scene, which costs accuracy: raise it, at a cost in time": lost
            for cap, lost in zip(CAPS, self._lost, strict=True)
        }
        for message, lost in (messages | {UNREVISED: self._unrevised}).items():
            if lost > max(LEAST_SHARE * self._estimates, LEAST_COUNT) and message not in self._told:
                self._told.add(message)
                warnings.warn(message, InputWarning, stacklevel=3)

    def state(self) -> Arrays:
        return {"cuts": np.array([*self._lost, self._unrevised, self._estimates])}

    def restore(self, state: Arrays) -> None:
        *self._lost, self._unrevised, self._estimates = state["cuts"].tolist()
