"""Births that may happen anywhere, for any sensor: each detection starts an object where it points."""

import itertools

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Arrays, Floats
from glmbx.filtering.birth.intensity import BirthIntensity
from glmbx.filtering.birth.poisson_intensity import PoissonIntensity, stands_out
from glmbx.models.full_model import FullCovarianceModel
from glmbx.models.gaussian.full.initiation import initiate
from glmbx.models.gaussian.full.states import States
from glmbx.native.grid import cell_counts

MAP_CELLS = 4096
# The steps of a numerical Jacobian: shares of the region's size, and of a new object's sd.
POSITION_STEP, SD_STEP = 1e-7, 1e-4
NEWTON_STEPS = 8
# No birth is expected outside the region, though a sensor may see there. An object there must still be found.
OUTSIDE_SHARE = 0.01


class LocatedBirths:
    """Keeps the undetected objects on a coarse map, since a scan thins only those in its view."""

    def __init__(self, model: FullCovarianceModel) -> None:
        self._model, self._region = model, np.array(model.settings.region)
        self._low, extents = model.window[:, 0], np.diff(model.window)[:, 0]
        all_seeing = all(np.isinf(sensor.view_reach).all() for sensor in model.sensors)
        counts = cell_counts(dict(enumerate(extents.tolist())), 1 if all_seeing else MAP_CELLS)
        self._shape = np.array([counts[axis] for axis in range(len(extents))])
        self._side = extents / self._shape
        self._corners = self._at_rest(self._low + self._side * np.argwhere(np.ones(self._shape + 1)))
        self._views: dict[int, NDArray[np.bool_]] = {}
        self.undetected = PoissonIntensity(np.zeros(self._shape))
        self._never_seen = np.ones(self._shape, bool)

    def view(self, sensor: int, time: float) -> NDArray[np.bool_]:
        """The cells of which the sensor sees any corner."""
        own = self._model.sensors[sensor]
        if np.isinf(own.view_reach).all():
            return np.ones(self._shape, bool)
        if sensor not in self._views or not own.is_fixed:
            seen = own.sees(own.measure(self._corners, time)).reshape(self._shape + 1)
            sides = itertools.product((slice(-1), slice(1, None)), repeat=len(self._shape))
            self._views[sensor] = np.logical_or.reduce([seen[corner] for corner in sides])
        return self._views[sensor].copy()

    def newborns(
        self,
        sensor: int,
        measurements: Floats,
        time: float,
        births: BirthIntensity,
        no_labels: bool,
        threads: int,
    ) -> tuple[Floats, float]:
        """Return a component for each detection, weighted by its intensity, and the mean of `present`."""
        model, own, undetected = self._model, self._model.sensors[sensor], self.undetected
        rows = np.zeros((len(measurements), model.row_doubles))
        if model.birth_sds is None or not own.can_locate:
            return rows, 0
        positions = np.ascontiguousarray(own.locate(measurements[:, :-1], time))
        steps = SD_STEP * model.birth_sds
        steps[: len(self._shape)] = POSITION_STEP * self._side * self._shape
        expected, jacobians = own.linearise(self._at_rest(positions), time, steps)
        born = States(model.record(sensor), rows, None, threads)
        initiate(born, measurements, positions, expected, jacobians, model.birth_sds**2)

        cells = tuple(((positions - self._low) / self._side).clip(0, self._shape - 1).astype(np.intp).T)
        view = self.view(sensor, time)
        view[cells] = True
        inside = ((self._region[:, 0] <= positions) & (positions <= self._region[:, 1])).all(axis=1)
        seen = own.detection * rows[:, 0] * np.where(inside, 1, OUTSIDE_SHARE)
        arriving = undetected.backlog[cells] * births.at(positions)
        unknown = view if no_labels else view & self._never_seen
        if unknown.any():
            counted = unknown[cells]
            explained = own.clutter_density + seen[counted] * arriving[counted]
            room = own.detection * unknown.sum() * self._side.prod()
            if surplus := _surplus(seen[counted], explained, room, bool(self._never_seen[unknown].any())):
                undetected.present = np.where(unknown, surplus, undetected.present)
        rows[:, 0] = seen * (arriving + undetected.present[cells])
        present = float(undetected.present[view].mean()) if view.any() else 0.0
        self._never_seen &= ~view
        undetected.miss(1 - own.detection * view)
        return rows, present

    def state(self) -> Arrays:
        return self.undetected.state() | {"never_seen": self._never_seen.copy()}

    def restore(self, state: Arrays) -> None:
        self.undetected.restore(state)
        self._never_seen = state["never_seen"].copy()

    def _at_rest(self, positions: Floats) -> Floats:
        states = np.zeros((len(positions), len(self._model.names)), order="F")
        states[:, : positions.shape[1]] = positions
        return states


def _surplus(seen: Floats, explained: Floats, room: float, is_first_scan: bool) -> float:
    """The likeliest density u of extra objects, if detections have the intensity explained + u * seen.

    `room` is the integral of `seen`. The likelihood peaks where the sum of seen / intensity equals it.
    """
    excess = (seen / explained).sum() / room
    if not excess or not stands_out(len(seen), len(seen) / excess, is_first_scan):
        return 0
    density = 0.0
    for _ in range(NEWTON_STEPS):  # Newton's method on 1 / that sum, which is nearly linear
        shares = seen / (explained + density * seen)
        density += shares.sum() * (shares.sum() / room - 1) / (shares @ shares)
    return density
