"""Writing tracks as a graph in GEFF, the exchange format of cell tracking. A row is a node."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from glmbx.core.clock import FULL_FRAME_ROWS, Clock
from glmbx.core.frame import AXES
from glmbx.core.ids import NO_PARENT
from glmbx.core.lineage import founders, graph_edges, track_spans
from glmbx.errors import InputError
from glmbx.files.atomic import PathLike, atomic_folder, check_writable
from glmbx.io.columns.arrays import as_arrow, is_number
from glmbx.io.columns.storage import is_stored_as_text, stored, type_name
from glmbx.io.columns.text import as_text
from glmbx.io.columns.units import Units
from glmbx.io.sheets.names import free_name
from glmbx.io.time.calendar import Calendar

VERSION = 2
ZARR_MARKS = (".zattrs", "zarr.json")
UNIT_KEYS = ("unit", "scale", "scaled_unit", "offset")
RESERVED_NAMES = ("", "zarr.json")


def geff_package(path: PathLike) -> Any:
    try:
        import geff.core_io
    except ImportError:
        raise InputError(f"{path}: GEFF needs the package geff: pip install geff") from None
    return geff


def check_geff_writable(path: PathLike) -> None:
    """A folder is replaced only if it holds a graph and nothing else, such as images."""
    geff_package(path)
    known = {*ZARR_MARKS, ".zgroup", "nodes", "edges"}
    if Path(path).exists() and not (Path(path).is_dir() and set(os.listdir(path)) <= known):
        raise InputError(f"{path}: cannot be written, because it holds something else than a GEFF graph")
    check_writable(f"{os.path.realpath(path)}.probe")


def write_geff(
    table: pd.DataFrame,
    path: PathLike,
    input_times: NDArray[Any],
    calendar: Calendar | None,
    degrees: tuple[str, str] | None,
    units: Units,
) -> None:
    """`table` has frame, track and the axes; or in place of x and y, those of `degrees`."""
    geff, columns = geff_package(path), {str(name): as_arrow(values) for name, values in table.items()}
    if unfit := [
        n for n in columns if {"/", "\\", "\0"} & set(n) or n.startswith((".", "__")) or n in RESERVED_NAMES
    ]:
        raise InputError(f"{path}: GEFF cannot name a property {unfit[0]!r}; rename that column")
    own: dict[str, Any] = {"version": VERSION, "columns": list(columns), "degrees": degrees}
    own["has_parents"] = "parent" in columns and table["parent"].dtype in (np.int32, np.int64)
    rows = table[["frame", "track"]].assign(parent=table["parent"] if own["has_parents"] else NO_PARENT)
    spans = track_spans(rows)
    edges, lineage = graph_edges(rows, spans["parent"]), free_name("lineage", (), columns)
    columns[lineage] = pa.array(
        spans.index[founders(spans)][spans.index.get_indexer(pd.Index(rows["track"]))]
    )
    times, time_units = table["frame"].to_numpy(), dict(units.get("frame", {}))
    if calendar or (times % 1).any():
        own |= {"times": free_name("time", (), columns), "time_units": time_units}
        columns[own["times"]] = pa.array(times) if not calendar else _written_times(times, calendar)
        times, time_units = _frame_numbers(times, input_times, time_units, bool(calendar))
    columns["frame"] = pa.array(times.astype(np.int64))
    names = {
        axis: name for axis, name in zip(AXES, (*(degrees or AXES[:2]), "z"), strict=True) if name in columns
    }
    axes = [{"name": name, "type": "space", **units.get(axis, {})} for axis, name in names.items()]
    # To GEFF, a track that leaves one daughter has not ended.
    has_tracklets = not (spans["parent"][spans["parent"] != NO_PARENT].value_counts() == 1).any()
    own |= {"types": {name: type_name(values.type) for name, values in columns.items()}, "labels": {}}
    # napari-geff cannot open a graph with a property that no node has.
    kept = {name: values for name, values in columns.items() if values.null_count < max(len(values), 1)}
    nodes = {name: _as_property(name, values, own["labels"]) for name, values in kept.items()}
    links = {
        name: _as_property(name, columns[name].take(edges[:, 1]), {})
        for name in {"link_probability"} & set(kept)
    }
    metadata = geff.GeffMetadata(
        directed=True,
        axes=[{"name": "frame", "type": "time", **time_units}, *axes[::-1]],
        node_props_metadata={},
        edge_props_metadata={},
        track_node_props={"lineage": lineage} | ({"tracklet": "track"} if has_tracklets else {}),
        extra={"glmbx": own},
    )
    with atomic_folder(path) as temporary:
        ids = np.arange(len(table), dtype=np.uint64)
        geff.core_io.write_arrays(temporary, ids, nodes, edges.astype(np.uint64), links, metadata)


def _written_times(seconds: NDArray[Any], calendar: Calendar) -> pa.Array:
    return calendar.typed(seconds) if calendar.type else as_arrow(calendar.text(seconds).astype(str))


def _frame_numbers(
    times: NDArray[Any], input_times: NDArray[Any], units: dict[str, Any], in_seconds: bool
) -> tuple[NDArray[Any], dict[str, Any]]:
    """Whole numbers from 0 at the input's first time, which other tools need; and the units of that axis.

    On an even clock they count its steps, so that a gap stays a gap.
    """
    every = np.union1d(times, input_times)
    clock = Clock.of(every, np.full(len(every), FULL_FRAME_ROWS))
    if not (clock.regular and len(every)):
        return np.searchsorted(every, times), {"unit": "frame"}
    steps = np.append(0, np.maximum(np.round(np.diff(every) / clock.step), 1).cumsum())
    unit = "second" if in_seconds else units.get("scaled_unit") or units.get("unit")
    scale = {"scale": clock.step * units.get("scale", 1), "scaled_unit": unit} if unit else {}
    return steps[np.searchsorted(every, times)], {"unit": "frame"} | scale


def _as_property(name: str, values: pa.Array, labels: dict[str, list[str]]) -> dict[str, Any]:
    """What is no number is stored as an index into its `labels`, since napari-geff can open no text."""
    kind, nulls = values.type, values.is_null().to_numpy(zero_copy_only=False)
    is_vector = pa.types.is_fixed_size_list(kind) and is_number(kind.value_type) and kind.list_size > 0
    if is_vector and not (values.null_count or values.flatten().null_count):
        return {"values": stored(values.flatten())[0].reshape(-1, kind.list_size), "missing": None}
    if is_stored_as_text(kind):
        coded = as_text(values).dictionary_encode()
        labels[name], values = coded.dictionary.to_pylist(), coded.indices
    return {"values": stored(values)[0], "missing": nulls if nulls.any() else None}
