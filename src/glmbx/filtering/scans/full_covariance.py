"""A full-covariance model's frame: predict all states at once, then project them for each scan in turn."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from glmbx.config.filter import Filter
from glmbx.config.model import Model
from glmbx.core.frame import AXES, Arrays, Floats
from glmbx.errors import InputError
from glmbx.filtering.birth.intensity import BirthIntensity
from glmbx.filtering.birth.located import LocatedBirths
from glmbx.filtering.birth.mixture import BirthMixture
from glmbx.filtering.birth.newborns import add_mixture, weigh_sensor_detections
from glmbx.filtering.density.product import Density
from glmbx.filtering.limits import limits_of
from glmbx.filtering.scans.inputs import ReadyScan, Timing, checked_points
from glmbx.filtering.stopwatch import Stopwatch
from glmbx.models.attributes.parameters import LEAST_PROBABILITY
from glmbx.models.full_model import FullCovarianceModel
from glmbx.models.gaussian.full.states import States
from glmbx.models.step_model import Record, possible

Scans = dict[int, Floats]
"""For each sensor that scanned, a row for each detection: its columns, then its number in the frame."""


class FullCovarianceScans:
    changes_prior = True

    def __init__(
        self, model: Model, filter: Filter, window: Sequence[Sequence[float]], timed: Stopwatch
    ) -> None:
        self.model, self._timed = FullCovarianceModel(model, window), timed
        self.names = self.model.names
        self.shift = np.zeros(len(window))
        self._limits = [limits_of(filter, len(sensor.columns)) for sensor in self.model.sensors]
        self._located = LocatedBirths(self.model)
        self._mixture = BirthMixture(self.model, filter.prune_threshold)

    def record(self, dt: float, usual_step: float) -> Record:
        return self.model.record(0, dt)

    def checked(self, points: Any, attributes: Arrays) -> Scans:
        """Check a dict of arrays by sensor name. A model with one sensor also takes a bare array."""
        sensors = self.model.sensors
        names = [sensor.name for sensor in sensors]
        if not isinstance(points, Mapping):
            if len(sensors) > 1:
                raise InputError(f"points must be a dict of arrays by sensor, as in {{{names[0]!r}: array}}")
            points = {names[0]: points}
        scans, rows = {}, 0
        for name, values in points.items():
            if str(name) not in names:
                raise InputError(f"unknown sensor {name!r}; the model has {', '.join(map(repr, names))}")
            index = names.index(str(name))
            own = sensors[index]
            array = checked_points(values, own.columns, f"{own.key} measures {', '.join(own.columns)}")
            own.check(array)
            scan = np.column_stack([own.wrapped(array), np.arange(rows, rows + len(array))])
            # The grid sorts by the first three columns at most, and leaves ties in this order.
            further = scan[:, len(AXES) : -1]
            scans[index] = scan[np.lexsort(further.T)] if further.size else scan
            rows += len(array)
        return scans

    def prepare(
        self, density: Density, scans: Scans, timing: Timing, births: BirthIntensity, seed: int
    ) -> Iterator[ReadyScan]:
        model, time = self.model, timing.time
        self._predict(density, timing)
        # In a tile, most of the sensors are far away.
        sensors = [s for s in sorted(scans) if len(scans[s]) or self._located.view(s, time).any()]
        for place, sensor in enumerate(sensors or [0]):
            own = model.sensors[sensor]
            measurements = scans[sensor] if sensors else np.empty((0, len(own.columns) + 1))
            density.set_model(model.record(sensor, 0 if place else timing.dt))
            density.set_limits(self._limits[sensor])
            noises, own_seed = np.sqrt(own.covariance.diagonal()), (seed + (sensor << 54)) % 2**64
            self._timed(density.load_sensor_scan, measurements, noises, model.window, own_seed)
            if sensors:
                self._timed(own.project, density.states(), time)
                present = self._timed(self._weigh_detections, density, sensor, time, births)
            else:
                density.states().put_out_of_view()
                weigh_sensor_detections(density, model.sites[:0], 1)
                present = 0
            yield ReadyScan(sensor, place >= len(sensors) - 1, present)

    def state(self) -> Arrays:
        return self._located.state() | self._mixture.state()

    def restore(self, state: Arrays) -> None:
        self._located.restore(state)
        self._mixture.restore(state)

    def _predict(self, density: Density, timing: Timing) -> None:
        model, settings = self.model, self.model.settings
        self._timed(model.motion.predict, density.states(), timing.dt, timing.usual_step)
        survival = possible(settings.lasts(settings.survival_probability, timing.usual_step))
        self._located.undetected.predict(survival, timing.steps)
        if settings.birth_mixture:
            self._mixture.predict(timing.dt, timing.usual_step, survival, timing.is_first_frame)
        if settings.birth_sites:
            sites = model.sites.copy()
            sites[:, 0] = [
                possible(1 - (1 - site.probability) ** timing.steps) for site in settings.birth_sites
            ]
            density.add_sites(States(model.record(), sites))

    def _weigh_detections(self, density: Density, sensor: int, time: float, births: BirthIntensity) -> float:
        own = self.model.sensors[sensor]
        newborns, present = self._located.newborns(
            sensor, density.measurements, time, births, not len(density), density.threads
        )
        if len(self._mixture):
            terms = self._mixture.project(sensor, time)
            add_mixture(density, terms, newborns)
            self._mixture.miss(terms)
        # Without clutter, a detection that no object can have made must still have a cause.
        least = LEAST_PROBABILITY**2 / float(np.sqrt(own.covariance.diagonal()).prod())
        weigh_sensor_detections(density, newborns, own.clutter_density or least)
        return present
