"""Drawing a file of tracks over its detections."""

import numpy as np
import pandas as pd

from glmbx.config.reading import Reading
from glmbx.errors import InputError
from glmbx.figures.tracks import plot_tracks
from glmbx.files.atomic import PathLike
from glmbx.frame import Frame
from glmbx.io.output import to_dataframe
from glmbx.io.parents import lineage_if_sound
from glmbx.io.progress import with_progress
from glmbx.io.tables import Table, on_map_of, open_table

MAX_ROWS = 5_000_000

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
    with open_table(tracks, "tracks", reading, with_parents=True) as table:
        shown, under = _in_view(table, view, ["track", *["link_probability"] * by_link]), None
        lineage = lineage_if_sound(table)
        if detections:
            with open_table(detections, "detections", reading) as seen:
                under = _in_view(on_map_of(table, seen), view, [])
    plot_tracks(shown, under, str(output), table.calendar, by_link, lineage)


def _in_view(table: Table, view: View | None, names: list[str]) -> pd.DataFrame:
    left, right, bottom, top = view or (-np.inf, np.inf, -np.inf, np.inf)
    kept, rows = [], 0
    if len(table) and (missing := set(names) - set(table.column_names)):
        raise InputError(f"{table.source}: has no column {min(missing)!r}, which `glmbx track` writes")
    for frame in with_progress(table.frames(), "reading", len(table)):
        # One axis is drawn upwards, against time.
        x, y = frame.position.T[:2] if table.dimensions > 1 else (frame.time, frame.position[:, 0])
        kept.append(frame.take((left <= x) & (x <= right) & (bottom <= y) & (y <= top)))
        if (rows := rows + len(kept[-1])) > MAX_ROWS:
            raise InputError(
                f"{table.source}: more than {MAX_ROWS:,} rows to draw; choose some with --frames or --view"
            )
    columns = {name: np.empty(0, np.int64) for name in names}
    return to_dataframe(kept, Frame(0, np.empty((0, table.dimensions)), columns))
