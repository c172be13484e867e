"""Drawing a file of tracks over its detections."""

import logging
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd

from glmbx.config.reading import Reading
from glmbx.core.frame import Frame
from glmbx.errors import InputError
from glmbx.figures.excerpt import bulk_bounds, excerpt_of
from glmbx.figures.overview import Overview
from glmbx.figures.page import write_page
from glmbx.figures.plane import inside, plane
from glmbx.figures.tracks import check_picture_name, plot_tracks
from glmbx.files.atomic import PathLike
from glmbx.io.output import to_dataframe
from glmbx.io.parents import lineage_if_sound
from glmbx.io.progress import with_progress
from glmbx.io.tables import Table, on_map_of, open_table

# Past the first, lines are a blur, and a still picture is a map. An animation holds all its rows.
MOST_LINE_ROWS, MOST_HELD_ROWS = 1_000_000, 5_000_000

View = tuple[float, float, float, float]


def plot_files(
    tracks: PathLike,
    detections: PathLike | None,
    output: PathLike,
    reading: Reading,
    view: View | None,
    by_link: bool = False,
) -> None:
    """`view` is (left, right, bottom, top). `by_link` colours each link by its probability."""
    if view and not (view[0] < view[1] and view[2] < view[3]):
        raise InputError("--view: each lower bound should be below its upper bound")
    check_picture_name(output)
    needs_lines = by_link or Path(output).suffix.lower() == ".gif"
    with open_table(tracks, "tracks", reading, with_parents=True) as table:
        if Path(output).suffix.lower() == ".html":
            with open_table(detections, "detections", reading) if detections else nullcontext() as seen:
                return _plot_page(table, _beside(table, seen) if seen else None, view, output, by_link)
        most = MOST_HELD_ROWS if needs_lines else MOST_LINE_ROWS
        shown, under = _in_view(table, view, ["track", *["link_probability"] * by_link], most), None
        if shown is None and needs_lines:
            advice = "choose some with --frames or --view"
            raise InputError(f"{table.source}: more than {most:,} rows to animate or colour; {advice}")
        if shown is None:
            return _plot_overview(table, view, Path(output))
        if detections:
            with open_table(detections, "detections", reading) as seen:
                if (under := _in_view(_beside(table, seen), view, [], MOST_HELD_ROWS)) is None:
                    logging.getLogger("glmbx").warning(
                        "%s: too many rows to draw under the tracks", seen.source
                    )
        lineage = lineage_if_sound(table)
    return plot_tracks(shown, under, str(output), table.calendar, by_link, lineage)


def _beside(tracks: Table, detections: Table) -> Table:
    return on_map_of(tracks, detections).on_epoch(tracks.calendar.epoch if tracks.calendar else 0)


def _frames_in_view(table: Table, view: View | None, stage: str) -> Iterator[Frame]:
    for frame in with_progress(table.frames(), stage, len(table)):
        yield frame.take(inside(plane(frame), np.reshape(view, (2, 2)))) if view else frame


def _check_columns(table: Table, names: list[str]) -> None:
    if len(table) and (missing := set(names) - set(table.column_names)):
        raise InputError(f"{table.source}: has no column {min(missing)!r}, which `glmbx track` writes")


def _in_view(table: Table, view: View | None, names: list[str], most: int) -> pd.DataFrame | None:
    """None if there are more rows than `most`."""
    kept, rows = [], 0
    _check_columns(table, names)
    if not view and len(table) > most:
        return None
    for frame in _frames_in_view(table, view, "reading"):
        kept.append(
            Frame(frame.time, frame.position, {name: frame.columns[name] for name in names if len(frame)})
        )
        if (rows := rows + len(frame)) > most:
            return None
    columns = {name: np.empty(0, np.int64) for name in names}
    return to_dataframe(kept, Frame(0, np.empty((0, table.dimensions)), columns))


def _plot_overview(table: Table, view: View | None, path: Path) -> None:
    is_map, rows = table.dimensions > 1, 0
    overview = Overview(
        np.reshape(view, (2, 2)) if view else bulk_bounds(table.recording()), len(table), is_map
    )
    has_flow = is_map and {"vx", "vy"} <= set(table.column_names)
    for frame in filter(len, _frames_in_view(table, view, "drawing")):
        velocities = np.column_stack([frame.columns["vx"], frame.columns["vy"]]) if has_flow else None
        overview.add(plane(frame), velocities)
        rows += len(frame)
    title = f"{rows:,} rows, frames {table.shown(table.times[0])} to {table.shown(table.times[-1])}"
    overview.draw(path, title, len(table.times), table.calendar)


def _plot_page(table: Table, seen: Table | None, view: View | None, path: PathLike, by_link: bool) -> None:
    _check_columns(table, ["link_probability"] * by_link)
    is_map = table.dimensions > 1
    if seen and len(table) and is_map != (seen.dimensions > 1):
        raise InputError("a 1-D table cannot be drawn with one that has more axes")
    box = np.reshape(view, (2, 2)).astype(float) if view else None
    excerpt = excerpt_of(table.recording(), seen.recording() if seen else None, is_map, box)
    if len(table) and not excerpt.tracks:
        raise InputError(f"{table.source}: one frame has too many rows in --view for a page; choose less")
    write_page(excerpt, path, Path(table.source).name, is_map, table.calendar, table.id_names, by_link)
