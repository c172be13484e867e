"""Reading a graph in GEFF. A row is a node, and its track and parent follow from the edges."""

import json
import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from glmbx.config.reading import Reading
from glmbx.core.frame import AXES
from glmbx.errors import InputError
from glmbx.files.atomic import PathLike
from glmbx.io.columns.arrays import as_arrow, as_numpy
from glmbx.io.columns.storage import named_type
from glmbx.io.columns.text import TEXT, from_text
from glmbx.io.formats.geff import UNIT_KEYS, VERSION, ZARR_MARKS, geff_package
from glmbx.io.sheets.identities import NO_ID
from glmbx.io.sheets.names import Roles, listed, matches, matching, simplified
from glmbx.io.sheets.roles import DEGREES, candidates
from glmbx.io.sources.graphs import edge_rows, tracks_of, with_tracks
from glmbx.io.sources.source import Source, source_in_memory
from glmbx.io.time.reading import TimeReader

HINTS = {"x": "display_horizontal", "y": "display_vertical", "z": "display_depth"}

log = logging.getLogger("glmbx")


def find_graph(folder: PathLike) -> PathLike | None:
    """The folder, if its metadata says that it is a graph; or else the one graph in a zarr store."""
    if _is_graph(Path(folder)):
        return folder
    is_store = any(Path(folder, mark).is_file() for mark in (".zgroup", *ZARR_MARKS))
    graphs = sorted(filter(_is_graph, Path(folder).iterdir())) if is_store else []
    if len(graphs) > 1:
        raise InputError(
            f"{folder}: holds the graphs {listed([g.name for g in graphs])}; name one, as in {graphs[0]}"
        )
    return next(iter(graphs), folder if is_store and Path(folder).suffix.lower() == ".geff" else None)


def _is_graph(folder: Path) -> bool:
    for mark in ZARR_MARKS:
        with suppress(OSError, ValueError, AttributeError, TypeError):
            keys = json.loads((folder / mark).read_bytes())
            return "geff" in keys.get("attributes", keys)
    return False


