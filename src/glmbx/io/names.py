"""Recognising the columns of a table by their names."""

import logging
import re
import unicodedata
from collections.abc import Container, Mapping, Sequence
from typing import Any

from glmbx.errors import InputError
from glmbx.frame import AXES, VELOCITIES

Roles = dict[str, int]
"""The index of the column that plays each role."""

ESTIMATES = (*VELOCITIES, "existence", "detection")
RESERVED = ("frame", "track", "row", *AXES)
BOX_SIDES = {"x": "width", "y": "height"}
NO_COLUMN = "none"

# For each role, groups of names from the most to the least telling.
_KNOWN: dict[str, tuple[str, ...]] = {
    "frame": (
        "frame",
        "frames frameid frameno framenumber frameindex",
        "t time timepoint timestep positiont",
    ),
    "track": ("track", "trackid particle trajectory", "id objectid"),
    **{a: (a, f"position{a} pos{a} {a}pos centroid{a} center{a} centre{a} {a}um {a}px") for a in AXES},
}
_MOT_BOX = {"x": "bbleft", "y": "bbtop", "width": "bbwidth", "height": "bbheight"}

log = logging.getLogger("glmbx")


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


def known_count(names: Sequence[str], columns: Mapping[Any, str] | None) -> int:
    """How many roles these names could fill: the header is the line that fills the most."""
    simple = [simplified(name) for name in names]
    found = {role for role, groups in _KNOWN.items() if set(" ".join(groups).split()) & set(simple)}
    found |= {role for role, name in (columns or {}).items() if _matches(names, name)}
    return len(found | _by_convention(simple).keys())


def find_roles(
    names: Sequence[str], kind: str | None, columns: Mapping[Any, str] | None, source: object
) -> Roles:
    """Which column is frame, x, y, and if present z and track. `columns` overrides what is recognised."""
    simple = [simplified(name) for name in names]
    is_own_output = {"frame", "track", "x", "y"} <= set(names) and kind == "tracks"
    given = {} if is_own_output else dict(columns or {})
    roles = _named_roles(names, given, kind, source)
    conventional = _by_convention(simple)
    for role in _KNOWN:
        if role in roles or (role in ("z", "track") and given.get(role, "").lower() == NO_COLUMN):
            continue
        found = [index for index in _candidates(role, names, simple) if index not in roles.values()]
        if len(found) == 2 and found[0] == 0 and names[0] == names[found[1]] == "frame":
            found = found[1:]  # trackpy saves the frame twice, first as the index
        if len(found) > 1 and (role != "track" or kind != "detections"):
            choices = " or ".join(repr(names[index]) for index in found)
            raise InputError(f"{source}: {role} could be the column {choices}; {_advice(role)}")
        if len(found) == 1:
            roles[role] = found[0]
        elif role in conventional:
            roles[role] = conventional[role]
    for axis, side in BOX_SIDES.items():
        if side in conventional and roles.get(axis) == conventional[axis]:
            roles[side] = conventional[side]
    for role in ("frame", "x", "y", *(["track"] if kind in ("truth", "tracks") else [])):
        if role not in roles:
            raise InputError(f"{source}: missing column '{role}' (found {_listed(names)}); {_advice(role)}")
    return roles


def _named_roles(names: Sequence[str], given: Mapping[str, str], kind: str | None, source: object) -> Roles:
    roles: Roles = {}
    for role, name in given.items():
        if role in ("z", "track") and name.lower() == NO_COLUMN:
            continue
        found = _matches(names, name)
        if len(found) > 1:
            raise InputError(f"{source}: {len(found)} columns are named {name!r}; rename all but one")
        if found and found[0] in roles.values():
            raise InputError(f"{source}: `columns` gives the column {name!r} two roles")
        if found:
            roles[role] = found[0]
        elif _matches(names, role):  # one setting serves several files, and this one has the usual name
            log.info("%s: no column %r, so %r is used", source, name, role)
        elif kind != "tracks" and (role != "track" or kind == "truth"):
            raise InputError(f"{source}: missing column {name!r}, given for {role} (found {_listed(names)})")
    return roles


def _matches(names: Sequence[str], name: str) -> list[int]:
    exact = [index for index, other in enumerate(names) if other == name]
    wanted = simplified(name)
    return exact or [index for index, other in enumerate(names) if wanted and simplified(other) == wanted]


def _candidates(role: str, names: Sequence[str], simple: list[str]) -> list[int]:
    groups = _KNOWN[role]
    if role == "track" and "positionx" in simple:
        groups = groups[:-1]  # TrackMate's ID numbers spots, not tracks
    found = [[index for index, name in enumerate(names) if name == role]]
    found += [[index for index, name in enumerate(simple) if name in group.split()] for group in groups]
    return next(filter(None, found), [])


def _by_convention(simple: list[str]) -> Roles:
    """Columns with a meaning only together: boxes, and the numbered axes of napari and scikit-image."""
    layouts = [_MOT_BOX]
    for prefix, leading in (("axis", ["frame"]), ("centroid", [])):
        for axes in ("zyx", "yx"):
            layouts.append({role: f"{prefix}{number}" for number, role in enumerate([*leading, *axes])})
    if "axis4" in simple:
        return {}
    layout = next((layout for layout in layouts if set(layout.values()) <= set(simple)), {})
    return {role: simple.index(name) for role, name in layout.items()}


def _listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:30]) for name in names[:20]) + (", ..." if len(names) > 20 else "")


def _advice(role: str) -> str:
    return f"name it with --column {role}=NAME, or `columns: {{{role}: NAME}}` in the settings"
