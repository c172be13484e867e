"""The small part of a run's tracks that its figures need: density grids, a close-up, and the page."""

import logging
import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from glmbx.config.base import Region
from glmbx.core.frame import Arrays, Floats, Frame, Recording
from glmbx.figures.excerpt import excerpt_of
from glmbx.figures.page import write_page
from glmbx.figures.plane import counts_in_cells
from glmbx.io.formats.arrays import save_arrays
from glmbx.io.formats.blocks import BlockReader
from glmbx.io.time.calendar import Calendar
from glmbx.metrics.alignment.frames import snapped_times
from glmbx.workflow.files import FILTERED, SNAPSHOTS, VIEW
from glmbx.workflow.run import Job

KIND = "snapshots"
DENSITY_MAPS = 6
OBJECTS_A_CELL = 10
MAX_CELLS_A_SIDE = 1000
CLOSEUP_FRAMES = 12
CLOSEUP_OBJECTS = 70
WHOLE_TRIAL_ROWS = 20_000


def snapshot(job: Job) -> None:
    run, region = job.run, job.run.model().region
    assert region
    region = region[:2]
    tables = {"tracks": BlockReader(run.early_tracks(FILTERED) or run.files.tracks(FILTERED), "tracks")}
    tables |= {
        kind: BlockReader(run.source(kind), kind) for kind in ("truth", "detections") if run.source(kind)
    }
    times = _density_times(tables["tracks"], run.experiment.figures.density_frames)
    cells = _cells(region, run.experiment.figures.density_cell, tables["tracks"].counts.max(initial=1))
    arrays = {"region": np.array(region), "unit": np.array(["m" if run.experiment.scenario else ""])}
    arrays["density_frame"] = np.array(times)
    if dates := tables["tracks"].dates:
        arrays["dates"] = np.array([dates])
    for kind in tables.keys() - {"detections"}:
        own = _own_times(tables[kind], tables["tracks"], times, run.experiment.time_tolerance)
        grids = [counts_in_cells(_positions(tables[kind], time), np.array(region), cells) for time in own]
        arrays[f"density_{kind}"] = np.array(grids, dtype=np.int32)
    save_arrays(
        run.folder / SNAPSHOTS, KIND, dict(sorted((arrays | _closeup(tables, bool(run.point))).items()))
    )
    _write_view(job, tables["tracks"], tables["detections"])


def _write_view(job: Job, tracks: BlockReader, detections: BlockReader) -> None:
    names = [name for name in ("track", "link_probability") if name in tracks.column_names]
    estimated, seen = (
        Recording(table.times, table.counts, partial(table.frames, columns=columns))
        for table, columns in ((tracks, names), (detections, []))
    )
    is_map, title = tracks.dimensions > 1, f"{job.run.folder.name}: filtered tracks"
    calendar = Calendar.stored(tracks.dates, job.run.experiment.detections)
    write_page(excerpt_of(estimated, seen, is_map, None), job.run.folder / VIEW, title, is_map, calendar)


def _density_times(tracks: BlockReader, wanted: tuple[int, ...] | None) -> list[float]:
    times: list[float] = [time for time in wanted or () if time in tracks.times]
    if wanted and len(times) < len(wanted):
        logging.getLogger("glmbx").info("The run has only %d of figures.density_frames", len(times))
    parts = np.array_split(tracks.times, DENSITY_MAPS)
    return times or [part[-1].item() for part in parts if len(part)]


def _own_times(
    table: BlockReader, tracks: BlockReader, times: list[float], tolerance: float | None
) -> list[float]:
    """These times of the tracks as the table has them, which may be rounded or stamped otherwise."""
    estimated, other = (Recording(each.times, each.counts, each.frames) for each in (tracks, table))
    return list(snapped_times(estimated, other, tolerance)[np.searchsorted(tracks.times, times)])


def _cells(region: Region, side: float | None, objects: int) -> list[int]:
    extent = np.ptp(region, axis=1)
    cells = np.clip(objects / OBJECTS_A_CELL, 10 ** len(region), 15_000)
    side = side or (extent.prod() / cells) ** (1 / len(region))
    return [min(max(round(length / side), 1), MAX_CELLS_A_SIDE) for length in extent]


def _positions(table: BlockReader, time: float) -> Floats:
    frames = table.frames(time, math.nextafter(time, math.inf), columns=[])
    return np.concatenate(
        [np.empty((0, min(table.dimensions, 2))), *(frame.position[:, :2] for frame in frames)]
    )


def _closeup(tables: dict[str, BlockReader], is_trial: bool) -> Arrays:
    """The frames up to the busiest one, in a square at the middle of the crowd. Of a small trial, all."""
    tracks = tables["tracks"]
    if not tracks.counts.any():
        return {}
    busiest = int(tracks.counts.argmax())
    times = tracks.times[max(0, busiest + 1 - CLOSEUP_FRAMES) :][:CLOSEUP_FRAMES].tolist()
    points = _positions(tracks, tracks.times[busiest].item())
    box = None
    if is_trial and tables["detections"].counts.sum() <= WHOLE_TRIAL_ROWS:
        times = tracks.times.tolist()
    elif len(points) > CLOSEUP_OBJECTS:
        middle = points[np.abs(points - np.median(points, axis=0)).max(axis=1).argmin()]
        reach = np.partition(np.abs(points - middle).max(axis=1), CLOSEUP_OBJECTS)[CLOSEUP_OBJECTS]
        box = [(centre - reach, centre + reach) for centre in middle]
    arrays = {}
    for kind, table in tables.items():
        columns = [] if kind == "detections" else ["track"]
        frames = table.frames(times[0], math.nextafter(times[-1], math.inf), box=box, columns=columns)
        arrays[f"closeup_{kind}"] = np.concatenate([np.empty((0, 2 + points.shape[1])), *map(_rows, frames)])
    return arrays


def _rows(frame: Frame) -> NDArray[np.float64]:
    """The columns frame, track, x and any y."""
    track = frame.columns.get("track", np.zeros(len(frame)))
    return np.column_stack([np.full(len(frame), frame.time), track, frame.position[:, :2]])