@contextmanager
def _reading(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zarr, its codecs and pydantic each have their own
        raise InputError(f"{path}: not a readable GEFF graph ({str(error).strip()[:300]})") from error


class _Graph:
    """Loads a property only when it is asked for."""

    def __init__(self, path: PathLike) -> None:
        geff, self._path = geff_package(path), path
        import zarr

        with _reading(path):
            # The package geff would load every property, and cannot read text in the specification's form.
            store = cast(Any, zarr.open_group(Path(path), mode="r"))
            self.metadata = geff.GeffMetadata.read(Path(path))
            self.nodes, self.edges = (
                store["nodes/ids"][...],
                store["edges/ids"][...].reshape(-1, 2),
            )
            self.own = dict(self.metadata.extra.get("glmbx", {}))
            properties = dict(store["nodes/props"].groups()) if "nodes/props" in store else {}
            self._properties = {name: properties[name] for name in sorted(properties)}
            shapes = [
                name for name, group in properties.items() if "data" in group or group["values"].ndim > 2
            ]
        if self.own.get("version", VERSION) not in range(1, VERSION + 1):
            raise InputError(
                f"{path}: was written by a later glmbx, in its version {self.own['version']} of GEFF"
            )
        if shapes:
            log.info("%s: properties that are no table's columns are left out: %s", path, listed(shapes))
        self.names = [name for name in self._properties if name not in shapes]
        self.names += [name for name in self.own.get("types", ()) if name not in self._properties]
        self.column = cache(self._column)

    def _column(self, name: str) -> pa.Array:
        with _reading(self._path):
            kind = named_type(self.own["types"][name]) if name in self.own.get("types", ()) else None
            if name not in self._properties:
                return pa.nulls(len(self.nodes), kind)
            group = self._properties[name]
            values = group["values"][...]
            missing = (
                group["missing"][...].astype(bool) if "missing" in group else np.zeros(len(values), bool)
            )
            if len(values) != len(self.nodes):
                raise ValueError(f"{name!r} has {len(values)} values for {len(self.nodes)} nodes")
            if name in self.own.get("labels", ()):
                codes = pa.array(values, mask=missing | pd.isna(values)).cast(pa.int64())
                return from_text(pa.array(self.own["labels"][name], TEXT).take(codes), kind)
            return _as_column(values, missing, kind)


def _as_column(values: np.ndarray, missing: np.ndarray, kind: pa.DataType | None) -> pa.Array:
    if values.dtype.kind in "OSTU":
        values = np.char.decode(values, errors="replace") if values.dtype.kind == "S" else values
        return pa.array(values.tolist(), TEXT if values.ndim == 1 else None, mask=missing)
    if values.ndim == 1:
        column = pa.array(values, mask=missing)
    else:
        column = pa.FixedSizeListArray.from_arrays(
            pa.array(values.ravel()), values.shape[1], mask=pa.array(missing)
        )
    # An editor may have put in values that the column's first type cannot hold.
    with suppress(pa.ArrowException):
        return column if kind is None else column.cast(kind)
    return column


def geff_source(path: PathLike, kind: str | None, reading: Reading) -> Source:
    graph = _Graph(path)
    own, axes = graph.own, graph.metadata.axes or []
    tracklet = "track" if own else (graph.metadata.track_node_props or {}).get("tracklet")
    derived = {tracklet}
    if own:
        derived |= {
            own.get("dates"),
            own.get("times"),
            (graph.metadata.track_node_props or {}).get("lineage"),
        }
        order = {name: rank for rank, name in enumerate(own.get("columns", ()))}
        graph.names.sort(key=lambda name: order.get(name, len(order)))
    names = [name for name in graph.names if name not in derived]
    roles = _axis_roles(
        names, graph.metadata, {} if own and kind == "tracks" else reading.columns or {}, path
    )
    if degrees := own.get("degrees"):
        roles |= {
            role: names.index(name) for role, name in zip(("lon", "lat", "x", "y"), degrees * 2, strict=True)
        }
    frame = names[roles["frame"]]
    edges = edge_rows(graph.nodes, graph.edges, as_numpy(graph.column(frame)), path)
    ids = graph.column(tracklet).to_pylist() if tracklet in graph.names else None
    ids = ids if own or ids is None else [None if value == NO_ID else value for value in ids]
    track, parent = tracks_of(edges, ids, len(graph.nodes), path)
    replaced = (
        {"parent": pa.array(parent)}
        if "parent" in names and own.get("has_parents", _had_parents(graph))
        else {}
    )
    if (times := _own_times(graph, path)) is not None:
        replaced[frame] = times
    units = {axis.name: {key: value for key in UNIT_KEYS if (value := getattr(axis, key))} for axis in axes}
    units |= {"frame": own.get("time_units", {})} if own.get("times") else {}

    def column(index: int) -> pa.Array:
        return replaced[names[index]] if names[index] in replaced else graph.column(names[index])

    source = source_in_memory(str(path), names, len(graph.nodes), column)
    source = replace(source, place="node", layouts=(), roles=roles, units=units)
    return with_tracks(source, track, None if "parent" in replaced else parent)


def _had_parents(graph: _Graph) -> bool:
    """Version 1 does not say whether its edges were made from the column `parent`."""
    return bool(graph.own) and "parent" in graph.names and as_numpy(graph.column("parent")).dtype.kind in "if"


def _own_times(graph: _Graph, path: PathLike) -> pa.Array | None:
    """The times that glmbx's frames stand for, where those are not the frames themselves."""
    if (name := graph.own.get("times")) in graph.names:
        # A node that an editor has added has a frame, but no time.
        times, frames = graph.column(name), pd.Series(as_numpy(graph.column("frame")))
        known = frames[times.is_valid().to_numpy(zero_copy_only=False)].drop_duplicates()
        places = pd.Index(known).get_indexer(pd.Index(frames))
        if (places < 0).any():
            raise InputError(
                f"{path}: no node of frame {frames[places < 0].iloc[0]:g} has the property {name!r}"
            )
        return times.take(known.index.to_numpy()[places])
    if (name := graph.own.get("dates")) in graph.names and len(graph.nodes):
        # Version 1 has seconds for frames, and dates that may have been rounded.
        reader, seconds = TimeReader(), as_numpy(graph.column("frame")).astype(np.float64)
        with _reading(path):
            written = reader.seconds(graph.column(name).to_pandas())
        if not np.array_equal(written, seconds):
            return as_arrow(reader.calendar().holding(seconds).text(seconds))
        return graph.column(name)
    return None


def _axis_roles(names: list[str], metadata: Any, columns: Mapping[str, str], path: PathLike) -> Roles:
    """By `columns`, then the display hints, then the names, and last in image order, with x last."""
    axes = [axis for axis in metadata.axes or () if axis.name in names]
    times, spaces = ([axis.name for axis in axes if axis.type == kind] for kind in ("time", "space"))
    hints = metadata.display_hints
    times = [hints.display_time] if hints and hints.display_time in times else times
    if len(times) != 1 or not 1 <= len(spaces) <= 3:
        raise InputError(f"{path}: its metadata should name one axis of time, and one to three of space")
    simple = list(map(simplified, spaces))
    chosen: dict[str, str] = {}
    given = {
        axis: columns.get(axis) or columns.get(angle, "")
        for axis, angle in zip(AXES, (*DEGREES, ""), strict=True)
    }
    choices: list[Mapping[str, list[Any]]] = [
        {axis: [names[k] for k in matches(names, name)] for axis, name in given.items()},
        {axis: [getattr(hints, key, None)] for axis, key in HINTS.items()},
        {
            axis: [spaces[k] for k in matching(DEGREES[angle], simple)]
            for axis, angle in zip(AXES, DEGREES, strict=False)
        },
        {axis: [spaces[k] for k in candidates(axis, spaces, simple)] for axis in AXES},
        _by_letter(spaces, [name[-1:] for name in simple]),
        _by_letter(spaces, [name[:1] for name in simple]),
        dict.fromkeys(AXES, spaces[::-1]),
    ]
    for choice in choices:
        for axis in AXES[: len(spaces)]:
            free = [name for name in choice.get(axis, ()) if name in names and name not in chosen.values()]
            chosen |= {axis: free[0]} if free and axis not in chosen else {}
    roles = {axis: names.index(name) for axis, name in chosen.items()}
    for_degrees = zip(DEGREES.items(), ("x", "y"), strict=True)
    degrees = {
        angle: roles[axis]
        for (angle, pattern), axis in for_degrees
        if axis in roles
        and axis not in columns
        and (angle in columns or re.fullmatch(pattern, simplified(chosen[axis])))
    }
    frame = next((name for name in names if simplified(name) == "frame"), times[0])
    return {"frame": names.index(frame)} | roles | (degrees if len(degrees) == 2 else {})


def _by_letter(spaces: list[str], letters: list[str]) -> dict[str, list[str]]:
    is_complete = sorted(letters) == list(AXES[: len(spaces)])
    return {letter: [name] for letter, name in zip(letters, spaces, strict=True)} if is_complete else {}
