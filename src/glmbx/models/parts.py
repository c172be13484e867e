"""A model's motion and sensors as objects. Neither needs its noises, so both can serve before a fit."""

from collections.abc import Iterable

import numpy as np

from glmbx.config.model import Model
from glmbx.config.sensors import Sensor
from glmbx.core.frame import AXES, VELOCITIES
from glmbx.errors import InputError
from glmbx.models.motion.custom import CustomMotion
from glmbx.models.motion.linear import LinearMotion
from glmbx.models.motion.turn import CoordinatedTurn
from glmbx.models.sensors.base import SensorModel
from glmbx.models.sensors.custom import CustomSensor
from glmbx.models.sensors.position import PositionSensor
from glmbx.models.sensors.range_bearing import RangeBearingSensor
from glmbx.models.user_classes import UserObject

AnyMotion = LinearMotion | CoordinatedTurn | CustomMotion

BUILT_IN_SENSORS = {"position": PositionSensor, "range_bearing": RangeBearingSensor}


def motion_of(model: Model, section: str = "model") -> AnyMotion:
    axes = axes_of(model, section)
    if model.has_own_motion:
        return CustomMotion(_user_motion(model, section), axes)
    if model.process_covariance:
        strength = np.array(model.process_covariance, float)
    else:
        strength = np.eye(axes) * np.square(model.process_noise or 0.0)
    if model.motion != "coordinated_turn":
        return LinearMotion(model.motion or "constant_velocity", strength, model.wander or 0)
    if axes < 2:
        raise InputError(f"{section}.motion: a coordinated turn needs two or three axes")
    return CoordinatedTurn(strength, model.turn_noise or 0, model.wander or 0)


def sensors_of(model: Model, section: str = "model") -> list[SensorModel]:
    sensors, axes = [], axes_of(model, section)
    for index, settings in enumerate(model.sensors or (Sensor(),)):
        key = f"{section}.sensors[{settings.name or index}]" if model.sensors else section
        kind = BUILT_IN_SENSORS.get(settings.kind) if isinstance(settings.kind, str) else None
        sensors.append((kind or CustomSensor)(key, settings, model, axes))
    return sensors


def axes_of(model: Model, section: str = "model") -> int:
    """As many as the keys or the classes show. Where none does, there are two."""
    if axes := model.axis_count():
        return axes
    if model.has_own_motion:
        return len(set(_user_motion(model, section).attribute("state", ())) & set(AXES)) or 2
    classes = (sensor for sensor in model.sensors or () if sensor.kind not in BUILT_IN_SENSORS)
    users = (UserObject(f"{section}.sensors.kind", sensor.kind, sensor.arguments) for sensor in classes)
    return 3 if any("z" in user.attribute("columns", ()) for user in users) else 2


def missing_keys(model: Model) -> list[str]:
    """`Model.missing_keys`, and those that only the motion and the sensors themselves can tell of."""
    missing = model.missing_keys()
    if model.has_own_motion and model.starts_anywhere:
        names = motion_of(model).names
        further = set(names) - {*AXES, *VELOCITIES, *(model.birth_spread or ())}
        missing += ["birth_speed"] * (VELOCITIES[0] in names and model.birth_speed is None)
        missing += ["birth_spread"] * bool(further)
    for index, sensor in enumerate(sensors_of(model) if model.sensors else ()):
        missing += [f"sensors[{sensor.name or index}].{key}" for key in sensor.missing_keys()]
    return missing


def needs_fit(model: Model, attributes: Iterable[str]) -> bool:
    return model.needs_fit(attributes) or bool(missing_keys(model))


def _user_motion(model: Model, section: str) -> UserObject:
    return UserObject(f"{section}.motion", model.motion, model.motion_arguments)
