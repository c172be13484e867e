"""What the tracker is told about the objects and the sensor."""

import math
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PlainSerializer, StrictBool, model_validator

from glmbx.config.base import (
    Covariance,
    NonNegative,
    Number,
    Positive,
    Probability,
    PublicSettings,
    Region,
    Settings,
)
from glmbx.config.births import BirthSite, BirthTerm
from glmbx.config.classes import as_name, built_in_or_class
from glmbx.config.model_parts import (
    MAX_FEATURES,
    ClutterPatch,
    DetectionMode,
    Divisions,
    FeatureModel,
    Features,
    ScoreOdds,
)
from glmbx.config.parameters import LENGTH_KEYS, PARAMETERS, power_of_time
from glmbx.config.sensors import SENSOR_KINDS, Sensors
from glmbx.core.attributes import FEATURE, SCORE, UNCERTAINTY, is_attribute
from glmbx.core.clock import Clock

MAX_MOTION_MODES = 4
PER_AXIS_KEYS = ("process_noise", "measurement_noise", "birth_speed")
PER_AXIS_MOTIONS = ("constant_velocity", "white_acceleration", "random_walk")
MOTIONS = (*PER_AXIS_MOTIONS, "coordinated_turn")
# With any of these, the axes may be coupled, or a detection may be no plain position.
COUPLING_KEYS = ("process_covariance", "measurement_covariance", "sensors", "birth_sites", "birth_mixture")

Motion = Annotated[
    Any, AfterValidator(built_in_or_class(MOTIONS, "move")), PlainSerializer(as_name, when_used="json")
]


class MotionMode(Settings):
    """One level of a mixture of process noises."""

    scale: Annotated[NonNegative, Field(le=1e6)]
    """Multiplies `process_noise`."""
    share: Annotated[Probability, Field(gt=0)]
    """The fraction of all steps that are taken at this level."""


