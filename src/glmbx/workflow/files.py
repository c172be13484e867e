"""The name of every file that the workflow makes.

Each stage works in a folder named after a hash of the settings and code that it depends on. So a change
reruns just the stages that it touches, and the runs of a sweep share the rest.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

Part = int | str

FILTERED, SMOOTHED = STREAMS = ("filtered", "smoothed")
RUN, TRIALS, GRID, COMPARISON = "a single run", "a set of trials", "a sweep", "a comparison"
FIGURES = {
    RUN: ("cardinality", "ospa2", "density", "closeup", "cost"),
    TRIALS: ("sweep", "cardinality", "error", "closeup", "coordinates"),
    GRID: ("sweep",),
    COMPARISON: ("comparison", "sweep"),
}
"""By the kind of experiment."""
SCORES, TIMINGS, JOBS, SWEEP = "scores.csv", "timings.csv", "jobs.csv", "sweep.csv"
DIAGNOSTICS, SUMMARY = "diagnostics.csv", "summary.csv"
SNAPSHOTS, SETTINGS, VIEW = "snapshots.h5", "settings.yaml", "view.html"
PLAN = "work/plan.json"
REFERENCE = Path("results/reference")

STAGE_OF_RULE = {
    "advance": "scene",
    "simulate": "scene",
    "read_detections": "detections",
    "read_truth": "truth",
    "fit": "model",
    "track": "tracks",
    "join_seams": "tracks",
    "merge": "tracks",
    "assemble": "tracks",
    "assemble_smoothed": "tracks",
    "command": "command",
    "evaluate": "scores",
    "trial": "scores",
    "snapshot": "snapshots",
    "summarise": "summary",
    "draw": "figures",
}


@dataclass(frozen=True)
class Files:
    """The files of one run. Any key or part may be a Snakemake wildcard such as "{block}"."""

    folder: Path
    keys: Mapping[str, str]
    in_sweep: bool

    def stage(self, stage: str) -> Path:
        return self.folder / "work" / f"{stage}-{self.keys.get(stage)}"

    def record(self, rule: str, *parts: Part) -> Path:
        """The time and memory that a job took. It is written last."""
        return self.stage(STAGE_OF_RULE[rule]) / f"{_joined(rule, *parts)}.json"

    def log(self, rule: str, *parts: Part) -> Path:
        run = [self.keys[STAGE_OF_RULE[rule]]] if self.in_sweep else []
        return self.folder / "logs" / f"{_joined(rule, *run, *parts)}.log"

    def scene_states(self) -> Path:
        return self.stage("scene") / "states"

    def scene_state(self, block: Part) -> Path:
        return self.scene_states() / f"{block}.h5"

    def simulated(self, kind: str, block: Part) -> Path:
        return self._hdf5("scene", kind, block)

    def table(self, kind: str) -> Path:
        """A user's detections or truth, as frame blocks."""
        return self._hdf5(kind, kind)

    def scans(self) -> Path:
        return self._hdf5("detections", "scans")

    def fitted_model(self) -> Path:
        return self.stage("model") / "model.yaml"

    def checkpoint(self, block: Part, tile: Part) -> Path:
        return self._hdf5("tracks", "checkpoint", block, tile)

    def inner_rows(self, stream: str, block: Part, tile: Part) -> Path:
        return self._hdf5("tracks", "inner", stream, block, tile)

    def seam_rows(self, stream: str, block: Part, tile: Part) -> Path:
        return self._hdf5("tracks", "seam", stream, block, tile)

    def seam_state(self, stream: str, block: Part) -> Path:
        return self._hdf5("tracks", "joiner", stream, block)

    def joined_rows(self, stream: str, block: Part) -> Path:
        return self._hdf5("tracks", "joined", stream, block)

    def swaps(self, stream: str, block: Part) -> Path:
        return self._hdf5("tracks", "swaps", stream, block)

    def merged_rows(self, stream: str, block: Part) -> Path:
        return self._hdf5("tracks", "merged", stream, block)

    def shared_rows(self, stream: str) -> Path:
        """Holds the rows of all merged blocks. Several jobs write it, so it is no output of any."""
        return self._hdf5("tracks", "rows", stream)

    def joins(self) -> Path:
        """Kept so that a job which was killed while it relabelled the smoothed tracks can go on."""
        return self._hdf5("tracks", "joins")

    def command_tracks(self) -> Path:
        return self._hdf5("command", "tracks")

    def tracks(self, stream: str) -> Path:
        if "tracks" not in self.keys:
            return self.command_tracks()
        name = "smoothed.h5" if stream == SMOOTHED else "tracks.h5"
        return (self.stage("tracks") if self.in_sweep else self.folder) / name

    def assembled(self, stream: str) -> Path:
        """Shows that the stream's file, whose name has no hash, was made with these settings."""
        if "tracks" not in self.keys:
            return self.record("command")
        return self.record("assemble_smoothed" if stream == SMOOTHED else "assemble")

    def block_scores(self, stream: str, block: Part) -> Path:
        return self._hdf5("scores", "scores", stream, block)

    def _hdf5(self, stage: str, *parts: Part) -> Path:
        return self.stage(stage) / f"{_joined(*parts)}.h5"


def figure_files(kind: str) -> list[str]:
    """Their names in the folder of that kind of experiment."""
    return [f"figures/{name}.{suffix}" for name in FIGURES[kind] for suffix in ("png", "pdf", "csv")]


def other_figure_files(kind: str) -> list[str]:
    """Those that only other kinds of experiment have."""
    return sorted({name for other in FIGURES for name in figure_files(other)}.difference(figure_files(kind)))


def rule_of_record(record: Path) -> str:
    return record.stem.partition("-")[0]


def _joined(*parts: Part) -> str:
    return "-".join(map(str, parts))
