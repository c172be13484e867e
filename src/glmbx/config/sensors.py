"""What a sensor measures, how well, where and when."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from glmbx.config.base import Covariance, Interval, NonNegative, Number, Positive, Probability, Settings
from glmbx.config.classes import as_name, built_in_or_class

SENSOR_KINDS = ("position", "range_bearing")
MAX_SENSORS = 1000

SensorKind = Annotated[
    Any,
    AfterValidator(built_in_or_class(SENSOR_KINDS, "measure")),
    PlainSerializer(as_name, when_used="json"),
]


class Sensor(Settings):
    """One sensor. Its *columns* are the axes for `position`, and `bearing, range` for `range_bearing`."""

    name: Annotated[str, BeforeValidator(lambda name: str(name) if type(name) is int else name)] = ""
    """Its value in the detections' `sensor` column. A lone sensor needs none."""
    kind: SensorKind = "position"
    """`position`, `range_bearing`, or a class of your own as `FILE.py:Class`, which is then run."""
    arguments: dict[str, Any] | None = None
    """The keyword arguments of that class."""
    position: tuple[Number, Number] | None = None
    """Where a range-bearing sensor stands. The origin if absent."""
    bearing: Literal["clockwise_from_y", "anticlockwise_from_x"] | None = None
    """How a range-bearing sensor counts bearings: as a compass does, or as atan2(y, x). Needed for one."""
    angles: Literal["radians", "degrees"] = "radians"
    """The unit of its bearings, in the detections and in the keys here."""
    noise: Positive | dict[str, Positive] | None = None
    """Sd of a detection, as in `{bearing: 0.01, range: 5}`. One number serves all axes of a position."""
    covariance: Covariance | None = None
    """In place of `noise`: the covariance of a detection, in the order of the columns."""
    detection_probability: Annotated[Probability, Field(gt=0)] | None = None
    """The chance that a scan detects an object in view. The model's if absent."""
    clutter_rate: NonNegative | None = None
    """Expected false detections a scan. The model's if absent."""
    field_of_view: dict[str, Interval] | None = None
    """Bounds of some columns, as in `{range: [0, 2000]}`. Beyond them, no object is seen or missed."""
    clutter_region: dict[str, Interval] | None = None
    """Clutter is uniform in these bounds. By default the field of view, a full turn, or `region`."""
    period: Positive | None = None
    """The time between its scans. If absent, one of several sensors scans only where it has rows."""
    first_scan: Number = 0
    """With `period`: the time of any one of its scans."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.noise is not None and self.covariance is not None:
            raise ValueError("give either noise or covariance, but not both")
        if self.kind == "range_bearing" and self.bearing is None:
            raise ValueError("bearing is needed: clockwise_from_y (a compass's) or anticlockwise_from_x")
        if self.kind != "range_bearing" and (self.bearing or self.position):
            raise ValueError("position and bearing are keys of a sensor whose kind is range_bearing")
        if self.arguments and (self.kind in SENSOR_KINDS or not isinstance(self.kind, str)):
            raise ValueError("arguments are for a kind of the form FILE.py:Class")
        return self

    @property
    def uses_model_noise(self) -> bool:
        return self.kind == "position" and self.noise is None and self.covariance is None


def check_names(sensors: tuple[Sensor, ...]) -> tuple[Sensor, ...]:
    names = [sensor.name for sensor in sensors]
    if len(sensors) > 1 and not all(names):
        raise ValueError("each of several sensors needs a name")
    if repeated := {name for name in names if names.count(name) > 1}:
        raise ValueError(f"two sensors are named {min(repeated)!r}")
    return sensors


Sensors = Annotated[
    tuple[Sensor, ...], Field(min_length=1, max_length=MAX_SENSORS), AfterValidator(check_names)
]
