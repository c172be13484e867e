"""An experiment file: the one schema behind the workflow, `glmbx track --config` and Python."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from glmbx.config.base import Count, Positive, Settings, Whole, keys_of
from glmbx.config.comparison import Caps, Entry
from glmbx.config.evaluation import Evaluation
from glmbx.config.filter import Filter
from glmbx.config.model import Model
from glmbx.config.model_parts import MAX_FEATURES
from glmbx.config.reading import Reading, whole_as_text
from glmbx.config.scenario import Scenario
from glmbx.config.sensors import SENSOR_KINDS
from glmbx.config.validation import validated
from glmbx.errors import InputError

MAX_TILES = 512  # a merge job keeps a file of each open
MAX_SWEEP_RUNS = 1000
RUN_AXES = ("sweep", "datasets", "trackers")

TrackColumn = Literal["velocity", "existence", "detection", "link_probability"]
Name = Annotated[str, BeforeValidator(whole_as_text), Field(min_length=1)]


def _listed(names: object) -> object:
    return [names] if isinstance(names, str | int) else names


class Tiling(Settings):
    """The `tiling` section: how the workflow divides a run into jobs."""

    tiles: Annotated[tuple[Count, ...], Field(min_length=1, max_length=3)] | None = None
    """Equal tiles along each axis of `model.region`; one along those left out. If absent, by the size."""
    block_frames: Count = 100
    """Frames in a job, and so between checkpoints. The result does not depend on it."""
    halo: Positive | None = None
    """How far a tile sees beyond its core. By default about ten frames' travel, from the model."""

    @model_validator(mode="after")
    def _within_limit(self) -> Self:
        if self.tiles and math.prod(self.tiles) > MAX_TILES:
            raise ValueError(f"{math.prod(self.tiles):,} tiles are above the limit of {MAX_TILES:,}")
        return self


class Storage(Settings):
    """The `storage` section: what the workflow keeps of each track state."""

    columns: tuple[TrackColumn, ...] = ("velocity", "existence", "detection", "link_probability")
    """The columns stored besides frame, track and position."""
    compact: StrictBool = False
    """Store float32 offsets from the middle of the region instead of float64: 1 mm at 16 km."""


class Figures(Settings):
    """The `figures` section."""

    density_frames: Annotated[tuple[Whole, ...], Field(min_length=1, max_length=12)] | None = None
    """The frames of the density maps. By default, or if the run has none of them, six spread over it."""
    density_cell: Positive | None = None
    """The side of a cell of those maps. By default it follows the region and the number of objects."""
    style: Path | None = None
    """A matplotlib style file."""
    unit: str | None = None
    """The coordinates' unit, for labels. By default `m` for a scenario, and else none."""


