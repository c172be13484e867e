"""TrackMate's XML: its own file, with spots and edges, and its plainer export of tracks."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from glmbx.errors import InputError
from glmbx.files.atomic import PathLike
from glmbx.files.text import refuse_stream
from glmbx.io.columns.text import TEXT
from glmbx.io.columns.units import unit_named
from glmbx.io.layouts.known import TRACKMATE_XML
from glmbx.io.sheets.names import free_name
from glmbx.io.sources.graphs import edge_rows, tracks_of, with_tracks
from glmbx.io.sources.source import Source, source_in_memory
from glmbx.io.sources.xml import visit_elements

# The graph is held in memory, at about 16 bytes a value.
MAX_VALUES = 100_000_000
MAX_FEATURES = 1000
BATCH_ROWS = 1 << 13
EDGE_ENDS = ("SPOT_SOURCE_ID", "SPOT_TARGET_ID")
NEEDED = {
    "Spot": ("ID", "FRAME", "POSITION_X", "POSITION_Y"),
    "Edge": EDGE_ENDS,
    "Track": ("TRACK_ID",),
    "TrackID": ("TRACK_ID",),
    "detection": ("t", "x", "y"),
}

log = logging.getLogger("glmbx")


class _Elements:
    """The attributes of many elements, as columns of text."""

    def __init__(self, path: PathLike) -> None:
        self._path, self._rows = path, 0
        self._names: dict[str, Any] = {}
        self._held: list[dict[str, str]] = []
        self._batches: list[pa.Table] = []

    def add(self, attributes: dict[str, str]) -> None:
        self._names.update(attributes)
        self._held.append(attributes)
        self._rows += 1
        if len(self._names) > MAX_FEATURES or self._rows * len(self._names) > MAX_VALUES:
            limits = f"{MAX_FEATURES:,} features or {MAX_VALUES:,} values"
            raise InputError(f"{self._path}: has more than the limit of {limits}; export its spots as CSV")
        if len(self._held) >= BATCH_ROWS:
            self._flush()

    def table(self, needed: tuple[str, ...]) -> pa.Table:
        self._names |= dict.fromkeys(needed)
        self._flush()
        return pa.concat_tables(self._batches, promote_options="default")

    def _flush(self) -> None:
        self._batches.append(pa.Table.from_pylist(self._held, pa.schema([(n, TEXT) for n in self._names])))
        self._held = []


class _Document:
    def __init__(self, path: PathLike) -> None:
        self.path, self.root, self.unit, self._track = path, "", "", "-1"
        self.spots, self.edges = _Elements(path), _Elements(path)
        self.shown_tracks: set[str] | None = None

    def visit(self, name: str, attributes: dict[str, str], depth: int) -> None:
        if not depth and name not in ("TrackMate", "Tracks"):
            raise InputError(
                f"{self.path}: XML is read only as TrackMate writes it, but its root is {name[:40]!r}"
            )
        self.root = self.root or name
        self.unit = attributes.get("spatialunits") or attributes.get("spaceUnits") or self.unit
        if missing := [key for key in NEEDED.get(name, ()) if key not in attributes]:
            raise InputError(f"{self.path}: a {name} has no attribute {missing[0]}")
        if name == "Spot":
            self.spots.add(attributes)
        elif name == "Track":
            self._track = attributes["TRACK_ID"]
        elif name == "Edge":
            self.edges.add({key: attributes[key] for key in EDGE_ENDS} | {"TRACK_ID": self._track})
        elif name == "FilteredTracks":
            self.shown_tracks = set()
        elif name == "TrackID" and self.shown_tracks is not None:
            self.shown_tracks.add(attributes["TRACK_ID"])
        elif name == "particle":
            self._track = str(int(self._track) + 1)
        elif name == "detection":
            self.spots.add(attributes | {"track": self._track})


def trackmate_source(path: PathLike) -> Source:
    """A row for each spot. Its track and parent follow from the edges; a spot with none has no id."""
    refuse_stream(path)
    document = _Document(path)
    with open(path, "rb") as file:
        visit_elements(file, path, document.visit)
    is_export = document.root == "Tracks"
    spots = document.spots.table((*NEEDED["detection"], "track") if is_export else NEEDED["Spot"])
    unit = unit_named(document.unit)
    axes = "xyz" if is_export else ("POSITION_X", "POSITION_Y", "POSITION_Z")
    source = replace(
        source_in_memory(str(path), spots.column_names, len(spots), lambda k: spots[k].combine_chunks()),
        place="spot",
        is_text=True,
        units={axis: {"unit": unit} for axis in axes if unit},
    )
    if is_export:
        log.info("%s: read as TrackMate's export of tracks", path)
        return source
    return _with_edges(replace(source, layouts=[TRACKMATE_XML]), spots, document)


def _with_edges(source: Source, spots: pa.Table, document: _Document) -> Source:
    links = document.edges.table((*EDGE_ENDS, "TRACK_ID")).to_pandas()
    if document.shown_tracks is not None:
        hidden = ~links["TRACK_ID"].isin(document.shown_tracks)
        if count := links["TRACK_ID"][hidden].nunique():
            log.info(
                "%s: the spots of tracks that were filtered out (%s) have no id", source.name, f"{count:,}"
            )
        links = links[~hidden]
    if links.empty:
        return source
    nodes, ends = spots["ID"].to_numpy(), links[list(EDGE_ENDS)].to_numpy(object)
    times = pd.to_numeric(spots["FRAME"].to_numpy(), "coerce")
    edges = edge_rows(nodes, ends, times, source.name)
    own_ids = np.full(len(spots), None)
    own_ids[pd.Index(nodes).get_indexer(pd.Index(ends.ravel()))] = links["TRACK_ID"].to_numpy().repeat(2)
    source = source.with_columns({free_name("TRACK_ID", (), source.names): pa.array(own_ids, TEXT)})
    return with_tracks(source, *tracks_of(edges, own_ids, len(spots), source.name), pd.notna(own_ids))
