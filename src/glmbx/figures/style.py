"""The look that all figures share, and a user's style file in its place."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.rcsetup import cycler

from glmbx.errors import InputError, InputWarning
from glmbx.files.text import read_text

Style = dict[Any, Any]

# Okabe and Ito's colour-blind safe palette, without its yellow and black.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
# A seventh and an eighth curve are black and grey. Tracks are not, since those mean truth and detections.
_CURVE_COLOURS = cycler(color=(*PALETTE, "#000000", "#999999"))

_HOUSE: Style = {
    "axes.prop_cycle": _CURVE_COLOURS,
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "date.converter": "concise",
    "figure.dpi": 130,
    "grid.color": "#E4E4E4",
    "legend.frameon": False,
    "pdf.fonttype": 42,
}
# Labels hold users' keys and values, which must stay text.
_FIXED: Style = {"text.parse_math": False, "text.usetex": False, "axes.formatter.use_mathtext": False}
_chosen: ContextVar[Style | None] = ContextVar("style", default=None)


def read_style(path: Path) -> Style:
    """The keys of a matplotlib style file."""
    for number, line in enumerate(read_text(path).splitlines(), 1):
        key, colon, _ = (part.strip() for part in line.partition("#")[0].partition(":"))
        if key and not (colon and key in matplotlib.rcParams):
            raise InputError(f"{path}, line {number}: {key!r} is no setting of matplotlib")
    try:
        style: Style = dict(matplotlib.rc_params_from_file(path, True, use_default_template=False))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if refused := [key for key in _FIXED if style.get(key)]:
        message = f"{path}: {' and '.join(refused)} cannot be obeyed, since labels are plain text"
        warnings.warn(message, InputWarning, stacklevel=2)
    return style


@contextmanager
def using_style(path: Path | None) -> Iterator[None]:
    token = _chosen.set(read_style(path) if path else None)
    try:
        yield
    finally:
        _chosen.reset(token)


def chosen_style() -> Style:
    return _chosen.get() or {}


def full_style() -> Style:
    """Our own, where neither the style file nor the user's matplotlibrc says otherwise."""
    current: Style = matplotlib.rcParams
    default: Style = matplotlib.rcParamsDefault
    return {key: own for key, own in _HOUSE.items() if current[key] == default[key]} | chosen_style() | _FIXED


def track_colours() -> list[str]:
    """The colours that tracks may have in the figure that is being drawn."""
    cycle = matplotlib.rcParams["axes.prop_cycle"]
    is_own = cycle.by_key() == _CURVE_COLOURS.by_key()
    return list(PALETTE) if is_own else [f"C{number}" for number in range(len(cycle))]
