"""Sums, for each sensor, of how its scans agreed with the tracks. Those of groups, blocks or tiles add up."""

from collections.abc import Sequence

import numpy as np

from glmbx.core.frame import Arrays, Floats
from glmbx.filtering.association.innovations import SUMS, add_innovations, count_unused
from glmbx.filtering.density.product import Density

# Tracks take a few scans to confirm, so the detections before that are also counted apart.
SETTLING_SCANS = 4
SCANS, DETECTIONS, UNUSED = range(3)


class ScanTally:
    """`core` is the box whose tracks and detections count, if not all do."""

    def __init__(self, sensors: int, core: Sequence[Sequence[float]] | None = None) -> None:
        self._core = np.array(core or [(-np.inf, np.inf)] * 3, float)
        self.sums = np.zeros(sensors, SUMS)
        self.counts = np.zeros((sensors, 2, 3))
        """By sensor, in the first scans and then in the settled ones: SCANS, DETECTIONS and UNUSED."""

    def add_innovations(self, density: Density, sensor: int) -> None:
        add_innovations(density, self._core, self.sums, sensor)

    def add_unused(self, density: Density, sensor: int, scans: float, is_settled: bool) -> None:
        """A sector is a share of one of a rotating radar's `scans`."""
        detections, unused = count_unused(density, self._core)
        own = self.counts[sensor, int(is_settled)]
        own[SCANS] += scans
        own[DETECTIONS] += detections
        own[UNUSED] += unused

    def table(self) -> Floats:
        """All its numbers, in a row for each sensor."""
        sensors = len(self.sums)
        return np.hstack([self.counts.reshape(sensors, -1), self.sums.view(float).reshape(sensors, -1)])

    @classmethod
    def of(cls, table: Floats) -> "ScanTally":
        tally = cls(len(table))
        tally.restore({"tally": table})
        return tally

    @classmethod
    def of_tiles(cls, tables: Floats) -> "ScanTally":
        """Several tiles may each have seen a part of one scan."""
        tally = cls.of(tables.sum(axis=0))
        tally.counts[:, :, SCANS] = np.max([cls.of(table).counts[:, :, SCANS] for table in tables], axis=0)
        return tally

    def state(self) -> Arrays:
        return {"tally": self.table()}

    def restore(self, state: Arrays) -> None:
        counts, sums = np.hsplit(state["tally"], [self.counts[0].size])
        self.counts[:], self.sums.view(float)[:] = counts.reshape(self.counts.shape), sums.ravel()
