"""Make the density ready for each of a frame's scans in turn: its model, its detections and its births."""

import logging
from collections.abc import Iterator, Mapping

import numpy as np

from glmbx.config.filter import Filter
from glmbx.config.model import Model
from glmbx.core.catalogue import Catalogue
from glmbx.core.estimates import Estimates
from glmbx.core.frame import AXES, Arrays, Floats
from glmbx.errors import InputError
from glmbx.filtering.birth.catalogued import catalogue_gaussians, first_components
from glmbx.filtering.birth.flow import Flow, flow_unit
from glmbx.filtering.birth.intensity import BirthIntensity
from glmbx.filtering.birth.places import PlacedBirths, mixture_births, site_probabilities
from glmbx.filtering.birth.poisson_intensity import PoissonIntensity
from glmbx.filtering.birth.weighing import weigh_detections
from glmbx.filtering.density.product import Density
from glmbx.filtering.limits import for_newborns, limits_of
from glmbx.filtering.scans.beams import Beams
from glmbx.filtering.scans.clutter_level import ClutterLevel
from glmbx.filtering.scans.inputs import Catalogued, ReadyScan, Scan, Timing
from glmbx.filtering.scans.view_shift import follow_neighbours, follow_view
from glmbx.filtering.stopwatch import Stopwatch
from glmbx.models.attributes.parameters import preference_keys, wide_uncertainty
from glmbx.models.clutter import Clutter
from glmbx.models.object_model import Atlases, ObjectModel
from glmbx.models.states import States
from glmbx.models.step_model import Step, possible

# No birth is expected outside the region, though a radar may see there. An object there must still be found.
OUTSIDE_SHARE = 0.01

log = logging.getLogger("glmbx")


def has_one_view(model: Model) -> bool:
    """Whether the detections are those of one camera, whose whole view could shift."""
    return model.measures_positions and len(model.sensors or ()) < 2


def check_view(model: Model, filter: Filter) -> None:
    if model.local_drift and not has_one_view(model):
        raise InputError("model.local_drift needs a lone sensor of positions")
    if filter.asks_to_follow_view and not has_one_view(model):
        raise InputError(
            "filter.follow_view needs a lone sensor of positions: no shift of the view explains what a radar "
            "or several sensors see. Leave that key out"
        )


