"""Reading a table's lineage, and saying what is wrong with it."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from glmbx.core.ids import NO_PARENT
from glmbx.core.lineage import founders, track_spans
from glmbx.errors import InputError, InputWarning
from glmbx.io.columns.arrays import as_cells, wrapped
from glmbx.io.formats.csv.numbers import NumberStyle
from glmbx.io.output import to_dataframe
from glmbx.io.sheets.identities import NO_ID, Identities
from glmbx.io.tables import Table

UNKNOWN = np.iinfo(np.int64).min


def read_lineage(table: Table) -> pd.DataFrame | None:
    """As `track_spans`, if the table has parents. Raises if they are impossible, and names the row."""
    if not table.parent_column or "track" not in table.column_names:
        return None
    names = ["track", "row", table.parent_column, *({"track_name"} & set(table.column_names))]
    rows = to_dataframe(table.frames(), table.no_rows(names), lambda values: as_cells(wrapped(values)))
    rows = rows.rename(columns={table.parent_column: "cell"})
    rows = rows[rows["track"] != NO_ID] if table.kind == "detections" else rows
    ids = table.id_names
    numbers = {name: number for number, name in enumerate(ids)} if ids else None
    if "track_name" in rows and _are_names(rows["cell"], rows["track_name"]):
        numbers = dict(zip(rows["track_name"], rows["track"], strict=True))
    rows = rows.assign(parent=_without_roots(parent_ids(rows["cell"], numbers), rows["track"]))
    if table.is_cropped:
        rows["parent"] = rows["parent"].where(rows["parent"].isin(rows["track"]), NO_PARENT)
    spans = track_spans(rows)
    _check(table, rows, spans)
    return spans


def lineage_if_sound(table: Table) -> pd.DataFrame | None:
    """For where the rest of the work needs none: a fault is a warning."""
    try:
        return read_lineage(table)
    except InputError as fault:
        warnings.warn(f"{fault}, as is done here", InputWarning, stacklevel=2)
        return None


def parent_ids(cells: pd.Series, numbers: dict[str, int] | None = None) -> Any:
    """`numbers` are those of ids that are text. Any other name is UNKNOWN."""
    if numbers is None and cells.dtype.kind == "i":
        return cells.to_numpy(np.int64)
    identities = Identities(NumberStyle(), unlinked=str(NO_PARENT))
    codes = identities.encode(cells)
    if numbers is None:
        ids = [
            int(name) if name.lstrip("-").isdecimal() and len(name) < 19 else UNKNOWN
            for name in identities.names
        ]
    else:
        ids = [numbers.get(name, NO_PARENT if name == "0" else UNKNOWN) for name in identities.names]
    return np.array([*ids, NO_PARENT], np.int64)[codes]


def _are_names(parents: pd.Series, names: pd.Series) -> bool:
    """A table that has been through GEFF keeps its names, but its parents are numbers."""
    return parents.dtype.kind != "i" or bool(names.isin(parents.unique().astype(str)).any())


def _without_roots(parents: Any, tracks: pd.Series) -> Any:
    """The Cell Tracking Challenge writes 0 for no parent, and btrack a track's own id."""
    if not (tracks == 0).any():
        parents = np.where(parents == 0, NO_PARENT, parents)
    return parents if (parents == NO_PARENT).any() else np.where(parents == tracks, NO_PARENT, parents)


def _check(table: Table, rows: pd.DataFrame, spans: pd.DataFrame) -> None:
    rows = rows[rows["parent"] != NO_PARENT]
    own, mother = (spans.reindex(rows[column]) for column in ("track", "parent"))
    ancestors = founders(spans)
    on_cycles = spans.index[ancestors[(spans["parent"] != NO_PARENT).to_numpy()[ancestors]]]
    faults = {
        "is no track of the table": mother["first"].isna().to_numpy(),
        "is not the one that the track's first row names": own["parent"].to_numpy() != rows["parent"],
        "descends from this track itself, so the lineage has a cycle": rows["track"].isin(on_cycles),
        "begins no earlier than her daughter": mother["first"].to_numpy() >= own["first"].to_numpy(),
        "has not ended when her daughter begins": mother["last"].to_numpy() >= own["first"].to_numpy(),
    }
    for fault, is_faulty in faults.items():
        if is_faulty.any():
            row = rows.iloc[[int(np.argmax(is_faulty))]].to_dict("records")[0]
            raise InputError(
                f"{table.source}, {table.place_of(row['row'])}, in frame {table.shown(row['frame'])}: "
                f"the parent {str(row['cell'])[:40]!r} {fault}. --column parent=none leaves the lineage out"
            )
