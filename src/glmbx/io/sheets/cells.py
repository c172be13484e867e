"""Parsing the cells of a chunk, with messages that name the place of a fault."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glmbx.core.frame import Floats
from glmbx.errors import InputError
from glmbx.io.columns.arrays import as_arrow, as_cells
from glmbx.io.columns.text import TEXT
from glmbx.io.formats.csv.numbers import GUARDED, tidied
from glmbx.io.sources.source import Source

MAX_FRAME_NUMBER = 2.0**53
MAX_COORDINATE = 1e100
UNDECODED = "\N{REPLACEMENT CHARACTER}"
ENCODING_ADVICE = "is not UTF-8; give the file's encoding, as in --encoding cp1252, or the `encoding` key"
DATE_ADVICE = "; write dates as in 2024-05-01T12:30:00, in every row"
BOOLEANS = {"true": "1", "false": "0"}


@dataclass(frozen=True)
class Cells:
    source: Source
    chunk: pd.DataFrame

    def __len__(self) -> int:
        return len(self.chunk)

    def numbers(self, column: int, is_time: bool = False) -> Floats:
        """NaN for a missing value."""
        cells, limit = as_cells(self.chunk[column]), MAX_FRAME_NUMBER if is_time else MAX_COORDINATE
        if cells.dtype.kind in "iuf":
            values = cells.to_numpy(np.float64, na_value=np.nan)
        else:
            places, distinct = self._distinct(column)
            parsed = np.full(len(distinct) + 1, np.nan)
            for index, cell in enumerate(distinct):
                try:
                    parsed[index] = self.source.numbers.parse(cell)
                except ValueError as error:
                    advice = DATE_ADVICE if is_time and re.search(r"\d[-/:.]\w+[-/:.]\d", cell) else ""
                    raise self.fault(np.argmax(places == index), column, f"{error}{advice}") from None
            values = parsed[places]
        if len(found := np.flatnonzero(np.abs(values) > limit)):
            raise self.fault(found[0], column, f"is not a finite number within the limit of {limit:.0e}")
        return values

    def marks(self, column: int) -> Floats:
        """Numbers, with 1 for true, 0 for false, and NaN for anything else."""
        if (cells := as_cells(self.chunk[column])).dtype.kind in "iufb":
            return cells.to_numpy(np.float64, na_value=np.nan)
        places, distinct = self._distinct(column)
        plain = (BOOLEANS.get(tidied(cell).lower()) or self.source.numbers.plain(cell) for cell in distinct)
        return np.array([*(float(text or "nan") for text in plain), np.nan])[places]

    def labels(self, column: int) -> pd.Series:
        """Ids or names, which need not be numbers."""
        return self.values(column).to_pandas() if self.is_text(column) else as_cells(self.chunk[column])

    def values(self, column: int) -> pa.Array:
        """As they stand. In text, an empty cell is no null, and an apostrophe that guards a formula goes."""
        values = as_arrow(self.chunk[column])
        if not self.is_text(column):
            return values
        text = values.cast(TEXT).fill_null("")
        if len(found := pc.indices_nonzero(pc.match_substring(text, UNDECODED))):
            raise self.fault(found[0].as_py(), column, ENCODING_ADVICE)
        is_guarded = pc.match_substring_regex(text, f"^'{GUARDED}")
        return (
            pc.if_else(is_guarded, pc.utf8_slice_codeunits(text, 1), text) if is_guarded.true_count else text
        )

    def is_text(self, column: int) -> bool:
        """Whether its type is still to be inferred. A text file's layout may add columns of numbers."""
        return self.source.is_text and self.chunk[column].dtype != pd.ArrowDtype(pa.int64())

    def place(self, index: Any, row: int | None = None) -> str:
        return shown_place(self.source, self.chunk.index[index], row)

    def fault(self, index: Any, column: int, problem: str) -> InputError:
        cell = as_cells(self.chunk[column]).iloc[index]
        shown = "an empty cell" if pd.isna(cell) is True else repr(str(cell)[:40])
        shown = shown.replace(".0'", "'") if isinstance(cell, float) else shown
        place = f"{self.source.name}, {self.place(index)}, column {self.source.names[column]!r}"
        return InputError(f"{place}: {shown} {problem}")

    def _distinct(self, column: int) -> tuple[Any, list[str]]:
        places, distinct = pd.factorize(as_cells(self.chunk[column]))
        return places, list(map(str, distinct.tolist()))


def shown_place(source: Source, number: int, row: int | None) -> str:
    place = f"{source.place} {number}"
    return place if row is None or source.place != "line" else f"{place} (data row {row})"
