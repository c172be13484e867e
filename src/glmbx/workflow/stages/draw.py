"""Draw an experiment's figures from its summaries alone."""

import multiprocessing
import operator
import re
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd
import yaml

from glmbx.config.loading import entries_in
from glmbx.core.frame import AXES, Arrays
from glmbx.figures.comparison import PANELS, final_scores, plot_comparison
from glmbx.figures.curves import plot_cardinality, plot_cost, plot_ospa2
from glmbx.figures.density import plot_density
from glmbx.figures.style import using_style
from glmbx.figures.sweep import plot_sweep
from glmbx.figures.tracks import plot_closeup
from glmbx.figures.trials import plot_coordinates, plot_mean_cardinality, plot_mean_error
from glmbx.files.text import read_text
from glmbx.io.formats.arrays import load_arrays
from glmbx.io.time.calendar import Calendar
from glmbx.workflow.files import SCORES, SETTINGS, SNAPSHOTS, SUMMARY, SWEEP, TIMINGS, other_figure_files
from glmbx.workflow.run import Job
from glmbx.workflow.usage import FINISHED

SIZE_KEYS = ("scenario", "scenario.crop", "scenario.region")
NAMES = ("dataset", "tracker")


def draw(job: Job) -> None:
    run = job.run
    for name in other_figure_files(run.kind):
        (run.folder / name).unlink(missing_ok=True)
    draw_folder(run.folder, run.folder / "figures", job.threads, run.experiment.figures.style)


def draw_folder(
    summaries: Path, figures: Path, processes: int = 1, style: Path | None = None, unit: str | None = None
) -> None:
    """Without a `unit`, the labels have that of the stored settings."""
    settings = yaml.safe_load(read_text(summaries / SETTINGS))
    if (unit := unit or settings.get("figures", {}).get("unit")) is None:
        has_tables = any("detections" in entry for entry in entries_in(settings))
        unit = "m" if "scenario" in settings and not has_tables else ""
    with using_style(style):
        if (summaries / SWEEP).exists():
            _draw_sweep(summaries, figures, unit)
            if (summaries / SNAPSHOTS).exists():
                _draw_trials(summaries, figures, unit, settings.get("evaluation", {}).get("order", 1))
        elif processes > 1 and sys.platform == "linux":  # a fork need not import matplotlib again
            with ProcessPoolExecutor(processes, multiprocessing.get_context("fork")) as pool:
                list(pool.map(operator.call, _run_figures(summaries, figures, unit)))
        else:
            for draw_one in _run_figures(summaries, figures, unit):
                draw_one()


def _run_figures(summaries: Path, figures: Path, unit: str) -> list[Callable[[], None]]:
    """The slowest first."""
    scores, arrays = _by_frame(summaries / SCORES), load_arrays(summaries / SNAPSHOTS, "snapshots")
    calendar = _calendar(arrays)
    grids = arrays.get("density_truth"), arrays["density_tracks"]
    times, region = arrays["density_frame"], arrays["region"].tolist()
    frames = (calendar.text(times) if calendar else times).tolist()
    return [
        partial(plot_density, frames, *grids, region, figures / "density", unit=unit),
        partial(_draw_closeup, arrays, figures, unit),
        partial(plot_cost, _by_frame(summaries / TIMINGS), figures / "cost"),
        partial(plot_ospa2, scores, figures / "ospa2", unit=unit),
        partial(plot_cardinality, scores, figures / "cardinality"),
    ]


def _draw_trials(summaries: Path, figures: Path, unit: str, order: float) -> None:
    scores, arrays = _by_frame(summaries / SCORES), load_arrays(summaries / SNAPSHOTS, "snapshots")
    plot_mean_cardinality(scores, figures / "cardinality")
    plot_mean_error(scores, figures / "error", order=order, unit=unit)
    plot_coordinates(*_closeup_tables(arrays), figures / "coordinates", unit=unit)
    _draw_closeup(arrays, figures, unit)


def _draw_closeup(arrays: Arrays, figures: Path, unit: str) -> None:
    tracks, detections, truth = _closeup_tables(arrays)
    plot_closeup(
        tracks,
        detections,
        figures / "closeup",
        truth=truth if len(truth) else None,
        unit=unit,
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


def _draw_sweep(summaries: Path, figures: Path, unit: str) -> None:
    table, keys = _with_keys(summaries / SWEEP)
    if "tracker" not in keys:
        plot_sweep(table, keys, figures / "sweep", unit=unit)
        return
    summary, swept = _with_keys(summaries / SUMMARY)
    plot_comparison(summary, [key for key in swept if key != "tracker"], figures / "comparison", unit=unit)
    across = [key for key in keys if key not in ("tracker", "seed") and table[key].nunique() > 1]
    across = across or ["dataset"]
    finished = final_scores(table).astype({"seconds": float, "memory_mb": float})
    finished.loc[table["status"] != FINISHED, ["seconds", "memory_mb"]] = None
    measures = {name: label for name, label in PANELS.items() if name in finished}
    plot_sweep(finished, [across[0], "tracker", *across[1:]], figures / "sweep", measures=measures, unit=unit)


def _with_keys(path: Path) -> tuple[pd.DataFrame, list[str]]:
    """The swept keys come before `objects`. A scene's size is shown as its objects, not as its corners."""
    table = pd.read_csv(path, converters=dict.fromkeys(NAMES, lambda name: re.sub(r"^'(?=[=+@-])", "", name)))
    keys = list(table.columns[: list(table.columns).index("objects")])
    # A truth that goes with its detections is no line of its own.
    if {"detections", "truth"} <= set(keys) and table.groupby("detections")["truth"].nunique(
        False
    ).max() == 1:
        keys.remove("truth")
    first = next((key for key in keys if key not in NAMES), None)
    if first in SIZE_KEYS:
        objects = table.groupby(first, dropna=False)["objects"].transform("mean").round()
        if objects.nunique() == table[first].nunique(dropna=False):
            table["objects_a_frame"], keys[keys.index(first)] = objects, "objects_a_frame"
    return table, keys
