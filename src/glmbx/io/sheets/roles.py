"""Finding the column that plays each role, by its name."""

import logging
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from glmbx.core.frame import AXES
from glmbx.errors import InputError, InputWarning
from glmbx.io.layouts.known import layouts_of
from glmbx.io.layouts.layout import Layout, columns_named, roles_in
from glmbx.io.sheets.names import NO_COLUMN, Roles, listed, matches, matching, simplified

BOX_SIDES = {"x": "width", "y": "height"}
PARENT_NAMES = "(parent|mother)(track)?(id)?"
BODY_PART = re.compile(r"(?P<part>.+)\.(?P<value>x|y|z|likelihood)", re.IGNORECASE)
SENSOR_NAMES = "sensor(id|name)?"
SENSORS_ADVICE = (
    "describe each sensor under `model.sensors`, in a file given as --config, or in Python's `model`"
)


# For each role, patterns of simplified names, from the most to the least telling.
USUAL_NAMES: dict[str, tuple[str, ...]] = {
    "frame": (
        "frame",
        "frame(s|id|no|number|index)",
        "t|time|timepoint|timestep|positiont",
        "timestamp|datetime|timestr",
        "date",
        "imagenumber|slice",
    ),
    "track": ("track", "trackid|particle|trajectory", "id|objectid", r".*trackobjectslabel\d*"),
    **{
        a: (
            a,
            f"(position|pos|centroid|center|centre){a}|{a}(pos|um|px)",
            f".*locationcenter{a}",
            f".*areashapecenter{a}",
        )
        for a in AXES
    },
}
DEGREES = {"lon": "lon|longitude|long|lng", "lat": "lat|latitude"}
_SECOND_AXIS = (
    r"(?<![a-z])(y|z|lat|latitude|north|northing|row)(?![a-z])|^(y|z)(coord|loc|cent|val)|^.y$|^y.$"
)

log = logging.getLogger("glmbx")


class Measured(NamedTuple):
    """What a model's sensors measure."""

    columns: tuple[str, ...]
    by_sensor: tuple[tuple[str, ...], ...]
    assumes_plane: bool = False
    """Whether its sensors of positions have two axes only because no key says how many."""


def known_count(names: Sequence[str], columns: Mapping[Any, str] | None) -> int:
    """How many roles these names could fill: the header is the line that fills the most."""
    simple = [simplified(name) for name in names]
    found = {role for role, groups in USUAL_NAMES.items() if matching("|".join(groups), simple)}
    found |= {role for role, name in (columns or {}).items() if matches(names, name)}
    found |= {role for role, pattern in DEGREES.items() if matching(pattern, simple)}
    layouts = layouts_of(names)
    found |= {"x", "y"} if any(layout.has_body_parts for layout in layouts) else set()
    return len(found | roles_in(layouts, simple).keys() - {"score", "uncertainty"})


def numeric_columns(
    names: Sequence[str], columns: Mapping[Any, str] | None, measured: Measured | None
) -> set[int]:
    """Those that may hold a time or a coordinate, whichever of them are then chosen."""
    simple, given = list(map(simplified, names)), dict(columns or {})
    conventional = roles_in(layouts_of(names), simple)
    found = {index for index, name in enumerate(names) if BODY_PART.fullmatch(name)}
    for role in {"frame", *AXES, *DEGREES, *(measured.columns if measured else ())}:
        usual = (
            candidates(role, names, simple)
            if role in USUAL_NAMES
            else matching(DEGREES.get(role, "(?!)"), simple)
        )
        named = matches(names, given.get(role, role))
        if given.get(role, "").lower() != NO_COLUMN:
            found |= set(named or usual or ([conventional[role]] if role in conventional else []))
    return found | {conventional[side] for side in BOX_SIDES.values() if side in conventional}