class Model(PublicSettings):
    """The `model` section. Units are those of the table's coordinates and times. None means "fit it"."""

    motion: Motion = None
    """constant_velocity, white_acceleration, random_walk, coordinated_turn, or your own `FILE.py:Class`."""
    process_noise: NonNegative | tuple[NonNegative, ...] | None = None
    """Sd of acceleration, constant for `time_step`; of a walk, sd in a unit of time. One, or one an axis."""
    measurement_noise: Positive | tuple[Positive, ...] | None = None
    """Sd of a detection about its object. One, or one an axis."""
    detection_probability: Annotated[Probability, Field(gt=0)] | None = None
    """The chance that an object is detected in a frame."""
    survival_probability: Probability | None = None
    """The chance that an object lasts one more unit of time."""
    clutter_rate: NonNegative | None = None
    """Expected false detections a frame, in the region."""
    birth_rate: NonNegative | None = None
    """Expected new objects in a unit of time, in the region."""
    birth_speed: NonNegative | tuple[NonNegative, ...] | None = None
    """Sd of a new object's velocity. One, or one an axis. A random walk does not use it."""
    region: Region | None = None
    """The lower and upper bound of each axis."""
    motion_modes: (
        Annotated[tuple[MotionMode, ...], Field(min_length=1, max_length=MAX_MOTION_MODES)] | None
    ) = None
    """Levels of process noise, for heavy tails or a mix of still and moving objects. One level if absent."""
    mode_persistence: Probability | None = None
    """The chance that an object keeps its level for a unit of time, rather than draw one. 0 if absent."""
    velocity_persistence: Annotated[Probability, Field(gt=0)] | None = None
    """With constant_velocity: the share of it that an object keeps for a unit of time. 1 if absent."""
    wander: NonNegative | tuple[NonNegative, ...] | None = None
    """Sd, in a unit of time, of a random walk on top of a velocity. The levels scale it too."""
    local_drift: StrictBool | None = None
    """Neighbours may be carried along together, as in a tissue. Each frame's displacement field is sought."""
    outlier_share: Annotated[Probability, Field(lt=1)] | None = None
    """The share of an object's detections that have `outlier_noise` in place of `measurement_noise`."""
    outlier_noise: Positive | tuple[Positive, ...] | None = None
    """Their sd. One, or one an axis. For a sensor of anything but positions, it adds to the noise."""
    time_noise: NonNegative | None = None
    """Sd of a detection's time. This times the object's speed is an error beside `measurement_noise`."""
    uncertainty_scale: NonNegative | None = None
    """This times a detection's `uncertainty` is an error beside `measurement_noise`. 0 ignores the column."""
    detection_modes: (
        Annotated[tuple[DetectionMode, ...], Field(min_length=1, max_length=MAX_MOTION_MODES)] | None
    ) = None
    """Levels of detection probability, for objects that hide or report at their own rate. One if absent."""
    detection_persistence: Probability | None = None
    """The chance that an object keeps that level for a unit of time, rather than draw one. 0 if absent."""
    longest_gap: NonNegative | None = None
    """A track ends once it has been missed for longer than this. No limit if absent."""
    clutter_patches: Annotated[tuple[ClutterPatch, ...], Field(max_length=100)] | None = None
    """Places where false detections gather. Uniform if absent."""
    clutter_variation: Annotated[NonNegative, Field(le=1000)] | None = None
    """Sd of a frame's own clutter rate over `clutter_rate`, for clutter in bursts. 0 if absent."""
    score_odds: ScoreOdds | None = None
    """Pairs of a score and how much likelier it is for an object than for clutter. [] ignores scores."""
    score_feature: FeatureModel | None = None
    """For an object that keeps its score from frame to frame: how that varies, in the keys of a feature."""
    recurring_clutter: Annotated[Probability, Field(lt=1)] | None = None
    """The share of tracks that follow a false detection which recurs. Their scores give them away."""
    features: Features | None = None
    """By the name of its column, how a feature varies; or null, to ignore it."""
    divisions: Divisions | None = None
    """How objects divide in two. If absent they do not, unless the option `divisions` has this fitted."""
    periodic: tuple[StrictBool, ...] | None = None
    """For each axis, whether the two sides of `region` are one place."""
    origin: tuple[Annotated[Number, Field(ge=-90, le=90)], Number] | None = None
    """For a table in degrees: the latitude and longitude from which x runs east and y north, in metres."""
    time_step: Positive | None = None
    """The usual time from one frame to the next. If absent, that of the detections."""
    probability_interval: Positive | None = None
    """The time to which `survival_probability` and the persistences refer. 1 if absent."""
    motion_arguments: dict[str, Any] | None = None
    """The keyword arguments of a motion class of your own."""
    turn_noise: NonNegative | None = None
    """For a coordinated turn: sd of angular acceleration in radians, constant for `time_step`."""
    birth_spread: dict[str, NonNegative] | None = None
    """Sd of a new object's state beyond position and velocity, as in `{turn_rate: 0.1}`."""
    process_covariance: Covariance | None = None
    """In place of `process_noise`: a matrix over the axes, with its squares on the diagonal."""
    measurement_covariance: Covariance | None = None
    """In place of `measurement_noise`: the covariance of a detection about its object."""
    sensors: Sensors | None = None
    """What makes the detections. If absent, one sensor of positions that sees everywhere."""
    birth_sites: Annotated[tuple[BirthSite, ...], Field(min_length=1)] | None = None
    """Places that each give at most one new object a frame, beside those of `birth_rate`."""
    birth_mixture: Annotated[tuple[BirthTerm, ...], Field(min_length=1)] | None = None
    """Poisson births from a mixture of Gaussians, beside those of `birth_rate`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        allowed = (len(self.region),) if self.region else (1, 2, 3)
        for key in LENGTH_KEYS:
            value = getattr(self, key)
            if isinstance(value, tuple) and len(value) not in allowed:
                raise ValueError(f"{key} has {len(value)} values: give one number, or one for each axis")
        for key in ("motion_modes", "detection_modes"):
            if (modes := getattr(self, key)) and not math.isclose(
                sum(m.share for m in modes), 1, abs_tol=0.01
            ):
                raise ValueError(f"the shares of {key} should sum to 1")
        for noise in ("process", "measurement"):
            matrix = getattr(self, f"{noise}_covariance")
            if matrix and getattr(self, f"{noise}_noise") is not None:
                raise ValueError(f"give either {noise}_noise or {noise}_covariance, but not both")
            if matrix and len(matrix) not in allowed:
                raise ValueError(f"{noise}_covariance has {len(matrix)} rows: give one for each axis")
        if any(self.periodic or ()) and not self.measures_positions:
            raise ValueError("periodic needs sensors of positions: no other kind sees across the seam")
        if self.velocity_persistence and self.motion not in (None, "constant_velocity"):
            raise ValueError("velocity_persistence is a key of the motion constant_velocity")
        if self.motion == "random_walk" and any("range_rate" in s.radar_columns for s in self.sensors or ()):
            raise ValueError("range_rate needs a motion that has a velocity, which random_walk has not")
        if self.turn_noise is not None and self.motion != "coordinated_turn":
            raise ValueError("turn_noise is a key of the motion coordinated_turn")
        if self.motion_arguments and not (self.has_own_motion and isinstance(self.motion, str)):
            raise ValueError("motion_arguments are for a motion of the form FILE.py:Class")
        if self.has_own_motion and (self.process_noise is not None or self.process_covariance):
            raise ValueError("a motion class of your own gives its process noise, so leave that key out")
        if self.has_own_motion and self.wander:
            raise ValueError("wander cannot go with a motion class of your own: add it to the class's noise")
        return self

    @model_validator(mode="after")
    def _consistent_attributes(self) -> Self:
        allowed = (len(self.region),) if self.region else (1, 2, 3)
        if self.periodic and (not self.region or len(self.periodic) != len(self.region)):
            raise ValueError(
                "periodic needs region, which gives the periods, and true or false for each axis"
            )
        if self.divisions and any(self.periodic or ()):
            raise ValueError("divisions cannot go with periodic axes")
        if self.score_feature and (lacking := self.score_feature.missing_keys()):
            raise ValueError(f"give score_feature.{lacking[0]}, or leave out score_feature and score_odds")
        if self.score_feature and sum(map(bool, (self.features or {}).values())) == MAX_FEATURES:
            raise ValueError(f"score_feature cannot go with {MAX_FEATURES} features")
        if self.divisions and self.recurring_clutter:
            raise ValueError("divisions cannot go with recurring_clutter")
        for key, value in self.divisions or ():
            if isinstance(value, tuple) and len(value) not in allowed:
                raise ValueError(f"divisions.{key} has {len(value)} values: give one, or one for each axis")
        for patch in self.clutter_patches or ():
            sds = len(patch.sd) if isinstance(patch.sd, tuple) else len(patch.centre)
            if len(patch.centre) not in allowed or sds != len(patch.centre):
                raise ValueError("each of clutter_patches needs one value an axis for its centre and any sds")
        if sum(patch.share for patch in self.clutter_patches or ()) > 1.01:
            raise ValueError("the shares of clutter_patches should sum to at most 1")
        return self

    @property
    def has_own_motion(self) -> bool:
        return self.motion not in (None, *MOTIONS)

    @property
    def has_own_class(self) -> bool:
        return self.has_own_motion or any(sensor.kind not in SENSOR_KINDS for sensor in self.sensors or ())

    @property
    def measures_positions(self) -> bool:
        return all(sensor.kind == "position" for sensor in self.sensors or ())

    @property
    def rotates(self) -> bool:
        return any(sensor.rotating for sensor in self.sensors or ())

    @property
    def is_separable(self) -> bool:
        """Whether the axes are independent, with no turn, class, covariance, sensors or birth places."""
        return self.motion in (None, *PER_AXIS_MOTIONS) and not any(getattr(self, k) for k in COUPLING_KEYS)

    @property
    def has_birth_places(self) -> bool:
        return bool(self.birth_sites or self.birth_mixture)

    @property
    def has_uniform_births(self) -> bool:
        """Whether a detection anywhere may start an object."""
        return bool(self.birth_rate) or not self.has_birth_places

    @property
    def starts_anywhere(self) -> bool:
        """Whether an object may start from one detection alone, as a daughter does too."""
        return self.has_uniform_births or bool(self.divisions)

    def axis_count(self) -> int | None:
        """How many axes the keys show, if any does."""
        values = (getattr(self, key) for key in ("region", *LENGTH_KEYS, *COUPLING_KEYS[:2]))
        counts = [len(value) for value in values if isinstance(value, tuple)]
        for sensor in self.sensors or ():
            counts += [3] * ("elevation" in sensor.radar_columns)
            counts += [len(sensor.covariance)] if sensor.kind == "position" and sensor.covariance else []
            counts += [3] * (isinstance(sensor.noise, dict) and "z" in sensor.noise)
        counts += [2 for sensor in self.sensors or () if sensor.kind == "range_bearing"]
        return counts[0] if counts else None

    def detection_probabilities(self) -> list[float]:
        """That of each sensor."""
        own = [sensor.detection_probability for sensor in self.sensors or ()] or [None]
        return [probability or self.detection_probability or 0 for probability in own]

    def missing_keys(self) -> list[str]:
        """The keys that must be given or fitted before tracking."""
        sensors = self.sensors or ()
        turns = self.motion == "coordinated_turn"

        def falls_to_model(key: str) -> bool:
            return not sensors or any(getattr(sensor, key) is None for sensor in sensors)

        uses_noise = not sensors or any(sensor.uses_model_noise for sensor in sensors)
        needed = {
            "motion": True,
            "process_noise": not (self.process_covariance or self.has_own_motion),
            "measurement_noise": uses_noise and not self.measurement_covariance,
            "detection_probability": falls_to_model("detection_probability"),
            "survival_probability": True,
            "clutter_rate": falls_to_model("clutter_rate"),
            "birth_rate": self.has_uniform_births,
            "birth_speed": self.starts_anywhere and self.motion != "random_walk" and not self.has_own_motion,
            "region": True,
            "outlier_share": self.outlier_noise is not None,
            "outlier_noise": bool(self.outlier_share),
            "turn_noise": turns,
            "birth_spread": turns and self.starts_anywhere,
        }
        missing = [key for key, is_needed in needed.items() if is_needed and getattr(self, key) is None]
        missing += [f"divisions.{key}" for key, value in self.divisions or () if value is None]
        for name, feature in (self.features or {}).items():
            missing += [f"features.{name}.{key}" for key in (feature.missing_keys() if feature else ())]
        return missing

    def undescribed(self, attributes: Iterable[str]) -> list[str]:
        """Those of a table's `attributes` for which the model has no key yet, or not all."""
        features = (self.features or {}).items()
        described = {FEATURE + name for name, feature in features if not (feature and feature.missing_keys())}
        described |= {SCORE} if self.score_odds is not None else set()
        described |= {UNCERTAINTY} if self.uncertainty_scale is not None else set()
        return [key for key in filter(is_attribute, attributes) if key not in described]

    def needs_fit(self, attributes: Iterable[str]) -> bool:
        return bool(self.missing_keys() or self.undescribed(attributes))

    def on(self, clock: Clock) -> "Model":
        """With the clock's usual step, unless the model has one. Numbered frames need none."""
        needed = self.time_step is None and clock.step != 1
        return self.model_copy(update={"time_step": clock.step}) if needed else self

    def lasts(self, probability: float | None, duration: float) -> float:
        """One of `LASTING_KEYS`, over another length of time."""
        return float((probability or 0) ** (duration / (self.probability_interval or 1)))

    def in_unit_of_time(self, unit: float) -> "Model":
        """The model for times that are divided by `unit`. `process_noise` needs a known `motion`.

        A user's classes, the sensors' schedules and the places of birth keep their own unit.
        """
        powers = {key: power for key in PARAMETERS if (power := power_of_time(key, self.motion))}
        powers["process_covariance"] = 2 * powers["process_noise"]
        changes = _in_unit(self, powers, unit)
        if self.birth_spread and self.motion == "coordinated_turn":
            changes["birth_spread"] = {name: unit * sd for name, sd in self.birth_spread.items()}
        if self.divisions:
            timed = _in_unit(self.divisions, {"rate": 1, "maturity": -1}, unit)
            changes["divisions"] = self.divisions.model_copy(update=timed)
        changes |= {key: (getattr(self, key) or 1) / unit for key in ("time_step", "probability_interval")}
        if self.features:
            changes["features"] = {name: _drifting(own, unit) for name, own in self.features.items()}
        changes["score_feature"] = _drifting(self.score_feature, unit)
        return self.model_copy(update=changes)


def _drifting(feature: FeatureModel | None, unit: float) -> FeatureModel | None:
    return feature and feature.model_copy(update={"drift": feature.drift * unit**0.5})


def _in_unit(settings: Settings, powers: Mapping[str, float], unit: float) -> dict[str, Any]:
    given = {key: value for key in powers if (value := getattr(settings, key)) is not None}
    return {key: _scaled(value, unit ** powers[key]) for key, value in given.items()}


def _scaled(value: Any, factor: float) -> Any:
    return tuple(_scaled(each, factor) for each in value) if isinstance(value, tuple) else value * factor
