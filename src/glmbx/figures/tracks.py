"""Tracks over their detections, still or animated. 3-D is projected on x and y, and 1-D is x against time."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from glmbx.core.frame import Floats
from glmbx.core.lineage import founders, graph_edges
from glmbx.errors import InputError
from glmbx.figures.canvas import (
    TRUTH_COLOUR,
    colours_of,
    drawing,
    label_times,
    save,
    say_empty,
    styled,
    with_unit,
)
from glmbx.figures.lineage import draw_tree
from glmbx.figures.style import PALETTE
from glmbx.files.atomic import PathLike, atomic_path
from glmbx.io.time.calendar import Calendar, shown_time

STILL_FORMATS = (".png", ".pdf", ".svg")
DETECTION_COLOUR = "#8C8C8C"
MAX_VECTOR_ROWS = 5000
MAX_PICTURES = 200
TRAIL_FRAMES = 15
TREE_INCHES = 5.5
# Most links are nearly sure, so the colours change fastest near 1.
LINK_COLOURS = LinearSegmentedColormap.from_list(
    "links", [(0, "#7A0403"), (0.5, PALETTE[1]), (0.85, PALETTE[4]), (1, PALETTE[0])]
).with_extremes(bad="#BBBBBB")


def plot_closeup(
    tracks: pd.DataFrame,
    detections: pd.DataFrame | None,
    stem: str | Path,
    *,
    truth: pd.DataFrame | None = None,
    unit: str = "",
    calendar: Calendar | None = None,
) -> None:
    """Draw all rows to STEM.png and STEM.pdf. Tracks and truth have the columns frame, track and the axes."""
    with drawing(stem, 7, 7, all_rows(tracks, detections, truth)) as figure:
        _draw_still(figure, tracks, detections, truth, unit, calendar)


def all_rows(
    tracks: pd.DataFrame, detections: pd.DataFrame | None, truth: pd.DataFrame | None
) -> pd.DataFrame:
    """As one table, whose column `kind` says which each row is of."""
    detections = None if detections is None else detections.drop(columns="track", errors="ignore")
    tables = {"tracks": tracks, "detections": detections, "truth": truth}
    rows = pd.concat({kind: own for kind, own in tables.items() if own is not None}, names=["kind"])
    return rows.reset_index("kind").astype({"track": "Int64"})


def check_picture_name(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (*STILL_FORMATS, ".gif", ".html"):
        raise InputError(f"{path}: a plot's name should end in {', '.join(STILL_FORMATS)}, .gif or .html")


def plot_tracks(
    tracks: pd.DataFrame,
    detections: pd.DataFrame | None,
    path: str | Path,
    calendar: Calendar | None = None,
    by_link: bool = False,
    lineage: pd.DataFrame | None = None,
) -> None:
    """Draw all rows to one file: a still picture, or an animation if its name ends in .gif.

    `by_link` colours the lines by the column `link_probability`, and not by track. With a `lineage`, as
    `track_spans` gives it, relatives share a colour and a still picture has their tree.
    """
    path = Path(path)
    check_picture_name(path)
    if lineage is not None:
        tracks = tracks.assign(
            founder=tracks["track"].map(pd.Series(lineage.index[founders(lineage)], lineage.index))
        )
    with styled(7, 7) as figure:
        if path.suffix.lower() == ".gif":
            _animate(figure, tracks, detections, path, calendar, by_link)
        else:
            _draw_still(figure, tracks, detections, None, "", calendar, by_link)
            if lineage is not None and len(tracks):
                _add_tree(figure, tracks, lineage, calendar)
            save(figure, path)


def _draw_still(
    figure: Figure,
    tracks: pd.DataFrame,
    detections: pd.DataFrame | None,
    truth: pd.DataFrame | None,
    unit: str,
    calendar: Calendar | None,
    by_link: bool = False,
) -> None:
    axes, times = _lay_out(figure, [tracks, detections, truth], unit, calendar)
    if len(times) == 0:
        return
    first, last = (shown_time(time, calendar) for time in times[[0, -1]])
    axes.set_title(f"{tracks['track'].nunique():,} tracks, frames {first} to {last}", wrap=True)
    legend = [Line2D([], [], color="C0", marker="o", markevery=[1], markersize=4, label="Tracks")]
    if detections is not None:
        _draw_detections(axes, detections, 6 if len(detections) < MAX_VECTOR_ROWS else 1.5)
        legend.append(Line2D([], [], color=DETECTION_COLOUR, marker=".", linestyle="", label="Detections"))
    if truth is not None:
        lines = LineCollection(_paths(truth)[1], colors=TRUTH_COLOUR, linewidths=3.5, alpha=0.13, zorder=0)
        lines.set_rasterized(len(truth) > MAX_VECTOR_ROWS)
        axes.add_collection(lines, autolim=False)
        legend.append(Line2D([], [], color=TRUTH_COLOUR, linewidth=3.5, alpha=0.13, label="Truth"))
    if by_link:
        _add_colour_bar(figure, axes)
    (_draw_links if by_link else _draw_tracks)(axes, tracks)
    figure.legend(handles=legend, loc="outside lower center", ncols=len(legend))


def _add_tree(figure: Figure, tracks: pd.DataFrame, lineage: pd.DataFrame, calendar: Calendar | None) -> None:
    """Beside the map, on which a dotted line then joins each mother to her daughters."""
    in_view = lineage[lineage.index[founders(lineage)].isin(tracks["founder"])]
    if not in_view["parent"].isin(in_view.index).any():
        return
    scene, grid = figure.axes[0], figure.add_gridspec(1, 2, width_ratios=[figure.get_figwidth(), TREE_INCHES])
    scene.set_subplotspec(grid[0])
    figure.set_size_inches(figure.get_figwidth() + TREE_INCHES, max(figure.get_figheight(), TREE_INCHES))
    edges, ids = graph_edges(tracks, lineage["parent"]), tracks["track"].to_numpy()
    edges = edges[ids[edges[:, 0]] != ids[edges[:, 1]]]
    descents = list(tracks[_plane(tracks)].to_numpy(float)[edges])
    lines = LineCollection(descents, colors=TRUTH_COLOUR, linewidths=0.6, linestyles=":")
    lines.set_rasterized(len(tracks) > MAX_VECTOR_ROWS)
    scene.add_collection(lines, autolim=False)
    draw_tree(figure.add_subplot(grid[1]), in_view, calendar)


def _animate(
    figure: Figure,
    tracks: pd.DataFrame,
    detections: pd.DataFrame | None,
    path: Path,
    calendar: Calendar | None,
    by_link: bool,
) -> None:
    """Each picture shows a frame's detections and the trails of its tracks. Long runs skip frames evenly."""
    figure.set_dpi(90)
    axes, times = _lay_out(figure, [tracks, detections], "", calendar)
    if by_link:
        _add_colour_bar(figure, axes)
    draw, pictures = _draw_links if by_link else _draw_tracks, []
    for index in range(0, len(times), max(1, -(-len(times) // MAX_PICTURES))):
        for artist in list(axes.collections):
            artist.remove()
        if detections is not None:
            _draw_detections(axes, detections[detections["frame"] == times[index]], 30)
        recent = tracks[tracks["frame"].between(times[max(0, index - TRAIL_FRAMES)], times[index])]
        draw(axes, recent[recent["track"].isin(recent["track"][recent["frame"] == times[index]])])
        axes.set_title(f"Frame {shown_time(times[index], calendar)}")
        pictures.append(_picture(figure))
        figure.set_layout_engine("none")  # keeps the axes still
    first, *rest = pictures or [_picture(figure)]
    with atomic_path(path) as temporary:
        first.save(temporary, format="GIF", save_all=True, append_images=rest, duration=100, loop=0)


def _picture(figure: Figure) -> Image.Image:
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    return Image.frombytes("RGBA", size, pixels).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE)


def _lay_out(
    figure: Figure, tables: list[pd.DataFrame | None], unit: str, calendar: Calendar | None
) -> tuple[Axes, Floats]:
    """Axes that frame the tables' rows, and the times that they hold."""
    axes = figure.subplots()
    axes.set(xlabel=with_unit("x", unit), ylabel=with_unit("y", unit))
    shown = [table for table in tables if table is not None and len(table)]
    if len({"y" in table for table in shown}) > 1:
        raise InputError("a 1-D table cannot be drawn with one that has more axes")
    filled = [table[["frame", *_plane(table)]].to_numpy(float) for table in shown]
    if not filled:
        say_empty(axes, "No tracks or detections")
        return axes, np.empty(0)
    rows = np.concatenate(filled)
    # A wild detection would shrink everything else to a dot, so the view ends near the first table's rows.
    low, high = filled[0][:, 1:].min(axis=0), filled[0][:, 1:].max(axis=0)
    against_time = "y" not in shown[0]
    reach = (
        np.array([np.inf, 10 * (high - low)[1] or np.inf]) if against_time else 10 * max(high - low) or np.inf
    )
    near = rows[((rows[:, 1:] >= low - reach) & (rows[:, 1:] <= high + reach)).all(axis=1), 1:]
    if len(near) < len(rows):
        figure.suptitle(f"{len(rows) - len(near):,} far rows are outside the view", fontsize="small")
    low, high = near.min(axis=0), near.max(axis=0)
    if against_time:
        axes.update_datalim([low, high])
        axes.autoscale_view()
        axes.set(ylabel=with_unit("x", unit), autoscale_on=False)
        label_times(axes, calendar)
        figure.set_size_inches(7, 5)
        return axes, np.unique(rows[:, 0])
    sides = 1.06 * np.maximum(high - low, (high - low).max() / 4 or 1)
    start = (low + high - sides) / 2
    axes.set(xlim=(start[0], start[0] + sides[0]), ylim=(start[1], start[1] + sides[1]), aspect="equal")
    width, height = 6.2 * sides / sides.max()
    figure.set_size_inches(max(4.5, width + 0.8), height + 1.2)
    return axes, np.unique(rows[:, 0])


def _plane(table: pd.DataFrame) -> list[str]:
    """The columns that are drawn across and upwards."""
    return ["x", "y"] if "y" in table else ["frame", "x"]


def _paths(table: pd.DataFrame) -> tuple[Floats, list[Floats]]:
    """The ids, and each one's positions in order of time."""
    if table.empty:
        return np.empty(0), []
    table = table.sort_values(["track", "frame"])
    ids, starts = np.unique(table["track"].to_numpy(), return_index=True)
    return ids, np.split(table[_plane(table)].to_numpy(float), starts[1:])


def _draw_detections(axes: Axes, detections: pd.DataFrame, size: float) -> None:
    dense = len(detections) > MAX_VECTOR_ROWS
    across, upwards = _plane(detections)
    axes.scatter(
        detections[across], detections[upwards], size, DETECTION_COLOUR, linewidths=0, rasterized=dense
    )


def _draw_tracks(axes: Axes, tracks: pd.DataFrame) -> None:
    """A line for each track with a dot at its end, coloured by its id or by its founder's."""
    ids, paths = _paths(tracks)
    if not paths:
        return
    colours = colours_of(
        tracks.groupby("track")["founder"].first().to_numpy() if "founder" in tracks else ids
    )
    dense = len(tracks) > MAX_VECTOR_ROWS
    lines = LineCollection(paths, colors=colours, linewidths=0.7 if dense else 1.1, rasterized=dense)
    axes.add_collection(lines, autolim=False)
    x, y = np.transpose([path[-1] for path in paths])
    axes.scatter(x, y, 5 if dense else 12, colours, linewidths=0, rasterized=dense, zorder=3)


def _draw_links(axes: Axes, tracks: pd.DataFrame) -> None:
    """Each step in the colour of the link that spans it, or grey. The least sure lie on top."""
    if tracks.empty:
        return
    tracks = tracks.sort_values(["track", "frame"])
    chances = tracks.groupby("track")["link_probability"].bfill().to_numpy(float)
    points, ids = tracks[_plane(tracks)].to_numpy(float), tracks["track"].to_numpy()
    ends = 1 + np.flatnonzero(ids[1:] == ids[:-1])
    ends = ends[np.argsort(chances[ends])[::-1]]
    dense = len(tracks) > MAX_VECTOR_ROWS
    steps = list(np.stack([points[ends - 1], points[ends]], axis=1))
    widths = (0.7 if dense else 1.1) * (2 - np.nan_to_num(chances[ends], nan=1))
    lines = LineCollection(steps, colors=LINK_COLOURS(chances[ends]), linewidths=widths, rasterized=dense)
    axes.add_collection(lines, autolim=False)


def _add_colour_bar(figure: Figure, axes: Axes) -> None:
    figure.set_figwidth(figure.get_figwidth() + 0.9)
    figure.colorbar(
        ScalarMappable(Normalize(0, 1), LINK_COLOURS), ax=axes, label="Link probability", shrink=0.7
    )
