"""Trackers side by side: their means with 95% intervals, and their differences from the first."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes

from glmbx.figures.canvas import drawing, say_empty, with_unit
from glmbx.figures.labels import label_of
from glmbx.figures.sweep import MARKERS, add_legend, bar_lengths, draw_lines, line_names, scale_for

SMOOTHED = "_smoothed"
# By row, and then by column.
PANELS = {
    "ospa2": "Mean OSPA(2)",
    "idf1": "Identity F1",
    "seconds": "Time (s)",
    "ospa2_difference": "Paired difference in OSPA(2)",
    "idf1_difference": "Paired difference in identity F1",
    "memory_mb": "Peak memory (MB)",
}
COLUMNS = 3


def final_scores(table: pd.DataFrame) -> pd.DataFrame:
    """With each tracker's smoothed scores in place of its filtered ones, if it has any."""
    smoothed = table.filter(like=SMOOTHED).rename(columns=lambda name: name.replace(SMOOTHED, ""))
    has_smoothed = smoothed.filter(["ospa2"]).notna().any(axis=1)
    final = table.drop(columns=table.filter(like=SMOOTHED).columns)
    for name in smoothed.columns:
        final[name] = (
            smoothed[name] if "_difference" in name else smoothed[name].where(has_smoothed, final[name])
        )
    return final


def plot_comparison(summary: pd.DataFrame, keys: Sequence[str], stem: str | Path, *, unit: str = "") -> None:
    """From a row for each tracker and point. Any swept `keys` make a line of each tracker."""
    summary = final_scores(summary)
    is_alone = summary["tracker"].nunique() == 1
    shown = [name for name in PANELS if name in summary and summary[name].notna().any()]
    shown = [name for name in shown if not (is_alone and name.endswith("_difference"))]
    values = [name + bound for name in shown for bound in ("", "_low", "_high")]
    points = summary[["tracker", *keys, "runs", "failed", *values]]
    rows, columns = max(-(-len(shown) // COLUMNS), 1), min(max(len(shown), 1), COLUMNS)
    height = 3.1 if keys else 0.9 + 0.3 * len(points)
    with drawing(stem, 1.2 + 3.3 * columns, 0.7 + rows * height, points) as figure:
        panels = figure.subplots(rows, columns, squeeze=False, sharey=not keys).ravel()
        if not shown:
            say_empty(panels[0], "No run finished")
            return
        for axes, name in zip(panels, shown, strict=False):
            label = with_unit(PANELS[name], unit if name.startswith("ospa") else "")
            if keys:
                draw_lines(axes, points, keys[0], name, line_names(points, ["tracker", *keys[1:]], unit))
                axes.set(xlabel=label_of(keys[0], unit), ylabel=label)
            else:
                _draw_rows(axes, points, name)
                axes.set_xlabel(label)
        for axes in panels[len(shown) :]:
            axes.set_visible(False)
        if keys:
            add_legend(figure, panels[0], 2 if keys[1:] else COLUMNS)
        figure.suptitle(_title(points, is_alone), fontsize="medium", wrap=True)


def _draw_rows(axes: Axes, points: pd.DataFrame, column: str) -> None:
    for number in range(len(points)):
        own = points.iloc[[number]]
        style = {"color": f"C{number}", "marker": MARKERS[number % len(MARKERS)], "capsize": 3}
        axes.errorbar(own[column], [number], xerr=bar_lengths(own, column), **style)  # type: ignore[arg-type]
    names = [
        f"{row.tracker}" + f" ({row.failed} of {row.runs} unfinished)" * bool(row.failed)
        for row in points.itertuples()
    ]
    axes.set_yticks(range(len(points)), names)
    axes.set_ylim(len(points) - 0.5, -0.5)
    scale_for(axes, "x", points, column)


def _title(points: pd.DataFrame, is_alone: bool) -> str:
    runs, failed = points["runs"].max(), points["failed"].sum()
    parts = [f"Means of {runs} runs, with 95% intervals" if runs > 1 else "One run each"]
    parts += [] if is_alone else [f"Differences are from {points['tracker'].iloc[0]}"]
    parts += [f"{failed} of {points['runs'].sum()} runs did not finish, and are left out"] if failed else []
    return ". ".join(parts)
