"""Where new objects are expected: uniform at first, then learned from the tracks confirmed so far."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from glmbx.config.model import Model
from glmbx.core.frame import Arrays, Floats
from glmbx.models.attributes.parameters import LEAST_PROBABILITY
from glmbx.native.grid import cell_counts

# Of `birth_rate`, this much stays uniform, so that new sources and lost objects are still found.
UNIFORM_SHARE = 0.15
# Cells are sized so that uniform births would leave this many in each within the memory.
BIRTHS_A_CELL = 0.15
MAX_CELLS = 4_000_000
# A confirmed birth is spread over its neighbourhood by two Gaussians: (share, sd in cells).
SPREAD = ((0.7, 0.7), (0.3, 2.0))
MARGIN = 4


class BirthIntensity:
    """The births for each unit of volume in a usual step are `uniform + learned[cell]`."""

    margin = MARGIN

    def __init__(self, model: Model, window: Sequence[Sequence[float]], memory: float, step: float) -> None:
        region_volume = float(np.diff(model.region or ()).prod())
        extents = np.diff(window)[:, 0]
        self.volume = float(extents.prod())
        self._model, self._region_volume = model, region_volume
        self.set_usual_step(step)
        self.memory = memory

        wanted = min(max(self.nominal * self.volume * memory / BIRTHS_A_CELL, 1), MAX_CELLS)
        counts = cell_counts(dict(enumerate(extents.tolist())), wanted)
        inner = np.array([counts[axis] for axis in range(len(extents))])
        self.low = np.array(window, float)[:, 0]
        self.per_unit = inner / extents
        self.inner = inner.astype(np.int32)
        self.axes = list(zip(self.low.tolist(), self.per_unit.tolist(), inner.tolist(), strict=True))
        self.learned = np.zeros(inner + 2 * MARGIN)
        self.nominal_share = 1.0

        offsets = np.indices((2 * MARGIN + 1,) * len(inner)).reshape(len(inner), -1).T - MARGIN
        offsets = offsets[(np.abs(offsets) < inner).all(axis=1)]
        kernels = [(share, np.exp(-0.5 * (offsets**2).sum(axis=1) / sd**2)) for share, sd in SPREAD]
        self._spread = sum(share * kernel / kernel.sum() for share, kernel in kernels) * self.per_unit.prod()
        self._neighbours = offsets @ (np.array(self.learned.strides) // self.learned.itemsize)

    def set_usual_step(self, step: float) -> None:
        self.nominal = max((self._model.birth_rate or 0) * step, LEAST_PROBABILITY) / self._region_volume

    @property
    def uniform(self) -> float:
        return self.nominal * (UNIFORM_SHARE + (1 - UNIFORM_SHARE) * self.nominal_share)

    def at(self, positions: Floats) -> Floats:
        cells = ((positions - self.low) * self.per_unit).clip(0, self.inner - 1).astype(np.intp) + MARGIN
        return self.uniform + self.learned[tuple(cells.T)]

    def learn(self, birth_cells: NDArray[np.int32], steps: float) -> None:
        """Fade the map over `steps` usual steps, and add the birth cells of the tracks just confirmed."""
        if self.memory > 0:
            kept = math.exp(-steps / self.memory)
            self.nominal_share *= kept
            self.learned *= kept
            self.learned += 1e-200  # never fades into denormal numbers, which are slow
            if len(birth_cells):
                cells = (birth_cells[:, None] + self._neighbours).ravel()
                gains = np.tile(self._spread * ((1 - kept) / steps), len(birth_cells))
                np.add.at(self.learned.reshape(-1), cells, gains)

    def state(self) -> Arrays:
        return {"birth_map": self.learned.copy(), "birth_nominal_share": np.array([self.nominal_share])}

    def restore(self, state: Arrays) -> None:
        self.learned[...] = state["birth_map"]
        self.nominal_share = float(state["birth_nominal_share"][0])
