"""Choosing how to read a file or a folder."""

import os
from pathlib import Path

from glmbx.config.reading import Reading
from glmbx.errors import InputError
from glmbx.files.atomic import PathLike
from glmbx.files.scratch import ScratchFolder
from glmbx.io.formats.extensions import GEFF, HDF5, PARQUET, READ, WORKBOOK, XML
from glmbx.io.sheets.roles import Measured
from glmbx.io.sources import compressed
from glmbx.io.sources.geff import find_graph, geff_source
from glmbx.io.sources.parquet import parquet_files, parquet_source
from glmbx.io.sources.records import records_source
from glmbx.io.sources.source import Source
from glmbx.io.sources.text import text_source
from glmbx.io.sources.trackmate import trackmate_source
from glmbx.io.sources.workbook import workbook_as_csv


def open_source(
    path: PathLike, kind: str | None, reading: Reading, measured: Measured | None, folder: ScratchFolder
) -> Source | PathLike:
    """The source; or else a path, for a file of glmbx's own HDF5 blocks."""
    if os.path.isdir(path):
        if graph := find_graph(path):
            return geff_source(graph, kind, reading)
        if parquet_files(path):
            return parquet_source(path)
        raise InputError(f"{path}: Is a directory with no Parquet files, and there is no such GEFF folder")
    if Path(path).suffix.lower() in compressed.SUFFIXES:
        path = compressed.unpacked(path, folder)
    form = READ.get(Path(path).suffix.lower())
    if form is None:
        known = ", ".join(suffix for suffix in READ if suffix)
        raise InputError(
            f"{path}: the extension should be one of {known}, perhaps followed by one of "
            + ", ".join(compressed.SUFFIXES)
        )
    if form == GEFF:
        raise InputError(f"{path}: no such GEFF folder")
    if form == HDF5:
        return records_source(path) or path
    if form == PARQUET:
        return parquet_source(path)
    if form == XML:
        return trackmate_source(path)
    if form == WORKBOOK:
        path, reading = workbook_as_csv(path, reading, folder), reading.model_copy(update={"delimiter": ","})
    return text_source(path, kind, reading, measured, folder)
