"""Between Arrow's arrays and those of NumPy and pandas."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from glmbx.io.columns.text import TEXT, as_text, decoded, is_text


def as_arrow(values: Any) -> pa.Array:
    """A NaN of NumPy or pandas becomes a null. Python objects that share no type become text."""
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        try:
            values = pa.array(values, from_pandas=True)
        except (pa.ArrowException, OverflowError, TypeError, ValueError):
            cells = pd.Series(values)
            values = pa.array(list(map(str, cells)), TEXT, mask=np.asarray(cells.isna()))
    values = values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
    kind = without_views(values.type)
    return values if kind == values.type else pa.array(values.to_pylist(), kind)


def without_views(kind: pa.DataType) -> pa.DataType:
    """The same type in the ordinary layout, since Arrow cannot pick rows from a view."""
    if pa.types.is_string_view(kind) or pa.types.is_binary_view(kind):
        return TEXT if pa.types.is_string_view(kind) else pa.large_binary()
    fields = [kind.field(index) for index in range(kind.num_fields)]
    plain = [field.with_type(without_views(field.type)) for field in fields]
    if pa.types.is_list_view(kind) or pa.types.is_large_list_view(kind):
        return pa.large_list(plain[0])
    if plain == fields:
        return kind
    if pa.types.is_map(kind):
        return pa.map_(*plain[0].type)
    return pa.struct(plain) if pa.types.is_struct(kind) else pa.large_list(plain[0])


def is_number(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind)


def as_numpy(values: Any) -> NDArray[Any]:
    """Numbers, with NaN for a null; or else text, with None."""
    if not isinstance(values, pa.Array):
        return values
    values = decoded(values)
    return (values if is_number(values.type) else as_text(values)).to_numpy(zero_copy_only=False)


def as_cells(column: pd.Series) -> pd.Series:
    """A column that is to be parsed, as NumPy's numbers or times, or as Python objects."""
    # Python objects such as lists cannot be compared as they are.
    is_nested = column.dtype == object and isinstance(next(iter(column), None), list | dict | np.ndarray)
    if is_nested or isinstance(column.dtype, pd.CategoricalDtype):
        return as_cells(wrapped(as_arrow(column)).set_axis(column.index))
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    values = decoded(as_arrow(column))
    if not (
        is_number(values.type) or pa.types.is_timestamp(values.type) or pa.types.is_duration(values.type)
    ):
        values = as_text(values)
    # As floats, large ids would lose digits.
    return values.to_pandas(integer_object_nulls=True).set_axis(column.index)


def wrapped(values: Any) -> pd.Series:
    """With no conversion."""
    return pd.Series(
        pd.arrays.ArrowExtensionArray(values) if isinstance(values, pa.Array) else values, copy=False
    )


def as_series(values: Any) -> pd.Series:
    """In pandas' own type where that loses nothing, and otherwise in Arrow's."""
    if not isinstance(values, pa.Array):
        return pd.Series(values, copy=False)
    kind = values.type
    if values.null_count and (pa.types.is_integer(kind) or pa.types.is_boolean(kind)):
        return values.to_pandas(types_mapper=lambda _: nullable(np.dtype(kind.to_pandas_dtype())))
    plain = pa.types.is_boolean, pa.types.is_timestamp, pa.types.is_duration, is_number, is_text
    inner = kind.value_type if pa.types.is_dictionary(kind) else kind
    return values.to_pandas() if any(test(inner) for test in plain) else wrapped(values)


def nullable(dtype: np.dtype[Any]) -> Any:
    """pandas' type for such integers or booleans with missing values."""
    return pd.array(np.empty(0, dtype)).dtype


def distinct_rows(values: pa.Array) -> tuple[NDArray[Any], NDArray[Any]]:
    """The place of each row among the distinct values, and the first row of each. A null is one of them."""
    keys = values if pa.types.is_integer(values.type) or is_text(values.type) else as_text(values)
    places = keys.dictionary_encode(null_encoding="encode").indices.to_numpy()
    return places, np.unique(places, return_index=True)[1]
