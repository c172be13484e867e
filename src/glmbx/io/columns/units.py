"""The units of a table's axes, which GEFF records."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

Units = Mapping[str, Mapping[str, Any]]
"""For each axis, any of GEFF's `unit`, `scale`, `scaled_unit` and `offset`."""

SPELLINGS = {
    "nanometer": "nm|nanomet(er|re)s?",
    "micrometer": "[uμ]m|microns?|micromet(er|re)s?",
    "millimeter": "mm|millimet(er|re)s?",
    "centimeter": "cm|centimet(er|re)s?",
    "meter": "m|met(er|re)s?",
    "kilometer": "km|kilomet(er|re)s?",
    "pixel": "px|pixels?",
    "millisecond": "ms|milliseconds?",
    "second": "s|secs?|seconds?",
    "minute": "mins?|minutes?",
    "hour": "h|hrs?|hours?",
    "day": "d|days?",
    "frame": "frames?",
}


def unit_named(text: str) -> str | None:
    """GEFF's name for a unit."""
    text = unicodedata.normalize("NFKC", text).casefold().strip()
    return next((unit for unit, pattern in SPELLINGS.items() if re.fullmatch(pattern, text)), None)


def unit_of_column(name: str) -> str | None:
    """The unit at the end of a name such as 'x [nm]', 'Time (s)' or 'x_um'."""
    found = re.search(r"[(\[]([^(\[]*)[)\]]\s*$|_(\w+)$", name)
    return unit_named(found[1] or found[2] or "") if found else None
