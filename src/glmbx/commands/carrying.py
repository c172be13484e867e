"""Carrying the other columns of the detections over to the tracks that took them."""

import copy
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from glmbx.core.attributes import GROUP
from glmbx.core.frame import AXES, Frame
from glmbx.io.columns.arrays import as_arrow, nullable
from glmbx.io.sheets.names import TRACK_COLUMNS, Roles, free_name
from glmbx.io.sources.dataframes import column_of
from glmbx.io.tables import Table


class Carrier:
    """Reads the detections a second time, in step with the tracks, so that it holds one frame."""

    def __init__(self, detections: Table, template: Frame, carry: bool) -> None:
        sensors = detections.sensors
        columns = detections.column_names if carry else []
        columns = [name for name in columns if name != "sensor" or not sensors or sensors.names != [""]]
        columns = [name for name in columns if name != detections.attributes.get(GROUP)]
        self._names = {
            name: free_name(name, columns, (*TRACK_COLUMNS, *template.columns)) for name in columns
        }
        self._frames = (
            sensors.named(frame) if sensors else frame for frame in detections.frames() if len(frame)
        )
        no_rows = detections.no_rows([*columns, "row"])
        self._current = next(self._frames, no_rows) if columns else no_rows
        self._text_columns = detections.text_columns

    def join(self, tracks: Frame) -> Frame:
        """The frame with the carried columns, which are null or empty where a track took no detection."""
        if not self._names:
            return tracks
        taken = tracks.columns["detection"]
        while (taken >= 0).any() and self._current.time < tracks.time:
            self._current = next(self._frames)
        rows = pd.Index(self._current.columns["row"]).get_indexer(pd.Index(taken))
        places = pa.array(rows, mask=rows < 0)
        carried = {}
        for name, new in self._names.items():
            values = as_arrow(self._current.columns[name]).take(places)
            carried[new] = values.fill_null("") if name in self._text_columns else values
        return Frame(tracks.time, tracks.position, tracks.columns | carried)


def carry_from_dataframe(tracks: pd.DataFrame, detections: Any, roles: Roles) -> pd.DataFrame:
    """`tracks` with the other columns of a collected table, in types that hold all their values."""
    used, names = {roles.get(role) for role in ("frame", *AXES, GROUP)}, list(detections.columns)
    taken, carried = tracks["detection"].to_numpy(), []
    for index, name in enumerate(names):
        if index not in used:
            column = column_of(detections, index).reset_index(drop=True)
            if (taken < 0).any() and isinstance(column.dtype, np.dtype) and column.dtype.kind in "iub":
                column = column.astype(nullable(column.dtype))
            new = free_name(name, names, (*TRACK_COLUMNS, *tracks))
            carried.append(column.reindex(taken).set_axis(tracks.index).rename(new))
    return pd.concat([tracks, *carried], axis=1)


def with_group_rows(detections: Table, table: Any) -> Table:
    """With a row of each group in place of its value, since Arrow cannot hold all of pandas' values."""
    if detections.roles.get(GROUP, np.inf) >= len(table.columns):
        return detections
    marked = copy.copy(detections)
    marked.group_values = pa.array(detections.group_rows)
    return marked


def with_own_groups(tracks: pd.DataFrame, table: Any, detections: Table, name: str) -> pd.DataFrame:
    """With the table's own values in place of the rows that `with_group_rows` put in the column `name`."""
    if (index := detections.roles[GROUP]) >= len(table.columns):
        return tracks
    return tracks.assign(
        **{name: column_of(table, index).iloc[tracks[name].to_numpy()].set_axis(tracks.index)}
    )
