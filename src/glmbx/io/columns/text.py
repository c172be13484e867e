"""Any column as text, and back. This is how formats with few types hold the others.

Numbers have every digit, dates are ISO 8601, bytes are hexadecimal, and lists, structs and maps are JSON.
"""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glmbx.errors import InputError
from glmbx.io.time.durations import duration_parts, duration_text, nanoseconds_of

TEXT = pa.large_string()
DIGITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}
# Arrow would write a time in milliseconds with an exponent.
EXPONENT_FROM = 1e10


def as_text(values: pa.Array) -> pa.Array:
    """A null stays a null."""
    values = decoded(values)
    kind = values.type
    if pa.types.is_nested(kind):
        return _as_json(values)
    if pa.types.is_floating(kind):
        return _floats_as_text(values.cast(pa.float32()) if pa.types.is_float16(kind) else values)
    if pa.types.is_boolean(kind):
        return pc.if_else(values, _text("True"), _text("False"))
    if _is_binary(kind):
        return _each(values, bytes.hex, TEXT)
    if pa.types.is_duration(kind):
        digits = DIGITS[kind.unit]
        return _each(values.cast(pa.int64()), lambda n: duration_text(n * 10 ** (9 - digits), digits), TEXT)
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return _dates_as_text(values)
    if pa.types.is_interval(kind):
        return _each(values, json.dumps, TEXT)
    return values.cast(TEXT)


