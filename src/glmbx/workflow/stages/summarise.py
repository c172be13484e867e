"""Gather the blocks' scores and the jobs' records into the tables of an experiment."""

import json
import os
from typing import Any

import pandas as pd

from glmbx.config.loading import PATH_KEYS
from glmbx.files.text import write_text
from glmbx.io.formats.arrays import load_arrays
from glmbx.io.formats.blocks import BlockReader
from glmbx.io.tables import write_csv
from glmbx.io.time.calendar import Calendar, with_dates
from glmbx.metrics.means import power_mean
from glmbx.metrics.ospa.scores import COUNTS, GOSPA, PARTS
from glmbx.models.parts import sensors_of
from glmbx.tracking.diagnostics import diagnostics_of
from glmbx.workflow.disagreement import tally_of
from glmbx.workflow.files import (
    COMPARISON,
    DIAGNOSTICS,
    FILTERED,
    JOBS,
    PLAN,
    SCORES,
    SETTINGS,
    SMOOTHED,
    SNAPSHOTS,
    SUMMARY,
    SWEEP,
    TIMINGS,
    VIEW,
)
from glmbx.workflow.intervals import summary_of
from glmbx.workflow.provenance import settings_text
from glmbx.workflow.run import Job, Run, load_runs
from glmbx.workflow.usage import FINISHED, read_record

GOSPA_COLUMNS = [*GOSPA, "gospa_smoothed"]
SCORE_COLUMNS = [
    *COUNTS,
    *("ospa", "ospa2", "ospa2_smoothed"),
    *(f"{metric}_{part}" for metric in ("ospa", "ospa2") for part in PARTS),
    *GOSPA_COLUMNS,
]
LAST_COLUMNS = ["seconds", "microseconds_an_object", "memory_mb", "tracks", "status"]


def summarise(job: Job) -> None:
    run, folder = job.run, job.run.folder
    runs = load_runs(folder)
    if run.point:
        settings = json.loads((folder / PLAN).read_text(encoding="utf-8"))["sweep"]
        tables = _sweep_tables(runs)
    else:
        settings = run.experiment.model_copy(update={"model": run.model()}).model_dump(mode="json")
        tables = {SCORES: _dated(run, _scores(run)), TIMINGS: _dated(run, _timings(run))}
    for name, table in (tables | {JOBS: _jobs(runs), DIAGNOSTICS: _diagnostics(runs)}).items():
        write_csv(table, folder / name)
    # The file may have been a sweep before, or not have been one.
    for name, is_made in (
        dict.fromkeys((SNAPSHOTS, VIEW), "snapshots" in run.keys)
        | dict.fromkeys((SWEEP, SUMMARY), bool(run.point))
    ).items():
        if not is_made:
            (folder / name).unlink(missing_ok=True)
    write_text(folder / SETTINGS, settings_text(settings))
    for each in runs:
        if not each.command:
            _free_shared_rows(each)


def _free_shared_rows(run: Run) -> None:
    """Once Snakemake has deleted the blocks, deleting a file of tracks should free its room."""
    for stream in run.streams:
        if not any(block.exists() for block in run.finished_blocks(stream)):
            run.files.shared_rows(stream).unlink(missing_ok=True)


def _dated(run: Run, table: pd.DataFrame) -> pd.DataFrame:
    return with_dates(table, Calendar.stored(run.dates(), run.experiment.detections), as_text=True)


def _scores(run: Run) -> pd.DataFrame:
    if not run.score_blocks:
        tracks = BlockReader(run.files.tracks(FILTERED), "tracks")
        return pd.DataFrame({"frame": tracks.times, "estimated_count": tracks.counts})
    scores = _stream_scores(run, FILTERED)
    if SMOOTHED in run.streams:
        smoothed = _stream_scores(run, SMOOTHED).filter(["frame", "ospa2", "gospa"])
        scores = scores.merge(smoothed, on="frame", how="left", suffixes=("", "_smoothed"))
    return scores.filter(SCORE_COLUMNS)


def _stream_scores(run: Run, stream: str) -> pd.DataFrame:
    paths = (run.files.block_scores(stream, block) for block in run.score_blocks)
    blocks = [pd.DataFrame(load_arrays(path, "scores", run.keys["scores"])) for path in paths]
    return pd.concat(blocks, ignore_index=True)


def _timings(run: Run) -> pd.DataFrame:
    """The tracker's time and peak memory in each frame: over all tiles, and for the worst one."""
    rows = [row for path in run.tracking_records() for row in read_record(path)["frames"]]
    frames = pd.DataFrame(rows, columns=["frame", "seconds", "memory_mb"]).groupby("frame")
    return frames.sum().join(frames.max().add_prefix("largest_tile_")).round(6).reset_index()


