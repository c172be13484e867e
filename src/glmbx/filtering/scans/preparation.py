"""Make the density ready for each of a frame's scans in turn: its model, its detections and its births."""

from collections.abc import Iterator, Mapping

import numpy as np

from glmbx.config.filter import Filter
from glmbx.config.model import Model
from glmbx.core.estimates import Estimates
from glmbx.core.frame import AXES, Arrays, Floats
from glmbx.errors import InputError
from glmbx.filtering.birth.flow import Flow, flow_unit
from glmbx.filtering.birth.intensity import BirthIntensity
from glmbx.filtering.birth.newborns import weigh_detections
from glmbx.filtering.birth.places import PlacedBirths, mixture_births, site_probabilities
from glmbx.filtering.birth.poisson_intensity import PoissonIntensity
from glmbx.filtering.density.product import Density
from glmbx.filtering.limits import limits_of
from glmbx.filtering.scans.haste import Haste
from glmbx.filtering.scans.inputs import ReadyScan, Scan, Timing
from glmbx.filtering.scans.view_shift import follow_view
from glmbx.filtering.stopwatch import Stopwatch
from glmbx.models.attributes.parameters import preference_keys, wide_uncertainty
from glmbx.models.clutter import Clutter
from glmbx.models.object_model import Atlases, ObjectModel
from glmbx.models.states import States
from glmbx.models.step_model import Step, possible

# No birth is expected outside the region, though a radar may see there. An object there must still be found.
OUTSIDE_SHARE = 0.01


def has_one_view(model: Model) -> bool:
    """Whether the detections are those of one camera, whose whole view could shift."""
    return model.measures_positions and len(model.sensors or ()) < 2


def check_view(model: Model, filter: Filter) -> None:
    if filter.asks_to_follow_view and not has_one_view(model):
        raise InputError(
            "filter.follow_view needs a lone sensor of positions: no shift of the view explains what a radar "
            "or several sensors see. Leave that key out"
        )