class ScanPreparation:
    def __init__(
        self, model: ObjectModel, filter: Filter, timed: Stopwatch, catalogue: Catalogue | None, is_live: bool
    ) -> None:
        settings = model.settings
        self._model, self._timed, self._beams = model, timed, Beams(model, is_live)
        self._catalogue = catalogue and (catalogue, catalogue_gaussians(catalogue, model))
        if settings.birth_rate and not model.starts_objects:
            log.warning(
                "No sensor can place a new object, so model.birth_rate is not used and only the objects of "
                "`initial` are tracked. The method `start` lets a sensor's class begin tracks"
            )
        self._known_density = len(catalogue or ()) / np.diff(settings.region or ()).prod()
        self._clutter = [Clutter(settings, sensor) for sensor in model.sensors]
        self._undetected, self._clutter_level = PoissonIntensity(model), ClutterLevel(model)
        self._limits = [limits_of(filter, len(sensor.columns)) for sensor in model.sensors]
        self._mixture = PlacedBirths(model, model.mixture, filter.prune_threshold)
        self._follows_view = filter.follow_view and has_one_view(settings)
        self.shift = np.zeros(model.axes)
        """The shift of the whole view between the last two frames."""
        unit = flow_unit(model)
        self._flow = (
            Flow(unit, filter.learning_memory) if unit is not None and filter.learning_memory else None
        )
        self.changes_prior = len(model.sensors) > 1 or settings.has_birth_places or settings.rotates
        """Whether a frame may be refused after it has changed the filter."""
        self._extents, self._window = np.diff(model.window)[:, 0], model.window.tolist()
        self._has_own_class = settings.has_own_class
        self._loaded: tuple[Density, int, Step] | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_loaded": None}

    def prepare(
        self, density: Density, scans: Mapping[int, Scan], timing: Timing, births: BirthIntensity, seed: int
    ) -> Iterator[ReadyScan]:
        model, settings = self._model, self._model.settings
        # A copy, so that a scan that the gating refuses leaves no trace.
        survival = possible(settings.lasts(settings.survival_probability, timing.usual_step))
        undetected = self._undetected.predicted(survival, timing.steps, timing.dt)
        catalogued = self._add_places(density, timing)
        # In a tile, most of the sensors are far away.
        sensors = [
            s
            for s in sorted(scans)
            if (len(scans[s].values) or np.any(undetected.view(s, timing.time)))
            and self._beams.can_scan(s, scans[s])
        ]
        for place, sensor in enumerate(sensors or [0]):
            scan = scans[sensor] if sensors else Scan(np.empty((0, len(model.sensors[0].columns))), {}, 0)
            step = Step(
                0 if place else timing.dt,
                timing.usual_step,
                timing.dt,
                place >= len(sensors) - 1,
                not sensors,
                self._beams.sweep(sensor, scan, timing) if sensors else None,
            )
            atlases = self._load_model(density, sensor, step, timing.time)
            own_seed = (seed + (sensor << 54)) % 2**64
            measurements, attributes = self._load_scan(density, sensor, scan, timing.time, own_seed)
            present = self._timed(
                self._weigh_detections,
                density,
                sensor,
                step,
                timing.time,
                measurements,
                attributes,
                undetected,
                births,
            )
            if self._follows_view:
                detection = possible(model.sensors[0].detection) * bool(sensors)
                self.shift = self._timed(follow_view, density, detection, self._extents)
                if settings.local_drift:
                    self._timed(follow_neighbours, density, self.shift)
            if self._flow and len(measurements):
                positions, _ = model.located(sensor, measurements)
                velocities = self._timed(self._flow.at, positions, density.field, timing.dt, density.threads)
                density.widen_scan(np.hstack([measurements, velocities]))
            yield ReadyScan(
                sensor, step, timing, scan.first_row, present, atlases, None if place else catalogued
            )
        self._undetected = undetected

    def _add_places(self, density: Density, timing: Timing) -> Catalogued | None:
        """Returns the catalogue's objects, in the frame that starts them."""
        model, catalogued = self._model, None
        if self._catalogue and timing.is_first_frame:
            rows, tracks = catalogued = first_components(*self._catalogue, model, timing)
            density.add_labels(States(model.record(0, Step.lone(0, 1)), rows), tracks)
        if len(model.mixture):
            self._mixture.begin_frame(mixture_births(model, timing), timing.dt)
        if len(model.sites):
            sites = model.unseen(model.sites)
            sites[:, 0] = site_probabilities(model, timing)
            density.add_labels(
                States(model.record(0, Step.lone(0, 1)), sites), np.full(len(sites), -1, np.int32)
            )
        return catalogued

    def _load_model(self, density: Density, sensor: int, step: Step, time: float) -> Atlases:
        model, has_own_class = self._model, self._has_own_class
        if has_own_class or self._loaded != (density, sensor, step):
            density.set_model(model.record(sensor, step))
            births = (model.settings.birth_rate or 0) * step.usual_step
            density.set_limits(for_newborns(self._limits[sensor], births, model.sensors[sensor].clutter_rate))
            self._loaded = density, sensor, step
        if not has_own_class:
            return Atlases()
        atlases = self._timed(model.linearised, density.states(), sensor, step, time)
        density.set_model(model.with_atlases(density.record, atlases))
        return atlases

    def _load_scan(
        self, density: Density, sensor: int, scan: Scan, time: float, seed: int
    ) -> tuple[Floats, Arrays]:
        """Sort the scan, and return its measurements and attributes in that order."""
        model, own, columns = self._model, self._model.sensors[sensor], self._model.columns(sensor)
        gridded = np.ascontiguousarray(scan.values[:, : len(AXES)])
        units = None if own.measures_position else np.sqrt(own.covariance.diagonal())
        self._timed(density.load_scan, gridded, self._window, units, seed)
        if scan.attributes or len(own.columns) > len(AXES):
            _order_repeats(density, scan)
        is_bare = columns["width"] == gridded.shape[1]
        if is_bare and not (scan.attributes and self._clutter[sensor].varies):
            return density.sorted_points(), {}
        rows = density.sorted_rows()
        attributes = {key: values.take(rows) for key, values in scan.attributes.items()}
        if is_bare:
            return density.sorted_points(), attributes
        values = scan.values.take(rows, axis=0)
        measurements = self._timed(model.measurements, sensor, values, attributes, time, density.threads)
        if columns["row_column"]:
            measurements[:, columns["row_column"]] = scan.first_row + rows
        density.widen_scan(measurements)
        if columns["uncertainty_column"]:
            density.set_wide_uncertainty(wide_uncertainty(measurements[:, columns["uncertainty_column"]]))
        return measurements, attributes

    def _weigh_detections(
        self,
        density: Density,
        sensor: int,
        step: Step,
        time: float,
        measurements: Floats,
        attributes: Arrays,
        undetected: PoissonIntensity,
        births: BirthIntensity,
    ) -> float:
        """Give each detection the intensity of clutter and births, and thin the undetected objects.

        Returns the mean density of those that were there from the start.
        """
        model, own, clutter = self._model, self._model.sensors[sensor], self._clutter[sensor]
        positions, volumes = model.located(sensor, measurements)
        varies = clutter.varies and len(positions)
        false, gathering = (
            clutter.at(measurements, positions, volumes, attributes) if varies else (float(clutter.mean), 1.0)
        )
        level = self._clutter_level.factor(sensor, time, len(positions), own.swept_share(step.sweep))
        detection, look = possible(own.detection), undetected.look(sensor, time, step, positions)
        seen = detection * volumes * model.settings.has_uniform_births
        if own.can_start and not own.can_locate:
            seen = seen * np.mean(look.view)
        if not own.measures_position:
            low, high = np.transpose(model.settings.region or ())
            seen = seen * np.where(((low <= positions) & (positions <= high)).all(axis=1), 1, OUTSIDE_SHARE)
        undetected.find_present(
            look,
            bool(len(density)),
            len(positions),
            seen,
            clutter.mean,
            births.nominal,
            detection,
            self._known_density,
        )
        backlog, present = undetected.at(look, births.nominal)
        placed: Floats | float = 0.0
        if len(self._mixture.rows):
            uniform = births.at(positions) + births.uniform * (gathering - 1)
            placed, seen = seen * (backlog * uniform + present), 0.0
            self._mixture.scan(sensor, step, time, measurements, placed, self._limits[sensor]["gate"])
        usual_share = 0.0
        if own.measures_position and model.settings.has_uniform_births:
            new = detection * undetected.least(births.uniform)
            usual_share = new / (new + level * clutter.highest)
        weigh_detections(
            density, births, (level * false, gathering, seen, backlog, present, placed), usual_share
        )
        return undetected.miss(look, detection)

    def learn(self, estimates: Estimates, newest_track: int, timing: Timing) -> None:
        self._clutter_level.learn(estimates.position)
        if self._flow is not None:
            self._flow.learn(estimates, newest_track, timing.steps)

    def state(self) -> Arrays:
        state = (
            self._undetected.state()
            | self._clutter_level.state()
            | self._beams.state()
            | {"birth_terms": self._mixture.rows.copy()}
        )
        return state | ({} if self._flow is None else self._flow.state())

    def restore(self, state: Arrays) -> None:
        self._undetected.restore(state)
        self._clutter_level.restore(state)
        self._beams.restore(state)
        self._mixture.rows = state["birth_terms"].copy()
        if self._flow is not None:
            self._flow.restore(state)


def _order_repeats(density: Density, scan: Scan) -> None:
    """Order the rows that the grid cannot tell apart. Of equal measurements, only the first counts."""
    points = density.sorted_points()
    is_repeat = np.append(False, (points[1:] == points[:-1]).all(axis=1))
    if is_repeat.any():
        rows, tied = density.sorted_rows(), np.flatnonzero(is_repeat | np.roll(is_repeat, -1))
        keys = preference_keys({key: values.take(rows[tied]) for key, values in scan.attributes.items()})
        keys += list(scan.values[rows[tied], len(AXES) :].T)
        rows[tied] = rows[tied[np.lexsort([*keys, np.cumsum(~is_repeat[tied])])]]
        density.set_sorted_rows(rows)
