"""The objects that may be anywhere and have never been detected: a Poisson process that each scan thins."""

import copy
import itertools
import math

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Arrays, Floats
from glmbx.models.object_model import ObjectModel
from glmbx.native.grid import cell_counts

MAP_CELLS = 4096
NEWTON_STEPS = 8


class PoissonIntensity:
    """The intensity is `backlog` times a usual step's births, plus `present`, the objects of the start.

    Both lie on a coarse map, since a scan thins only those in its view. It has one cell if all sensors see
    everywhere. With one such sensor, the backlog settles at 1 / (1 - P_S (1 - P_D)).
    """

    def __init__(self, model: ObjectModel) -> None:
        self._sensors = model.sensors
        self._low, extents = model.window[:, 0], np.diff(model.window)[:, 0]
        has_views = any(sensor.has_view for sensor in model.sensors)
        counts = cell_counts(dict(enumerate(extents.tolist())), MAP_CELLS if has_views else 1)
        self._shape = np.array([counts[axis] for axis in range(len(extents))])
        self._side = extents / self._shape
        self._corners = model.at_rest(self._low + self._side * np.argwhere(np.ones(self._shape + 1)))
        self._views: dict[int, NDArray[np.bool_]] = {}
        self.backlog = self.present = np.zeros(self._shape.prod())
        self._never_seen = np.ones(len(self.backlog), bool)

    def predicted(self, survival: float, steps: float) -> "PoissonIntensity":
        """A copy, after `steps` usual steps, each of which an object survives with probability `survival`."""
        later, kept = copy.copy(self), survival**steps
        later.backlog = self.backlog * kept + surviving_births(survival, steps)
        later.present = self.present * kept
        return later

    def view(self, sensor: int, time: float) -> NDArray[np.bool_]:
        """The cells of which the sensor sees any corner."""
        own = self._sensors[sensor]
        if not own.has_view:
            return np.ones(len(self.backlog), bool)
        if sensor not in self._views or not own.is_built_in:
            seen = own.sees(own.measure(self._corners, time)).reshape(self._shape + 1)
            sides = itertools.product((slice(-1), slice(1, None)), repeat=len(self._shape))
            self._views[sensor] = np.logical_or.reduce([seen[corner] for corner in sides]).ravel()
        return self._views[sensor].copy()

    def cells_of(self, positions: Floats) -> NDArray[np.intp]:
        """The cell of each position, or one for all if the map has no more."""
        if len(self.backlog) == 1:
            return np.zeros(1, np.intp)
        cells = ((positions - self._low) / self._side).clip(0, self._shape - 1).astype(np.intp)
        return np.ravel_multi_index(tuple(cells.T), tuple(self._shape))

    def unknown(self, view: NDArray[np.bool_], has_labels: bool) -> NDArray[np.bool_]:
        """The cells in view that may hold objects from the start."""
        return view & self._never_seen if has_labels else view

    def find_present(
        self, unknown: NDArray[np.bool_], seen: Floats, explained: Floats, detection: float
    ) -> float:
        """Take any surplus of detections in these cells for objects that were there, and return their count.

        A detection has the intensity `explained` without them, and `seen` more for each unit of density.
        """
        room = detection * unknown.sum() * self._side.prod()
        density = _surplus(seen, explained, room, bool(self._never_seen[unknown].any()))
        if density:
            self.present = np.where(unknown, density, self.present)
        return density * room

    def miss(self, view: NDArray[np.bool_], detection: float) -> None:
        missed = 1 - detection * view
        self.backlog, self.present = self.backlog * missed, self.present * missed
        self._never_seen = self._never_seen & ~view

    def state(self) -> Arrays:
        return {"undetected": np.array([self.backlog, self.present]), "never_seen": self._never_seen}

    def restore(self, state: Arrays) -> None:
        (self.backlog, self.present), self._never_seen = state["undetected"], state["never_seen"]


def surviving_births(survival: float, steps: float) -> float:
    """The births of `steps` usual steps that are alive at their end, as a multiple of one step's."""
    decay = math.log(survival)
    return math.expm1(steps * decay) / math.expm1(decay)


def _surplus(seen: Floats, explained: Floats, room: float, is_first_scan: bool) -> float:
    """The likeliest density u of extra objects, if detections have the intensity explained + u * seen.

    `room` is the integral of `seen`. The likelihood peaks where the sum of seen / intensity equals it.
    After the first scan, the surplus must stand out from the noise of the count.
    """
    excess = (seen / explained).sum() / room
    if not excess:
        return 0
    expected = len(seen) / excess
    if len(seen) <= expected + (0 if is_first_scan else 3 * math.sqrt(expected)):
        return 0
    density = 0.0
    for _ in range(NEWTON_STEPS):  # Newton's method on 1 / that sum, which is nearly linear
        shares = seen / (explained + density * seen)
        density += shares.sum() * (shares.sum() / room - 1) / np.square(shares).sum()
    return density
