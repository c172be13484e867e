"""Maps of true and estimated density."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import Normalize
from numpy.typing import NDArray

from glmbx.figures.canvas import TRUTH_COLOUR, drawing, plain_number, say_empty, thick_line, with_unit

PANEL_INCHES = 3.3
FRAMES_A_COLUMN = 3


def plot_density(
    frames: Sequence[float | str],
    true: NDArray[Any] | None,
    estimated: NDArray[Any],
    region: Sequence[Sequence[float]],
    stem: str | Path,
    *,
    unit: str = "",
) -> None:
    """Truth beside the estimate at each frame, on one colour scale.

    The arrays hold counts with shape (frames, x cells, y cells), as `numpy.histogram2d` gives them on an
    even grid over the first two axes of `region`. With `unit` "m", the maps are in km and objects/km².
    In 1-D they have no y cells, and are drawn as profiles.
    """
    if len(frames) == 0:
        with drawing(stem, 7, 3.6, pd.DataFrame({"frame": []})) as figure:
            say_empty(figure.subplots(), "No frames")
        return
    if len(region) == 1:
        _plot_profiles(frames, true, estimated, region[0], stem, unit)
        return
    (left, right), (bottom, top) = np.asarray(region, float)[:2] / (1000 if unit == "m" else 1)
    unit = "km" if unit == "m" else unit
    cell_area = (right - left) * (top - bottom) / estimated[0].size
    sides = {"True": true, "Estimated": estimated}
    maps = {name: counts / cell_area for name, counts in sides.items() if counts is not None}
    scale = Normalize(0, max(density.max() for density in maps.values()) or 1)

    blocks = 1 if len(frames) <= FRAMES_A_COLUMN else 2
    rows, columns = -(-len(frames) // blocks), blocks * len(maps)
    shape = float(np.clip((top - bottom) / (right - left), 0.25, 1.5))
    width, height = columns * PANEL_INCHES + 1.5, rows * (PANEL_INCHES * shape + 0.3) + 0.5
    with drawing(stem, width, height, _by_cell(frames, maps, [(left, right), (bottom, top)])) as figure:
        panels = figure.subplots(rows, columns, squeeze=False, sharex=True, sharey=True)
        for index, frame in enumerate(frames):
            for side, (name, density) in enumerate(maps.items()):
                axes = panels[index % rows, index // rows * len(maps) + side]
                image = axes.imshow(
                    density[index].T,
                    origin="lower",
                    extent=(left, right, bottom, top),
                    norm=scale,
                    interpolation="none",
                    aspect="equal" if 0.25 < shape < 1.5 else "auto",
                )
                axes.set_title(f"{name}, frame {_label(frame)}")
        for axes in panels.flat:
            axes.set_visible(bool(axes.images))
        figure.supxlabel(with_unit("x", unit), fontsize="medium")
        figure.supylabel(with_unit("y", unit), fontsize="medium")
        bar = figure.colorbar(image, ax=panels, shrink=0.8, aspect=10 + 8 * rows)
        bar.set_label(f"Objects per {unit}²" if unit else "Objects per unit area")
        bar.ax.yaxis.set_major_formatter(plain_number)


def _plot_profiles(
    frames: Sequence[float | str],
    true: NDArray[Any] | None,
    estimated: NDArray[Any],
    bounds: Sequence[float],
    stem: str | Path,
    unit: str,
) -> None:
    edges = np.linspace(bounds[0], bounds[1], estimated.shape[1] + 1)
    sides = {"True": true, "Estimated": estimated}
    profiles = {name: counts / np.diff(edges) for name, counts in sides.items() if counts is not None}
    with drawing(stem, 7, 1.3 * len(frames) + 1, _by_cell(frames, profiles, [bounds])) as figure:
        panels = figure.subplots(len(frames), squeeze=False, sharex=True, sharey=True)[:, 0]
        for index, (axes, frame) in enumerate(zip(panels, frames, strict=True)):
            if true is not None:
                axes.stairs(profiles["True"][index], edges, color=TRUTH_COLOUR, lw=thick_line(), label="True")
            axes.stairs(profiles["Estimated"][index], edges, color="C4", label="Estimated")
            axes.set_title(f"Frame {_label(frame)}")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
        panels[-1].set_xlabel(with_unit("x", unit))
        figure.supylabel(f"Objects per {unit or 'unit length'}", fontsize="medium")


def _by_cell(
    frames: Sequence[float | str], maps: dict[str, NDArray[Any]], bounds: Sequence[Sequence[float]]
) -> pd.DataFrame:
    """A row for each frame and cell, at the cell's middle, in the units of the figure."""
    sides = zip(bounds, maps["Estimated"].shape[1:], strict=True)
    middles = [np.linspace(side[0], side[1], 2 * cells + 1)[1::2] for side, cells in sides]
    cells = pd.MultiIndex.from_product([frames, *middles], names=["frame", *"xy"[: len(bounds)]])
    return cells.to_frame(False).assign(**{name.lower(): own.ravel() for name, own in maps.items()})


def _label(frame: float | str) -> str:
    return frame if isinstance(frame, str) else plain_number(frame)
