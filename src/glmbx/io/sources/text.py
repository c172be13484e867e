"""A table of delimited text."""

import io
import re
from collections.abc import Iterator, Set

import pandas as pd

from glmbx.config.reading import Reading
from glmbx.errors import InputError
from glmbx.files.atomic import PathLike
from glmbx.files.scratch import ScratchFolder
from glmbx.io.formats.csv.dialect import Dialect, find_dialect
from glmbx.io.formats.csv.reading import csv_chunks
from glmbx.io.layouts.known import layouts_of
from glmbx.io.sheets.roles import Measured
from glmbx.io.sources.poses import stacked
from glmbx.io.sources.source import Source, chunk_rows

TAIL_BYTES = 1 << 16


def text_source(
    path: PathLike, kind: str | None, reading: Reading, measured: Measured | None, folder: ScratchFolder
) -> Source:
    """Its chunks have no empty rows, and their index counts lines."""
    dialect = find_dialect(path, kind, reading, measured)
    if footer := next((layout.footer for layout in layouts_of(dialect.names) if layout.footer), None):
        path = _without_footer(path, dialect, footer, folder)
    _refuse_totals(path, dialect)

    def chunks(numbers: Set[int], text: Set[int]) -> Iterator[pd.DataFrame]:
        return csv_chunks(path, dialect, numbers - text, text, chunk_rows(len(dialect.names)))

    source = Source(
        str(path),
        dialect.names,
        chunks,
        "line",
        is_text=True,
        numbers=dialect.numbers,
        layouts=[dialect.layout] if dialect.layout else None,
        has_header=not dialect.layout or bool(dialect.header_rows),
    )
    if dialect.layout and dialect.header_rows:
        return stacked(source, *(dialect.header_rows.get(name) for name in dialect.layout.header_rows[-3:]))
    return source


def _refuse_totals(path: PathLike, dialect: Dialect) -> None:
    """Such a row would pass for a detection where the table's first column is not used."""
    with open(path, "rb") as file:
        file.seek(max(file.seek(0, io.SEEK_END) - TAIL_BYTES, 0) // 4 * 4)
        last = file.read().decode(dialect.encoding, "replace").strip().rpartition("\n")[2]
    label = last.partition(dialect.delimiter)[0].strip(' ":')
    if re.fullmatch("(grand )?totals?|sum", label, re.IGNORECASE) and label not in dialect.names:
        raise InputError(
            f"{path}: the last line, which starts with {label!r}, is no row of the table; delete it"
        )


def _without_footer(path: PathLike, dialect: Dialect, footer: str, folder: ScratchFolder) -> PathLike:
    # Bytes that do not decode are copied as they are, and refused only in a cell that is used.
    errors = "replace" if re.match("utf-?(16|32)", dialect.encoding) else "surrogateescape"
    is_footer = re.compile(rf'[\s"]*({footer})').match
    with (
        open(path, encoding=dialect.encoding, errors=errors) as lines,
        folder.new_file("table.csv", path) as (copy, file),
        io.TextIOWrapper(file, dialect.encoding, errors) as text,
    ):
        for line in lines:
            if is_footer(line):
                break
            text.write(line)
    return copy
