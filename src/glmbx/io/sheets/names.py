"""Comparing the names of columns, and keeping a user's apart from glmbx's own."""

import re
import unicodedata
from collections.abc import Container, Sequence

from glmbx.core.frame import AXES, VELOCITIES

Roles = dict[str, int]
"""The index of the column that plays each role."""

ESTIMATES = (*VELOCITIES, "existence", "detection", "link_probability")
RESERVED = ("frame", "track", "row", *AXES)
TRACK_COLUMNS = (*RESERVED, *ESTIMATES)
NO_COLUMN = "none"


def simplified(name: str) -> str:
    """A name without its case, punctuation or bracketed unit: 'Position X (µm)' becomes 'positionx'."""
    name = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\W_]+", "", re.sub(r"\(.*\)\s*$|\[.*\]\s*$", "", name))


def free_name(name: str, others: Container[str], reserved: Container[str] = RESERVED) -> str:
    """The name for one of the user's `others` columns beside glmbx's own: `x` becomes `input_x`."""
    free = name
    while free in reserved or (free != name and free in others):
        free = f"input_{free}"
    return free


def matches(names: Sequence[str], name: str) -> list[int]:
    exact = [index for index, other in enumerate(names) if other == name]
    wanted = simplified(name)
    return exact or [index for index, other in enumerate(names) if wanted and simplified(other) == wanted]


def matching(pattern: str, simple: list[str]) -> list[int]:
    """The columns whose simplified names fit the pattern."""
    return [index for index, found in enumerate(map(re.compile(pattern).fullmatch, simple)) if found]


def listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:30]) for name in names[:20]) + (", ..." if len(names) > 20 else "")