def find_roles(
    names: Sequence[str],
    kind: str | None,
    columns: Mapping[Any, str] | None,
    source: object,
    measured: Measured | None = None,
    layouts: Sequence[Layout] = (),
    stated: Mapping[str, int] | None = None,
) -> Roles:
    """Which column is frame and x, and if present y, z and track.

    `columns` decides first, then the roles that the file has `stated`, the usual names, and the `layouts`.
    The detections of sensors have the roles of `sensor_roles` in place of the axes.
    """
    simple = [simplified(name) for name in names]
    is_own_output = kind == "tracks" and has_own_names(names)
    given = {} if is_own_output else dict(columns or {})
    is_sensed = measured is not None and is_of_sensors(names, kind, measured, given)
    roles = sensor_roles(names, measured, given, source) if measured and is_sensed else {}
    left_out = roles_left_out(given) | set(AXES if is_sensed else ())
    given = {role: name for role, name in given.items() if role in USUAL_NAMES and role not in left_out}
    roles |= _named_roles(names, given, kind, source)
    if len(set(roles.values())) < len(roles):
        raise InputError(f"{source}: `columns` gives one column two roles")
    taken = set(roles.values())
    roles |= {r: k for r, k in (stated or {}).items() if r not in {*roles, *left_out} and k not in taken}
    roles = {role: k for role, k in roles.items() if role not in DEGREES or "y" in roles}
    conventional, misleading = roles_in(layouts, simple), columns_named(layouts, "misleading", simple)
    if kind is None and any(layout.ids_repeat for layout in layouts):
        conventional.pop("track", None)
    if not is_sensed and not is_own_output and not {"x", "y"} & {*roles, *left_out}:
        roles |= _degree_roles(names, columns or {}, conventional, kind, source)
    for role in USUAL_NAMES:
        if role in roles or role in left_out:
            continue
        found = candidates(role, names, ["" if k in misleading else name for k, name in enumerate(simple)])
        found = _without_index(role, [index for index in found if index not in roles.values()], names)
        if len(found) > 1 and (role != "track" or kind != "detections"):
            choices = " or ".join(repr(names[index]) for index in found)
            raise InputError(f"{source}: {role} could be the column {choices}; {_advice(role)}")
        if len(found) == 1:
            roles[role] = found[0]
        elif role in conventional and conventional[role] not in roles.values():
            roles[role] = conventional[role]
    for axis, side in BOX_SIDES.items():
        if side in conventional and roles.get(axis) == conventional[axis]:
            roles[side] = conventional[side]
    is_polar = {"bearing", "range", "azimuth"} & {*simple, *(columns or ())}
    if is_polar and not is_sensed and "x" not in roles and kind in ("detections", None):
        raise InputError(
            f"{source}: has {listed(names)}, but no x. For bearings and ranges, {SENSORS_ADVICE}: "
            "`kind: range_bearing`, its `position`, how it counts a `bearing`, and its `noise`"
        )
    for role in ("frame", *(["x"] * (not is_sensed)), *(["track"] if kind in ("truth", "tracks") else [])):
        if role not in roles:
            raise InputError(f"{source}: missing column '{role}' (found {listed(names)}); {_advice(role)}")
    if "y" not in roles and "y" not in left_out and not {"vx", "existence"} <= set(names):
        _check_one_axis(names, roles, source)
    return roles


def has_own_names(names: Sequence[str]) -> bool:
    """Whether the columns are named as in glmbx's tracks."""
    return {"frame", "track", "x"} <= set(names) and bool({"y", "vx"} & set(names))


def has_estimates(names: Sequence[str]) -> bool:
    """Whether these are the columns of tracks that glmbx made."""
    return {"track", "existence", "detection"} <= set(names)


def _degree_roles(
    names: Sequence[str], columns: Mapping[Any, str], conventional: Roles, kind: str | None, source: object
) -> Roles:
    """Longitude and latitude serve as x and y if they are named in `columns`, or else if there is no x."""
    simple = [simplified(name) for name in names]
    roles = _named_roles(names, {role: columns[role] for role in DEGREES if role in columns}, kind, source)
    if not roles and (candidates("x", names, simple) or "x" in conventional):
        return {}
    for role, pattern in DEGREES.items():
        found = [roles[role]] if role in roles else matching(pattern, simple)
        found = found or ([conventional[role]] if role in conventional else [])
        if len(found) > 1:
            choices = " or ".join(repr(names[index]) for index in found)
            raise InputError(f"{source}: {role} could be the column {choices}; {_advice(role)}")
        roles |= {role: found[0]} if found else {}
    if len(roles) == 1:
        (missing,) = DEGREES.keys() - roles
        raise InputError(f"{source}: missing column '{missing}' (found {listed(names)}); {_advice(missing)}")
    return roles | ({"x": roles["lon"], "y": roles["lat"]} if roles else {})


def is_of_sensors(
    names: Sequence[str], kind: str | None, measured: Measured, columns: Mapping[Any, str] | None
) -> bool:
    """Whether a table holds the detections of these sensors, rather than truth or tracks."""
    if kind or {"track", "existence"} <= set(names) or {"track", "detection"} <= set(names):
        return kind == "detections"
    further = [(columns or {}).get(role, role) for role in measured.columns if role not in AXES]
    return sensor_column(names, columns) is not None or any(matches(names, name) for name in further)


def sensor_column(names: Sequence[str], columns: Mapping[Any, str] | None) -> int | None:
    """The column that says which sensor made each row, if there is one."""
    given = (columns or {}).get("sensor", "sensor")
    if given.lower() == NO_COLUMN:
        return None
    found = matches(names, given) or matching(SENSOR_NAMES, [simplified(name) for name in names])
    return found[0] if found else None


def parent_column(names: Sequence[str], columns: Mapping[Any, str] | None) -> int | None:
    """The column that has the id of each track's mother, if there is one."""
    given = (columns or {}).get("parent", "parent")
    # In glmbx's own tracks, any other such column was carried from the detections.
    simple = [] if has_estimates(names) else list(map(simplified, names))
    found = matches(names, given) or matching(PARENT_NAMES, simple)
    return found[0] if found and given.lower() != NO_COLUMN else None


