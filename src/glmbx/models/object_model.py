"""One object's model, with every key set: what the kernels read of it, and of each detection."""

import copy
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from glmbx.config.model import Model
from glmbx.config.parameters import LENGTH_KEYS
from glmbx.config.sensors import Sensor
from glmbx.core.attributes import OWN_TIME
from glmbx.core.frame import VELOCITIES, Arrays, Floats
from glmbx.errors import InputError
from glmbx.models.attributes.parameters import attribute_columns, attributes_record, has_attributes
from glmbx.models.births import birth_gaussians, uniform_birth_sds
from glmbx.models.cubature import AtlasTable, linearise
from glmbx.models.motion.custom import CustomMotion
from glmbx.models.parts import missing_keys, motion_of, sensors_of
from glmbx.models.records import HEADER
from glmbx.models.sensors.initiation import initiate
from glmbx.models.sensors.range_bearing import RangeBearingSensor
from glmbx.models.states import States
from glmbx.models.step_model import (
    Record,
    Step,
    delay_noises,
    measurement_layout,
    motion_record,
    padded,
    possible,
    sensor_record,
    state_layout,
    step_entries,
)

# Within these, the product of three variances stays inside the range of a double.
SMALLEST_SD, LARGEST_SD = 1e-30, 1e30
# The steps of a numerical Jacobian: shares of the region's size, and of a new object's sd.
POSITION_STEP, SD_STEP = 1e-7, 1e-4
NO_ROWS = np.empty((0, 0))


class Atlases(NamedTuple):
    """The affine models of a user's classes in one scan, as atlas.pxd lays them out."""

    motion: Floats = NO_ROWS
    sensor: Floats = NO_ROWS


