"""How the objects of a scenario divide."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from glmbx.config.base import Count, NonNegative, Number, Positive, Settings
from glmbx.config.model_parts import Divisions
from glmbx.core.frame import Floats


class Dividing(Settings):
    """The `scenario.divisions` section."""

    cycle: tuple[Count, Count]
    """An object that lives so long divides after a number of frames that is uniform in this range."""
    separation: Positive
    """The median distance between two daughters when they appear, in any direction."""
    separation_spread: Annotated[Number, Field(ge=0.01, le=2)] = 0.2
    """The sd of its logarithm."""
    centre_noise: NonNegative = 0
    """Sd of their midpoint about where the mother would have been."""
    contact: NonNegative = 0
    """Objects nearer than this push each other apart, as cells that touch do."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.cycle[0] > self.cycle[1]:
            raise ValueError("cycle should be [lowest, highest]")
        return self

    def nominal(self) -> Divisions:
        """What a tracker is told. Its rate and maturity only roughly give such cycles."""
        low, high = self.cycle
        timing = {"rate": min(2 / (high - low + 1), 0.5), "maturity": (low + high) / 2}
        return Divisions(**timing, **self.model_dump(exclude={"cycle", "contact"}))

    def with_descendants(self, births: Floats, alive: Floats) -> Floats:
        """The expected objects in each frame, given the births and the chance of living to each age."""
        from scipy.signal import lfilter  # slow to import

        low, high = self.cycle
        ages = np.arange(min(high + 1, len(alive)))
        total = np.zeros(len(births))
        # An object that is not a daughter is born at any point of its cycle.
        first, later = ((ages >= least) / (high - least + 1) for least in (1, low))
        daughters = lfilter(2 * first * alive[ages], np.append(1, -2 * (later * alive[ages])[1:]), births)
        for born, cycles in ((births, first), (daughters, later)):
            total += lfilter((1 - cycles.cumsum()) * alive[ages], 1, born)
        return total
