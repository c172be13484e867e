"""Tables as Parquet files, a batch of rows at a time."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from glmbx.errors import InputError
from glmbx.files.atomic import PathLike, atomic_path

VERSION_KEY, VERSION = b"glmbx.version", 1


@contextmanager
def parquet_writer(path: PathLike, no_rows: pd.DataFrame) -> Iterator[Callable[[pd.DataFrame], None]]:
    """Yield a function that takes the next rows. The first give the types, or else `no_rows` does."""
    with atomic_path(path) as temporary, ExitStack() as stack:
        writer = None

        def write(table: pd.DataFrame) -> None:
            nonlocal writer
            rows = pa.Table.from_pandas(table, preserve_index=False, nthreads=1)
            if writer is None:
                schema = rows.schema.with_metadata({VERSION_KEY: str(VERSION)})
                # Floats seldom repeat or compress, and trying takes longer than the rest.
                packed = [field.name for field in schema if not pa.types.is_floating(field.type)]
                compression = dict.fromkeys(schema.names, "none") | dict.fromkeys(packed, "snappy")
                repeating = [name for name in packed if name not in ("track", "detection")]
                writer = stack.enter_context(
                    pq.ParquetWriter(temporary, schema, compression=compression, use_dictionary=repeating)
                )
            writer.write_table(rows.cast(writer.schema))

        yield write
        if writer is None:
            write(no_rows)


@contextmanager
def _opened(path: PathLike) -> Iterator[pq.ParquetFile]:
    with open(path, "rb") as file:
        try:
            yield pq.ParquetFile(file)
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise InputError(f"{path}: not a readable Parquet file ({str(error).strip()[:200]})") from error


def parquet_names(path: PathLike) -> list[str]:
    with _opened(path) as file:
        version = (file.schema_arrow.metadata or {}).get(VERSION_KEY, str(VERSION).encode())
        if version != str(VERSION).encode():
            raise InputError(
                f"{path}: was written by a later glmbx, whose Parquet files this one cannot read"
            )
        return list(file.schema_arrow.names)


def parquet_chunks(path: PathLike, rows: int) -> Iterator[pd.DataFrame]:
    """Their columns are numbered, and their index counts the file's rows."""
    with _opened(path) as file:
        first = 0
        for batch in file.iter_batches(rows, use_threads=False):
            index = pd.RangeIndex(first, first := first + len(batch))
            yield pd.DataFrame(
                {k: _series(column).set_axis(index) for k, column in enumerate(batch.columns)}, index
            )


def _series(column: pa.Array) -> pd.Series:
    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    if pa.types.is_integer(column.type) and column.null_count:  # as floats, large ids would lose digits
        return column.to_pandas(integer_object_nulls=True)
    return column.to_pandas()
