"""From an experiment file to its runs, and the hash of each of their stages."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from glmbx.config.experiment import Experiment
from glmbx.config.loading import Tree, changed_experiment
from glmbx.config.reading import Reading
from glmbx.errors import InputError
from glmbx.models.parts import needs_fit
from glmbx.tracking.tiling.choice import chosen_tiles
from glmbx.workflow.checks import check_model
from glmbx.workflow.files import (
    REFERENCE,
    SMOOTHED,
    SNAPSHOTS,
    STAGE_OF_RULE,
    STREAMS,
    SWEEP,
    VIEW,
    Files,
    other_figure_files,
)
from glmbx.workflow.fingerprint import class_digests, code_digest, digest, file_stamp
from glmbx.workflow.run import Run, Size
from glmbx.workflow.survey import scenario_size, state_entries, table_size
from glmbx.workflow.sweep import sweep_points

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
    ) -> None:
        """`changes` are laid over the file's keys. An experiment that has no file needs a `name`."""
        self.name = file.stem if file else name
        self.source = source = " with ".join([*([str(file)] if file else []), *dict(changes)])
        if self.name.lower() in (REFERENCE.name, ".", "..") or set(self.name) & set(RESERVED_LETTERS):
            raise InputError(
                f"{source}: rename it; a name cannot be 'reference', or hold braces, < or >, or a line break"
            )
        self.folder = results / self.name
        self.experiment = changed_experiment(file, changes)
        self.is_sweep = bool(self.experiment.sweep)
        self.is_trials = list(self.experiment.sweep) == ["seed"]
        runs = [self._run(settings, point) for point, settings in sweep_points(self.experiment, source)]
        if self.is_trials:
            runs = [_in_one_job_if_small(run) for run in runs]
        self.has_snapshot = self.is_trials or not self.is_sweep
        for run in runs[self.has_snapshot :]:
            del run.keys["snapshots"]
        # The summary and the figures cover all runs at once.
        summary = digest([(run.keys, run.point, run.experiment) for run in runs], code_digest("summarise"))
        shared = {"summary": summary, "figures": digest(summary, code_digest("draw"))}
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
        kind = "a set of trials" if self.is_trials else "a sweep" if self.is_sweep else "a single run"
        names = other_figure_files(self.is_sweep, self.has_snapshot)
        names += [] if self.has_snapshot else [SNAPSHOTS, VIEW]
        names += [] if self.is_sweep else [SWEEP]
        absent = dict.fromkeys(names, f"{kind} has no such file")
        tracks = {stream: self.patterns.tracks(stream).name for stream in STREAMS}
        if self.is_sweep:
            return absent | dict.fromkeys(
                tracks.values(), f"each run of a sweep has its own, which {SWEEP} names"
            )
        return absent | ({} if self.experiment.smooth else {tracks[SMOOTHED]: "it needs `smooth: true`"})

    def to_json(self) -> str:
        sweep = self.experiment.model_dump(mode="json") if self.is_sweep else None
        return json.dumps({"sweep": sweep, "runs": [run.model_dump(mode="json") for run in self.runs]})

    def _run(self, experiment: Experiment, point: dict[str, object]) -> Run:
        self._check_inputs(experiment)
        experiment = experiment.model_copy(update={"model": experiment.known_model(self.source)})
        keys = _input_keys(experiment)
        with self._named_errors():
            check_model(experiment)
        if experiment.scenario:
            size = scenario_size(experiment.scenario)
        else:
            size = table_size(experiment, Files(self.folder, keys, False).stage("detections") / "size")
        self._check_axes(experiment, size)
        experiment = _with_tiles(experiment, size)
        keys = _tracking_keys(experiment, keys, size, bool(point))
        size = size.model_copy(update={"state_entries": state_entries(experiment.model)})
        return Run(experiment=experiment, folder=self.folder, size=size, keys=keys, point=point)

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from None

    def _check_inputs(self, experiment: Experiment) -> None:
        if not (experiment.scenario or experiment.detections):
            raise InputError(f"{self.source}: give scenario or detections; there is nothing to track")
        if (experiment.scenario or experiment.truth) and not experiment.evaluation:
            raise InputError(
                f"{self.source}: evaluation.cutoff is needed to score the tracks against the truth"
            )
        for key, path in (("detections", experiment.detections), ("truth", experiment.truth)):
            if path and not (path.is_file() or path.is_dir()):
                raise InputError(f"{self.source}: {key}: no such file: {path}")
            if path and path.resolve().is_relative_to(self.folder.resolve()):
                raise InputError(
                    f"{self.source}: {key}: move {path} out of the folder that the run overwrites"
                )
            if path and self.folder.resolve().is_relative_to(path.resolve()):
                raise InputError(
                    f"{self.source}: {key}: the folder {path} would hold the results, which would then count "
                    "as a change to it; run from another folder, or give --directory"
                )

    def _check_axes(self, experiment: Experiment, size: Size) -> None:
        tiles = experiment.tiling.tiles
        axes = {"tiling.tiles": tiles if len(tiles or ()) == 3 else None}
        for key, value in (axes | {"model.region": experiment.model.region}).items():
            if value and len(value) != size.dimensions:
                raise InputError(
                    f"{self.source}: {key} has {len(value)} axes, but the data has {size.dimensions}"
                )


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


def _input_keys(experiment: Experiment) -> dict[str, str]:
    if experiment.scenario:
        settings = experiment.scenario, experiment.seed, experiment.tiling.block_frames
        return {"scene": digest(settings, class_digests(experiment.scenario), code_digest("simulate"))}
    assert experiment.detections
    # A 3-D region keeps a z that never changes.
    axes = len(experiment.model.region or ())
    reading = (
        experiment.model_dump(include=set(Reading.model_fields)),
        axes,
        code_digest("read", helper="survey"),
    )
    # The sensors say what the columns are, and where each detection points.
    model = experiment.model
    sensors = model.sensors and (model.sensors, model.region, class_digests(model))
    attributes = experiment.features, experiment.group, model.features, model.origin
    keys = {"detections": digest(file_stamp(experiment.detections), reading, sensors, attributes)}
    if experiment.truth:
        keys["truth"] = digest(file_stamp(experiment.truth), keys["detections"])
    return keys


def _tracking_keys(
    experiment: Experiment, inputs: dict[str, str], size: Size, in_sweep: bool
) -> dict[str, str]:
    keys = dict(inputs)
    detections, truth = (keys.get("scene") or keys.get(kind) for kind in ("detections", "truth"))
    if needs_fit(experiment.model, size.attributes):
        keys["model"] = digest(detections, experiment.model, experiment.filter, code_digest("fit"))
    settings = experiment.model_dump(
        include={"seed", "model", "filter", "smooth", "covariance", "tiling", "storage"}
        | {"keep_unlinked", "measured"}
    )
    settings["classes"] = class_digests(experiment.model)
    code = code_digest("track", "merge", helper="run")
    keys["tracks"] = digest(detections, keys.get("model"), settings, code)
    if truth:
        keys["scores"] = digest(keys["tracks"], truth, experiment.evaluation, code_digest("evaluate"))
    keys["snapshots"] = digest(keys["tracks"], truth, experiment.figures, in_sweep, code_digest("snapshot"))
    return keys
