"""Writing CSV through Arrow, so that a spreadsheet takes none of its text for a formula."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glmbx.errors import InputError
from glmbx.files.atomic import PathLike, atomic_path
from glmbx.files.background import in_order
from glmbx.io.columns.arrays import as_arrow, is_number
from glmbx.io.columns.text import TEXT, as_text, decoded
from glmbx.io.formats.csv.numbers import GUARDED, is_plain_number

HARMLESS = r"^(\w[\w .:+-]*|-\d+(\.\d+)?)$"


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Without its index."""
    with csv_writer(path, table.columns) as write:
        write(table)


@contextmanager
def csv_writer(
    path: PathLike, names: Iterable[object], threads: int = 1
) -> Iterator[Callable[[pd.DataFrame], None]]:
    """Yield a function that takes the next rows. They are formatted while the caller goes on."""
    with atomic_path(path) as temporary, open(temporary, "wb") as file:
        file.write(",".join(map(_cell, names)).encode() + b"\n")
        with in_order(_lines, file.write, threads) as write:
            yield write


def _lines(table: pd.DataFrame) -> pa.Buffer:
    """Arrow's own writer would quote all text, and write 1.0 as 1, which reads back as an integer."""
    if table.empty:
        return pa.py_buffer(b"")
    columns = [_cells(table.iloc[:, index]) for index in range(table.shape[1])]
    columns[-1] = _joined([columns[-1], _text("")], "\n")
    lines = _joined(columns, ",")
    _, offsets, characters = lines.buffers()
    return characters[: np.frombuffer(offsets, np.int64)[len(lines)]]


def _text(value: str) -> pa.Scalar:
    return pa.scalar(value, TEXT)


def _joined(columns: list[pa.Array], separator: str) -> pa.Array:
    return pc.binary_join_element_wise(*columns, _text(separator), null_handling="replace")


def _cells(column: pd.Series) -> pa.Array:
    values = decoded(as_arrow(column))
    if is_number(values.type):
        return as_text(values)
    text = as_text(values).dictionary_encode()
    if pc.match_substring(text.dictionary, "\0").true_count:
        raise InputError(f"CSV cannot hold the NUL characters in the column {column.name!r}")
    needs_care = pc.invert(pc.match_substring_regex(text.dictionary, HARMLESS))
    careful = pa.array(map(_cell, text.dictionary.filter(needs_care).to_pylist()), TEXT)
    return pc.replace_with_mask(text.dictionary, needs_care, careful).take(text.indices)


def _cell(value: object) -> str:
    """A leading apostrophe makes a spreadsheet show the cell instead of evaluating it."""
    text = str(value).replace("\r\n", "\n").replace("\r", "\n")  # a bare return would start a new row
    text = f"'{text}" if re.match(GUARDED, text) and not is_plain_number(text.strip()) else text
    needs_quotes = text.startswith(" ") or any(mark in text for mark in ',"\n')
    return '"{}"'.format(text.replace('"', '""')) if needs_quotes else text
