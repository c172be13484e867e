"""Other libraries' frames as pandas DataFrames, without importing those libraries."""

from typing import Any, Protocol

import pandas as pd

from glmbx.errors import InputError


class PolarsFrame(Protocol):
    def lazy(self) -> Any: ...


AnyDataFrame = pd.DataFrame | PolarsFrame


def as_pandas(table: AnyDataFrame, source: str) -> pd.DataFrame:
    """A pandas DataFrame as it is, or a copy of a Polars one, eager or lazy."""
    if isinstance(table, pd.DataFrame):
        return table
    is_polars = any(base.__module__.partition(".")[0] == "polars" for base in type(table).__mro__)
    if not (is_polars and hasattr(table, "lazy")):
        raise InputError(
            f"{source}: should be a pandas DataFrame or a Polars one, not {type(table).__name__}"
        )
    # Polars' own to_pandas would make floats of integers that have nulls.
    return pd.DataFrame({column.name: _series(column) for column in table.lazy().collect().get_columns()})


def _series(column: Any) -> pd.Series:
    if column.dtype.is_nested():
        return pd.Series(column.to_list(), dtype=object)
    if column.dtype.is_integer() and column.null_count():
        return pd.Series(column.to_list(), dtype="Int64" if column.dtype.is_signed_integer() else "UInt64")
    series = pd.Series(column.to_numpy())
    zone = getattr(column.dtype, "time_zone", None)
    return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series
