"""Figures of one value a frame."""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from glmbx.figures.canvas import (
    TRUTH_COLOUR,
    add_grid,
    drawing,
    plain_number,
    say_empty,
    thick_line,
    with_unit,
)


def plot_cardinality(scores: pd.DataFrame, stem: str | Path) -> None:
    """From the columns frame, estimated_count and, if there is truth, true_count."""
    with drawing(stem, 7, 3.6, scores.filter(["frame", "true_count", "estimated_count"])) as figure:
        lines = {
            "true_count": {"label": "True", "color": TRUTH_COLOUR, "linewidth": thick_line()},
            "estimated_count": {"label": "Estimated", "color": "C4", "linestyle": "--"},
        }
        _draw(figure.subplots(), scores, lines, "Objects", "No frames")


def plot_ospa2(scores: pd.DataFrame, stem: str | Path, *, unit: str = "") -> None:
    """From the columns frame, ospa2 and, if there is smoothing, ospa2_smoothed."""
    with drawing(stem, 7, 3.6, scores.filter(["frame", "ospa2", "ospa2_smoothed"])) as figure:
        lines = {
            "ospa2": {"label": "Filtered", "color": "C0"},
            "ospa2_smoothed": {"label": "Smoothed", "color": "C1", "linestyle": "--"},
        }
        _draw(figure.subplots(), scores, lines, with_unit("OSPA(2)", unit), "No truth to score against")


def plot_cost(timings: pd.DataFrame, stem: str | Path) -> None:
    """From the columns frame, seconds and memory_mb, with one row a frame."""
    with drawing(stem, 7, 5, timings.filter(["frame", "seconds", "memory_mb"])) as figure:
        time, memory = figure.subplots(2, sharex=True)
        _draw(time, timings, {"seconds": {"color": "C0"}}, "Time a frame (s)", "No timings")
        _draw(memory, timings, {"memory_mb": {"color": "C2"}}, "Memory (MB)", "No timings")
        time.set(xlabel="", title="Summed over the tiles, which need not run at once")


def _draw(axes: Axes, table: pd.DataFrame, lines: dict[str, Any], label: str, when_empty: str) -> None:
    """One line for each column of `lines` that holds a value, in the style that it maps to."""
    axes.set(xlabel="Frame", ylabel=label)
    present = [column for column in lines if column in table and table[column].notna().any()]
    if not present:
        say_empty(axes, when_empty)
        return
    for column in present:
        (line,) = axes.plot(table["frame"], table[column], marker="o" if len(table) == 1 else None)
        line.update(lines[column])
    axes.set_ylim(0, 1.08 * table[present].max().max() or 1)
    axes.margins(x=0)
    add_grid(axes)
    axes.yaxis.set_major_formatter(plain_number)
    if len(lines) > 1:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=len(lines), borderaxespad=0)
