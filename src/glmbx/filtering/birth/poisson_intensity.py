"""The objects that exist but have never been detected: a Poisson process, which first detections thin."""

import math
from typing import Any

import numpy as np

from glmbx.core.frame import Arrays


class PoissonIntensity:
    """The intensity is `backlog` times a usual step's births, plus `present`, the objects of the start.

    Each is one number, or a map where sensors see different places. With one sensor, the backlog settles at
    1 / (1 - P_S (1 - P_D)).
    """

    def __init__(self, nothing: Any = 0.0) -> None:
        self.backlog = self.present = nothing

    def predict(self, survival: float, steps: float) -> None:
        """Predict over `steps` usual steps, each of which an object survives with probability `survival`."""
        kept = survival**steps
        self.backlog = self.backlog * kept + surviving_births(survival, steps)
        self.present = self.present * kept

    def miss(self, probability: Any) -> None:
        self.backlog, self.present = self.backlog * probability, self.present * probability

    def state(self) -> Arrays:
        return {"undetected": np.array([self.backlog, self.present])}

    def restore(self, state: Arrays) -> None:
        self.backlog, self.present = state["undetected"]


def surviving_births(survival: float, steps: float) -> float:
    """The births of `steps` usual steps that are alive at their end, as a multiple of one step's."""
    decay = math.log(survival)
    return math.expm1(steps * decay) / math.expm1(decay)


def stands_out(detections: float, expected: float, is_first_scan: bool) -> bool:
    """Whether a scan with no labels holds objects that were there already.

    After the first scan, the surplus must stand out from the noise of the count.
    """
    return detections > expected + (0 if is_first_scan else 3 * math.sqrt(expected))
