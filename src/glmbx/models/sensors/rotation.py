"""The frames into which rotating radars' plots are put, and the sector that one scan sweeps.

Frames come at regular ticks. In each, a radar scans the sector that its beam sweeps in the time about that
tick. Radars whose ranges overlap take turns, so that a row of a track names every plot that it took.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from glmbx.config.model import Model
from glmbx.config.sensors import Sensor
from glmbx.core.frame import Floats

# So no plot is further than a quarter of a turn from its frame's time.
SCANS_A_TURN = 2
TICK_DIGITS = 2


class Sweep(NamedTuple):
    """One scan of a rotating radar. Its times count from its frame's."""

    start: float = 0
    stop: float = 0
    bearing: float = 0
    """The beam's, at the frame's time."""
    variance: float = 0
    """Of the plots' bearings about the beam's at their own times."""


class Rotation(NamedTuple):
    tick: float
    slots: tuple[int | None, ...]
    """By sensor: it scans at this tick, and again each `span`. None for one that does not rotate."""

    @property
    def slot_count(self) -> int:
        return 1 + max(slot or 0 for slot in self.slots)

    @property
    def span(self) -> float:
        """The length of one scan."""
        return self.tick * self.slot_count

    @property
    def sweep(self) -> Sweep:
        """The span of a scan, with no bearing."""
        return Sweep(-self.span / 2, self.span / 2)

    def times_of(self, ticks: Floats) -> Floats:
        return np.round(ticks * self.tick, TICK_DIGITS - math.floor(math.log10(self.tick)))

    def ticks_of(self, times: Floats, slots: Floats | int) -> Floats:
        """The number of the tick whose scan holds each plot, given its sensor's slot."""
        return np.floor((times / self.tick - slots) / self.slot_count + 0.5) * self.slot_count + slots


def rotation_of(sensors: Sequence[Sensor] | None) -> Rotation | None:
    discs = tuple(
        (
            *(sensor.position or (0, 0))[:2],
            (sensor.field_of_view or {}).get("range", (0, math.inf))[1],
            sensor.period,
        )
        if sensor.rotating
        else None
        for sensor in sensors or ()
    )
    return _rotation(discs) if any(discs) else None


def frames_a_turn(model: Model) -> int:
    """The factor on each span of time that is counted in frames."""
    rotation = rotation_of(model.sensors)
    return SCANS_A_TURN * rotation.slot_count if rotation else 1


def shortest_turn(model: Model) -> float | None:
    return min((s.period for s in model.sensors or () if s.rotating and s.period), default=None)


@lru_cache(16)
def _rotation(discs: tuple[tuple[float, ...] | None, ...]) -> Rotation:
    """Each radar gets the first slot that no earlier one within reach has."""
    x, y, reach, periods = np.transpose([disc for disc in discs if disc])
    slots: list[int] = []
    for k in range(len(x)):
        taken = np.compress(np.hypot(x[:k] - x[k], y[:k] - y[k]) < reach[:k] + reach[k], slots)
        slots.append(min(set(range(k + 1)) - set(taken.tolist())))
    longest = periods.min() / SCANS_A_TURN / (1 + max(slots))
    places = TICK_DIGITS - 1 - math.floor(math.log10(longest))
    own = iter(slots)
    return Rotation(
        round(math.floor(longest * 10.0**places + 1e-9) / 10.0**places, places),
        tuple(next(own) if disc else None for disc in discs),
    )
