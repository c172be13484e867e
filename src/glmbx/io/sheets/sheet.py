"""A CSV or Parquet file, or a DataFrame, as a series of chunks whose columns have known roles."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from glmbx.config.reading import Reading
from glmbx.details import GROUP, is_detail
from glmbx.files.atomic import PathLike
from glmbx.io.csv.layout import find_layout
from glmbx.io.csv.numbers import NumberStyle
from glmbx.io.csv.reading import any_chunks, csv_chunks
from glmbx.io.details import WantedDetails
from glmbx.io.parquet import parquet_chunks, parquet_names
from glmbx.io.sheets.dataframes import AnyDataFrame, as_pandas
from glmbx.io.sheets.exports import Chunks, with_dummies, with_image_times
from glmbx.io.sheets.names import (
    ESTIMATES,
    Measured,
    Roles,
    find_roles,
    is_of_sensors,
    parent_column,
    sensor_column,
)

CHUNK_CELLS = 1 << 20
KEPT_ROLES = ("width", "height", "considered", "class", "dummy")

Keep = Literal["none", "parent", "all"]
"""Which of the columns with no role are kept."""


@dataclass(frozen=True)
class Sheet:
    """Each chunk's columns are numbered from 0. Its index counts `place`s: what a message calls a row."""

    source: str
    place: str
    roles: Roles
    chunks: Iterator[pd.DataFrame]
    names: list[str]
    numbers: NumberStyle = field(default_factory=NumberStyle)
    others: dict[str, int] = field(default_factory=dict)
    """The columns with no role that are to be kept."""
    is_of_sensors: bool = False
    sensor_column: int | None = None


def dataframe_sheet(
    given: AnyDataFrame,
    source: str,
    kind: str | None,
    reading: Reading,
    measured: Measured | None,
    wanted: WantedDetails,
    keep: Keep = "none",
) -> Sheet:
    """A DataFrame's rows are counted by position. Named levels of its index serve as columns too."""
    table = as_pandas(given, source)
    levels = [name for name in table.index.names if isinstance(name, str) and name not in table.columns]
    if levels:  # after the columns, so that those keep their numbers
        table = table.assign(**{level: table.index.get_level_values(level) for level in levels})
    names = [str(name) for name in table.columns]
    table, step = table.set_axis(range(len(names)), axis=1).reset_index(drop=True), _chunk_rows(names)

    def chunks() -> Iterator[pd.DataFrame]:
        return (table.iloc[start : start + step] for start in range(0, len(table), step))

    return _typed_sheet(names, chunks, source, kind, reading, measured, wanted, keep, strict=True)


def parquet_sheet(
    path: PathLike,
    kind: str | None,
    reading: Reading,
    measured: Measured | None,
    wanted: WantedDetails,
    keep: Keep,
    strict: bool,
) -> Sheet:
    names = parquet_names(path)
    chunks = partial(parquet_chunks, path, _chunk_rows(names))
    return _typed_sheet(names, chunks, str(path), kind, reading, measured, wanted, keep, strict)


def _chunk_rows(names: list[str]) -> int:
    return max(CHUNK_CELLS // max(len(names), 1), 1)


def _typed_sheet(
    names: list[str],
    chunks: Chunks,
    source: str,
    kind: str | None,
    reading: Reading,
    measured: Measured | None,
    wanted: WantedDetails,
    keep: Keep,
    strict: bool,
) -> Sheet:
    roles = find_roles(names, kind, reading.columns, source, measured)
    roles = _all_roles(roles, names, chunks, source, kind, reading, wanted, strict)
    others = _others(names, roles, kind, reading, keep)
    return Sheet(
        source,
        "row",
        roles,
        (_with_text(chunk, others) for chunk in chunks()),
        names,
        others=others,
        is_of_sensors=bool(measured and is_of_sensors(names, kind, measured, reading.columns)),
        sensor_column=sensor_column(names, reading.columns),
    )


def csv_sheet(
    path: PathLike,
    kind: str | None,
    reading: Reading,
    measured: Measured | None,
    wanted: WantedDetails,
    keep: Keep,
    strict: bool,
) -> Sheet:
    """A CSV file's chunks, without its empty rows. If `strict`, it must hold one recording."""
    layout = find_layout(path, kind, reading, measured)
    chunks = partial(any_chunks, path, layout, set(), _chunk_rows(layout.names))
    roles = _all_roles(layout.roles, layout.names, chunks, str(path), kind, reading, wanted, strict)
    others = _others(layout.names, roles, kind, reading, keep)
    sensor = sensor_column(layout.names, reading.columns)
    text = {*others.values(), *(roles[role] for role in ("track", "sensor", GROUP) if role in roles)}
    text |= {sensor} - set(roles.values()) if sensor is not None else set()
    is_sensed = bool(measured and is_of_sensors(layout.names, kind, measured, reading.columns))
    return Sheet(
        str(path),
        "line",
        roles,
        csv_chunks(path, layout, set(roles.values()) - text, text, _chunk_rows(layout.names)),
        layout.names,
        layout.numbers,
        others,
        is_sensed,
        sensor,
    )


def _others(names: list[str], roles: Roles, kind: str | None, reading: Reading, keep: Keep) -> dict[str, int]:
    used = {index for role, index in roles.items() if role not in KEPT_ROLES and not is_detail(role)}
    used -= {roles.get("track")} if kind == "detections" else set()
    parent = parent_column(names, reading.columns) if keep == "parent" else None
    others: dict[str, int] = {}
    for index, name in enumerate(names):
        if (
            index not in used
            and name
            and (keep == "all" or index == parent or (name == "track_name" and parent is not None))
        ):
            others[name if name not in others else f"{name}_{index + 1}"] = index
    return others


def _with_text(chunk: pd.DataFrame, others: dict[str, int]) -> pd.DataFrame:
    chunk = chunk.copy(deep=False)
    for index in others.values():
        chunk.isetitem(index, np.where(chunk[index].isna(), "", chunk[index].map(str)).astype(object))
    return chunk


def _all_roles(
    roles: Roles,
    names: list[str],
    chunks: Chunks,
    source: str,
    kind: str | None,
    reading: Reading,
    wanted: WantedDetails,
    strict: bool,
) -> Roles:
    """With the details, and the roles that come from the tool that wrote the table."""
    roles = roles | wanted.find(names, roles.values(), source)
    named = "frame" in (reading.columns or {})
    roles = with_dummies(
        with_image_times(roles, names, chunks, source, named=named, strict=strict), names, kind
    )
    if kind == "tracks" or (kind is None and "track" in roles and {"existence", "detection"} & set(names)):
        return roles | {name: names.index(name) for name in ESTIMATES if name in names}
    return roles
