"""Accuracy, time and memory over a grid of settings."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from glmbx.figures.canvas import add_grid, drawing, plain_number, say_empty, with_unit
from glmbx.figures.labels import label_of

MEASURES = {
    "ospa2": "Mean OSPA(2), filtered",
    "ospa2_smoothed": "Mean OSPA(2), smoothed",
    "seconds": "Tracking time (s)",
    "memory_mb": "Peak memory (MB)",
}
MARKERS = "os^DvPX"
DODGE_WIDTH = 0.6
LOG_AXIS_RATIO = 15
MAX_LEGEND_ENTRIES = 30


def plot_sweep(
    table: pd.DataFrame,
    keys: Sequence[str],
    stem: str | Path,
    *,
    measures: Mapping[str, str] = MEASURES,
    unit: str = "",
) -> None:
    """A panel for each of `measures` (column: label) that the table has, from one row a run.

    The first of the columns `keys` runs along x, and each combination of the others is a line.
    A point is the mean over seeds, and its bar spans them.
    """
    keys = [key for key in keys if key != "seed"] or ["seed"]
    present = [column for column in measures if column in table and table[column].notna().any()]
    if not present:
        with drawing(stem, 7, 3.6, pd.DataFrame(columns=keys)) as figure:
            say_empty(figure.subplots(), "No runs")
        return
    points = table.groupby(keys, sort=False, dropna=False)[present].agg(["mean", "min", "max"])
    points.columns = [name + bound for name in present for bound in ("", "_low", "_high")]
    points = points.reset_index()
    names = line_names(points, keys[1:], unit)
    legend_rows = -(-min(names.nunique(), MAX_LEGEND_ENTRIES) // len(present)) if keys[1:] else 0
    with drawing(stem, max(6, 3.9 * len(present)), 3.7 + 0.25 * legend_rows, points) as figure:
        for axes, column in zip(figure.subplots(1, len(present), squeeze=False)[0], present, strict=True):
            draw_lines(axes, points, keys[0], column, names)
            label = with_unit(measures[column], unit if column.startswith("ospa") else "")
            axes.set(xlabel=label_of(keys[0], unit), ylabel=label)
        if legend_rows:
            add_legend(figure, axes, len(present) if len(keys) == 2 else 1 + len(present) // 3)
        if "seed" in table and keys != ["seed"] and table["seed"].nunique() > 1:
            figure.suptitle(f"Mean and range over {table['seed'].nunique()} seeds", fontsize="medium")


def line_names(points: pd.DataFrame, keys: Sequence[str], unit: str) -> pd.Series:
    names = pd.Series("", index=points.index)
    for number, key in enumerate(keys):
        names += "; " * bool(number) + f"{label_of(key, unit)}: " * (key != "tracker") + points[key].map(str)
    return names


def add_legend(figure: Figure, axes: Axes, columns: int) -> None:
    lines, labels = axes.get_legend_handles_labels()
    title = f"The first {MAX_LEGEND_ENTRIES} of {len(lines)}" if len(lines) > MAX_LEGEND_ENTRIES else None
    shown = slice(MAX_LEGEND_ENTRIES)
    figure.legend(lines[shown], labels[shown], loc="outside lower center", ncols=columns, title=title)


def draw_lines(axes: Axes, points: pd.DataFrame, key: str, column: str, names: pd.Series) -> None:
    """`column` against `key`, with the bars from COLUMN_low to COLUMN_high."""
    x, is_number = _place_along_x(axes, points[key])
    is_joined = is_number or key != "dataset"
    for number, name in enumerate(names.unique()):
        # Points with no line to follow stand side by side, so that equal scores hide none.
        shift = 0 if is_joined else DODGE_WIDTH * ((number + 0.5) / names.nunique() - 0.5)
        own = points.loc[x[names == name].sort_values().index]
        axes.errorbar(
            x[own.index] + shift,
            own[column],
            bar_lengths(own, column),
            label=name,
            color=f"C{number}",
            marker=MARKERS[number % len(MARKERS)],
            markersize=4,
            linestyle=None if is_joined else "none",
            capsize=3,
        )
    scale_for(axes, "y", points, column)


def bar_lengths(points: pd.DataFrame, column: str) -> list[pd.Series]:
    mean = points[column]
    return [(mean - points[f"{column}_low"]).clip(0), (points[f"{column}_high"] - mean).clip(0)]


def scale_for(axes: Axes, side: str, points: pd.DataFrame, column: str) -> None:
    """From 0, or logarithmic where the values span decades. A difference has a line at 0."""
    axis: Axis = getattr(axes, f"{side}axis")
    values, highest = points[column], points[[column, f"{column}_high"]].max().max()
    if column.endswith("_difference"):
        (axes.axvline if side == "x" else axes.axhline)(0, color="grey", linewidth=0.8, zorder=1.8)
    elif _spans_decades(values):
        axes.set(**{f"{side}scale": "log", f"{side}lim": (values.min() / 1.5, 1.5 * highest)})
        axis.set_major_locator(LogLocator(subs=(1, 3) if highest < 300 * values.min() else (1,)))
        axis.set_minor_formatter(NullFormatter())
    else:
        axes.set(**{f"{side}lim": (0, 1.08 * highest or 1)})
    axis.set_major_formatter(plain_number)
    add_grid(axes)


def _spans_decades(values: pd.Series) -> bool:
    return bool(values.min() > 0 and values.max() > LOG_AXIS_RATIO * values.min())


def _place_along_x(axes: Axes, values: pd.Series) -> tuple[pd.Series, bool]:
    """Numbers stand at their value; anything else is evenly spaced in order of appearance."""
    if values.dtype.kind in "iuf" and values.notna().all():
        if _spans_decades(values):
            axes.set_xscale("log")
            axes.minorticks_off()
        axes.xaxis.set_major_formatter(plain_number)
        if values.nunique() <= 5:
            axes.set_xticks(np.unique(values))
        return values, True
    codes, labels = pd.factorize(values.map(str))
    tilt = 0 if sum(map(len, labels)) <= 35 else 30 if len(labels) <= 6 else 60
    axes.set_xticks(range(len(labels)), labels, rotation=tilt, ha="right" if tilt else "center")
    return pd.Series(codes, index=values.index), False