class Experiment(Reading):
    """A whole file of settings. Everything is optional, so `model` alone is a valid file."""

    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    """Keys every random stream, of the scenario and of the Gibbs sampler."""
    scenario: Scenario | None = None
    """Simulate the detections and their truth."""
    detections: Path | None = None
    """Read the detections from this table, instead of simulating a `scenario`."""
    truth: Path | None = None
    """True tracks to score `detections` against."""
    model: Model = Model()
    """What the tracker is told. Keys left out follow the scenario, or are fitted to the detections."""
    filter: Filter = Filter()
    """How closely the filter follows the exact recursion."""
    smooth: StrictBool = False
    """Also give fixed-lag smoothed trajectories."""
    covariance: StrictBool = False
    """Also give each estimate's covariance, in the columns `cov_x_x`, `cov_x_y` and so on."""
    features: Annotated[tuple[Name, ...], BeforeValidator(_listed), Field(max_length=MAX_FEATURES)] = ()
    """Columns of numbers that an object keeps or changes slowly, such as its size. Also `feature`."""
    group: Name | None = None
    """Track the rows of each value of this column apart."""
    keep_unlinked: StrictBool = False
    """Write each detection that no track took as a track of one row."""
    measured: StrictBool = False
    """Write only the rows that have a detection, each with that detection's own coordinates."""
    divisions: StrictBool = False
    """Objects may divide in two. What `model.divisions` leaves out is fitted, and tracks get a `parent`."""
    objects: Count | None = None
    """The same so many objects are there throughout, in each group: at most so many tracks. Sets `smooth`."""
    known: Name | None = None
    """A column of known identities. Rows of one value are one track, which has no other. Sets `smooth`."""
    initial: Path | None = None
    """A table of the objects that are there at the start: `track`, the state, and any `cov_*` and `frame`."""
    tiling: Tiling = Tiling()
    """How the workflow divides the run into jobs."""
    storage: Storage = Storage()
    """What the workflow keeps of each track state."""
    evaluation: Evaluation | None = None
    """How tracks are scored. The workflow needs it wherever there is truth."""
    figures: Figures = Figures()
    """What the workflow's figures show."""
    sweep: dict[str, Annotated[tuple[Any, ...], Field(min_length=1)]] = Field(default_factory=dict)
    """Run every combination of these values, as in `{scenario.clutter_rate: [1000, 4000], seed: [1, 2]}`."""
    datasets: dict[Name, Entry] = Field(default_factory=dict)
    """Run each of these, by name, as in `{monday: {detections: a.csv, truth: b.csv}}`. Any key may differ."""
    trackers: dict[Name, Entry] = Field(default_factory=dict)
    """Compare these, by name. Each has any keys, or a `command` that is run, and perhaps its `directory`."""
    caps: Caps = Caps()
    """Where a tracker's `command` is stopped."""

    @model_validator(mode="before")
    @classmethod
    def _as_the_option(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or "feature" not in keys:
            return keys
        others = {key: value for key, value in keys.items() if key != "feature"}
        return others | {"features": keys["feature"]}

    @model_validator(mode="before")
    @classmethod
    def _smoothed_if_constrained(cls, keys: Any) -> Any:
        """Only a pass over the whole recording can obey a constraint."""
        is_constrained = isinstance(keys, dict) and any(
            keys.get(key) is not None for key in ("objects", "known")
        )
        return keys | {"smooth": True} if is_constrained else keys

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.scenario and (self.features or self.group or self.known):
            raise ValueError("a scenario has no columns for features or group, nor for known")
        if self.initial:
            check_initial(self)
        if self.objects and (self.divisions or self.model.divisions):
            raise ValueError("objects cannot go with divisions, which change their number")
        if self.scenario and (self.detections or self.truth):
            raise ValueError("give either scenario, or detections and truth, but not both")
        runs = math.prod(len(values) for values in self.sweep.values())
        tables, truths = (len(self.sweep.get(key, ())) for key in ("detections", "truth"))
        runs //= truths if tables == truths > 1 else 1  # They are paired.
        runs *= (len(self.datasets) or 1) * (len(self.trackers) or 1)
        if runs > MAX_SWEEP_RUNS:
            raise ValueError(f"sweep has {runs:,} runs, above the limit of {MAX_SWEEP_RUNS:,}")
        return self

    @property
    def is_comparison(self) -> bool:
        return bool(self.datasets or self.trackers)

    def _has_own_sensor(self) -> bool:
        return any(sensor.kind not in SENSOR_KINDS for sensor in self.known_model().sensors or ())

    def known_model(self, source: object = "the experiment") -> Model:
        """`model`, with any scenario's keys where it has none, and with divisions if they are asked for."""
        if self.scenario is None and (self.model.divisions or not self.divisions):
            return self.model
        keys = keys_of(self.scenario.nominal_model()) if self.scenario else {}
        given = keys_of(self.model)
        divides = self.divisions or "divisions" in given
        divisions = (keys.get("divisions") or {}) | given.get("divisions", {}) if divides else None
        return validated(Model, keys | given | {"divisions": divisions}, f"{source}: model")


def check_initial(settings: Experiment) -> None:
    if settings.group:
        raise InputError("initial cannot go with group: track each group on its own")
    if settings.known:
        raise InputError("initial cannot go with known, since both would name the tracks")
