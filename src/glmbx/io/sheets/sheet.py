"""A source whose columns have known roles."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import pandas as pd

from glmbx.config.reading import Reading
from glmbx.core.attributes import KNOWN, LABELS, is_attribute
from glmbx.core.frame import AXES
from glmbx.errors import InputWarning
from glmbx.io.columns.arrays import as_cells
from glmbx.io.columns.units import Units, unit_of_column
from glmbx.io.layouts.known import layouts_of
from glmbx.io.layouts.layout import NO_COLUMNS, Layout, columns_named
from glmbx.io.sheets.attributes import WantedAttributes
from glmbx.io.sheets.names import ESTIMATES, Roles, matching, simplified
from glmbx.io.sheets.roles import (
    BOX_SIDES,
    Measured,
    candidates,
    find_roles,
    has_estimates,
    is_of_sensors,
    parent_column,
    sensor_column,
)
from glmbx.io.sources.graphs import with_node_tracks
from glmbx.io.sources.poses import with_body_part
from glmbx.io.sources.source import Source
from glmbx.io.time.days import with_basic_dates, with_time_of_day
from glmbx.io.time.images import with_image_times

Keep = Literal["none", "parent", "all"]
"""Which of the columns with no role are kept."""
Skips = list[tuple[str, dict[int, tuple[float, float]]]]
"""Each of a layout's skips: its reason, and its bounds by the number of the column."""

log = logging.getLogger("glmbx")


@dataclass(frozen=True)
class Request:
    """What a table is opened for."""

    kind: str | None
    reading: Reading
    measured: Measured | None
    wanted: WantedAttributes
    keep: Keep
    with_ids: bool
    strict: bool
    """Whether the table must hold one recording."""
    may_have_dates: bool
    """Whether numbers may be taken for dates, or for times of day."""


@dataclass(frozen=True)
class Sheet:
    source: Source
    roles: Roles
    others: dict[str, int]
    """The columns with no role that are to be kept."""
    skips: Skips
    no_id: str | None
    has_lineage_ids: bool
    """Whether the branches of a track that splits or merges all have its id."""
    is_of_sensors: bool
    sensor_column: int | None

    def chunks(self) -> Iterator[pd.DataFrame]:
        labels = {self.roles[role] for role in ("track", "sensor", *LABELS) if role in self.roles}
        labels |= {self.sensor_column} - set(self.roles.values()) if self.sensor_column is not None else set()
        marks = {index for _, bounds in self.skips for index in bounds} - set(self.roles.values())
        as_they_stand = {*self.others.values(), *labels, *marks}
        return self.source.chunks(set(self.roles.values()) - as_they_stand, as_they_stand)

    def units(self) -> Units:
        """Of the frame and the axes, where the file or a column's name gives them."""
        names = {role: self.source.names[self.roles[role]] for role in ("frame", *AXES) if role in self.roles}
        named = {role: {"unit": unit} for role, name in names.items() if (unit := unit_of_column(name))}
        return named | {
            role: self.source.units[name] for role, name in names.items() if name in self.source.units
        }


def sheet_of(source: Source, request: Request) -> Sheet:
    kind, columns = request.kind, (request.reading.columns or {}) if source.has_header else {}
    layouts = layouts_of(source.names) if source.layouts is None else source.layouts
    if any(layout.has_body_parts for layout in layouts):
        source = with_body_part(source, columns)
    if source.has_header and (request.with_ids or kind in ("truth", "tracks")):
        layouts = [replace(own, misleading=NO_COLUMNS) if _has_ids(source, own) else own for own in layouts]
    roles = find_roles(source.names, kind, columns, source.name, request.measured, layouts, source.roles)
    source, roles, layouts = _with_graph(source, roles, layouts, request)
    names, simple = source.names, list(map(simplified, source.names))
    roles |= request.wanted.find(names, layouts, roles.values(), source.name)
    if not has_estimates(names):
        _announce(layouts, roles, source.name, request.reading)
    is_named = "frame" in columns or "frame" in source.roles
    roles = with_image_times(roles, source, layouts, named=is_named, strict=request.strict)
    if request.may_have_dates:
        source = with_basic_dates(source, roles["frame"])
    if request.may_have_dates and not is_named and not has_estimates(names):
        source = with_time_of_day(source, roles, request.strict and kind == "detections")
    if kind == "tracks" or (kind is None and "track" in roles and {"existence", "detection"} & set(names)):
        roles |= {name: names.index(name) for name in ESTIMATES if name in names}
    return Sheet(
        source,
        roles,
        _others(names, roles, request),
        _skips(layouts, simple, kind),
        next((layout.no_id for layout in layouts if layout.no_id), None),
        roles.get("track") in columns_named(layouts, "lineage_ids", simple),
        bool(request.measured and is_of_sensors(names, kind, request.measured, request.reading.columns)),
        sensor_column(names, request.reading.columns),
    )


def _has_ids(source: Source, layout: Layout) -> bool:
    """Whether a column that would only count this layout's rows repeats its values, and is the only id."""
    simple = list(map(simplified, source.names))
    counters = columns_named([layout], "misleading", simple)
    if not counters or candidates("track", source.names, simple) != counters:
        return False
    first = next(source.chunks(set(), {counters[0]}), None)
    return first is not None and not as_cells(first[counters[0]]).is_unique


def _with_graph(
    source: Source, roles: Roles, layouts: Sequence[Layout], request: Request
) -> tuple[Source, Roles, Sequence[Layout]]:
    """With the tracks and parents of a layout whose rows are nodes, or else without that layout."""
    graph = next((layout for layout in layouts if layout.nodes), None)
    needs_ids = "track" in roles and (request.with_ids or request.kind != "detections")
    is_resolved = has_estimates(source.names) or {"track", "parent"} <= set(source.names)
    if graph and needs_ids and not is_resolved and (linked := with_node_tracks(source, graph, roles)):
        return linked, roles | linked.roles, layouts
    return source, roles, [layout for layout in layouts if layout is not graph]


def _announce(layouts: Sequence[Layout], roles: Roles, source: str, reading: Reading) -> None:
    if name := next((layout.name for layout in layouts if layout.name), None):
        log.info("%s: read as %s", source, name)
    for layout in layouts:
        if layout.mixed_units and "z" in roles and not isinstance(reading.scale, tuple):
            warnings.warn(f"{source}: {layout.mixed_units}", InputWarning, stacklevel=2)


def _skips(layouts: Sequence[Layout], simple: list[str], kind: str | None) -> Skips:
    skips = [skip for layout in layouts for skip in layout.skips if skip.in_tracks or kind != "tracks"]
    return [
        (skip.reason, {matching(column, simple)[0]: bounds for column, bounds in skip.where.items()})
        for skip in skips
        if all(matching(column, simple) for column in skip.where)
    ]


def _others(names: list[str], roles: Roles, request: Request) -> dict[str, int]:
    used = {
        index
        for role, index in roles.items()
        if role not in (*BOX_SIDES.values(), KNOWN) and not is_attribute(role)
    }
    used -= {roles.get("track")} if request.kind == "detections" else set()
    keep = request.keep
    parent = parent_column(names, request.reading.columns) if keep == "parent" else None
    others: dict[str, int] = {}
    for index, name in enumerate(names):
        if (
            index not in used
            and name
            and (keep == "all" or index == parent or (name == "track_name" and parent is not None))
        ):
            others[name if name not in others else f"{name}_{index + 1}"] = index
    return others
