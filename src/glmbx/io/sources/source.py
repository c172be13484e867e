"""What every kind of input gives: the names of its columns, and its rows in chunks."""

from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from glmbx.io.columns.arrays import as_cells, wrapped
from glmbx.io.columns.units import Units
from glmbx.io.formats.csv.numbers import NumberStyle
from glmbx.io.layouts.layout import Layout
from glmbx.io.sheets.names import Roles

CHUNK_CELLS = 1 << 20

Chunks = Callable[[Set[int], Set[int]], Iterator[pd.DataFrame]]
"""Given the columns that are wanted as numbers and as they stand, yields the rows with at least those.

A chunk's columns are numbered from 0, and its index counts what a message calls a row.
"""


@dataclass(frozen=True)
class Source:
    name: str
    """For messages."""
    names: list[str]
    chunks: Chunks
    place: str = "row"
    """What a chunk's index counts."""
    is_text: bool = False
    """Whether the cells have no types of their own."""
    numbers: NumberStyle = field(default_factory=NumberStyle)
    layouts: Sequence[Layout] | None = None
    """If the file shows them by more than its names."""
    roles: Roles = field(default_factory=dict)
    """Those that the file states."""
    has_header: bool = True
    """If not, its layout has named the columns, and `columns` does not apply."""
    units: Units = field(default_factory=dict)
    """Those that the file states, by the column's name."""

    def whole(self, columns: Set[int]) -> pd.DataFrame:
        """These columns, in memory."""
        return _gathered(self.chunks(set(), columns), columns, lambda part: part)

    def distinct(self, numbers: Set[int], others: Set[int] = frozenset()) -> pd.DataFrame:
        """The distinct rows of these columns."""
        return _gathered(self.chunks(numbers, others), numbers | others, pd.DataFrame.drop_duplicates)

    def with_cells(
        self, column: int, inputs: Set[int], cells: Callable[[pd.DataFrame], pd.Series]
    ) -> "Source":
        """With one column's cells worked out from the `inputs` of each chunk, as they stand."""

        def chunks(numbers: Set[int], others: Set[int]) -> Iterator[pd.DataFrame]:
            if column not in {*numbers, *others}:
                yield from self.chunks(numbers, others)
                return
            for chunk in self.chunks(numbers - inputs, others | inputs):
                chunk = chunk.copy(deep=False)
                chunk[column] = cells(chunk).set_axis(chunk.index)
                yield chunk

        return replace(self, chunks=chunks)

    def with_columns(self, added: Mapping[str, Any]) -> "Source":
        """With these arrays, which have a value for each row, as its last columns."""
        own = set(range(len(self.names)))

        def chunks(numbers: Set[int], others: Set[int]) -> Iterator[pd.DataFrame]:
            start = 0
            for chunk in self.chunks(numbers & own, others & own):
                chunk, rows = chunk.copy(deep=False), slice(start, start := start + len(chunk))
                for index, values in enumerate(added.values(), len(own)):
                    chunk[index] = wrapped(values[rows]).set_axis(chunk.index)
                yield chunk

        return replace(self, names=[*self.names, *added], chunks=chunks)


def _gathered(
    chunks: Iterator[pd.DataFrame], columns: Set[int], reduced: Callable[[pd.DataFrame], pd.DataFrame]
) -> pd.DataFrame:
    parts = [reduced(pd.DataFrame({k: as_cells(chunk[k]) for k in columns})) for chunk in chunks]
    return reduced(pd.concat(parts)) if parts else pd.DataFrame(columns=list(columns))


def chunk_rows(cells_a_row: float) -> int:
    return max(int(CHUNK_CELLS / max(cells_a_row, 1)), 1)


def source_in_memory(name: str, names: list[str], rows: int, column: Callable[[int], Any]) -> Source:
    """`column` gives one of them whole, as an array or a Series. Only those that are used are asked for."""

    def chunks(numbers: Set[int], others: Set[int]) -> Iterator[pd.DataFrame]:
        table = pd.DataFrame(
            {k: wrapped(column(k)).set_axis(range(rows)) for k in {*numbers, *others}}, copy=False
        )
        step = chunk_rows(table.shape[1])
        return (table.iloc[start : start + step] for start in range(0, rows, step))

    return Source(name, names, chunks)
