"""The density of each linked detection given its tracklet's earlier ones, as a function of the model."""

import numpy as np
from numpy.typing import NDArray

from glmbx.config.model import Model
from glmbx.config.model_parts import DetectionMode
from glmbx.core.attributes import UNCERTAINTY
from glmbx.core.frame import Floats
from glmbx.fitting.estimators.likelihood import link_densities
from glmbx.fitting.given import Given, changed
from glmbx.fitting.sample.tracklets import Indices, Tracklets
from glmbx.models.attributes.parameters import own_variances
from glmbx.models.object_model import Atlases, ObjectModel
from glmbx.models.records import LARGEST_MEASUREMENT
from glmbx.models.sensors.initiation import initiate
from glmbx.models.states import States
from glmbx.models.step_model import MODE_PERSISTENCE, Record, Step, step_entries

# Their effects on a detection's weight are fitted apart. A periodic axis has been unwrapped.
WITHOUT_ATTRIBUTES = dict.fromkeys(("features", "score_feature", "divisions", "longest_gap", "periodic"))
# These change no weight, but make one motion mode serve a whole gap, as any detection modes do.
EQUAL_MODES = (DetectionMode(scale=1, share=0.5),) * 2
# A detection that was made was in view.
ALL_SEEING = {"has_view": False, "view_reach": (np.inf,) * LARGEST_MEASUREMENT}
NO_GAP = -1


