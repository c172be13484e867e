"""Draw an experiment's figures from its summaries alone."""

import multiprocessing
import operator
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd
import yaml

from glmbx.core.frame import AXES, Arrays
from glmbx.figures.curves import plot_cardinality, plot_cost, plot_ospa2
from glmbx.figures.density import plot_density
from glmbx.figures.sweep import plot_sweep
from glmbx.figures.tracks import plot_closeup
from glmbx.figures.trials import plot_coordinates, plot_mean_cardinality, plot_mean_error
from glmbx.files.text import read_text
from glmbx.io.formats.arrays import load_arrays
from glmbx.io.time.calendar import Calendar
from glmbx.workflow.files import SCORES, SETTINGS, SNAPSHOTS, SWEEP, TIMINGS, other_figure_files
from glmbx.workflow.run import Job

SIZE_KEYS = ("scenario", "scenario.crop", "scenario.region")


def draw(job: Job) -> None:
    for name in other_figure_files(bool(job.run.point), "snapshots" in job.run.keys):
        (job.run.folder / name).unlink(missing_ok=True)
    draw_folder(job.run.folder, job.run.folder / "figures", job.threads)


def draw_folder(summaries: Path, figures: Path, processes: int = 1) -> None:
    if (summaries / SWEEP).exists():
        _draw_sweep(pd.read_csv(summaries / SWEEP), figures)
        if (summaries / SNAPSHOTS).exists():
            _draw_trials(summaries, figures)
    elif processes > 1 and sys.platform == "linux":  # a fork need not import matplotlib again
        with ProcessPoolExecutor(processes, multiprocessing.get_context("fork")) as pool:
            list(pool.map(operator.call, _run_figures(summaries, figures)))
    else:
        for draw_one in _run_figures(summaries, figures):
            draw_one()


def _run_figures(summaries: Path, figures: Path) -> list[Callable[[], None]]:
    """The slowest first."""
    scores, arrays = _by_frame(summaries / SCORES), load_arrays(summaries / SNAPSHOTS, "snapshots")
    unit, calendar = str(arrays["unit"][0]), _calendar(arrays)
    grids = arrays.get("density_truth"), arrays["density_tracks"]
    times, region = arrays["density_frame"], arrays["region"].tolist()
    frames = (calendar.text(times) if calendar else times).tolist()
    return [
        partial(plot_density, frames, *grids, region, figures / "density", unit=unit),
        partial(_draw_closeup, arrays, figures),
        partial(plot_cost, _by_frame(summaries / TIMINGS), figures / "cost"),
        partial(plot_ospa2, scores, figures / "ospa2", unit=unit),
        partial(plot_cardinality, scores, figures / "cardinality"),
    ]


def _draw_trials(summaries: Path, figures: Path) -> None:
    scores, arrays = _by_frame(summaries / SCORES), load_arrays(summaries / SNAPSHOTS, "snapshots")
    unit = str(arrays["unit"][0])
    plot_mean_cardinality(scores, figures / "cardinality")
    evaluation = yaml.safe_load(read_text(summaries / SETTINGS)).get("evaluation", {})
    plot_mean_error(scores, figures / "error", order=evaluation.get("order", 1), unit=unit)
    plot_coordinates(*_closeup_tables(arrays), figures / "coordinates", unit=unit)
    _draw_closeup(arrays, figures)


def _draw_closeup(arrays: Arrays, figures: Path) -> None:
    tracks, detections, truth = _closeup_tables(arrays)
    plot_closeup(
        tracks,
        detections,
        figures / "closeup",
        truth=truth if len(truth) else None,
        unit=str(arrays["unit"][0]),
        calendar=_calendar(arrays),
    )


def _closeup_tables(arrays: Arrays) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    columns = ["frame", "track", *AXES[: len(arrays["region"])]]
    tracks, detections, truth = (
        pd.DataFrame(arrays.get(f"closeup_{kind}"), columns=columns).astype({"track": int})
        for kind in ("tracks", "detections", "truth")
    )
    return tracks, detections, truth


def _calendar(arrays: Arrays) -> Calendar | None:
    return Calendar.stored(str(arrays["dates"][0]), SNAPSHOTS) if "dates" in arrays else None


def _by_frame(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path)
    return table if table["frame"].dtype.kind in "if" else table.assign(frame=pd.to_datetime(table["frame"]))


def _draw_sweep(table: pd.DataFrame, figures: Path) -> None:
    """The swept keys come before `objects`. A scene's size is shown as its objects, not as its corners."""
    keys = list(table.columns[: list(table.columns).index("objects")])
    # A truth that goes with its detections is no line of its own.
    if {"detections", "truth"} <= set(keys) and table.groupby("detections")["truth"].nunique(
        False
    ).max() == 1:
        keys.remove("truth")
    objects = table.groupby(keys[0], dropna=False)["objects"].transform("mean").round()
    if keys[0] in SIZE_KEYS and objects.nunique() == table[keys[0]].nunique(dropna=False):
        table["Objects a frame"], keys[0] = objects, "Objects a frame"
    plot_sweep(table, keys, figures / "sweep")
