"""Writing Parquet files, a batch of rows at a time."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from glmbx.files.atomic import PathLike, atomic_path
from glmbx.io.columns.arrays import as_arrow

VERSION_KEY, VERSION = b"glmbx.version", b"1"


@contextmanager
def parquet_writer(path: PathLike, no_rows: pd.DataFrame) -> Iterator[Callable[[pd.DataFrame], None]]:
    """Yield a function that takes the next rows. The first give the types, or else `no_rows` does."""
    with atomic_path(path) as temporary, ExitStack() as stack:
        writer = None

        def write(table: pd.DataFrame) -> None:
            nonlocal writer
            rows = pa.table({name: _storable(as_arrow(column)) for name, column in table.items()})
            if writer is None:
                schema = rows.schema.with_metadata({VERSION_KEY: VERSION})
                # Floats seldom repeat or compress, and trying takes longer than the rest.
                packed = [field.name for field in schema if not pa.types.is_floating(field.type)]
                compression = dict.fromkeys(schema.names, "none") | dict.fromkeys(packed, "snappy")
                repeating = [name for name in packed if name not in ("track", "detection")]
                writer = stack.enter_context(
                    pq.ParquetWriter(temporary, schema, compression=compression, use_dictionary=repeating)
                )
            writer.write_table(rows if rows.schema == writer.schema else rows.cast(writer.schema))

        yield write
        if writer is None:
            write(no_rows)


def _storable(values: pa.Array) -> pa.Array:
    if pa.types.is_fixed_size_list(values.type) and not _holds_null_vectors():
        return pa.array(values.to_pylist(), pa.list_(values.type.value_field))
    return values


@cache
def _holds_null_vectors() -> bool:
    """Older releases of Arrow cannot write, or read back, a null list of a fixed size."""
    file = pa.BufferOutputStream()
    try:
        pq.write_table(pa.table({"a": pa.array([[1], None], pa.list_(pa.int8(), 1))}), file)
        pq.ParquetFile(file.getvalue()).read(use_threads=False)
    except pa.ArrowException:
        return False
    return True
