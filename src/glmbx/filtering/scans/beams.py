"""Follow each rotating radar's beam, from the bearings and the times of its plots."""

import math

import numpy as np

from glmbx.core.attributes import OWN_TIME
from glmbx.core.frame import Arrays
from glmbx.errors import InputError
from glmbx.filtering.scans.inputs import Scan, Timing
from glmbx.models.object_model import ObjectModel
from glmbx.models.sensors.range_bearing import RangeBearingSensor
from glmbx.models.sensors.rotation import Sweep

# The scatter of the plots about the beam is a mean over about so many scans.
MEMORY = 5
# A live scan may hold plots that lie this share of a turn outside it.
SLACK = 0.05


class Beams:
    """A table's scan lies about its frame's time. A live one runs from the radar's last to that time."""

    def __init__(self, model: ObjectModel, is_live: bool) -> None:
        self._radars = {
            index: own
            for index, own in enumerate(model.sensors)
            if isinstance(own, RangeBearingSensor) and own.rotates
        }
        self._is_live = is_live
        # By sensor: the time of its last scan, the beam's bearing then, and the scatter.
        self._last = np.full((len(model.sensors) if self._radars else 0, 3), np.nan)

    def can_scan(self, sensor: int, scan: Scan) -> bool:
        """Nobody knows where a beam is before its first plot."""
        return sensor not in self._radars or len(scan.values) > 0 or not np.isnan(self._last[sensor, 0])

    def sweep(self, sensor: int, scan: Scan, timing: Timing) -> Sweep | None:
        if not (radar := self._radars.get(sensor)):
            return None
        last, bearing, variance = self._last[sensor].tolist()
        delays = scan.attributes[OWN_TIME] - timing.time
        start, stop = self._span(radar, delays, timing.dt if math.isnan(last) else timing.time - last)
        bearing = math.remainder(bearing + radar.turn_rate * (timing.time - last), radar.turn)
        if len(delays):
            implied = scan.values[:, radar.bearing_column] - radar.turn_rate * delays
            # Sorted, so that the order of the rows cannot change a rounding.
            phases = np.exp(2j * math.pi / radar.turn * np.sort(implied))
            middle = np.angle(phases.sum())
            offsets = np.angle(phases * np.exp(-1j * middle)) * radar.turn / (2 * math.pi)
            found = float(middle * radar.turn / (2 * math.pi) + np.median(offsets))
            scatter = float(np.var(offsets))
            if not math.isnan(last):
                jump = math.remainder(found - bearing, radar.turn) ** 2
                scatter = max(scatter, variance + (scatter + jump - variance) / MEMORY)
            bearing, variance = found, scatter
        self._last[sensor] = timing.time, bearing, variance
        return Sweep(start, stop, bearing, variance)

    def _span(self, radar: RangeBearingSensor, delays: np.ndarray, elapsed: float) -> tuple[float, float]:
        assert radar.rotation and radar.period
        if not self._is_live:
            return radar.rotation.sweep[:2]
        if not (np.abs(delays / radar.period + 0.5) <= 0.5 + SLACK).all():
            raise InputError(
                f"{radar.key}: the last column is each plot's time, which must lie within one period "
                f"({radar.period:g}) before the step's"
            )
        return max(float(delays.min(initial=-elapsed)), -radar.period), 0

    def state(self) -> Arrays:
        return {"beams": self._last.copy()}

    def restore(self, state: Arrays) -> None:
        self._last = state["beams"].copy()
