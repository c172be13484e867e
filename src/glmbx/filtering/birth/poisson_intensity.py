"""The objects that may be anywhere and have never been detected: a Poisson process that each scan thins."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Arrays, Floats
from glmbx.models.object_model import ObjectModel
from glmbx.models.sensors.range_bearing import RangeBearingSensor
from glmbx.models.step_model import Step
from glmbx.native.grid import cell_counts

MAP_CELLS = 4096
NEWTON_STEPS = 8
# Objects whose velocities have the sd 1 cross a plane at this rate each way, for a unit density.
FLUX = (2 * math.pi) ** -0.5
MOST_EXCHANGED = 1 / 3
RECENT_STEPS = 3


class Look(NamedTuple):
    view: Any
    """Whether the scan covers each cell of the map."""
    cells: NDArray[np.intp] | None
    """The cell of each detection, if there is a map."""
    fading: Any = 1.0
    """The factor on the detection probability in each cell."""

    def at(self, values: Any) -> Any:
        return values if self.cells is None else values[self.cells]


class PoissonIntensity:
    """The intensity is `backlog` times a usual step's births, plus `present`, the objects of the start.

    Both lie on a coarse map, since a scan thins only those in its view. If all sensors see everywhere, they
    are plain numbers. With one such sensor, the backlog settles at 1 / (1 - P_S (1 - P_D)).
    """

    def __init__(self, model: ObjectModel) -> None:
        self._sensors = model.sensors
        self._low, extents = model.window[:, 0], np.diff(model.window)[:, 0]
        has_views = any(sensor.has_view for sensor in model.sensors)
        counts = cell_counts(dict(enumerate(extents.tolist())), MAP_CELLS if has_views else 1)
        self._shape = np.array([counts[axis] for axis in range(len(extents))])
        self._side = extents / self._shape
        self._corners = model.at_rest(self._low + self._side * np.argwhere(np.ones(self._shape + 1)))
        self._centres = model.at_rest(self._low + self._side * (np.argwhere(np.ones(self._shape)) + 0.5))
        speeds = model.birth_sds[model.axes : 2 * model.axes] if model.has_velocity else 0
        self._exchange_rates = FLUX * speeds / self._side
        self._radar_maps: dict[int, tuple[Floats, Floats]] = {}
        self._views: dict[int, NDArray[np.bool_]] = {}
        self._has_map = has_views
        self.backlog: Any = np.zeros(self._shape.prod()) if has_views else 0.0
        self.present: Any = self.backlog
        self._never_seen: Any = np.ones(self._shape.prod(), bool) if has_views else True

    def predicted(self, survival: float, steps: float, dt: float) -> "PoissonIntensity":
        """A copy, after `steps` usual steps, each of which an object survives with probability `survival`."""
        later, kept = object.__new__(PoissonIntensity), survival**steps
        vars(later).update(vars(self))
        later.backlog = self.backlog * kept + surviving_births(survival, steps)
        later.present = self.present * kept
        if self._has_map:
            later.backlog, later.present = self._mixed(np.stack([later.backlog, later.present]), dt)
        return later

    def _mixed(self, maps: Floats, dt: float) -> Floats:
        """Neighbouring cells exchange objects, so those that no sensor has covered come into view."""
        maps = maps.reshape(len(maps), *self._shape)
        for axis, share in enumerate(np.minimum(self._exchange_rates * dt, MOST_EXCHANGED), start=1):
            along = maps.swapaxes(0, axis)
            flow = share * (along[1:] - along[:-1])
            along[:-1] += flow
            along[1:] -= flow
        return maps.reshape(len(maps), -1)

    def view(self, sensor: int, time: float) -> Any:
        """The cells of which the sensor sees any corner."""
        own = self._sensors[sensor]
        if not own.has_view:
            return np.ones(len(self.backlog), bool) if self._has_map else True
        if sensor not in self._views or not own.is_built_in:
            seen = own.sees(own.measure(self._corners, time)).reshape(self._shape + 1)
            sides = itertools.product((slice(-1), slice(1, None)), repeat=len(self._shape))
            self._views[sensor] = np.logical_or.reduce([seen[corner] for corner in sides]).ravel()
        return self._views[sensor].copy()

    def look(self, sensor: int, time: float, step: Step, positions: Floats) -> Look:
        """What a scan covers. That includes the cells in which it has detections."""
        view = self.view(sensor, time) & (not step.is_blind)
        if not self._has_map:
            return Look(view, None)
        cells = ((positions - self._low) / self._side).clip(0, self._shape - 1).astype(np.intp)
        look, own = (
            Look(view, np.ravel_multi_index(tuple(cells.T), tuple(self._shape))),
            self._sensors[sensor],
        )
        if isinstance(own, RangeBearingSensor) and (own.fades or step.sweep):
            if sensor not in self._radar_maps:
                measured = own.measure(self._centres, time)
                self._radar_maps[sensor] = measured[:, own.bearing_column], own.fading(measured)
            bearings, fading = self._radar_maps[sensor]
            view &= own.are_swept(bearings, step.sweep) if step.sweep else True
            look = look._replace(fading=fading)
        view[look.cells] = True
        return look

    def at(self, look: Look, nominal: float) -> tuple[Any, Any]:
        """At each detection: the recent steps' births, and the density of all older objects.

        Births are learned only where sensors watch. Those that piled up unseen keep the `nominal` rate.
        """
        if not self._has_map:
            return self.backlog, self.present
        backlog = look.at(self.backlog)
        recent = np.minimum(backlog, RECENT_STEPS)
        return recent, look.at(self.present) + (backlog - recent) * nominal

    def least(self, births: float) -> float:
        """The lowest intensity anywhere, given that of a step's births."""
        intensity = self.backlog * births + self.present
        return float(intensity.min() if self._has_map else intensity)

    def find_present(
        self,
        look: Look,
        has_labels: bool,
        count: int,
        seen: Any,
        clutter: float,
        births: float,
        detection: float,
        known: float,
    ) -> None:
        """Take any surplus of detections for objects that were there, in the cells that may still hold such.

        Each of the `count` detections has the intensity `seen` for a unit density of undetected objects.
        `known` is the density of those that a catalogue has.
        """
        unknown = look.view & self._never_seen if has_labels else look.view
        if not (count and (unknown.any() if self._has_map else unknown)):
            return
        counted = np.broadcast_to(look.at(unknown), count)
        seen, backlog = (np.broadcast_to(values, count)[counted] for values in (seen, look.at(self.backlog)))
        room = detection * np.sum(unknown) * self._side.prod()
        is_first_scan = bool(np.any(self._never_seen & unknown))
        if density := float(_surplus(seen, clutter + seen * (backlog * births + known), room, is_first_scan)):
            self.present = np.where(unknown, density, self.present) if self._has_map else density

    def miss(self, look: Look, detection: float) -> float:
        """Thin the objects in view. Returns the mean density there, before that, of those from the start."""
        present = self.present * look.view
        if self._has_map:
            present = float(present.sum() / max(look.view.sum(), 1))
        missed = 1 - detection * look.view * look.fading
        self.backlog, self.present = self.backlog * missed, self.present * missed
        self._never_seen = self._never_seen & (look.view ^ True)
        return float(present)

    def state(self) -> Arrays:
        return {
            "undetected": np.array([self.backlog, self.present]),
            "never_seen": np.atleast_1d(self._never_seen),
        }

    def restore(self, state: Arrays) -> None:
        undetected, never_seen = state["undetected"], state["never_seen"]
        self.backlog, self.present = undetected if self._has_map else undetected.ravel().tolist()
        self._never_seen = never_seen if self._has_map else bool(never_seen[0])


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
