"""Tracks as a graph in GEFF, the exchange format of cell tracking. A row is a node."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glmbx.errors import InputError, InputWarning
from glmbx.files.atomic import PathLike, atomic_folder, check_writable
from glmbx.frame import AXES
from glmbx.ids import NO_PARENT
from glmbx.io.dates import Calendar
from glmbx.io.sheets.names import free_name, simplified
from glmbx.lineage import founders, graph_edges, track_spans

VERSION = 1
ZARR_MARKS = (".zattrs", "zarr.json")


def _package(path: PathLike) -> Any:
    try:
        import geff.core_io
    except ImportError:
        raise InputError(f"{path}: GEFF needs the package geff: pip install geff") from None
    return geff


def check_geff_writable(path: PathLike) -> None:
    """A folder is replaced only if it holds a graph and nothing else, such as images."""
    _package(path)
    known = {*ZARR_MARKS, ".zgroup", "nodes", "edges"}
    if Path(path).exists() and not (Path(path).is_dir() and set(os.listdir(path)) <= known):
        raise InputError(f"{path}: cannot be written, because it holds something else than a GEFF graph")
    check_writable(f"{os.path.realpath(path)}.probe")


def write_geff(
    table: pd.DataFrame, path: PathLike, calendar: Calendar | None, degrees: tuple[str, str] | None
) -> None:
    """`table` has frame, track and the axes; or in place of x and y, those of `degrees`."""
    geff, columns = _package(path), list(table.columns)
    has_parents = "parent" in table and table["parent"].dtype.kind == "i"
    spans = track_spans(table if has_parents else table.assign(parent=NO_PARENT))
    edges = graph_edges(table, spans["parent"])
    lineage, date = (free_name(name, (), columns) for name in ("lineage", "date"))
    table = table.assign(
        **{lineage: spans.index[founders(spans)][spans.index.get_indexer(pd.Index(table["track"]))]}
    )
    if calendar:
        table[date] = calendar.text(table["frame"].to_numpy())
    axes = [name for name in (*(degrees or AXES[:2]), "z") if name in table][::-1]
    # To GEFF, a track that leaves one daughter has not ended.
    has_tracklets = not (spans["parent"][spans["parent"] != NO_PARENT].value_counts() == 1).any()
    metadata = geff.GeffMetadata(
        directed=True,
        axes=[{"name": "frame", "type": "time"}, *({"name": name, "type": "space"} for name in axes)],
        node_props_metadata={},
        edge_props_metadata={},
        track_node_props={"lineage": lineage} | ({"tracklet": "track"} if has_tracklets else {}),
        extra={"glmbx": {"version": VERSION, "columns": columns, "dates": date if calendar else None}},
    )
    if unfit := [name for name in columns if "/" in name or "\\" in name or name.startswith((".", "__"))]:
        raise InputError(f"{path}: GEFF cannot name a property {unfit[0]!r}; rename that column")
    nodes = {name: _as_property(table[name].to_numpy()) for name in table}
    links = {
        name: _as_property(table[name].to_numpy()[edges[:, 1]]) for name in {"link_probability"} & set(table)
    }
    with atomic_folder(path) as temporary:
        ids = np.arange(len(table), dtype=np.uint64)
        geff.core_io.write_arrays(temporary, ids, nodes, edges.astype(np.uint64), links, metadata)


def _as_property(values: np.ndarray) -> dict[str, Any]:
    missing = pd.isna(values)
    values = values.astype(str) if values.dtype.kind == "O" else values
    return {"values": values, "missing": missing if missing.any() else None}


def read_geff(path: PathLike) -> pd.DataFrame:
    """A row for each node, with its plain properties, and the `track` and `parent` that the edges give it."""
    geff = _package(path)
    if not any((Path(path) / mark).is_file() for mark in ZARR_MARKS):
        raise InputError(f"{path}: no such GEFF folder")
    try:
        graph = geff.core_io.read_to_memory(path)
    except Exception as error:  # zarr, its codecs and pydantic each have their own
        raise InputError(f"{path}: not a readable GEFF graph ({str(error).strip()[:300]})") from error
    metadata, own = graph["metadata"], graph["metadata"].extra.get("glmbx", {})
    if own.get("version", VERSION) != VERSION:
        raise InputError(f"{path}: was written by a later glmbx, in its version {own['version']} of GEFF")
    table = pd.DataFrame(_columns(graph["node_props"]), pd.RangeIndex(len(graph["node_ids"])))
    named = "track" if own else (metadata.track_node_props or {}).get("tracklet", "")
    ids = table.pop(named) if named in table else None
    table = table if own else _with_own_names(table, metadata.axes or (), path)
    edges = _edge_rows(graph["node_ids"], graph["edge_ids"], table["frame"].to_numpy(), path)
    track, parent = _tracks(edges, ids, len(table), path)
    table["track"] = track
    if (parent != NO_PARENT).any():
        table["parent"] = parent
    if own.get("dates") in table:
        table["frame"] = table[own["dates"]]
    listed = [name for name in own.get("columns", ()) if name in table]
    return table[listed + list({"parent"} & set(table) - set(listed))] if listed else table


def _columns(properties: dict[str, Any]) -> dict[str, pd.Series]:
    columns = {}
    for name, each in properties.items():
        if each["values"].ndim == 1 and each["values"].dtype.kind != "O":
            values = pd.Series(
                each["values"].astype(object) if each["values"].dtype.kind in "TU" else each["values"]
            )
            columns[name] = values if each["missing"] is None else values.mask(each["missing"])
    return columns


def _with_own_names(table: pd.DataFrame, axes: Any, path: PathLike) -> pd.DataFrame:
    """Axes whose names do not say which they are come in image order, with x last."""
    times, spaces = ([axis.name for axis in axes if axis.type == kind] for kind in ("time", "space"))
    if len(times) != 1 or not 1 <= len(spaces) <= 3:
        raise InputError(f"{path}: its metadata should name one axis of time, and one to three of space")
    letters = [simplified(name)[-1:] for name in spaces]
    letters = letters if sorted(letters) == list(AXES[: len(spaces)]) else list(AXES[: len(spaces)][::-1])
    frame = next((name for name in table if simplified(str(name)) == "frame"), times[0])
    names = {frame: "frame", **dict(zip(spaces, letters, strict=True))}
    taken = {*names.values(), "track", "parent"}
    return table.rename(columns=lambda name: names.get(name) or free_name(name, table, taken))


def _edge_rows(node_ids: np.ndarray, edge_ids: np.ndarray, times: np.ndarray, path: PathLike) -> np.ndarray:
    """Each edge as the rows of its earlier node and its later."""
    if not (nodes := pd.Index(node_ids)).is_unique:
        raise InputError(f"{path}: two nodes have the id {nodes[nodes.duplicated()][0]}")
    edges = nodes.get_indexer(pd.Index(edge_ids.ravel())).reshape(-1, 2)
    for fault, is_faulty in (
        ("names no node", (edges < 0).any(axis=1)),
        ("stays in one frame", np.diff(times[edges])[:, 0] == 0),
    ):
        if is_faulty.any():
            raise InputError(f"{path}: the edge {tuple(edge_ids[is_faulty.argmax()].tolist())} {fault}")
    return np.unique(np.take_along_axis(edges, times[edges].argsort(axis=1), axis=1), axis=0)


def _tracks(
    edges: np.ndarray, ids: pd.Series | None, count: int, path: PathLike
) -> tuple[np.ndarray, np.ndarray]:
    """The graph's own `ids` are kept if each names one unbranched run of nodes."""
    from scipy.sparse import coo_array, csgraph  # slow to import

    merging = np.bincount(edges[:, 1], minlength=count)[edges[:, 1]] > 1
    if merging.any():
        message = f"{path}: {merging.sum():,} edges are left out, since they merge tracks"
        warnings.warn(message, InputWarning, stacklevel=2)
    edges = edges[~merging]
    goes_on = np.bincount(edges[:, 0], minlength=count)[edges[:, 0]] == 1
    named = ids.to_numpy() if ids is not None and ids.dtype.kind in "iu" else None
    if named is not None:
        goes_on &= named[edges[:, 0]] == named[edges[:, 1]]
    runs, track = csgraph.connected_components(
        coo_array((goes_on[goes_on], edges[goes_on].T), (count, count)), False
    )
    parents = np.full(runs, NO_PARENT, np.int64)
    numbers = named.astype(np.int64) if named is not None and len(np.unique(named)) == runs else track
    parents[track[edges[~goes_on, 1]]] = numbers[edges[~goes_on, 0]]
    return numbers, parents[track]
