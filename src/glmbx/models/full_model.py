"""A model's motion, sensors and births as objects, checked against each other."""

import math
from collections.abc import Sequence

import numpy as np

from glmbx.config.model import Model
from glmbx.config.sensors import Sensor
from glmbx.core.frame import VELOCITIES, Floats
from glmbx.errors import InputError
from glmbx.models.births import birth_gaussians, uniform_birth_sds
from glmbx.models.gaussian.full.states import HEADER, LARGEST_MEASUREMENT
from glmbx.models.motion.custom import CustomMotion
from glmbx.models.motion.linear import LinearMotion
from glmbx.models.motion.turn import CoordinatedTurn
from glmbx.models.sensors.base import SensorModel
from glmbx.models.sensors.custom import CustomSensor
from glmbx.models.sensors.position import PositionSensor
from glmbx.models.sensors.range_bearing import RangeBearingSensor
from glmbx.models.step_model import Record, blank_record, possible
from glmbx.models.user_classes import UserObject

FullCovarianceMotion = LinearMotion | CoordinatedTurn | CustomMotion

BUILT_IN_SENSORS = {"position": PositionSensor, "range_bearing": RangeBearingSensor}


def motion_of(model: Model, section: str = "model") -> FullCovarianceMotion:
    """Build the motion model. Only the region, the motion and the process noises need be set."""
    axes = len(model.region or ())
    if model.has_own_motion:
        return CustomMotion(UserObject(f"{section}.motion", model.motion, model.motion_arguments), axes)
    if model.process_covariance:
        strength = np.array(model.process_covariance, float)
    else:
        strength = np.diag(np.broadcast_to(np.square(model.process_noise or 0.0), axes))
    if model.motion != "coordinated_turn":
        return LinearMotion(model.motion, strength, model.wander or 0)
    if axes < 2:
        raise InputError(f"{section}.motion: a coordinated turn needs two or three axes")
    return CoordinatedTurn(strength, model.turn_noise or 0, model.wander or 0)


def sensors_of(model: Model, section: str = "model") -> list[SensorModel]:
    """Build the sensors. Only the region and `sensors`, or a position sensor's keys, need be set."""
    sensors = []
    for index, settings in enumerate(model.sensors or (Sensor(),)):
        key = f"{section}.sensors[{settings.name or index}]" if model.sensors else section
        kind = BUILT_IN_SENSORS.get(settings.kind) if isinstance(settings.kind, str) else None
        sensors.append((kind or CustomSensor)(key, settings, model))
    return sensors


class FullCovarianceModel:
    """The parts of a model with every key set. `window` is the part of its region being tracked."""

    def __init__(self, model: Model, window: Sequence[Sequence[float]]) -> None:
        self.settings, self.window = model, np.array(window, float)
        self.motion, self.sensors = motion_of(model), sensors_of(model)
        self.names = self.motion.names
        entries, columns = len(self.names), max(len(sensor.columns) for sensor in self.sensors)
        self.kept_doubles = HEADER + entries * (1 + entries) + 1
        self.row_doubles = self.kept_doubles + 2 + columns * (2 + columns + entries)

        self.birth_sds = uniform_birth_sds(model, self.names) if model.has_uniform_births else None
        if model.has_uniform_births and not any(sensor.can_locate for sensor in self.sensors):
            raise InputError(
                "model.birth_rate needs a sensor that can place a new object: give its class the method "
                "`locate`, or give birth_sites or birth_mixture in place of birth_rate"
            )
        self.sites = self.rows(*birth_gaussians("model.birth_sites", model.birth_sites or (), self.names))
        self.mixture = self.rows(
            *birth_gaussians("model.birth_mixture", model.birth_mixture or (), self.names)
        )
        self._records = [self._record(sensor) for sensor in self.sensors]

    def record(self, sensor: int = 0, dt: float = 0) -> Record:
        """The `StepModel` for a scan of this sensor, `dt` after the last scan of any sensor."""
        record, model = self._records[sensor], self.settings
        survival = possible(model.lasts(model.survival_probability, dt)) if dt else 1
        return record | {"motion": record["motion"] | {"survival": survival}}

    def rows(self, means: Floats, covariances: Floats) -> Floats:
        """Pack Gaussians into components of weight 0, in the rows that `States` takes."""
        rows, entries = np.zeros((len(means), self.row_doubles)), len(self.names)
        rows[:, HEADER : HEADER + entries] = means
        rows[:, HEADER + entries : self.kept_doubles - 1] = covariances.reshape(len(means), entries**2)
        rows[:, self.kept_doubles - 1] = -1
        return rows

    def moments(self, rows: Floats) -> tuple[Floats, Floats]:
        """Views of the means and covariances in rows of components."""
        entries = len(self.names)
        covariances = rows[:, HEADER + entries : self.kept_doubles - 1].reshape(len(rows), entries, entries)
        return rows[:, HEADER : HEADER + entries], covariances

    def _record(self, sensor: SensorModel) -> Record:
        def padded(values: Floats, length: int = LARGEST_MEASUREMENT) -> list[float]:
            return [*values.ravel().tolist(), *[0.0] * (length - values.size)]

        record = blank_record(self.window)
        record["motion"]["has_velocity"] = VELOCITIES[0] in self.names
        record["sensor"] |= {
            "gaussian_scale": (2 * math.pi) ** (-len(sensor.columns) / 2),
            "detection": possible(sensor.detection),
            "columns": len(sensor.columns),
            "wraps": bool(sensor.periods.any()),
            "period": padded(sensor.periods),
            "covariance": padded(sensor.covariance, LARGEST_MEASUREMENT**2),
            "view_centre": padded(sensor.view_centre),
            "view_reach": padded(sensor.view_reach),
        }
        sizes = {
            "entries": len(self.names),
            "stride": 8 * self.row_doubles,
            "kept_bytes": 8 * self.kept_doubles,
        }
        return record | sizes | {"has_full_covariance": True}
