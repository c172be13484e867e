"""What to simulate. The defaults are the paper's million-object scenario."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from glmbx.config.base import (
    Count,
    Covariance,
    NonNegative,
    Number,
    Positive,
    Probability,
    Region,
    Settings,
    Whole,
)
from glmbx.config.births import BirthSite, BirthTerm
from glmbx.config.cell_cycle import Dividing
from glmbx.config.listed import ListedObject
from glmbx.config.model import COUPLING_KEYS, MOTIONS, Model, Motion
from glmbx.config.sensors import Sensors
from glmbx.core.frame import Floats
from glmbx.errors import InputError

MAX_FRAMES = 10**7
MAX_OBJECTS = 2 * 10**9  # track ids are int32
MAX_COLONY = 10**8
MAX_CLUTTER_RATE = 10**8
MAX_SCANS_A_FRAME = 1000
# The tracker is told these as they are.
SHARED_KEYS = (
    "motion",
    "motion_arguments",
    "process_noise",
    "turn_noise",
    "measurement_noise",
    "detection_probability",
    *COUPLING_KEYS,
)
# A key's default gives way to any of these others: (what it becomes, the others).
DISPLACED = {
    "process_noise": (None, ["process_covariance"]),
    "measurement_noise": (None, ["measurement_covariance"]),
    "lifetime": (None, ["survival_probability"]),
    "births": ((), ["objects", "birth_sites", "birth_mixture"]),
    "clutter_rate": (0, ["sensors"]),
}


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
    motion: Motion = "constant_velocity"
    """How objects move between frames: any motion of `model`, a class of your own included."""
    process_noise: NonNegative | tuple[NonNegative, ...] | None = 0.1
    """Sd of acceleration, constant within a step; for a random walk, sd of a step. One, or one an axis."""
    measurement_noise: Positive | tuple[Positive, ...] | None = 0.15
    """Sd of a detection about its object. One, or one an axis."""
    detection_probability: Annotated[Probability, Field(gt=0)] = 0.9
    """The chance that an object is detected in a frame."""
    clutter_rate: NonNegative = 250_000
    """Mean false detections a frame, uniform over the region. With `sensors`: a scan, and 0 by default."""
    initial_objects: Annotated[Whole, Field(ge=0)] = 0
    """Objects born in frame 1, besides those of `births`."""
    births: tuple[BirthPhase, ...] = (
        BirthPhase(first=1, last=100, rate=3800),
        BirthPhase(first=101, last=200, rate=1770),
        BirthPhase(first=201, last=300, rate=3800),
        BirthPhase(first=301, last=400, rate=1770),
        BirthPhase(first=601, last=800, rate=1770),
    )
    """When objects are born, and how many. None by default with `objects`, birth sites or a mixture."""
    birth_layout: Literal["clusters", "uniform", "motion"] = "clusters"
    """Born in equally weighted Gaussian clusters, uniformly, or as the method `draw` of your motion says."""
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
    survival_probability: Annotated[Probability, Field(lt=1)] | None = None
    """In place of `lifetime`: the chance that an object lasts one more frame."""
    divisions: Dividing | None = None
    """Objects divide in two, and the truth has a `parent`. The tracker is told so only with `divisions`."""
    motion_arguments: dict[str, Any] | None = None
    """The keyword arguments of a motion class of your own."""
    turn_noise: NonNegative | None = None
    """For a coordinated turn: sd of angular acceleration in radians, constant within a step."""
    birth_spread: dict[str, NonNegative] | None = None
    """Sd about 0 of a new object's state beyond position and velocity, as in `{turn_rate: 0.1}`."""
    process_covariance: Covariance | None = None
    """In place of `process_noise`: a matrix over the axes, with its squares on the diagonal."""
    measurement_covariance: Covariance | None = None
    """In place of `measurement_noise`: the covariance of a detection about its object."""
    sensors: Sensors | None = None
    """As in `model`. One without a `period` scans in every frame."""
    birth_sites: Annotated[tuple[BirthSite, ...], Field(min_length=1)] | None = None
    """As in `model`: places that each give at most one new object a frame."""
    birth_mixture: Annotated[tuple[BirthTerm, ...], Field(min_length=1)] | None = None
    """As in `model`: Poisson births from a mixture of Gaussians."""
    objects: tuple[ListedObject, ...] = ()
    """Objects with given states and lives, beside those that are born at random."""
    object_noise: StrictBool = True
    """Whether process noise acts on `objects`."""
    object_seed: Annotated[Whole, Field(ge=0, lt=2**63)] | None = None
    """Draw `objects` and their noise from this seed, so that all runs have the same. `seed` if absent."""

    @model_validator(mode="before")
    @classmethod
    def _without_displaced_defaults(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        defaults = {
            key: value
            for key, (value, others) in DISPLACED.items()
            if any(keys.get(other) is not None for other in others)
        }
        if keys.get("motion", MOTIONS[0]) not in MOTIONS:
            defaults["process_noise"] = None
        return defaults | keys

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
        if self.has_clusters and not _inside(self.cluster_region, self.region):
            raise ValueError("cluster_region should lie inside region: give it, or set birth_layout: uniform")
        if self.initial_objects + self.birth_rates().sum() + self.placed_births().sum() > MAX_OBJECTS:
            raise ValueError(
                f"births and initial_objects give more than the limit of {MAX_OBJECTS:,} objects"
            )
        if self.divisions and not self.is_compiled:
            raise ValueError("divisions need a random walk or constant_velocity, and one plain sensor")
        if self.divisions and not self.expected_objects().max() < MAX_COLONY:
            raise ValueError(f"divisions give more than the limit of {MAX_COLONY:,} objects in a frame")
        if self.expected_clutter() > MAX_CLUTTER_RATE:
            raise ValueError(f"clutter_rate is above the limit of {MAX_CLUTTER_RATE:,} a frame")
        return self

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        needed = {
            "motion": True,
            "process_noise": self.motion in MOTIONS and not self.process_covariance,
            "measurement_noise": not (self.measurement_covariance or self.sensors),
            "turn_noise": self.motion == "coordinated_turn",
        }
        if missing := [key for key, is_needed in needed.items() if is_needed and getattr(self, key) is None]:
            raise ValueError(f"{missing[0]} is needed")
        if unknown := [
            s for s in self.sensors or () if s.kind != "position" and not (s.noise or s.covariance)
        ]:
            raise ValueError(
                f"the sensor {unknown[0].name!r} needs noise: an sd for each column, or covariance"
            )
        if self.lifetime and self.survival_probability is not None:
            raise ValueError("give either lifetime or survival_probability, but not both")
        if self.crop and (self.sensors or self.birth_sites or self.birth_mixture):
            raise ValueError("crop cannot go with sensors, birth_sites or birth_mixture: make region smaller")
        if self.birth_layout == "motion" and self.motion in MOTIONS:
            raise ValueError("birth_layout: motion needs a motion class of your own, with the method `draw`")
        if any((sensor.period or 1) * MAX_SCANS_A_FRAME < 1 for sensor in self.sensors or ()):
            raise ValueError(f"a sensor's period is below the limit of {1 / MAX_SCANS_A_FRAME:g} frames")
        if any((listed.at or 0) > self.frames for listed in self.objects):
            raise ValueError("the `at` of one of objects is after the last frame")
        try:
            self.nominal_model()
        except InputError as error:
            raise ValueError(str(error).removeprefix("Model: ")) from None
        return self

    @property
    def is_compiled(self) -> bool:
        """Whether the simulator's kernels, which know only the paper's kind of scene, can make it."""
        is_plain = not self.objects and not any(getattr(self, key) for key in COUPLING_KEYS)
        return is_plain and self.motion in ("constant_velocity", "random_walk")

    @property
    def has_layout_births(self) -> bool:
        """Whether any object is born by `birth_layout`."""
        return bool(self.initial_objects or self.births)

    @property
    def has_whole_times(self) -> bool:
        """Whether no sensor scans between frames."""
        return not any(s.rotating or s.first_scan % 1 or (s.period or 1) % 1 for s in self.sensors or ())

    @property
    def has_clusters(self) -> bool:
        return self.birth_layout == "clusters" and self.has_layout_births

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

    def placed_births(self) -> Floats:
        """The expected births of each frame at sites and from the mixture."""
        terms = self.birth_mixture or ()
        rates = np.full(self.frames, float(sum(term.rate for term in terms)))
        rates[0] = sum(term.rate if term.initial is None else term.initial for term in terms)
        return rates + sum(site.probability for site in self.birth_sites or ())

    def expected_clutter(self) -> float:
        """False detections a frame in the observed region."""
        if self.sensors:
            rates = [self.clutter_rate if s.clutter_rate is None else s.clutter_rate for s in self.sensors]
            return sum(rate / (sensor.period or 1) for rate, sensor in zip(rates, self.sensors, strict=True))
        return self.clutter_rate * self._observed_share()

    def expected_objects(self) -> Floats:
        """Roughly how many objects each frame shows. It errs high, since it lets leavers come back."""
        if self.divisions:
            births = self.birth_rates()
            births[0] += self.initial_objects
            return self.divisions.with_descendants(births, self._survival_by_age()) * self._observed_share()
        presence = self._presence_by_age()
        objects = self.initial_objects * presence
        total = np.concatenate([[0], presence.cumsum()])
        frames = np.arange(1, self.frames + 1)
        for phase in self.births:
            oldest, youngest = frames - phase.first, frames - phase.last
            objects += phase.rate * (total[(oldest + 1).clip(0)] - total[youngest.clip(0)])
        for listed in self.objects:
            objects[listed.first - 1 : listed.last] += 1
        if self.birth_sites or self.birth_mixture:
            placed, alive = self.placed_births(), self._survival_by_age()
            objects += (placed[0] - placed[-1]) * alive + placed[-1] * alive.cumsum()
        return objects

    def nominal_model(self) -> Model:
        """What a tracker is told: the true noises and sensor, and round figures for births and deaths."""
        births = [(phase.last - phase.first + 1) * phase.rate for phase in self.births]
        typical_rate = np.average([p.rate for p in self.births], weights=births) if any(births) else 0
        # Initial objects that the first frames miss must be able to start later.
        birth_rate = max(float(typical_rate), self.initial_objects / self.frames)
        keys = {key: getattr(self, key) for key in SHARED_KEYS}
        if self.sensors:
            keys["sensors"] = [s.model_copy(update={"period": s.period or 1.0}) for s in self.sensors]
        if self.has_layout_births or self.is_compiled:
            keys["birth_rate"] = _one_digit(birth_rate) * self._observed_share()
            if self.birth_layout != "motion":
                keys["birth_speed"] = None if self.motion == "random_walk" else self.speed[1] / 2
                keys["birth_spread"] = self.birth_spread
        survival = 1 - _one_digit(1 / self.lifetime[1]) if self.lifetime else 0.999
        return Model(
            **keys,
            survival_probability=survival if self.survival_probability is None else self.survival_probability,
            clutter_rate=self.clutter_rate * self._observed_share(),
            region=self.observed_region,
            divisions=self.divisions.nominal() if self.divisions else None,
            time_step=None if self.has_whole_times else 1,
        )

    def spread(self, steps: Floats) -> Floats:
        """The sd of what process noise adds to each axis over `steps` frames: shape (steps, axes)."""
        variance = steps if self.motion == "random_walk" else steps**3 / 3 - steps / 12
        return np.sqrt(variance)[:, None] * np.broadcast_to(self.process_noise or 0, len(self.region))

    def _observed_share(self) -> float:
        sides = zip(self.observed_region, self.region, strict=True)
        return math.prod((seen[1] - seen[0]) / (whole[1] - whole[0]) for seen, whole in sides)

    def _presence_by_age(self) -> Floats:
        """The chance of being alive and observed, from a fixed sample of displacements at some ages."""
        if not self.is_compiled:
            return self._survival_by_age() * self._observed_share()
        random = np.random.default_rng(0)
        course, noise = random.standard_normal((2, 2000, len(self.region)))
        speed = random.uniform(*self.speed, (len(course), 1)) * (self.motion == "constant_velocity")
        velocity = speed * course / np.linalg.norm(course, axis=1, keepdims=True)
        ages = np.unique(np.geomspace(1, self.frames, 40).round()) - 1
        moved = ages[:, None, None] * velocity + self.spread(ages)[:, None] * noise
        low, high = np.transpose(self.cluster_region if self.has_clusters else self.region)
        seen_low, seen_high = np.transpose(self.observed_region)
        overlap = (np.minimum(high + moved, seen_high) - np.maximum(low + moved, seen_low)).clip(0)
        observed = (overlap / (high - low)).prod(axis=2).mean(axis=1)
        return np.interp(np.arange(self.frames), ages, observed) * self._survival_by_age()

    def _survival_by_age(self) -> Floats:
        ages = np.arange(self.frames, dtype=float)
        if self.lifetime:
            return np.interp(ages, (self.lifetime[0] - 1, self.lifetime[1]), (1, 0))
        return (1 if self.survival_probability is None else self.survival_probability) ** ages


def _inside(inner: Region, outer: Region) -> bool:
    return len(inner) == len(outer) and all(
        whole[0] <= part[0] and part[1] <= whole[1] for part, whole in zip(inner, outer, strict=True)
    )


def _one_digit(value: float) -> float:
    return float(f"{value:.0e}")
