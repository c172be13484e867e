"""What all figures share, and how they reach the disk."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from numpy.typing import NDArray

from glmbx.core.frame import Floats
from glmbx.figures.style import chosen_style, full_style, track_colours
from glmbx.files.atomic import atomic_path
from glmbx.io.formats.csv.writing import write_csv
from glmbx.io.time.calendar import Calendar, shown_time

TRUTH_COLOUR = "#222222"


@contextmanager
def styled(width: float, height: float) -> Iterator[Figure]:
    """A figure of that size in inches, outside pyplot's global state. Draw and save it within the block."""
    with matplotlib.rc_context(full_style()):
        yield Figure(figsize=(width, height), layout="constrained")


def save(figure: Figure, path: Path) -> None:
    """Write one file, in the format of its extension. A PDF holds no date, so a redraw is the same file."""
    file_format = path.suffix[1:].lower()
    metadata = {"CreationDate": None} if file_format == "pdf" else None
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format=file_format, metadata=metadata)


@contextmanager
def drawing(stem: str | Path, width: float, height: float, numbers: pd.DataFrame) -> Iterator[Figure]:
    """A figure that is saved as STEM.png and STEM.pdf when the block ends, with its `numbers` as STEM.csv."""
    with styled(width, height) as figure:
        yield figure
        figure.set_size_inches(chosen_style().get("figure.figsize", figure.get_size_inches()))
        for extension in ("png", "pdf"):
            save(figure, Path(f"{stem}.{extension}"))
    write_csv(numbers, Path(f"{stem}.csv"))


def colours_of(ids: NDArray[Any]) -> Floats:
    """Each depends on its id alone."""
    colours = to_rgba_array(track_colours())
    return colours[pd.util.hash_array(ids.astype(np.int64)) % len(colours)]


def add_grid(axes: Axes) -> None:
    axes.grid(chosen_style().get("axes.grid", True))


def thick_line() -> float:
    return float(1.5 * matplotlib.rcParams["lines.linewidth"])


def label_times(axes: Axes, calendar: Calendar | None) -> None:
    """Of an x axis that is time."""
    axes.set_xlabel("Frame")
    if calendar:
        axes.xaxis.set_major_formatter(lambda time, _: shown_time(time, calendar))
        axes.locator_params("x", nbins=3)
        axes.tick_params("x", labelsize="small")


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def plain_number(value: float, _position: object = None) -> str:
    """A tick label with thousands separators and no powers of ten."""
    return f"{value:,.10g}"


def say_empty(axes: Axes, message: str) -> None:
    axes.text(0.5, 0.5, message, transform=axes.transAxes, ha="center", va="center", color="#666666")
    axes.set(xticks=[], yticks=[])
