"""What the user gave, and so what is free. The fit counts time in usual steps, to suit any clock alike."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from glmbx.config.base import keys_of
from glmbx.config.model import Model
from glmbx.config.parameters import LASTING_KEYS, REFINED_KEY
from glmbx.config.sensors import Sensor
from glmbx.core.clock import Clock
from glmbx.core.frame import Floats, Frame
from glmbx.fitting.report import converted, rounded
from glmbx.models.object_model import ObjectModel
from glmbx.models.parts import sensors_of
from glmbx.models.scales import Scales, scales_of
from glmbx.models.sensors.base import SensorModel
from glmbx.models.sensors.rotation import frames_a_turn

# Outside these bounds, a probability for one unit of time would lose what it says of a step.
LEAST_PROBABILITY, LEAST_COMPLEMENT = 1e-100, 1e-8
# A fit adds to these, key by key.
NESTED_KEYS = ("features", "divisions", "sensors", "birth_spread")


def completed(given: Any, fitted: Any) -> Any:
    """Merge the fitted keys under the given ones, and likewise within each feature, sensor and the like."""
    if not (isinstance(given, dict) and isinstance(fitted, dict)):
        return given
    merged = fitted | {key: completed(value, fitted.get(key)) for key, value in given.items()}
    if "sensors" in given and isinstance(fitted.get("sensors"), tuple):
        merged["sensors"] = tuple(map(completed, given["sensors"], fitted["sensors"]))
    return merged


def changed(model: Model, **keys: Any) -> Model:
    """A copy, unchecked, in which arrays have become tuples."""
    plain = {key: tuple(v.tolist()) if isinstance(v, np.ndarray) else v for key, v in keys.items()}
    return model.model_copy(update=plain)


def with_sensor_keys(model: Model, key: str, values: dict[int, Any]) -> Model:
    """A copy in which the sensors with these indices have these values."""
    if not values:
        return model
    sensors = list(model.sensors or ())
    for index, value in values.items():
        sensors[index] = sensors[index].model_copy(update={key: value})
    return model.model_copy(update={"sensors": tuple(sensors)})


class Given:
    """The given `model` is in the table's unit of time, and has a region. The estimates are in steps."""

    def __init__(self, model: Model, clock: Clock) -> None:
        self.model, self.axes, self._clock = model, len(model.region or ()), clock
        self.sensors, self.frames_a_turn = sensors_of(model), frames_a_turn(model)
        # A user's class and a sensor's schedule know only the table's own times.
        self.tracker_step = clock.step if model.has_own_class or model.sensors else 1.0
        self.tracker_clock = replace(clock, step=self.tracker_step)
        self._origin: float = 0
        self._in_steps: dict[str, Model] = {}
        self._free: dict[str, bool] = {}
        self._parts: ObjectModel | None = None

    def free_sensors(self, key: str) -> list[int]:
        """The sensors that each get a `key` of their own. A lone one uses the model's where it can."""
        model = self.model
        if key == "noise":
            is_shared = len(self.sensors) == 1 or model.measurement_noise or model.measurement_covariance
            return [
                index
                for index, (sensor, settings) in enumerate(
                    zip(self.sensors, model.sensors or (), strict=False)
                )
                if "noise" in sensor.missing_keys() or (settings.uses_model_noise and not is_shared)
            ]
        if len(self.sensors) == 1 or getattr(model, key) is not None:
            return []
        return [index for index, sensor in enumerate(model.sensors or ()) if getattr(sensor, key) is None]

    def radars_free_by_range(self, key: str, shape: str) -> list[int]:
        """Those whose `shape` by range may be fitted, since neither it nor their `key` is given."""
        free = self.free_sensors(key) if len(self.sensors) > 1 else [0] * self.is_free(key)
        return [
            index
            for index, sensor in enumerate(self.model.sensors or ())
            if index in free and sensor.kind == "range_bearing" and getattr(sensor, shape) is None
        ]

    def free_biases(self) -> list[int]:
        """A lone sensor's bias cannot be told from where the objects are."""
        sensors = self.model.sensors or ()
        return [index for index, sensor in enumerate(sensors) if sensor.bias is None and len(sensors) > 1]

    def sensor_noise(self, index: int, sds: Floats) -> dict[str, float]:
        """The sensor's `noise`: these sds, but for the columns that it was given one for."""
        given = (self.model.sensors or ())[index].noise
        fitted = dict(zip(self.sensors[index].columns, sds.tolist(), strict=True))
        return fitted | (given if isinstance(given, dict) else {})

    def is_free(self, key: str) -> bool:
        """Whether the fit may set this key. A given key also holds those that would refine it."""
        if key not in self._free:
            self._free[key] = self._is_free(key)
        return self._free[key]

    def _is_free(self, key: str) -> bool:
        model = self.model
        if getattr(model, key) is not None:
            return False
        if key == "clutter_variation" and model.rotates:  # its sectors differ, and would look like bursts
            return False
        if key == "process_noise":
            return not (model.process_covariance or model.has_own_motion)
        if key == "measurement_noise":
            return key in model.missing_keys() or bool(self.free_sensors("noise"))
        if key in ("detection_probability", "clutter_rate"):
            return key in model.missing_keys()
        if key.startswith("outlier_") and (model.outlier_share or model.outlier_noise is not None):
            return True
        if key == "outlier_noise":
            return self.is_free("outlier_share")
        return key not in REFINED_KEY or self.is_free(REFINED_KEY[key])

    def in_steps(self, motion: Any) -> Model:
        """The given keys in steps. How a process noise converts depends on the motion."""
        if str(motion) not in self._in_steps:
            given, step = self.model.on(self._clock), self._clock.step
            lasting = {key: given.lasts(value, step) for key, value in given if key in LASTING_KEYS and value}
            model = changed(given, motion=motion).in_unit_of_time(step)
            self._in_steps[str(motion)] = changed(model, **lasting, probability_interval=None)
        return self._in_steps[str(motion)]

    def imposed_on(self, estimate: Model) -> Model:
        """The estimate, with each key that is not free as it was given."""
        given = self.in_steps(estimate.motion)
        held = {key: value for key, value in given if key not in NESTED_KEYS and not self.is_free(key)}
        for key in ("measurement_noise", "detection_probability", "clutter_rate"):
            if held.get(key, 0) is None:  # every sensor has its own
                del held[key]
        return changed(estimate, **held)

    def counted(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """The frames, with their times as steps since the first."""
        earlier, steps = None, 0.0
        for frame in frames:
            if earlier is None:
                self._origin = frame.time if self.model.has_own_class or self.model.sensors else 0
            steps += 0 if earlier is None else self._clock.steps_between(earlier, frame.time)
            earlier = frame.time
            yield replace(frame, time=round(steps) if self._clock.regular else steps)

    def tracker_time(self, steps: float) -> float:
        return self._origin + (steps if self.tracker_step == 1 else steps * self.tracker_step)

    def for_tracker(self, estimate: Model) -> Model:
        return estimate if self.tracker_step == 1 else estimate.in_unit_of_time(1 / self.tracker_step)

    def object_model(self, estimate: Model) -> ObjectModel:
        model = self.for_tracker(estimate)
        if self._parts is None:
            self._parts = ObjectModel(changed(model, features=None, divisions=None))
        return self._parts.with_settings(model)

    def sensor_models(self, estimate: Model) -> list[SensorModel]:
        pairs = zip(self.sensors, estimate.sensors or (Sensor(),), strict=True)
        return [sensor.with_settings(settings, estimate) for sensor, settings in pairs]

    def scales(self, estimate: Model) -> Scales:
        return scales_of(
            self.object_model(changed(estimate, features=None, divisions=None)),
            self.tracker_step,
            self._origin,
        )

    def innovation_sd(self, estimate: Model) -> Floats:
        """Return the approximate sd of a settled track's innovation."""
        scales = self.scales(estimate)
        return np.hypot(np.hypot(scales.process, scales.wander), 2 * scales.measurement)

    def restored(self, keys: dict[str, Any]) -> Model:
        """The given model, completed by keys that were fitted in steps. Those are rounded."""
        step, given = self._clock.step, keys_of(self.model.on(self._clock))
        held = {*given, "time_step", "probability_interval"} - set(NESTED_KEYS)
        keys = rounded({key: value for key, value in keys.items() if key not in held})
        if step == 1 and not self.model.probability_interval:
            return Model(**completed(given, keys))
        plain = {key: value for key, value in keys.items() if key != "sensors"}
        known = {key: given[key] for key in ("motion", "region") if key in given}
        fitted = Model.model_validate(known | plain).in_unit_of_time(1 / step)
        interval = self.model.probability_interval or 1
        lasting = {key: fitted.lasts(keys[key], interval) for key in LASTING_KEYS if keys.get(key)}
        result = {key: value for key, value in keys_of(fitted).items() if key in plain}
        fits = all(LEAST_PROBABILITY < value < 1 - LEAST_COMPLEMENT for value in lasting.values())
        if fits or given.keys() & {*LASTING_KEYS, "probability_interval"}:
            result |= {key: max(value, LEAST_PROBABILITY) for key, value in lasting.items()}
        else:
            result["probability_interval"] = step
        return Model(**completed(given, keys | converted(result)))
