"""One run of an experiment, and one job of a run."""

import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import Field

from glmbx.commands.timing import clock_of
from glmbx.config.base import Settings
from glmbx.config.comparison import Command
from glmbx.config.experiment import Experiment
from glmbx.config.model import Model
from glmbx.core.clock import Clock
from glmbx.workflow.files import COMPARISON, FILTERED, PLAN, RUN, SMOOTHED, STREAMS, Files
from glmbx.workflow.usage import Meter

if TYPE_CHECKING:
    from glmbx.core.catalogue import Catalogue
    from glmbx.io.degrees import Projection
    from glmbx.io.formats.blocks import BlockReader
    from glmbx.tracking.subsets import Groups

WINDOWS_A_BLOCK = 5
MIN_SCORED_FRAMES = 250
# A large run's last blocks of scores are shorter, since nothing else is then left to do. From the end:
LAST_WINDOWS, LEAST_TAPERED_ROWS = (2, 2, 3, 4), 10**8
MOST_EARLY_BLOCKS = 4


class Size(Settings):
    """How large a run is expected to be. Without a scenario, each detection counts as an object."""

    frames: int
    dimensions: int
    peak_objects: float
    peak_detections: float
    object_rows: float
    detection_rows: float
    state_entries: int = 0
    """Of the state of a full-covariance model."""
    attributes: dict[str, str] = Field(default_factory=dict)
    group_values: tuple[str | None, ...] = ()
    """As text, which `group_type` says how to read."""
    group_type: str = ""
    epoch: int | None = None
    projection: str = ""
    extents: tuple[float, ...] = ()
    """All from `attributes` on are those of a user's table."""


