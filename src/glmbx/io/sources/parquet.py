"""A Parquet file, or a folder of them. Only the columns that are used are decoded."""

import re
from collections.abc import Iterator, Set
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from glmbx.errors import InputError
from glmbx.files.atomic import PathLike
from glmbx.io.columns.arrays import as_arrow, wrapped
from glmbx.io.formats.extensions import PARQUET, READ
from glmbx.io.formats.parquet import VERSION, VERSION_KEY
from glmbx.io.sources.source import Source, chunk_rows

HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def parquet_files(folder: PathLike) -> list[Path]:
    """In the order of their names, with part 2 before part 10. Hidden files and `_metadata` are left out."""
    parts = (path.relative_to(folder) for path in Path(folder).rglob("*") if path.is_file())
    shown = [part for part in parts if not any(name.startswith((".", "_")) for name in part.parts)]

    def rank(part: Path) -> list[int | str]:
        return [int(word) if k % 2 else word for k, word in enumerate(re.split(r"(\d+)", str(part)))]

    return [
        Path(folder, part) for part in sorted(shown, key=rank) if READ.get(part.suffix.lower()) == PARQUET
    ]


def parquet_source(path: PathLike) -> Source:
    """The files of a folder are one table. A folder within it that is named `key=value` gives a column."""
    is_folder = Path(path).is_dir()
    files: list[PathLike] = [*parquet_files(path)] if is_folder else [path]
    schema = _shared_schema(files, path)
    keys = _partition_keys(files, Path(path)) if is_folder else {}
    keys = {name: values for name, values in keys.items() if name not in schema.names}
    names = [*schema.names, *keys]

    def chunks(numbers: Set[int], others: Set[int]) -> Iterator[pd.DataFrame]:
        wanted, first = {*numbers, *others}, 0
        for number, file in enumerate(files):
            for rows, stored in _batches(file, schema, {k for k in wanted if k < len(schema)}):
                index = pd.RangeIndex(first, first := first + rows)
                stored |= {k: pa.repeat(keys[names[k]][number], rows) for k in wanted - set(stored)}
                yield pd.DataFrame(
                    {k: wrapped(values).set_axis(index) for k, values in stored.items()}, index
                )

    return Source(str(path), names, chunks)


@contextmanager
def _opened(path: PathLike) -> Iterator[pq.ParquetFile]:
    with open(path, "rb") as file:
        try:
            yield pq.ParquetFile(file)
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise InputError(f"{path}: not a readable Parquet file ({str(error).strip()[:200]})") from error


def _shared_schema(files: list[PathLike], folder: PathLike) -> pa.Schema:
    schemas, row_groups = [], 0
    for path in files:
        with _opened(path) as file:
            schemas.append(file.schema_arrow)
            row_groups += file.num_row_groups
        if (schemas[-1].metadata or {}).get(VERSION_KEY, VERSION) != VERSION:
            raise InputError(
                f"{path}: was written by a later glmbx, whose Parquet files this one cannot read"
            )
    # Each row group has its own dictionary, and together they may need wider indices.
    schemas = [pa.schema(map(_widely_indexed, schema)) for schema in schemas] if row_groups > 1 else schemas
    try:
        return pa.unify_schemas(schemas, promote_options="permissive") if len(files) > 1 else schemas[0]
    except pa.ArrowException as error:
        raise InputError(f"{folder}: its Parquet files are not one table ({str(error)[:200]})") from error


def _widely_indexed(field: pa.Field) -> pa.Field:
    kind = field.type
    if pa.types.is_dictionary(kind) and kind.index_type.bit_width < 32:
        return field.with_type(pa.dictionary(pa.int32(), kind.value_type, kind.ordered))
    return field


def _partition_keys(files: list[PathLike], folder: Path) -> dict[str, pa.Array]:
    """A value for each file: whole numbers if all are written as such, and else text."""
    folders = (Path(file).relative_to(folder).parent.parts for file in files)
    parts = [[name.partition("=") for name in own if "=" in name] for own in folders]
    pairs = [{unquote(key): unquote(value) for key, _, value in own} for own in parts]
    keys = {}
    for name in dict.fromkeys(name for own in pairs for name in own):
        cells = [None if own.get(name) == HIVE_NULL else own.get(name) for own in pairs]
        are_whole = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", cell) for cell in cells if cell is not None)
        keys[name] = pa.array(cells, pa.string()).cast(pa.int64() if are_whole else pa.string())
    return keys


def _batches(
    path: PathLike, schema: pa.Schema, wanted: set[int]
) -> Iterator[tuple[int, dict[int, pa.Array]]]:
    """The number of rows, and these columns of `schema`. One that the file lacks is null."""
    with _opened(path) as file:
        names = [name for name in dict.fromkeys(schema.names[k] for k in sorted(wanted))]
        names = [name for name in names if name in file.schema_arrow.names]
        for batch in file.iter_batches(
            chunk_rows(_cells_a_row(file, names)), columns=names, use_threads=False
        ):
            columns = {}
            for index in wanted:
                name, kind = schema.names[index], schema.types[index]
                places = batch.schema.get_all_field_indices(name)
                values = (
                    batch[places[schema.names[:index].count(name)]] if places else pa.nulls(len(batch), kind)
                )
                columns[index] = as_arrow(values if values.type == kind else values.cast(kind))
            yield len(batch), columns


def _cells_a_row(file: pq.ParquetFile, names: list[str]) -> float:
    """Each item of a list counts."""
    if not file.metadata.num_rows:
        return 1
    group = file.metadata.row_group(0)
    leaves = [group.column(index) for index in range(group.num_columns)]
    used = [
        leaf for leaf in leaves if {leaf.path_in_schema, leaf.path_in_schema.partition(".")[0]} & set(names)
    ]
    return max(sum(leaf.num_values for leaf in used) / max(group.num_rows, 1), len(names))
