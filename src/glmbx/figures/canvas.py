"""The look that all figures share, and how they reach the disk."""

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
from glmbx.files.atomic import atomic_path
from glmbx.io.time.calendar import Calendar, shown_time

# Okabe and Ito's colour-blind safe palette, without its yellow and black.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
TRUTH_COLOUR = "#222222"
DPI = 130

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # labels hold users' keys and values
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "date.converter": "concise",
    "font.size": 10,
    "axes.titlesize": 10,
    "grid.color": "#E4E4E4",
    "legend.frameon": False,
    "pdf.fonttype": 42,
}


@contextmanager
def styled(width: float, height: float) -> Iterator[Figure]:
    """A figure of that size in inches, outside pyplot's global state. Draw and save it within the block."""
    with matplotlib.rc_context(_STYLE):
        yield Figure(figsize=(width, height), dpi=DPI, layout="constrained")


def save(figure: Figure, path: Path) -> None:
    """Write one file, in the format of its extension. A PDF holds no date, so a redraw is the same file."""
    file_format = path.suffix[1:].lower()
    metadata = {"CreationDate": None} if file_format == "pdf" else None
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format=file_format, metadata=metadata)


@contextmanager
def drawing(stem: str | Path, width: float, height: float) -> Iterator[Figure]:
    """A figure that is saved as STEM.png and STEM.pdf when the block ends."""
    with styled(width, height) as figure:
        yield figure
        for extension in ("png", "pdf"):
            save(figure, Path(f"{stem}.{extension}"))


def colours_of(ids: NDArray[Any]) -> Floats:
    """Each depends on its id alone."""
    return to_rgba_array(list(PALETTE))[pd.util.hash_array(ids.astype(np.int64)) % len(PALETTE)]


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