class ObjectModel:
    """`window` is the part of the model's region that is tracked, if not all."""

    def __init__(
        self, model: Model, window: Sequence[Sequence[float]] | None = None, has_catalogue: bool = False
    ) -> None:
        _check_usable(model)
        self.has_catalogue = has_catalogue
        self.window = np.array(model.region if window is None else window, float)
        self.motion, self.sensors = motion_of(model), sensors_of(model)
        self.axes = len(self.window)
        # A window that covers only part of a periodic axis does not wrap.
        self._whole_sides = np.diff(self.window)[:, 0] * (self.window == model.region).all(axis=1)
        self._adopt(model)
        self._check_sensors()
        self.sites, self.mixture = (
            np.hstack([means, covariances.reshape(len(means), len(self.names) ** 2)])
            for means, covariances in (
                birth_gaussians(f"model.{key}", getattr(model, key) or (), self.names)
                for key in ("birth_sites", "birth_mixture")
            )
        )

    def with_settings(self, model: Model) -> "ObjectModel":
        """The same motion and sensors, with other parameters. It makes no new instance of a user's class."""
        other = copy.copy(self)
        other.motion = self.motion if model.has_own_motion else motion_of(model)
        pairs = zip(self.sensors, model.sensors or (Sensor(),), strict=True)
        other.sensors = [sensor.with_settings(settings, model) for sensor, settings in pairs]
        other._adopt(model)
        return other

    def _adopt(self, model: Model) -> None:
        self.settings, self.names = model, self.motion.names
        self.has_velocity, axes, entries = VELOCITIES[0] in self.names, self.axes, len(self.names)
        periods = self._whole_sides * (model.periodic or False)
        self.birth_sds = uniform_birth_sds(model, self.names) if model.starts_anywhere else np.zeros(entries)
        is_per_axis = self.motion.is_per_axis and len(self.sensors) == 1 and self.sensors[0].is_per_axis
        is_placed = model.has_birth_places or self.has_catalogue
        self.has_full_covariance = is_placed or not is_per_axis
        layout, doubles = state_layout(model, axes, entries, self.has_full_covariance, is_placed)
        self.row_doubles = HEADER + doubles
        has_terms = layout["modes"] or model.outlier_share or model.time_noise or model.uncertainty_scale
        is_simple = not (self.has_full_covariance or has_terms or has_attributes(model) or periods.any())
        self._shared: Record = {
            "dimensions": axes,
            "is_one_gaussian": is_simple,
            "is_plain": is_simple and axes == 2,
            "has_full_covariance": self.has_full_covariance,
            "entries": entries,
            "stride": 8 * self.row_doubles,
            "low": padded(self.window[:, 0], 3),
            "high": padded(self.window[:, 1], 3),
            "period": padded(periods, 3),
            "layout": layout,
            "motion": motion_record(model, self.motion, self.birth_sds),
        }
        self._sensor_records = [
            sensor_record(model, sensor, periods, self.window[:, 0])
            | measurement_layout(model, sensor, axes, entries, is_placed)
            for sensor in self.sensors
        ]

    @property
    def starts_objects(self) -> bool:
        """Whether any sensor can start one from a detection."""
        return any(sensor.can_locate or sensor.can_start for sensor in self.sensors)

    def _check_sensors(self) -> None:
        model = self.settings
        if model.has_uniform_births and not (self.starts_objects or self.has_catalogue):
            raise InputError(
                "model.birth_rate needs a sensor that can place a new object: give its class the method "
                "`locate` or `start`, or a radar in 3-D its elevation. Or give `initial`, or birth_sites or "
                "birth_mixture in place of birth_rate"
            )
        for sensor in self.sensors:
            if "range_rate" in sensor.columns and sensor.is_built_in and not self.has_velocity:
                raise InputError(f"{sensor.key} measures range_rate, but the motion has no velocity")
            if not sensor.can_locate and (model.clutter_patches or model.divisions):
                key = "clutter_patches lie" if model.clutter_patches else "divisions happen"
                raise InputError(
                    f"model.{key} in space, but {sensor.key} cannot place a detection there: "
                    "give its class the method `locate`"
                )

    def record(self, sensor: int, step: Step) -> Record:
        """The `StepModel` for a scan of this sensor. A user's class also needs `with_atlases`."""
        model, own = self.settings, self._sensor_records[sensor]
        survival = possible(model.lasts(model.survival_probability, step.dt)) if step.dt else 1
        if isinstance(radar := self.sensors[sensor], RangeBearingSensor) and radar.rotates:
            beam = own["beam"] | delay_noises(model, self.motion, self.axes, step.usual_step)
            own = own | {"beam": beam | (radar.sector(step.sweep) if step.sweep else {})}
        record = self._shared | {
            "ends_frame": step.ends_frame,
            "step": step_entries(model, self.motion, step.dt, step.usual_step),
            "motion": self._shared["motion"] | {"survival": survival},
            "sensor": own,
            "attributes": attributes_record(model, own["detection"], step.dt, step.frame_dt, step.ends_frame),
        }
        if step.is_blind:
            blind = own | {"is_blind": True, "has_view": True}
            record |= {"sensor": blind, "is_one_gaussian": False, "is_plain": False}
        return record

    def with_atlases(self, record: Record, atlases: Atlases, is_searched: bool = False) -> Record:
        """The record, with the affine models of any classes of the user's. It keeps them alive."""
        if not self.settings.has_own_class:
            return record
        entries = len(self.names)
        motion = AtlasTable(atlases.motion, entries, entries, self.axes, True, is_searched)
        sensor = AtlasTable(
            atlases.sensor, entries, record["sensor"]["columns"], self.axes, False, is_searched
        )
        return record | {
            "motion": record["motion"] | {"atlas": motion.address},
            "sensor": record["sensor"] | {"atlas": sensor.address},
            "tables": (motion, sensor),
        }

    def linearised(self, states: States, sensor: int, step: Step, time: float) -> Atlases:
        """Call any classes of the user's for these states, and let each state name its own rows."""
        atlases, own = Atlases(), self.sensors[sensor]
        if not self.settings.has_own_class:
            return atlases
        states.number_anchors()
        if isinstance(self.motion, CustomMotion) and step.dt:
            move = partial(self.motion.move, dt=step.dt)
            atlases = Atlases(linearise(move, states, np.zeros(len(self.names)), False))
        if own.is_built_in or step.is_blind:
            return atlases
        states = states.with_record(self.with_atlases(self.record(sensor, step), atlases))
        return atlases._replace(sensor=linearise(partial(own.measure, time=time), states, own.periods, True))

    def columns(self, sensor: int) -> Record:
        """Where each part of that sensor's measurements starts; see `Sensor` in records.pxd."""
        return self._sensor_records[sensor]

    def measurements(
        self, sensor: int, values: Floats, attributes: Arrays, time: float, threads: int = 1
    ) -> Floats:
        """Each detection as the kernels read it, but for its row number and any flow."""
        own, columns = self.sensors[sensor], self.columns(sensor)
        rows, measured = np.zeros((len(values), columns["width"])), len(own.columns)
        extra = attribute_columns(self.settings, attributes, len(values))
        rows[:, :measured], rows[:, measured : measured + extra.shape[1]] = values, extra
        located, start = columns["located_column"], columns["start_column"]
        if not own.can_locate:
            rows[:, located : located + self.axes] = self.window.mean(axis=1)
        elif located or start:
            positions = np.ascontiguousarray(own.locate(values, time))
            if start:
                delays = attributes[OWN_TIME] - time if OWN_TIME in attributes else None
                innovations, jacobians = self.linearise_at_rest(sensor, values, positions, time, delays)
                gaussians, volumes = initiate(
                    innovations, positions, jacobians, own.covariance, self.birth_sds**2, threads
                )
                rows[:, start : start + gaussians.shape[1]] = gaussians
                if first := columns["slope_column"]:
                    slopes = jacobians[:, :, : self.axes].reshape(len(values), measured * self.axes)
                    rows[:, first : first + measured * (1 + self.axes)] = np.hstack([innovations, slopes])
                    rows[self._sense_more(sensor, positions, time), first] = np.nan
            else:
                volumes = own.volumes(positions)
            if located:
                rows[:, located : located + self.axes], rows[:, located + self.axes] = positions, volumes
        if own.can_start:
            gaussians = own.start(values, time, len(self.names))
            rows[:, start : start + gaussians.shape[1]] = gaussians
            if not own.can_locate:  # new objects are taken to be as evenly spread as its clutter is
                rows[:, located : located + self.axes] = gaussians[:, : self.axes]
                rows[:, located + self.axes] = np.diff(self.window).prod() / own.clutter_volume
        return rows

    def _sense_more(self, sensor: int, positions: Floats, time: float) -> NDArray[np.bool_]:
        """Whether what the sensor measures at each position also depends on the rest of the state."""
        still, measure = self.at_rest(positions), self.sensors[sensor].measure
        moving = still + self.birth_sds * np.sqrt(np.arange(1, len(self.names) + 1) / len(self.names))
        return np.asarray((measure(still, time) != measure(moving, time)).any(axis=1))

    def located(self, sensor: int, measurements: Floats) -> tuple[Floats, Floats | float]:
        """The position that each points to, and its density for a unit density of new objects in space."""
        start = self.columns(sensor)["located_column"]
        return measurements[:, start : start + self.axes], measurements[
            :, start + self.axes
        ] if start else 1.0

    def linearise_at_rest(
        self, sensor: int, values: Floats, positions: Floats, time: float, delays: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Each detection's innovation and Jacobian, for an object at rest where it points.

        The state is that at the frame's time, and a rotating radar measures it after `delays`.
        """
        own, axes = self.sensors[sensor], self.axes
        expected, jacobians = own.linearise(self.at_rest(positions), time, self.jacobian_steps())
        if delays is not None and self.has_velocity:
            jacobians[:, :, axes : 2 * axes] += delays[:, None, None] * jacobians[:, :, :axes]
        return np.ascontiguousarray(own.wrapped(values - expected)), jacobians

    def jacobian_steps(self) -> Floats:
        return np.append(POSITION_STEP * np.diff(self.window), SD_STEP * self.birth_sds[self.axes :])

    def at_rest(self, positions: Floats) -> Floats:
        states = np.zeros((len(positions), len(self.names)), order="F")
        states[:, : self.axes] = positions
        return states

    def moved(self, rows: Floats, dt: float, usual_step: float, threads: int = 1) -> States:
        """Move these components on by `dt`, in place and with no scan."""
        step = Step.lone(dt, usual_step)._replace(is_blind=True)
        record = self.record(0, step)
        states = States(record, rows, None, threads)
        states = states.with_record(self.with_atlases(record, self.linearised(states, 0, step, 0)))
        states.move()
        return states

    def gaussians_in(self, rows: Floats) -> Floats:
        """Of full-covariance components."""
        return rows[:, HEADER : HEADER + len(self.names) * (len(self.names) + 1)].copy()

    def unseen(self, gaussians: Floats) -> Floats:
        """Components of weight 0, for objects that have these Gaussians in their first frame."""
        rows = np.zeros((len(gaussians), self.row_doubles))
        States(self.record(0, Step.lone(0, 1)), rows).place(gaussians)
        return rows


def _check_usable(model: Model) -> None:
    if not model.missing_keys():  # a sensor can best say what it lacks
        for sensor in sensors_of(model):
            sensor.check_complete()
    if missing := missing_keys(model):
        raise InputError(f"the model needs {', '.join(missing)}: give them, or let glmbx.track fit them")
    for key in (*LENGTH_KEYS, "region"):
        if np.abs(getattr(model, key) or 0).max() > LARGEST_SD:
            raise InputError(f"model.{key} is above the limit of {LARGEST_SD:g}: use a larger unit")
    if min(np.min(model.measurement_noise or 1), np.diff(model.region or ()).min()) < SMALLEST_SD:
        raise InputError(f"model.measurement_noise or region is below {SMALLEST_SD:g}: use a smaller unit")
