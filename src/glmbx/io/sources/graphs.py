"""The tracks and parents of a table whose rows are the nodes of a graph."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from glmbx.core.ids import NO_PARENT
from glmbx.errors import InputError, InputWarning
from glmbx.io.layouts.layout import Layout
from glmbx.io.sheets.identities import NO_ID, Identities
from glmbx.io.sheets.names import Roles, free_name, matching, simplified
from glmbx.io.sheets.roles import parent_column
from glmbx.io.sources.source import Source

Integers = NDArray[np.int64]

UNNAMED = np.iinfo(np.int64).min


def edge_rows(
    node_ids: NDArray[Any], edge_ids: NDArray[Any], times: NDArray[Any], source: object
) -> Integers:
    """Each edge as the rows of its earlier node and its later."""
    if not (nodes := pd.Index(node_ids)).is_unique:
        raise InputError(f"{source}: two nodes have the id {nodes[nodes.duplicated()][0]}")
    edges = nodes.get_indexer(pd.Index(edge_ids.ravel())).reshape(-1, 2)
    faults = {"names no node": (edges < 0).any(axis=1)}
    if not faults["names no node"].any():
        faults["stays in one frame"] = times[edges[:, 0]] == times[edges[:, 1]]
    for fault, is_faulty in faults.items():
        if is_faulty.any():
            raise InputError(f"{source}: the edge {tuple(edge_ids[is_faulty.argmax()].tolist())} {fault}")
    return np.unique(np.take_along_axis(edges, times[edges].argsort(axis=1), axis=1), axis=0)


def tracks_of(edges: Integers, own_ids: Any, count: int, source: object) -> tuple[Integers, Integers]:
    """The track and the parent of each node. A track is a run of nodes with no branch and one of `own_ids`.

    It keeps that id, if they are whole numbers and no earlier run has it.
    """
    from scipy.sparse import coo_array, csgraph  # slow to import

    merging = np.bincount(edges[:, 1], minlength=count)[edges[:, 1]] > 1
    if merging.any():
        message = f"{source}: {merging.sum():,} edges are left out, since they merge tracks"
        warnings.warn(message, InputWarning, stacklevel=2)
    edges = edges[~merging]
    goes_on = np.bincount(edges[:, 0], minlength=count)[edges[:, 0]] == 1
    named = _whole_ids(own_ids, count)
    # A node with no id, as an editor adds it, continues its track.
    goes_on &= (named[edges[:, 0]] == named[edges[:, 1]]) | (named[edges] == UNNAMED).any(axis=1)
    runs, run = csgraph.connected_components(
        coo_array((goes_on[goes_on], edges[goes_on].T), (count, count)), False
    )
    numbers = np.full(runs, UNNAMED)
    np.maximum.at(numbers, run, named)
    is_new = (numbers == UNNAMED) | pd.Index(numbers).duplicated()
    numbers[is_new] = numbers.max(initial=-1) + 1 + np.arange(is_new.sum())
    parents = np.full(runs, NO_PARENT, np.int64)
    parents[run[edges[~goes_on, 1]]] = numbers[run[edges[~goes_on, 0]]]
    return numbers[run], parents[run]


def _whole_ids(ids: Any, count: int) -> Integers:
    """UNNAMED where a node has none. napari saves whole numbers as floats."""
    numbers = pd.to_numeric(pd.Series(ids, dtype=object), "coerce", dtype_backend="numpy_nullable")
    if ids is None or not ((numbers.dropna() % 1 == 0) & (numbers.dropna().abs() < 2**63)).all():
        return np.full(count, UNNAMED)
    return np.where(numbers.isna(), UNNAMED, numbers.fillna(0).to_numpy(np.int64))


def with_tracks(
    source: Source, track: Integers, parent: Integers | None, linked: NDArray[np.bool_] | None = None
) -> Source:
    """With the column `track`, and `parent` if given. Any of its own that have these names give way.

    Nodes that are not `linked` have no id. The parents are left out where there are none, unless another
    column could be taken for them.
    """
    added = {"track": pa.array(track, mask=None if linked is None else ~linked)}
    if parent is not None and ((parent != NO_PARENT).any() or parent_column(source.names, None) is not None):
        added["parent"] = pa.array(parent)
    names = [free_name(name, source.names, added) for name in source.names]
    return replace(source, names=names, roles=source.roles | {"track": len(names)}).with_columns(added)


def with_node_tracks(source: Source, layout: Layout, roles: Roles) -> Source | None:
    """For a table in which each row names the row before it. None if its values show that it does not."""
    simple = list(map(simplified, source.names))
    node, earlier = (matching(pattern, simple)[0] for pattern in layout.nodes)
    own = [k for k in (roles.get("track"), *layout.columns_for("track", simple)) if k not in (None, node)][:1]
    table = source.whole({node, earlier, roles["frame"], *own})
    identities = Identities(source.numbers, str(NO_PARENT))
    nodes, parents = (identities.encode(table[k]) for k in (node, earlier))
    if (nodes == NO_ID).any() or not pd.Index(nodes).is_unique:
        return None
    rows = pd.Index(nodes).get_indexer(pd.Index(parents))
    if 2 * np.sum(rows >= 0) < np.sum((parents != NO_ID) & (table[earlier].astype(str) != "0")):
        return None
    edges = np.column_stack([rows, np.arange(len(rows))])[rows >= 0]
    own_ids = table[own[0]].to_numpy() if own else None
    times = pd.factorize(table[roles["frame"]])[0][edges]
    if (times[:, 0] == times[:, 1]).any():
        return None
    if own_ids is not None:
        # If the parents were tracks, hardly any would be the id of a row in its own track.
        tracks = pd.factorize(own_ids)[0]
        if (
            2 * np.sum(tracks[edges[:, 0]] == tracks[edges[:, 1]])
            < np.sum(tracks >= 0) - tracks.max(initial=-1) - 1
        ):
            return None
    return with_tracks(source, *tracks_of(edges, own_ids, len(rows), source.name))
