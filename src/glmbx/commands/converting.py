"""Copying a table into another format, or into memory."""

import logging
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from glmbx.config.reading import Reading
from glmbx.core.frame import Frame
from glmbx.files.atomic import PathLike
from glmbx.io.degrees import with_degrees
from glmbx.io.formats.extensions import CSV, GEFF, HDF5, output_format
from glmbx.io.output import Coordinates, table_writer, to_dataframe, with_missing_ids
from glmbx.io.parents import read_lineage
from glmbx.io.progress import with_progress
from glmbx.io.sheets.names import RESERVED, free_name
from glmbx.io.tables import Table, open_table
from glmbx.io.time.calendar import with_dates


def convert_file(source: PathLike, output: PathLike, kind: str | None, reading: Reading) -> None:
    """Write every column under glmbx's names, sorted by frame. HDF5 also keeps the row numbers."""
    form = output_format(output)
    with open_table(source, kind, reading, keep_others=True, as_text=form == CSV, copying=True) as table:
        template, frames = _in_full(table, form == HDF5 and table.kind != "tracks")
        if form == GEFF and (lineage := read_lineage(table)) is not None:
            with_ids = partial(_with_parent_ids, name=str(table.parent_column), mothers=lineage["parent"])
            template, frames = with_ids(template), map(with_ids, frames)
        coordinates, optional_ids = Coordinates.of(table), _optional_ids(table)
        with table_writer(output, table.kind, template, coordinates, optional_ids, table.sensors) as write:
            for frame in with_progress(frames, "converting", len(table)):
                write(frame)
    logging.getLogger("glmbx").info("%s: %s rows of %s", output, f"{len(table):,}", table.kind)


def load_table(source: PathLike, kind: str | None, reading: Reading) -> pd.DataFrame:
    """Every column under glmbx's names, sorted by frame and indexed by data row."""
    with open_table(source, kind, reading, keep_others=True, copying=True) as table:
        template, frames = _in_full(table, keeps_rows=True)
        if table.sensors:
            template, frames = table.sensors.as_measured(template), map(table.sensors.as_measured, frames)
        loaded = to_dataframe(frames, template)
    loaded = with_degrees(loaded, table.projection)
    return with_missing_ids(with_dates(loaded, table.calendar), _optional_ids(table)).set_index("row")


def _with_parent_ids(frame: Frame, name: str, mothers: pd.Series) -> Frame:
    """With the numbers of the tracks in place of the table's own column of parents."""
    columns = {key: values for key, values in frame.columns.items() if key != name}
    columns["parent"] = mothers.reindex(frame.columns["track"]).to_numpy(np.int64)
    return Frame(frame.time, frame.position, columns)


def _optional_ids(table: Table) -> list[str]:
    """Only detections may have a row with no id."""
    return [name for name in table.id_columns if table.kind == "detections" and name in table.column_names]


def _in_full(table: Table, keeps_rows: bool) -> tuple[Frame, Iterator[Frame]]:
    """An empty frame with all the columns, and the frames. Text ids are kept beside their numbers."""
    table = table.with_dimensions(table.stored_dimensions, table.source)
    names = np.array([*table.id_names, ""] if table.id_names else [], object)  # the last is for NO_ID
    name_column = free_name("track_name", (), {*RESERVED, *table.column_names})

    def named(frame: Frame) -> Frame:
        columns = {name_column: names[frame.columns[table.id_columns[-1]]]} if len(names) else {}
        return Frame(frame.time, frame.position, frame.columns | columns)

    kept = [*table.column_names, *(["row"] if keeps_rows else [])]
    template = table.no_rows(kept)
    return named(template), map(named, table.frames())
