"""A column as HDF5 and GEFF store it: numbers or text, a mask of nulls, and the name of its type."""

import base64
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from glmbx.io.columns.arrays import is_number
from glmbx.io.columns.text import TEXT, as_text, from_text


def type_name(kind: pa.DataType) -> str:
    """Arrow's short name, such as int32 or timestamp[us]; or else a serialised schema, in base 64."""
    try:
        if pa.type_for_alias(str(kind)) == kind:
            return str(kind)
    except ValueError:
        pass
    return base64.b64encode(pa.schema([("", kind)]).serialize()).decode()


@cache
def named_type(name: str) -> pa.DataType:
    """Raises a ValueError for what `type_name` did not give."""
    try:
        return pa.type_for_alias(name)
    except ValueError:
        try:
            return pa.ipc.read_schema(pa.py_buffer(base64.b64decode(name))).field(0).type
        except (pa.ArrowException, OSError, IndexError) as error:
            raise ValueError(f"{name[:40]!r} names no type") from error


def is_stored_as_text(kind: pa.DataType) -> bool:
    return not (is_number(kind) or pa.types.is_boolean(kind))


def stored(values: pa.Array) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """The values, and which are null. Those are NaN, -1, 0 if unsigned, False or empty text."""
    kind = values.type
    values = as_text(values) if is_stored_as_text(kind) else values
    values = values.cast(pa.float32()) if pa.types.is_float16(kind) else values
    blank: Any = "" if is_stored_as_text(kind) else False if pa.types.is_boolean(kind) else 0
    blank = np.nan if pa.types.is_floating(kind) else -1 if pa.types.is_signed_integer(kind) else blank
    nulls = values.is_null().to_numpy(zero_copy_only=False)
    return values.fill_null(blank).to_numpy(zero_copy_only=False), nulls


def restored(values: NDArray[Any], nulls: NDArray[np.bool_] | None, name: str) -> pa.Array:
    """The inverse of `stored`, given the `type_name`. Raises a ValueError for values of another type."""
    kind = named_type(name)
    try:
        if is_stored_as_text(kind):
            return from_text(pa.array(values, TEXT, mask=nulls), kind)
        return pa.array(values, mask=nulls).cast(kind)
    except (pa.ArrowException, TypeError, KeyError) as error:
        raise ValueError(f"a value is not of the type {kind}") from error


def from_stored_text(cells: Sequence[str | None], name: str) -> pa.Array:
    """Values of the type of that name, from `as_text`."""
    return from_text(pa.array(cells, TEXT), named_type(name))
