"""What a block file says about itself."""

import json
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote

import h5py
import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import AXES, Floats
from glmbx.errors import InputError
from glmbx.files.atomic import PathLike
from glmbx.io.formats.blocks.cells import CellGrid
from glmbx.io.formats.hdf5 import open_file, text_attribute, text_attributes, whole_attribute

KINDS = ("detections", "truth", "tracks")
STRUCTURE = ("frame", "offset", "cell_offset")


def dataset_name(column: str) -> str:
    """HDF5 reads a slash or a lone dot in a name as a path, so those are percent-encoded."""
    if column in (".", *STRUCTURE):
        return f"%{ord(column[0]):02X}{column[1:]}"
    return "".join(quote(letter, safe="") if letter in "/%" else letter for letter in column)


def nulls_name(column: str) -> str:
    """Of the dataset that marks a column's nulls. No column's own has such a name."""
    return f"%null/{dataset_name(column)}"


@dataclass(frozen=True)
class Header:
    """Everything in a block file but its rows."""

    path: PathLike
    kind: str
    origin: Floats
    times: NDArray[Any]
    offsets: NDArray[np.int64]
    dtypes: dict[str, np.dtype[Any]]
    grid: CellGrid | None
    dates: str
    """Any calendar of the times, as `Calendar.as_stored` gives it."""
    projection: str
    """The map whose metres x and y are, if the table is of latitude and longitude."""
    sensor_names: list[str]
    """What the column `sensor` counts, if it holds indices."""
    types: dict[str, str] = field(default_factory=dict)
    """Of each column that came from a user's table, as `io.columns.storage` names it."""

    @property
    def rows(self) -> int:
        return int(self.offsets[-1])


def read_header(path: PathLike, kind: str | None) -> Header:
    """Read a header, and check that it agrees with the datasets."""
    with open_file(path, kind) as file:
        kind = text_attribute(file, "kind")
        if kind not in KINDS:
            raise InputError(f"{path}: holds {kind}, not a table")
        origin = np.ravel(file.attrs["origin"]).astype(np.float64)
        times, offsets = file["frame"][...], file["offset"][...].astype(np.int64)
        names = [*AXES[: len(origin)], *_column_names(file)]
        datasets = {name: file[dataset_name(name)] for name in names}
        grid = None
        if "cell_offset" in file:
            grid = CellGrid.over(file.attrs["index_region"], whole_attribute(file, "index_side"))
        if not 1 <= len(origin) <= len(AXES):
            raise ValueError("the origin should have 1, 2 or 3 values")
        if times.ndim != 1 or not np.isfinite(times).all() or np.any(times[1:] <= times[:-1]):
            raise ValueError("its frames do not rise")
        if offsets.shape != (len(times) + 1,) or offsets[0] != 0 or np.any(np.diff(offsets) < 0):
            raise ValueError("its offsets do not fit its frames")
        for name, dataset in datasets.items():
            if dataset.shape != (offsets[-1],):
                raise ValueError(f"column {name} should have {offsets[-1]} rows")
        dtypes = {n: h5py.string_dtype() if d.dtype.kind == "S" else d.dtype for n, d in datasets.items()}
        dates = "\n".join(filter(None, (text_attribute(file, name) for name in ("dates", "calendar"))))
        projection, sensor_names = text_attribute(file, "projection"), text_attributes(file, "sensors")
        types = dict(json.loads(text_attribute(file, "types") or "{}"))
        types = {name: str(types[name]) for name in names if name in types}
        return Header(
            path, kind, origin, times, offsets, dtypes, grid, dates, projection, sensor_names, types
        )


def _column_names(file: h5py.File) -> list[str]:
    if "columns" in file.attrs:
        return [name for name in text_attributes(file, "columns") if name]
    return [name for name in file if name not in (*STRUCTURE, *AXES)]
