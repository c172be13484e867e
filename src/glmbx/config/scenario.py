"""What to simulate. The defaults are the paper's million-object scenario."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from glmbx.config.base import Count, NonNegative, Number, Positive, Probability, Region, Settings, Whole
from glmbx.config.model import Model
from glmbx.frame import Floats

MAX_FRAMES = 10**7
MAX_OBJECTS = 2 * 10**9  # track ids are int32
MAX_CLUTTER_RATE = 10**8


class BirthPhase(Settings):
    """A run of frames with one birth rate. The rates of overlapping phases add up."""

    first: Count
    """The first frame of the phase."""
    last: Count
    """Its last frame."""
    rate: NonNegative
    """The Poisson mean of new objects a frame, in the whole region."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.last < self.first:
            raise ValueError("last should not be before first")
        return self


class Scenario(Settings):
    """The `scenario` section. Units are metres and frames of one second."""

    frames: Annotated[Count, Field(le=MAX_FRAMES)] = 1000
    """The frames are numbered from 1 to this."""
    region: Region = ((0, 16000), (0, 9000))
    """The lower and upper bound of each of two or three axes. An object that leaves ends."""
    crop: Region | None = None
    """Observe only this window of the region. Objects enter and leave at its edges."""
    motion: Literal["constant_velocity", "random_walk"] = "constant_velocity"
    """How objects move between frames."""
    process_noise: NonNegative | tuple[NonNegative, ...] = 0.1
    """Sd of acceleration, constant within a step; for a random walk, sd of a step. One, or one an axis."""
    measurement_noise: Positive | tuple[Positive, ...] = 0.15
    """Sd of a detection about its object. One, or one an axis."""
    detection_probability: Annotated[Probability, Field(gt=0)] = 0.9
    """The chance that an object is detected in a frame."""
    clutter_rate: NonNegative = 250_000
    """The Poisson mean of false detections a frame, uniform over the whole region."""
    initial_objects: Annotated[Whole, Field(ge=0)] = 0
    """Objects born in frame 1, besides those of `births`."""
    births: tuple[BirthPhase, ...] = (
        BirthPhase(first=1, last=100, rate=3800),
        BirthPhase(first=101, last=200, rate=1770),
        BirthPhase(first=201, last=300, rate=3800),
        BirthPhase(first=301, last=400, rate=1770),
        BirthPhase(first=601, last=800, rate=1770),
    )
    """When objects are born, and how many."""
    birth_layout: Literal["clusters", "uniform"] = "clusters"
    """Objects are born in equally weighted Gaussian clusters, or uniformly over the region."""
    clusters: Annotated[Count, Field(le=10**6)] = 2000
    """The number of clusters."""
    cluster_region: Region = ((1000, 15000), (1000, 8000))
    """The clusters' means are uniform over this."""
    cluster_scale: Positive = 1000
    """The clusters' covariances are inverse-Wishart, with this times the identity as the scale matrix."""
    cluster_degrees_of_freedom: Annotated[Number, Field(ge=3)] = 4
    """The degrees of freedom of that distribution."""
    speed: tuple[NonNegative, NonNegative] = (1, 8)
    """A new object's speed is uniform in this range, on a uniform course. A random walk does not use it."""
    lifetime: tuple[Count, Count] | None = (400, 700)
    """The number of frames that an object lasts is uniform in this range. With null, none dies."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("process_noise", "measurement_noise"):
            value = getattr(self, key)
            if isinstance(value, tuple) and len(value) != len(self.region):
                raise ValueError(f"{key} has {len(value)} values: give one number, or one for each axis")
        for key in ("speed", "lifetime"):
            value = getattr(self, key)
            if value and value[0] > value[1]:
                raise ValueError(f"{key} should be [lowest, highest]")
        if self.crop and not _inside(self.crop, self.region):
            raise ValueError("crop should have the axes of region and lie inside it")
        if self.birth_layout == "clusters" and not _inside(self.cluster_region, self.region):
            raise ValueError("cluster_region should lie inside region: give it, or set birth_layout: uniform")
        if self.initial_objects + self.birth_rates().sum() > MAX_OBJECTS:
            raise ValueError(
                f"births and initial_objects give more than the limit of {MAX_OBJECTS:,} objects"
            )
        if self.expected_clutter() > MAX_CLUTTER_RATE:
            raise ValueError(f"clutter_rate is above the limit of {MAX_CLUTTER_RATE:,} a frame")
        return self

    @property
    def observed_region(self) -> Region:
        """The crop, or else the region."""
        return self.crop or self.region

    def birth_rates(self) -> Floats:
        """The expected births of each frame in the whole region, without the initial objects."""
        rates = np.zeros(self.frames)
        for phase in self.births:
            rates[phase.first - 1 : phase.last] += phase.rate
        return rates

    def expected_clutter(self) -> float:
        """False detections a frame in the observed region."""
        return self.clutter_rate * self._observed_share()

    def expected_objects(self) -> Floats:
        """Roughly how many objects each frame shows. It errs high, since it lets leavers come back."""
        presence = self._presence_by_age()
        objects = self.initial_objects * presence
        total = np.concatenate([[0], presence.cumsum()])
        frames = np.arange(1, self.frames + 1)
        for phase in self.births:
            oldest, youngest = frames - phase.first, frames - phase.last
            objects += phase.rate * (total[(oldest + 1).clip(0)] - total[youngest.clip(0)])
        return objects

    def nominal_model(self) -> Model:
        """What a tracker is told: the true noises and sensor, and round figures for births and deaths."""
        births = [(phase.last - phase.first + 1) * phase.rate for phase in self.births]
        typical_rate = np.average([p.rate for p in self.births], weights=births) if any(births) else 0
        # Initial objects that the first frames miss must be able to start later.
        birth_rate = max(float(typical_rate), self.initial_objects / self.frames)
        return Model(
            motion=self.motion,
            process_noise=self.process_noise,
            measurement_noise=self.measurement_noise,
            detection_probability=self.detection_probability,
            survival_probability=1 - _one_digit(1 / self.lifetime[1]) if self.lifetime else 0.999,
            clutter_rate=self.expected_clutter(),
            birth_rate=_one_digit(birth_rate) * self._observed_share(),
            birth_speed=self.speed[1] / 2 if self.motion == "constant_velocity" else None,
            region=self.observed_region,
        )

    def spread(self, steps: Floats) -> Floats:
        """The sd of what process noise adds to each axis over `steps` frames: shape (steps, axes)."""
        variance = steps if self.motion == "random_walk" else steps**3 / 3 - steps / 12
        return np.sqrt(variance)[:, None] * np.broadcast_to(self.process_noise, len(self.region))

    def _observed_share(self) -> float:
        sides = zip(self.observed_region, self.region, strict=True)
        return math.prod((seen[1] - seen[0]) / (whole[1] - whole[0]) for seen, whole in sides)

    def _presence_by_age(self) -> Floats:
        """The chance of being alive and observed, from a fixed sample of displacements at some ages."""
        random = np.random.default_rng(0)
        course, noise = random.standard_normal((2, 2000, len(self.region)))
        speed = random.uniform(*self.speed, (len(course), 1)) * (self.motion == "constant_velocity")
        velocity = speed * course / np.linalg.norm(course, axis=1, keepdims=True)
        ages = np.unique(np.geomspace(1, self.frames, 40).round()) - 1
        moved = ages[:, None, None] * velocity + self.spread(ages)[:, None] * noise
        low, high = np.transpose(self.cluster_region if self.birth_layout == "clusters" else self.region)
        seen_low, seen_high = np.transpose(self.observed_region)
        overlap = (np.minimum(high + moved, seen_high) - np.maximum(low + moved, seen_low)).clip(0)
        every_age = np.arange(self.frames)
        presence = np.interp(every_age, ages, (overlap / (high - low)).prod(axis=2).mean(axis=1))
        if self.lifetime:
            presence *= np.interp(every_age, (self.lifetime[0] - 1, self.lifetime[1]), (1, 0))
        return presence


def _inside(inner: Region, outer: Region) -> bool:
    return len(inner) == len(outer) and all(
        whole[0] <= part[0] and part[1] <= whole[1] for part, whole in zip(inner, outer, strict=True)
    )


def _one_digit(value: float) -> float:
    return float(f"{value:.0e}")
