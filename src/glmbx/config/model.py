"""What the tracker is told about the objects and the sensor."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from glmbx.config.base import NonNegative, Positive, Probability, Region, Settings

MAX_MOTION_MODES = 4
PER_AXIS_KEYS = ("process_noise", "measurement_noise", "birth_speed")


class MotionMode(Settings):
    """One level of a mixture of process noises."""

    scale: Annotated[NonNegative, Field(le=1e6)]
    """Multiplies `process_noise`."""
    share: Annotated[Probability, Field(gt=0)]
    """The fraction of all steps that are taken at this level."""


class Model(Settings):
    """The `model` section. Units are the coordinates' own, and one frame. None means "fit it"."""

    motion: Literal["constant_velocity", "random_walk"] | None = None
    """How objects move between frames."""
    process_noise: NonNegative | tuple[NonNegative, ...] | None = None
    """Sd of acceleration, constant within a step; for a random walk, sd of a step. One, or one an axis."""
    measurement_noise: Positive | tuple[Positive, ...] | None = None
    """Sd of a detection about its object. One, or one an axis."""
    detection_probability: Annotated[Probability, Field(gt=0)] | None = None
    """The chance that an object is detected in a frame."""
    survival_probability: Probability | None = None
    """The chance that an object lasts one more frame."""
    clutter_rate: NonNegative | None = None
    """Expected false detections a frame, in the region."""
    birth_rate: NonNegative | None = None
    """Expected new objects a frame, in the region."""
    birth_speed: NonNegative | tuple[NonNegative, ...] | None = None
    """Sd of a new object's velocity. One, or one an axis. A random walk does not use it."""
    region: Region | None = None
    """The lower and upper bound of each axis."""
    motion_modes: (
        Annotated[tuple[MotionMode, ...], Field(min_length=1, max_length=MAX_MOTION_MODES)] | None
    ) = None
    """Levels of process noise, for heavy tails or a mix of still and moving objects. One level if absent."""
    mode_persistence: Probability | None = None
    """The chance that an object keeps its level for a step instead of drawing one afresh. 0 if absent."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        allowed = (len(self.region),) if self.region else (2, 3)
        for key in PER_AXIS_KEYS:
            value = getattr(self, key)
            if isinstance(value, tuple) and len(value) not in allowed:
                raise ValueError(f"{key} has {len(value)} values: give one number, or one for each axis")
        if self.motion_modes and not math.isclose(sum(m.share for m in self.motion_modes), 1, abs_tol=0.01):
            raise ValueError("the shares of motion_modes should sum to 1")
        return self

    def missing_keys(self) -> list[str]:
        """The keys that must be given or fitted before tracking."""
        optional = {"motion_modes", "mode_persistence"}
        if self.motion == "random_walk":
            optional.add("birth_speed")
        return [key for key, value in self if value is None and key not in optional]