def sensor_roles(
    names: Sequence[str], measured: Measured, columns: Mapping[Any, str] | None, source: object
) -> Roles:
    """Which column is `sensor`, and each thing that is measured. Only a sensor with no rows may lack any."""
    if unknown := set(columns or ()) - {
        *USUAL_NAMES,
        "bodypart",
        "parent",
        "sensor",
        "score",
        "uncertainty",
        *measured.columns,
    }:
        raise InputError(
            f"columns: no sensor measures {min(unknown)!r}; they have {listed(measured.columns)}"
        )
    wanted = {"sensor", *measured.columns}
    given = {role: name for role, name in (columns or {}).items() if role in wanted and name != NO_COLUMN}
    roles, simple = _named_roles(names, given, "detections", source), [simplified(name) for name in names]
    if (index := sensor_column(names, columns)) is not None:
        roles["sensor"] = index
    for role in measured.columns:
        found = candidates(role, names, simple) if role in AXES else matches(names, role)
        found = [] if role in roles else [index for index in found if index not in roles.values()]
        if len(found) > 1:
            choices = " or ".join(repr(names[index]) for index in found)
            raise InputError(f"{source}: {role} could be the column {choices}; {_advice(role)}")
        if found:
            roles[role] = found[0]
    if measured.assumes_plane and "z" not in roles_left_out(columns) and candidates("z", names, simple):
        raise InputError(
            f"{source}: has a column z, so say how many axes the sensors measure: give model.region, "
            "or leave z out with --column z=none"
        )
    missing = min(([role for role in own if role not in roles] for own in measured.by_sensor), key=len)
    missing += ["sensor"] * (len(measured.by_sensor) > 1 and "sensor" not in roles)
    if missing:
        raise InputError(
            f"{source}: missing column '{missing[0]}', which model.sensors needs (found {listed(names)}); "
            + _advice(missing[0])
        )
    return roles


def warn_of_mixed_sensors(source: object, name: str) -> None:
    message = (
        f"{source}: the column {name!r} names several sensors, whose rows are taken as one sensor's. An "
        f"object that two of them see may get two tracks: {SENSORS_ADVICE}. If no object is seen twice, "
        "give --column sensor=none"
    )
    warnings.warn(message, InputWarning, stacklevel=2)


def roles_left_out(columns: Mapping[Any, str] | None) -> set[str]:
    """The roles that `columns` gives to no column. Without y there is no z."""
    roles = {role for role in ("y", "z", "track") if (columns or {}).get(role, "").lower() == NO_COLUMN}
    return roles | {"z"} if "y" in roles else roles


def _check_one_axis(names: Sequence[str], roles: Roles, source: object) -> None:
    """A table with no y is 1-D, unless another of its columns is, or may be, a second axis."""
    others = [name for index, name in enumerate(names) if name and index not in roles.values()]
    twin = simplified(names[roles["x"]]).replace("x", "y")
    words = (re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower() for name in others)
    advice = f"{_advice('y')}; for one axis alone, give y=none"
    if (
        "z" in roles
        or twin in map(simplified, others)
        or any(re.search(_SECOND_AXIS, word) for word in words)
    ):
        raise InputError(f"{source}: missing column 'y' (found {listed(names)}); {advice}")
    if others:
        message = f"{source}: no column 'y', so the table is 1-D. If y is among {listed(others)}, {advice}"
        warnings.warn(message, InputWarning, stacklevel=2)


def _without_index(role: str, found: list[int], names: Sequence[str]) -> list[int]:
    """trackpy saves the frame, and after `subtract_drift` the particle, twice: first as the index."""
    is_twice = len(found) == 2 and names[found[0]] == names[found[1]] and role in ("frame", "track")
    return found[1:] if is_twice and set(names[: found[0] + 1]) <= {"frame", "particle"} else found


def _named_roles(names: Sequence[str], given: Mapping[str, str], kind: str | None, source: object) -> Roles:
    roles: Roles = {}
    for role, name in given.items():
        found = _without_index(role, matches(names, name), names)
        if len(found) > 1:
            raise InputError(f"{source}: {len(found)} columns are named {name!r}; rename all but one")
        if found and found[0] in roles.values():
            raise InputError(f"{source}: `columns` gives the column {name!r} two roles")
        if found:
            roles[role] = found[0]
        elif matches(names, role):  # one setting serves several files, and this one has the usual name
            log.info("%s: no column %r, so %r is used", source, name, role)
        elif kind != "tracks" and (role != "track" or kind == "truth"):
            raise InputError(f"{source}: missing column {name!r}, given for {role} (found {listed(names)})")
    return roles


def candidates(role: str, names: Sequence[str], simple: list[str]) -> list[int]:
    found = [[index for index, name in enumerate(names) if name == role]]
    found += [matching(group, simple) for group in USUAL_NAMES[role]]
    return next(filter(None, found), [])


def _advice(role: str) -> str:
    return f"name it with --column {role}=NAME, or `columns: {{{role}: NAME}}` in the settings"