def from_text(text: pa.Array, kind: pa.DataType) -> pa.Array:
    """The inverse of `as_text`."""
    if isinstance(kind, pa.BaseExtensionType):
        return pa.ExtensionArray.from_storage(kind, from_text(text, kind.storage_type))
    if pa.types.is_dictionary(kind):
        return as_dictionary(from_text(text, kind.value_type), kind)
    if pa.types.is_null(kind):
        return pa.nulls(len(text))
    if pa.types.is_nested(kind):
        as_written = {"parse_int": str, "parse_float": str, "parse_constant": str}
        return _from_json([cell and json.loads(cell, **as_written) for cell in text.to_pylist()], kind)  # type: ignore[arg-type]
    if _is_binary(kind):
        return _each(text, bytes.fromhex, kind)
    if pa.types.is_duration(kind) or pa.types.is_time(kind):
        tick = 10 ** (9 - DIGITS[kind.unit])
        whole = pa.int32() if kind.bit_width == 32 else pa.int64()
        return _each(text, lambda cell: _nanoseconds(cell) // tick, whole).cast(kind)
    if pa.types.is_date(kind):
        return text.cast(pa.timestamp("s")).cast(kind)
    if pa.types.is_interval(kind):
        return _each(text, lambda cell: tuple(json.loads(cell)), kind)
    return text.cast(pa.float32()).cast(kind) if pa.types.is_float16(kind) else text.cast(kind)


def decoded(values: pa.Array) -> pa.Array:
    """The values themselves, of a dictionary or of an extension type."""
    if isinstance(values, pa.ExtensionArray):
        return decoded(values.storage)
    return decoded(values.dictionary_decode()) if pa.types.is_dictionary(values.type) else values


def as_dictionary(values: pa.Array, kind: pa.DataType) -> pa.Array:
    encoded = values.dictionary_encode()
    indices = encoded.indices.cast(kind.index_type)
    return pa.DictionaryArray.from_arrays(indices, encoded.dictionary, ordered=kind.ordered)


def is_text(kind: pa.DataType) -> bool:
    return pa.types.is_string(kind) or pa.types.is_large_string(kind)


def joined_text(parts: list[Any], separator: str) -> pa.Array:
    return pc.binary_join_element_wise(*parts, _text(separator))


def _text(value: str) -> pa.Scalar:
    return pa.scalar(value, TEXT)


def _is_binary(kind: pa.DataType) -> bool:
    return pa.types.is_binary(kind) or pa.types.is_large_binary(kind) or pa.types.is_fixed_size_binary(kind)


def _each(values: pa.Array, convert: Callable[[Any], Any], kind: pa.DataType) -> pa.Array:
    return pa.array([None if value is None else convert(value) for value in values.to_pylist()], kind)


def _nanoseconds(cell: str) -> int:
    if not (parts := duration_parts(cell)):
        raise ValueError(f"{cell!r} is not a duration")
    return nanoseconds_of(parts)


def _dates_as_text(values: pa.Array) -> pa.Array:
    zone = getattr(values.type, "tz", None)
    text = (values.cast(pa.timestamp(values.type.unit)) if zone else values).cast(TEXT)
    if pc.match_substring_regex(text, r"^\d{4}-").false_count:
        raise InputError("a column has a date outside the years 0 to 9999, which only Parquet can hold")
    return joined_text([text, _text("Z")], "") if zone else text


def _floats_as_text(values: pa.Array) -> pa.Array:
    """Arrow writes 1.0 as 1, which would read back as an integer."""
    if (pc.max(pc.abs(values)).as_py() or 0) >= EXPONENT_FROM:
        return _each(values, str, TEXT)
    cells, is_whole = values.cast(TEXT), pc.equal(pc.floor(values), values)
    if not pc.any(is_whole).as_py():
        return cells
    return pc.if_else(is_whole, joined_text([cells, _text("0")], "."), cells)


def _as_json(values: pa.Array) -> pa.Array:
    values = decoded(values)
    kind = values.type
    if pa.types.is_map(kind):
        return _as_json(values.view(pa.list_(kind.field(0))))
    if pa.types.is_struct(kind):
        fields = [
            joined_text([_text(json.dumps(field.name)), _as_json(child).fill_null("null")], ": ")
            for field, child in zip(kind, values.flatten(), strict=True)
        ]
        inside, brackets = joined_text(fields, ", ") if fields else _text(""), "{}"
    elif pa.types.is_nested(kind):
        lengths = pc.list_value_length(values).fill_null(0).to_numpy()
        offsets = np.append(0, lengths.cumsum(dtype=np.int64))
        items = pa.LargeListArray.from_arrays(offsets, _as_json(values.flatten()).fill_null("null"))
        inside, brackets = pc.binary_join(items, _text(", ")), "[]"
    elif pa.types.is_boolean(kind):
        return values.cast(TEXT)
    elif pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return pc.replace_substring(pc.replace_substring(as_text(values), "inf", "Infinity"), "nan", "NaN")
    else:
        return _each(as_text(values), lambda cell: json.dumps(cell, ensure_ascii=False), TEXT)
    whole = joined_text([_text(brackets[0]), inside, _text(brackets[1])], "")
    return pc.if_else(values.is_valid(), whole, None)


def _from_json(cells: list[Any], kind: pa.DataType) -> pa.Array:
    """`cells` are parsed, with their numbers still as text."""
    if isinstance(kind, pa.BaseExtensionType):
        return pa.ExtensionArray.from_storage(kind, _from_json(cells, kind.storage_type))
    if not pa.types.is_nested(kind):
        return from_text(pa.array([None if cell is None else str(cell) for cell in cells], TEXT), kind)
    nulls = pa.array([cell is None for cell in cells], pa.bool_())
    if pa.types.is_struct(kind):
        children = [_from_json([cell and cell[field.name] for cell in cells], field.type) for field in kind]
        # Older releases of Arrow abort if the entries of a map have a mask.
        return pa.StructArray.from_arrays(
            children, fields=list(kind), mask=nulls if nulls.true_count else None
        )
    blank = [None] * kind.list_size if pa.types.is_fixed_size_list(kind) else []
    lists = [blank if cell is None else cell for cell in cells]
    items = _from_json([item for cell in lists for item in cell], kind.field(0).type)
    is_large = pa.types.is_large_list(kind)
    offsets = np.cumsum([0, *map(len, lists)], dtype=np.int64 if is_large else np.int32)
    buffers = [pc.invert(nulls).buffers()[1], pa.py_buffer(offsets)][: kind.num_buffers]
    return pa.Array.from_buffers(kind, len(cells), buffers, children=[items])