class LinkDensities:
    """`start` is the model about whose filtered states any classes of the user's are linearised."""

    def __init__(self, tracklets: Tracklets, given: Given, start: Model) -> None:
        self._tracklets, self._given = tracklets, given
        self._rival = np.maximum(tracklets.rival, np.finfo(float).tiny)
        last = np.where(np.diff(tracklets.time, prepend=np.inf) != 0, tracklets.frame_dt, 0)
        has_gap = ~tracklets.first & (np.diff(tracklets.frame, prepend=0) > 1)
        gaps = np.where(has_gap, np.diff(tracklets.time, prepend=0) - last, last)
        dts, index = np.unique(np.append(gaps, last), return_inverse=True)
        self._dts = dts * given.tracker_step
        self._moves = np.column_stack([np.where(has_gap, index[: len(last)], NO_GAP), index[len(last) :]])
        uncertainties = tracklets.attributes.get(UNCERTAINTY, np.zeros(len(last)))
        self._own_variances = own_variances(uncertainties, 1)
        self._steps: dict[tuple[str, float | None], Floats] = {}
        self._rows: dict[bool, Floats] = {}
        self._rows_of = {index: np.flatnonzero(tracklets.sensor == index) for index in given.free_biases()}
        model = self._object_model(start)
        self._starts = {
            index: self._linearise_starts(model, index)
            for index, sensor in enumerate(model.sensors)
            if sensor.can_locate and not sensor.has_plain_start
        }
        self._atlases = self._linearise(model) if start.has_own_class else [Atlases()] * len(model.sensors)

    def __call__(self, estimate: Model) -> Floats:
        model, tracklets = self._object_model(estimate), self._tracklets
        records = [
            model.with_atlases(self._record(model, sensor, 1), atlases)
            for sensor, atlases in enumerate(self._atlases)
        ]
        steps, measurements = self._step_table(model), self._measurements(model)
        return link_densities(
            records,
            steps,
            measurements,
            tracklets.sensor,
            self._moves,
            tracklets.delay,
            tracklets.first,
            self._rival,
        )

    def _object_model(self, estimate: Model) -> ObjectModel:
        modes = EQUAL_MODES if len(estimate.detection_modes or ()) > 1 and estimate.motion_modes else None
        return self._given.object_model(changed(estimate, **WITHOUT_ATTRIBUTES, detection_modes=modes))

    def _record(self, model: ObjectModel, sensor: int, dt: float) -> Record:
        record = model.record(sensor, Step.lone(dt, self._given.tracker_step))
        return record | {"sensor": record["sensor"] | ALL_SEEING | {"slope_column": 0}}

    def _step_table(self, model: ObjectModel) -> Floats:
        settings = model.settings
        key = str(settings.motion), settings.velocity_persistence
        if key not in self._steps:
            rows = [
                step_entries(settings, model.motion, dt, self._given.tracker_step)
                for dt in self._dts.tolist()
            ]
            self._steps = dict([*self._steps.items()][-1:]) | {key: np.array(rows, float)}
        table = self._steps[key]
        table[:, MODE_PERSISTENCE] = (settings.mode_persistence or 0) ** (
            self._dts / (settings.probability_interval or 1)
        )
        return table

    def _measurements(self, model: ObjectModel) -> Floats:
        scale = model.settings.uncertainty_scale or 0
        if bool(scale) not in self._rows:
            self._rows[bool(scale)] = self._fixed_columns(model)
        rows = self._rows[bool(scale)]
        for sensor in range(len(model.sensors)) if scale else ():
            own = self._tracklets.sensor == sensor if len(model.sensors) > 1 else slice(None)
            rows[own, model.columns(sensor)["uncertainty_column"]] = scale**2 * self._own_variances[own]
        for index in self._given.free_biases():
            own, bias = self._rows_of[index], model.sensors[index].bias
            rows[own, : len(bias)] = self._tracklets.values[own, : len(bias)] - bias
        for sensor, (chosen, *linearised) in self._starts.items():
            innovations, positions, jacobians = linearised
            gaussians, _ = initiate(
                innovations, positions, jacobians, model.sensors[sensor].covariance, model.birth_sds**2, 1
            )
            start = model.columns(sensor)["start_column"]
            rows[chosen, start : start + gaussians.shape[1]] = gaussians
        return rows

    def _fixed_columns(self, model: ObjectModel) -> Floats:
        tracklets = self._tracklets
        rows = np.zeros(
            (len(tracklets.first), max(model.columns(k)["width"] for k in range(len(model.sensors))))
        )
        for index, sensor in enumerate(model.sensors):
            own, measured = tracklets.sensor == index, len(sensor.columns)
            rows[own, :measured] = sensor.unbiased(tracklets.values[own, :measured])
            if located := model.columns(index)["located_column"]:
                rows[own, located : located + model.axes] = tracklets.place[own]
        return rows

    def _linearise_starts(self, model: ObjectModel, sensor: int) -> tuple[Indices, Floats, Floats, Floats]:
        """The first rows of tracklets that this sensor made, and its linearisation at each."""
        tracklets, measured = self._tracklets, len(model.sensors[sensor].columns)
        chosen = np.flatnonzero(tracklets.first & ~tracklets.last & (tracklets.sensor == sensor))
        innovations, jacobians = (
            np.empty((len(chosen), measured)),
            np.empty((len(chosen), measured, len(model.names))),
        )
        for time, own in tracklets.by_scan(chosen):
            rows = chosen[own]
            innovations[own], jacobians[own] = model.linearise_at_rest(
                sensor,
                model.sensors[sensor].unbiased(tracklets.values[rows, :measured]),
                tracklets.place[rows],
                time,
                tracklets.delay[rows],
            )
        return chosen, innovations, tracklets.place[chosen], jacobians

    def _linearise(self, model: ObjectModel) -> list[Atlases]:
        """Filter all tracklets, scan by scan, and keep the affine models that each row's two moves used."""
        tracklets, measurements = self._tracklets, self._measurements(model)
        tracklet = np.cumsum(tracklets.first) - 1
        states = np.zeros((int(tracklets.first.sum()), model.row_doubles))
        tables: dict[int | None, Floats] = {}

        def keep(key: int | None, places: NDArray[np.intp], rows: Floats) -> None:
            if len(rows):
                if key not in tables:
                    tables[key] = np.zeros((2 * len(tracklet), rows.shape[1]))
                tables[key][places] = rows

        linked = np.flatnonzero(~(tracklets.first & tracklets.last))
        for time, own in tracklets.by_scan(linked):
            rows = linked[own]
            sensor, new, old = (
                tracklets.sensor[rows[0]],
                rows[tracklets.first[rows]],
                rows[~tracklets.first[rows]],
            )
            States(self._record(model, sensor, 0), states, tracklet[new]).start(measurements[new])
            for side in range(2):
                for move in np.setdiff1d(self._moves[old, side], NO_GAP).tolist():
                    some, dt = old[self._moves[old, side] == move], self._dts[move].item()
                    record, step = self._record(model, sensor, dt), Step.lone(dt, self._given.tracker_step)
                    moving = States(record, states, tracklet[some])
                    atlases = model.linearised(moving, sensor, step._replace(is_blind=not side), time)
                    moving = moving.with_record(model.with_atlases(record, atlases))
                    moving.advance(measurements, some.astype(np.int32)) if side else moving.move()
                    keep(None, 2 * some + side, atlases.motion)
                    keep(int(sensor), 2 * some + side, atlases.sensor)
        none = Atlases()
        return [
            Atlases(tables.get(None, none.motion), tables.get(k, none.sensor))
            for k in range(len(model.sensors))
        ]
