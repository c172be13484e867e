"""From an experiment file to its runs."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from glmbx.config.experiment import Experiment
from glmbx.config.loading import PATH_KEYS, Tree, changed_experiment
from glmbx.errors import InputError
from glmbx.tracking.tiling.choice import chosen_tiles
from glmbx.workflow.checks import check_model
from glmbx.workflow.files import (
    COMPARISON,
    GRID,
    REFERENCE,
    RUN,
    SMOOTHED,
    SNAPSHOTS,
    STAGE_OF_RULE,
    STREAMS,
    SUMMARY,
    SWEEP,
    TRIALS,
    VIEW,
    Files,
    other_figure_files,
)
from glmbx.workflow.fingerprint import code_digest, content_digest, digest
from glmbx.workflow.keys import command_keys, input_keys, scoring_keys, tracking_keys
from glmbx.workflow.run import Run, Size
from glmbx.workflow.survey import scenario_size, state_entries, table_size
from glmbx.workflow.sweep import Point, sweep_points

MAX_TILE_JOBS = 20_000
MAX_TRIAL_ROWS = 100_000
RESERVED_LETTERS = "{}<>\n"  # Snakemake reads these in a path as a wildcard or a variable


class Plan:
    """All that the Snakefile needs to know about an experiment."""

    def __init__(
        self,
        file: Path | None,
        results: Path = Path("results"),
        changes: Sequence[tuple[str, Tree]] = (),
        name: str = "",
        launcher: Sequence[str] = (),
    ) -> None:
        """`changes` are laid over the file's keys. An experiment that has no file needs a `name`.

        `launcher` is as for `table_size`.
        """
        self._launcher = launcher
        self.name = file.stem if file else name
        self.source = source = " with ".join([*([str(file)] if file else []), *dict(changes)])
        if self.name.lower() in (REFERENCE.name, ".", "..") or set(self.name) & set(RESERVED_LETTERS):
            raise InputError(
                f"{source}: rename it; a name cannot be 'reference', or hold braces, < or >, or a line break"
            )
        self.folder = results / self.name
        self.experiment = changed_experiment(file, changes)
        self.kind = _kind_of(self.experiment)
        self.is_sweep, self.has_snapshot = self.kind != RUN, self.kind in (RUN, TRIALS)
        runs = [self._run(point) for point in sweep_points(self.experiment, source)]
        if self.kind == TRIALS:
            runs = [_in_one_job_if_small(run) for run in runs]
        for run in runs[self.has_snapshot :]:
            run.keys.pop("snapshots", None)
        # The summary and the figures cover all runs at once.
        summary = digest([(run.keys, run.point, run.experiment) for run in runs], code_digest("summarise"))
        shared = {"summary": summary, "figures": digest(summary, self._style_digest(), code_digest("draw"))}
        self.runs = [run.model_copy(update={"keys": run.keys | shared}) for run in runs]
        self._run_of_key = {key: run for run in reversed(self.runs) for key in run.keys.values()}
        jobs = sum(len(run.tiles) * len(run.blocks) for run in self.distinct("tracks"))
        if jobs > MAX_TILE_JOBS:
            raise InputError(
                f"{source}: tiling: {jobs:,} tracking jobs are above the limit of {MAX_TILE_JOBS:,}; "
                "raise tiling.block_frames or use fewer tiles"
            )
        keys = dict.fromkeys(STAGE_OF_RULE.values(), "{key}") | shared if self.is_sweep else self.runs[0].keys
        self.patterns = Files(self.folder, keys, self.is_sweep)

    def run(self, key: str | None) -> Run:
        """A run that has the stage with this hash. Without a sweep no hash is needed."""
        return self._run_of_key[key] if key else self.runs[0]

    def distinct(self, stage: str) -> list[Run]:
        """One run for each different instance of a stage."""
        return list({run.keys[stage]: run for run in self.runs if stage in run.keys}.values())

    def absent_results(self) -> dict[str, str]:
        """The results that only other settings give, by their names in the folder, each with the reason."""
        names = other_figure_files(self.kind)
        names += [] if self.has_snapshot else [SNAPSHOTS, VIEW]
        names += [] if self.is_sweep else [SWEEP, SUMMARY]
        absent = dict.fromkeys(names, f"{self.kind} has no such file")
        tracks = {stream: self.patterns.tracks(stream).name for stream in STREAMS}
        if self.is_sweep:
            return absent | dict.fromkeys(
                tracks.values(), f"each run of a sweep has its own, which {SWEEP} names"
            )
        return absent | ({} if self.experiment.smooth else {tracks[SMOOTHED]: "it needs `smooth: true`"})

    def to_json(self) -> str:
        sweep = self.experiment.model_dump(mode="json") if self.is_sweep else None
        return json.dumps({"sweep": sweep, "runs": [run.model_dump(mode="json") for run in self.runs]})

    def _run(self, point: Point) -> Run:
        experiment, command = point.experiment, point.command
        names = "".join(f": {key}s.{point.values[key]}" for key in ("dataset", "tracker") if self._names(key))
        source = self.source + names
        with _named_errors(source):
            self._check_inputs(point)
        experiment = experiment.model_copy(update={"model": experiment.known_model(source)})
        keys = input_keys(experiment)
        if not command:
            with _named_errors(source):
                check_model(experiment)
        if experiment.scenario:
            size = scenario_size(experiment.scenario)
        else:
            cache = Files(self.folder, keys, False).stage("detections") / "size"
            size = table_size(experiment, cache, self._launcher)
        with _named_errors(source):
            _check_axes(experiment, size)
        if command:
            tiling = experiment.tiling.model_copy(update={"tiles": (1,)})
            experiment = experiment.model_copy(update={"smooth": False, "tiling": tiling})
            keys = command_keys(point, keys)
        else:
            experiment = _with_tiles(experiment, size)
            keys = tracking_keys(experiment, keys, size)
            entries = state_entries(experiment.model, bool(experiment.initial))
            size = size.model_copy(update={"state_entries": entries})
        return Run(
            experiment=experiment,
            folder=self.folder,
            size=size,
            keys=scoring_keys(experiment, keys, self.kind),
            point=point.values,
            kind=self.kind,
            command=command,
        )

    def _names(self, key: str) -> bool:
        """Whether the user has named each `dataset`, or each `tracker`."""
        return bool(getattr(self.experiment, f"{key}s"))

    def _style_digest(self) -> str | None:
        """A fault in the style should not wait for the end of the run."""
        if not (path := self.experiment.figures.style):
            return None
        if not path.is_file():
            raise InputError(f"{self.source}: figures.style: no such file: {path}")
        from glmbx.figures.style import read_style  # matplotlib would slow every start

        read_style(path)
        return content_digest(path)

    def _check_inputs(self, point: Point) -> None:
        experiment = point.experiment
        if not (experiment.scenario or experiment.detections):
            raise InputError("give scenario or detections; there is nothing to track")
        if (experiment.scenario or experiment.truth) and not experiment.evaluation:
            raise InputError("evaluation.cutoff is needed to score the tracks against the truth")
        if point.command and not point.command.directory.is_dir():
            raise InputError(f"directory: no such folder: {point.command.directory}")
        for key in PATH_KEYS:
            path = getattr(experiment, key)
            if path and not (path.is_file() or path.is_dir()):
                raise InputError(f"{key}: no such file: {path}")
            if path and path.resolve().is_relative_to(self.folder.resolve()):
                raise InputError(f"{key}: move {path} out of the folder that the run overwrites")
            if path and self.folder.resolve().is_relative_to(path.resolve()):
                raise InputError(
                    f"{key}: the folder {path} would hold the results, which would then count "
                    "as a change to it; run from another folder, or give --directory"
                )


@contextmanager
def _named_errors(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _kind_of(experiment: Experiment) -> str:
    if experiment.is_comparison:
        return COMPARISON
    return TRIALS if list(experiment.sweep) == ["seed"] else GRID if experiment.sweep else RUN


def _check_axes(experiment: Experiment, size: Size) -> None:
    tiles = experiment.tiling.tiles
    axes = {"tiling.tiles": tiles if len(tiles or ()) == 3 else None}
    for key, value in (axes | {"model.region": experiment.model.region}).items():
        if value and len(value) != size.dimensions:
            raise InputError(f"{key} has {len(value)} axes, but the data has {size.dimensions}")


def _with_tiles(experiment: Experiment, size: Size) -> Experiment:
    tiling, model = experiment.tiling, experiment.model
    if tiling.tiles:
        return experiment
    extents = [high - low for low, high in model.region or ()] or size.extents
    blocks = math.ceil(max(size.frames, 1) / tiling.block_frames)
    detections = size.peak_detections / (len(size.group_values) or 1)
    tiles = chosen_tiles(model, tiling.halo, detections, extents, MAX_TILE_JOBS // blocks)
    return experiment.model_copy(update={"tiling": tiling.model_copy(update={"tiles": tiles})})


def _in_one_job_if_small(run: Run) -> Run:
    """The job's stages then share a hash, from which Snakemake can tell the names of all its files."""
    is_whole = len(run.tiles) == len(run.blocks) == 1
    is_small = run.experiment.scenario and run.size.detection_rows <= MAX_TRIAL_ROWS
    # Only the rule `assemble` rewrites rows.
    if not (is_small and is_whole) or run.is_rewritten:
        return run
    keys = dict.fromkeys(("scene", "tracks", "scores"), digest(run.keys["scores"], code_digest("trial")))
    return run.model_copy(update={"keys": run.keys | keys, "is_one_job": True})