def _jobs(runs: list[Run]) -> pd.DataFrame:
    """Every job before the summary, by its start in seconds after the first."""
    stages = {run.files.stage(stage) for run in runs for stage in run.keys.keys() - {"summary", "figures"}}
    records = [
        {"stage": stage.name} | read_record(path) for stage in stages for path in stage.glob("[!.]*.json")
    ]
    jobs = pd.DataFrame(records).drop(columns=["frames", "notes"]).sort_values("start")
    return jobs.assign(start=jobs["start"] - jobs["start"].min()).round(2)


def _diagnostics(runs: list[Run]) -> pd.DataFrame:
    """A row for each sensor, under any swept values."""
    rows = [
        point | {"sensor": name} | own
        for run, point in zip(runs, _labels(runs), strict=True)
        if not run.command
        for name, own in diagnostics_of(tally_of(run), sensors_of(run.model())).items()
    ]
    means = pd.DataFrame([row.pop("mean_innovation") for row in rows]).add_prefix("mean_innovation_")
    return pd.concat([pd.DataFrame(rows or {"sensor": []}), means], axis=1)


def _sweep_tables(runs: list[Run]) -> dict[str, pd.DataFrame]:
    """A row for each run; and each run's scores and timings, under its swept values."""
    rows, scores, timings = [], [], []
    for run, point in zip(runs, _labels(runs), strict=True):
        run_scores, run_timings = _dated(run, _scores(run)), _dated(run, _timings(run))
        row = point | _measures(run, run_scores, run_timings)
        rows.append(_compared(run, row) if run.kind == COMPARISON else row)
        if rows[-1].get("status", FINISHED) == FINISHED:
            scores.append(_under(point, run_scores))
        if len(run_timings):
            timings.append(_under(point, run_timings))
    table, no_frames = pd.DataFrame(rows), [_under(point, pd.DataFrame({"frame": []}))]
    table = table[sorted(table, key=lambda name: name in LAST_COLUMNS and 1 + LAST_COLUMNS.index(name))]
    return {
        SWEEP: table,
        SUMMARY: summary_of(table, list(point)),
        SCORES: pd.concat(scores or no_frames),
        TIMINGS: pd.concat(timings or no_frames),
    }


def _under(point: dict[str, Any], frames: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([pd.DataFrame(point, index=frames.index), frames], axis=1)


def _labels(runs: list[Run]) -> list[dict[str, Any]]:
    """Each swept value as one cell: a list as text, and a path without the folders that all share."""
    points = [dict(run.point) for run in runs]
    for key in points[0]:
        paths = [point[key] for point in points if key in PATH_KEYS and point[key]]
        shared = os.path.commonpath([os.path.dirname(path) for path in paths]) if paths else None
        for point in points:
            if isinstance(point[key], list | dict | None):
                point[key] = json.dumps(point[key])
            elif shared:
                point[key] = os.path.relpath(point[key], shared)
    return points


def _measures(run: Run, scores: pd.DataFrame, timings: pd.DataFrame) -> dict[str, Any]:
    objects = scores["true_count" if "true_count" in scores else "estimated_count"]
    means = {name: scores[name].mean() for name in ("ospa", "ospa2", "ospa2_smoothed") if name in scores}
    if evaluation := run.experiment.evaluation:
        means |= {
            name: power_mean(scores[name], evaluation.order) for name in GOSPA_COLUMNS if name in scores
        }
    seconds = timings["seconds"].sum()
    return {
        "objects": objects.mean(),
        **means,
        "seconds": seconds,
        "microseconds_an_object": 1e6 * seconds / objects.sum() if objects.any() else None,
        "memory_mb": timings["memory_mb"].max(),
        "tracks": str(run.files.tracks(FILTERED).relative_to(run.folder)),
    }


def _compared(run: Run, row: dict[str, Any]) -> dict[str, Any]:
    """With the scores of identity. Time and memory are those of whole processes, as a command's must be."""
    if run.command:
        cost = read_record(run.files.record("command"))["notes"]
    else:
        stages = [run.files.stage(stage) for stage in ("model", "tracks") if stage in run.keys]
        jobs = [read_record(path) for stage in stages for path in stage.glob("[!.]*.json")]
        cost = {
            "status": FINISHED,
            "seconds": sum(job["setup_seconds"] + job["seconds"] for job in jobs),
            "memory_mb": max(job["memory_mb"] for job in jobs),
        }
    for stream in run.streams if run.score_blocks else ():
        found = read_record(run.files.record("evaluate", stream, 0))["notes"]
        row = row | {name + "_smoothed" * (stream == SMOOTHED): value for name, value in found.items()}
    row = {name: value for name, value in row.items() if name != "microseconds_an_object"}
    if cost["status"] != FINISHED:
        row |= {name: None for name in row if name not in (*run.point, "objects")}
    return row | cost