class Run(Settings):
    """An experiment without a sweep, or one point of a sweep."""

    experiment: Experiment
    folder: Path
    size: Size
    keys: dict[str, str]
    """The hash of each stage that the run has."""
    point: dict[str, Any]
    """The values of the swept keys, after the names of any `dataset` and `tracker`."""
    kind: str = RUN
    """That of the whole experiment."""
    command: Command | None = None
    """Another tracker, which takes the place of glmbx's stages."""
    is_one_job: bool = False
    """Whether the rule `trial` does all its stages, up to the scores."""

    @property
    def files(self) -> Files:
        return Files(self.folder, self.keys, bool(self.point))

    @property
    def label(self) -> str:
        """What starts a message about this run: in a sweep, its values."""
        return "".join(f"{key}={value}: " for key, value in self.point.items())

    @property
    def streams(self) -> tuple[str, ...]:
        return STREAMS if self.experiment.smooth else (FILTERED,)

    @property
    def tiles(self) -> range:
        return range(math.prod(self.experiment.tiling.tiles or ()))

    @property
    def blocks(self) -> range:
        return range(max(1, math.ceil(self.size.frames / self.experiment.tiling.block_frames)))

    @property
    def is_rewritten(self) -> bool:
        """Whether the final file has other rows or values than the blocks that it is made from."""
        own = self.experiment
        return any(
            (own.keep_unlinked, own.measured, own.objects, own.known, own.initial, self.size.group_values)
        )

    @property
    def is_assembled_in_place(self) -> bool:
        """Whether merging writes the rows straight into the final file."""
        return len(self.tiles) > 1 and not self.is_rewritten

    @property
    def advanced_blocks(self) -> range:
        """Those whose first state `advance` finds. The earliest find their own, to start sooner."""
        return self.blocks[1 + min((len(self.blocks) - 1) // 2, MOST_EARLY_BLOCKS) :]

    @property
    def score_edges(self) -> list[int]:
        """The frames before each block of scores, and all. Each reads a window before its own frames."""
        if "scores" not in self.keys or self.experiment.evaluation is None:
            return [0]
        window, later = self.experiment.evaluation.window, [max(self.size.frames, 1)]
        length = max(WINDOWS_A_BLOCK * window, MIN_SCORED_FRAMES)
        for windows in LAST_WINDOWS if self.size.object_rows >= LEAST_TAPERED_ROWS else ():
            if later[0] >= length:
                later.insert(0, later[0] - length * windows // WINDOWS_A_BLOCK)
        blocks = max(1, round(later[0] / length))
        return [later[0] * block // blocks for block in range(blocks)] + later

    @property
    def score_blocks(self) -> range:
        return range(len(self.score_edges) - 1)

    def model(self) -> Model:
        """The complete model, once any fit has run."""
        if "model" not in self.keys:
            return self.experiment.model.on(self.clock())
        from glmbx.config.loading import load_experiment  # YAML would slow the start of a scenario's jobs

        return load_experiment(self.files.fitted_model()).model.on(self.clock())

    def clock(self) -> Clock:
        """That of the whole table, which every tile and block must share."""
        if scenario := self.experiment.scenario:
            return Clock() if scenario.has_whole_times else Clock(regular=False, skipped="dropped")
        table = self._detections()
        return clock_of(table.times, table.counts, self.experiment)

    def dates(self) -> str:
        """The stored calendar of the detections, if their times are dates or durations."""
        return "" if self.experiment.scenario else self._detections().dates

    def groups(self) -> "Groups | None":
        if not self.size.group_values:
            return None
        # pandas would slow the start of every job.
        from glmbx.commands.model_notices import groups_of
        from glmbx.io.columns.storage import from_stored_text

        values = from_stored_text(self.size.group_values, self.size.group_type)
        return groups_of(self.size.attributes, values, self.experiment.model)

    def catalogue(self) -> "Catalogue | None":
        if not (path := self.experiment.initial):
            return None
        from glmbx.io.catalogue import read_catalogue

        return read_catalogue(path, self.experiment.model, self.size.epoch, self.experiment.encoding)

    def projection(self) -> "Projection | None":
        if not self.size.projection:
            return None
        from glmbx.io.degrees import Projection

        return Projection.stored(self.size.projection, self.experiment.detections)

    def _detections(self) -> "BlockReader":
        from glmbx.io.formats.blocks import BlockReader  # h5py would slow every start of the workflow

        return BlockReader(self.files.table("detections"), "detections")

    def source(self, kind: str) -> list[Path]:
        """The block files of the detections or the truth."""
        if self.experiment.scenario:
            return [self.files.simulated(kind, block) for block in self.blocks]
        return [self.files.table(kind)] if kind in self.keys else []

    def block_detections(self, block: int) -> Path:
        if self.experiment.scenario:
            return self.files.simulated("detections", block)
        return self.files.table("detections")

    def final_tracks(self, stream: str) -> list[Path]:
        """What a job that reads a stream has to wait for."""
        record = self.files.record("trial") if self.is_one_job else self.files.assembled(stream)
        return [self.files.tracks(stream), record]

    @property
    def is_scored_early(self) -> bool:
        """Whether scoring need not wait for the end. Only a scenario's frames are known before then."""
        experiment = self.experiment
        scenario, evaluation = experiment.scenario, experiment.evaluation
        is_listed = bool(scenario and scenario.has_whole_times and evaluation and not evaluation.annotated)
        return is_listed and not (self.is_rewritten or self.is_one_job or self.kind == COMPARISON)

    def scored_blocks(self, score_block: int) -> slice:
        """The blocks that hold a block of scores' frames and its first window."""
        if not (self.is_scored_early and self.experiment.evaluation):
            return slice(0, None)
        begin, end = self.score_edges[score_block : score_block + 2]
        first = max(0, begin + 1 - self.experiment.evaluation.window)
        length = self.experiment.tiling.block_frames
        return slice(first // length, math.ceil(end / length))

    def scored_truth(self, score_block: int) -> list[Path]:
        return self.source("truth")[self.scored_blocks(score_block)]

    def early_tracks(self, stream: str, score_block: int | None = None) -> list[Path]:
        """The blocks that serve in place of a stream's file until that is assembled, or none.

        Smoothed tracks have their final ids only once they have been joined.
        """
        if stream == SMOOTHED or not self.is_scored_early or self.files.assembled(stream).exists():
            return []
        if score_block is None:
            return self.finished_blocks(stream)
        return self.finished_blocks(stream)[self.scored_blocks(score_block)]

    def tracking_records(self) -> list[Path]:
        if self.command:
            return []
        if self.is_one_job:
            return [self.files.record("trial")]
        return [self.files.record("track", block, tile) for block in self.blocks for tile in self.tiles]

    def finished_blocks(self, stream: str) -> list[Path]:
        """The blocks that make up the final file. One tile needs no merge."""
        if len(self.tiles) == 1:
            return [self.files.inner_rows(stream, block, 0) for block in self.blocks]
        return [self.files.merged_rows(stream, block) for block in self.blocks]


@dataclass
class Job:
    """What a stage's entry point is given."""

    run: Run
    threads: int
    block: int = 0
    tile: int = 0
    stream: str = FILTERED
    meter: Meter = field(default_factory=Meter)


def load_runs(folder: Path, key: str | None = None) -> list[Run]:
    """The runs that the workflow planned in `folder`: all of them, or the first that has the stage `key`."""
    runs = json.loads((folder / PLAN).read_text(encoding="utf-8"))["runs"]
    if key:
        runs = [next(run for run in runs if key in run["keys"].values())]
    return [Run.model_validate(run) for run in runs]