class ScanPreparation:
    def __init__(self, model: ObjectModel, filter: Filter, timed: Stopwatch) -> None:
        settings = model.settings
        self._model, self._timed = model, timed
        self._clutter = [Clutter(settings, sensor) for sensor in model.sensors]
        self._undetected, self._haste = PoissonIntensity(model), Haste(model, filter)
        self._mixture = PlacedBirths(model, model.mixture, filter.prune_threshold)
        self._has_one_view = has_one_view(settings)
        self._follows_view = filter.follow_view and self._has_one_view
        self.shift = np.zeros(model.axes)
        """The shift of the whole view between the last two frames."""
        unit = flow_unit(model)
        self._flow = (
            Flow(unit, filter.learning_memory) if unit is not None and filter.learning_memory else None
        )
        self.changes_prior = len(model.sensors) > 1 or settings.has_birth_places
        """Whether a frame may be refused after it has changed the filter."""
        self._loaded: tuple[Density, int, Step, bool] | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_loaded": None}

    def prepare(
        self, density: Density, scans: Mapping[int, Scan], timing: Timing, births: BirthIntensity, seed: int
    ) -> Iterator[ReadyScan]:
        model, settings, is_hasty = self._model, self._model.settings, self._haste.is_on
        # A copy, so that a scan that the gating refuses leaves no trace.
        survival = possible(settings.lasts(settings.survival_probability, timing.usual_step))
        undetected = self._undetected.predicted(survival, timing.steps)
        self._add_places(density, timing)
        # In a tile, most of the sensors are far away.
        sensors = [s for s in sorted(scans) if len(scans[s].values) or undetected.view(s, timing.time).any()]
        found = 0.0
        for place, sensor in enumerate(sensors or [0]):
            scan = scans[sensor] if sensors else Scan(np.empty((0, len(model.sensors[0].columns))), {}, 0)
            step = Step(
                0 if place else timing.dt,
                timing.usual_step,
                timing.dt,
                place >= len(sensors) - 1,
                not sensors,
            )
            atlases = self._load_model(density, sensor, step, timing.time)
            own_seed = (seed + (sensor << 54)) % 2**64
            measurements, attributes = self._load_scan(density, sensor, scan, timing.time, own_seed)
            present, found = self._timed(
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
            if self._follows_view and not is_hasty:
                detection = possible(model.sensors[0].detection) * bool(sensors)
                self.shift = self._timed(follow_view, density, detection, np.diff(model.window)[:, 0])
            if self._flow and len(measurements):
                positions, _ = model.located(sensor, measurements)
                velocities = self._timed(self._flow.at, positions, self.shift, timing.dt, density.threads)
                density.widen_scan(np.hstack([measurements, velocities]))
            yield ReadyScan(sensor, step, timing, scan.first_row, present, is_hasty, atlases)
        if is_hasty:  # the objects whose histories were dropped are still there to be found
            dropped = self._haste.filter().prune_threshold * len(scan.values)
            undetected.present = undetected.present + dropped / births.volume
        self._undetected = undetected
        if self._has_one_view and 2 * found > len(scan.values):
            self._haste.start(len(scan.values), timing.usual_step)
        else:
            self._haste.go_on()

    def _add_places(self, density: Density, timing: Timing) -> None:
        model = self._model
        if len(model.mixture):
            self._mixture.begin_frame(mixture_births(model, timing), timing.dt)
        if len(model.sites):
            sites = model.unseen(model.sites)
            sites[:, 0] = site_probabilities(model, timing)
            density.add_sites(States(model.record(0, Step.lone(0, 1)), sites))

    def _load_model(self, density: Density, sensor: int, step: Step, time: float) -> Atlases:
        model, has_own_class = self._model, self._model.settings.has_own_class
        if has_own_class or self._loaded != (density, sensor, step, self._haste.is_on):
            density.set_model(model.record(sensor, step))
            density.set_limits(limits_of(self._haste.filter(), len(model.sensors[sensor].columns)))
            self._loaded = density, sensor, step, self._haste.is_on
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
        self._timed(density.load_scan, gridded, model.window.tolist(), units, seed)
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
    ) -> tuple[float, float]:
        """Give each detection the intensity of clutter and births, and thin the undetected objects.

        Returns the mean density of those that were there from the start, and how many this scan showed.
        """
        model, own, clutter = self._model, self._model.sensors[sensor], self._clutter[sensor]
        positions, volumes = model.located(sensor, measurements)
        varies = clutter.varies and len(positions)
        false, gathering = clutter.at(positions, volumes, attributes) if varies else (clutter.mean, 1)
        detection, cells = possible(own.detection), undetected.cells_of(positions)
        seen = detection * volumes * model.settings.has_uniform_births
        if not own.measures_position:
            low, high = np.transpose(model.settings.region or ())
            seen = seen * np.where(((low <= positions) & (positions <= high)).all(axis=1), 1, OUTSIDE_SHARE)
        view, found = undetected.view(sensor, time) & (not step.is_blind), 0.0
        view[cells[: len(positions)]] = True
        backlog = undetected.backlog[cells]
        if (unknown := undetected.unknown(view, bool(len(density)))).any():
            counted, each, arriving = np.broadcast_arrays(unknown[cells], seen, backlog, positions[:, 0])[:3]
            explained = clutter.mean + each[counted] * arriving[counted] * births.nominal
            found = undetected.find_present(unknown, each[counted], explained, detection)
        present, placed = undetected.present[cells], np.zeros(1)
        if len(self._mixture.rows):
            uniform = births.at(positions) + births.uniform * (gathering - 1)
            placed, seen = seen * (backlog * uniform + present), 0
            gate = limits_of(self._haste.filter(), len(own.columns))["gate"]
            self._mixture.scan(sensor, step, time, measurements, placed, gate)
        local = np.broadcast_arrays(false, gathering, seen, backlog, present, placed)
        weigh_detections(density, births, np.column_stack(local).astype(float, copy=False))
        mean_present = float(undetected.present[view].mean()) if view.any() else 0.0
        undetected.miss(view, detection)
        return mean_present, found

    def learn(self, estimates: Estimates, newest_track: int, timing: Timing) -> None:
        if self._flow is not None:
            self._flow.learn(estimates, newest_track, timing.steps)

    def state(self) -> Arrays:
        state = self._undetected.state() | self._haste.state() | {"birth_terms": self._mixture.rows.copy()}
        return state | ({} if self._flow is None else self._flow.state())

    def restore(self, state: Arrays) -> None:
        self._undetected.restore(state)
        self._haste.restore(state)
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
