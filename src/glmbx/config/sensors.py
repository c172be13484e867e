"""What a sensor measures, how well, where and when."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, StrictBool, model_validator

from glmbx.config.base import Covariance, Interval, NonNegative, Number, Positive, Probability, Settings
from glmbx.config.classes import as_name, built_in_or_class

SENSOR_KINDS = ("position", "range_bearing")
MAX_SENSORS = 1000
MAX_KNOTS = 8
RADAR_KEYS = ("position", "bearing", "measures", "rotating", "detection_by_range", "clutter_by_range")

SensorKind = Annotated[
    Any,
    AfterValidator(built_in_or_class(SENSOR_KINDS, "measure")),
    PlainSerializer(as_name, when_used="json"),
]


def _rising(knots: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if any(near[0] >= far[0] for near, far in pairwise(knots)):
        raise ValueError("should be pairs of a range and a factor, by rising range")
    return knots


ByRange = Annotated[
    tuple[tuple[NonNegative, Positive], ...], Field(max_length=MAX_KNOTS), AfterValidator(_rising)
]


class Sensor(Settings):
    """One sensor. Its *columns* are the axes for `position`, and its `measures` for `range_bearing`."""

    name: Annotated[str, BeforeValidator(lambda name: str(name) if type(name) is int else name)] = ""
    """Its value in the detections' `sensor` column. A lone sensor needs none."""
    kind: SensorKind = "position"
    """`position`, `range_bearing`, or a class of your own as `FILE.py:Class`, which is then run."""
    arguments: dict[str, Any] | None = None
    """The keyword arguments of that class."""
    position: Annotated[tuple[Number, ...], Field(min_length=2, max_length=3)] | None = None
    """Where a range-bearing sensor stands: x, y and any height. The origin if absent."""
    bearing: Literal["clockwise_from_y", "anticlockwise_from_x"] | None = None
    """How a range-bearing sensor counts bearings: as a compass does, or as atan2(y, x). Needed for one."""
    angles: Literal["radians", "degrees"] = "radians"
    """The unit of its bearings and elevations, in the detections and in the keys here."""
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
    """With `period`: the time of any one of its scans. A rotating radar's rows show that themselves."""
    measures: tuple[Literal["bearing", "range", "elevation", "range_rate"], ...] | None = None
    """A radar's columns: `bearing`, `range`, and any of `elevation` and `range_rate`."""
    rotating: StrictBool | None = None
    """A radar's beam turns once a `period`, towards rising bearings, and each row has its own time."""
    bias: dict[str, Number] | None = None
    """What the sensor adds to each column, as in `{range: 80}`. A fit seeks it if it is absent."""
    detection_by_range: ByRange | None = None
    """Pairs of a range and a factor of at most 1 on a radar's detection probability. Linear between them."""
    clutter_by_range: ByRange | None = None
    """Pairs of a range and the relative density of a radar's clutter there. Exponential between them."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.noise is not None and self.covariance is not None:
            raise ValueError("give either noise or covariance, but not both")
        if self.kind == "range_bearing" and self.bearing is None:
            raise ValueError("bearing is needed: clockwise_from_y (a compass's) or anticlockwise_from_x")
        if self.kind != "range_bearing" and (keys := [key for key in RADAR_KEYS if getattr(self, key)]):
            verb = "are keys" if keys[1:] else "is a key"
            raise ValueError(f"{' and '.join(keys)} {verb} of a sensor whose kind is range_bearing")
        columns = self.radar_columns
        if not {"bearing", "range"} <= set(columns) or len(set(columns)) < len(columns):
            raise ValueError("measures should have bearing and range, and no name twice")
        if self.rotating and not self.period:
            raise ValueError("rotating needs period: the time of one turn")
        if any(factor > 1 for _, factor in self.detection_by_range or ()):
            raise ValueError("the factors of detection_by_range should be at most 1")
        if self.arguments and (self.kind in SENSOR_KINDS or not isinstance(self.kind, str)):
            raise ValueError("arguments are for a kind of the form FILE.py:Class")
        return self

    @property
    def radar_columns(self) -> tuple[str, ...]:
        return ("bearing", "range") if self.measures is None else self.measures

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
