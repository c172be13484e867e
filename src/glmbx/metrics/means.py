"""Averaging a metric over frames or trials."""

import numpy as np
from numpy.typing import ArrayLike


def power_mean(values: ArrayLike, order: float) -> float:
    """The root of the mean power, which keeps GOSPA the sum of its parts. For order 2, the RMS."""
    values = np.asarray(values, float)
    largest = values.max(initial=0)
    return float(largest * np.mean((values / largest) ** order) ** (1 / order)) if largest else 0.0
