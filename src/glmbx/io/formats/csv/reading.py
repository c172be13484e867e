"""A CSV file's rows in chunks. Columns are numbered, the index counts lines, and empty rows are left out.

Arrow reads plain lines several times faster than pandas. But it knows no short rows, runs of spaces or stray
bytes, and cannot name the line of a fault. So pandas takes over at the first block that is not plain.
"""

import codecs
import re
import warnings
from collections.abc import Iterator, Set
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from glmbx.errors import InputError
from glmbx.files.atomic import PathLike
from glmbx.io.formats.csv.dialect import Dialect

BYTES_A_CELL = 8


def csv_chunks(
    path: PathLike, dialect: Dialect, numbers: Set[int], text: Set[int], rows: int
) -> Iterator[pd.DataFrame]:
    """With at least these columns, and about so many `rows` at a time."""
    lines = dialect.skipped_lines
    for block in _blocks(path, dialect, rows * len(dialect.names) * BYTES_A_CELL):
        if (chunk := _plain_chunk(block, dialect, numbers, text)) is None:
            yield from any_chunks(path, replace(dialect, skipped_lines=lines), text, rows)
            return
        yield chunk.set_axis(pd.RangeIndex(lines + 1, lines + 1 + len(chunk)))
        lines += len(chunk)


def _blocks(path: PathLike, dialect: Dialect, size: int) -> Iterator[bytes]:
    """Of whole lines. An empty one stands for what cannot be cut into lines here."""
    with open(path, "rb") as file:
        header = b"".join(file.readline(size) for _ in range(dialect.skipped_lines))
        is_utf8 = codecs.lookup(dialect.encoding).name in ("utf-8", "utf-8-sig")
        if not is_utf8 or header.count(b"\n") != dialect.skipped_lines or re.search(rb"\r(?!\n)", header):
            yield b""
        while block := file.read(size):
            rest = file.readline(size)
            yield block + rest if rest.endswith(b"\n") or len(rest) < size else b""


def _plain_chunk(block: bytes, dialect: Dialect, numbers: Set[int], text: Set[int]) -> pd.DataFrame | None:
    is_parsed_alike = dialect.delimiter not in (" ", dialect.numbers.decimal) and dialect.delimiter.isascii()
    if (
        not (block and is_parsed_alike)
        or b'"' in block
        or b"\0" in block
        or block.startswith(codecs.BOM_UTF8)
    ):
        return None
    types = {str(k): pa.string() if k in text else pa.float64() for k in sorted(numbers | text)}
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(block),
            pyarrow.csv.ReadOptions(
                use_threads=False,
                block_size=len(block) + 1,
                column_names=list(map(str, range(len(dialect.names)))),
            ),
            pyarrow.csv.ParseOptions(delimiter=dialect.delimiter, quote_char=False, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=[""],
                decimal_point=dialect.numbers.decimal,
            ),
        )
    except pa.ArrowInvalid:
        return None
    chunk = pd.DataFrame({int(name): _series(table[name]) for name in types}, copy=False)
    # A row with no number may be empty, or have cells in other columns.
    values = [chunk[k].to_numpy() for k in numbers]
    return chunk if values and not np.isnan(values).all(axis=0).any() else None


def _series(column: pa.ChunkedArray) -> pd.Series:
    if column.type != pa.string():
        return pd.Series(column.to_numpy(), copy=False)
    cells = pc.utf8_ltrim(column, " ")
    return pd.Series(pc.if_else(pc.equal(cells, ""), None, cells).to_numpy(), dtype=object)


def any_chunks(path: PathLike, dialect: Dialect, text: Set[int], rows: int) -> Iterator[pd.DataFrame]:
    """All columns, through pandas."""
    width = len(dialect.names)
    options: dict[str, Any] = {
        "sep": r"\s+" if dialect.delimiter == " " else dialect.delimiter,
        "decimal": dialect.numbers.decimal if dialect.numbers.decimal != dialect.delimiter else ".",
        "names": range(width + 1),  # one to spare, to catch rows that are too long
        "dtype": dict.fromkeys(text, object),
        "chunksize": rows,
        "header": None,
        "index_col": False,
        "keep_default_na": False,
        "na_values": [""],
        "low_memory": False,
        "skip_blank_lines": False,
        "skipinitialspace": True,
    }
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
        options["float_precision"] = "round_trip"  # later versions always round correctly
    with open(path, encoding=dialect.encoding, errors="replace") as file:
        for _ in range(dialect.skipped_lines):
            file.readline()
        try:
            with pd.read_csv(file, **options) as reader:
                while (chunk := _next_chunk(reader)) is not None:
                    chunk.index += dialect.skipped_lines + 1
                    if (line := chunk[width].first_valid_index()) is not None:
                        raise _too_long(path, line, dialect)
                    filled = chunk.notna().to_numpy().any(axis=1)
                    yield chunk if filled.all() else chunk.iloc[np.flatnonzero(filled)]
        except pd.errors.EmptyDataError:
            return
        except pd.errors.ParserError as error:
            if found := re.search(r"fields in line (\d+)", str(error)):
                raise _too_long(path, dialect.skipped_lines + int(found[1]), dialect) from error
            if found := re.search(r"inside string starting at row (\d+)", str(error)):
                line = dialect.skipped_lines + int(found[1]) + 1
                raise InputError(f"{path}, line {line}: a quotation mark is never closed") from error
            raise InputError(f"{path}: not a CSV table ({str(error).strip()})") from error


def _next_chunk(reader: Iterator[pd.DataFrame]) -> pd.DataFrame | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.ParserWarning)  # of long rows, which the spare column shows
        return next(reader, None)


def _too_long(path: PathLike, line: object, dialect: Dialect) -> InputError:
    hint = "; decimal commas need quotes or another delimiter" if dialect.delimiter == "," else ""
    return InputError(f"{path}, line {line}: more cells than the {len(dialect.names)} of the header{hint}")
