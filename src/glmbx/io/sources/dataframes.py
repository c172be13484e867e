"""DataFrames of pandas and of Polars, without importing Polars."""

from typing import Any, Protocol

import pandas as pd
import pyarrow as pa

from glmbx.errors import InputError
from glmbx.io.columns.arrays import as_arrow, as_series
from glmbx.io.sources.source import Source, source_in_memory


class PolarsFrame(Protocol):
    def lazy(self) -> Any: ...


AnyDataFrame = pd.DataFrame | PolarsFrame


def collected(table: AnyDataFrame, name: str) -> Any:
    """A pandas DataFrame as it is, or an eager Polars one."""
    if isinstance(table, pd.DataFrame):
        return table
    is_polars = any(base.__module__.partition(".")[0] == "polars" for base in type(table).__mro__)
    if not (is_polars and hasattr(table, "lazy")):
        raise InputError(f"{name}: should be a pandas DataFrame or a Polars one, not {type(table).__name__}")
    return table.lazy().collect()


def column_of(table: Any, index: int) -> pd.Series:
    """Of a collected table, by position."""
    if isinstance(table, pd.DataFrame):
        return table.iloc[:, index]
    column = table.to_series(index)
    try:
        if not column.dtype.is_object():
            return as_series(as_arrow(column.to_arrow()))
    except pa.ArrowException:  # Arrow has no integers of 128 bits.
        pass
    return pd.Series(column.to_list(), dtype=object)


def dataframe_source(given: AnyDataFrame, name: str) -> Source:
    """Rows are counted by position. Named levels of an index serve as columns too, after the others."""
    table = collected(given, name)
    index_names = table.index.names if isinstance(table, pd.DataFrame) else ()
    levels = [level for level in index_names if isinstance(level, str) and level not in table.columns]
    width = len(table.columns)

    def column(index: int) -> Any:
        return (
            column_of(table, index) if index < width else table.index.get_level_values(levels[index - width])
        )

    return source_in_memory(name, [*map(str, table.columns), *levels], len(table), column)
