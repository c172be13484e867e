"""Another tool's HDF5 file, whose table is one dataset of records."""

from collections.abc import Iterator, Set
from typing import Any

import h5py
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from glmbx.files.atomic import PathLike
from glmbx.io.columns.arrays import as_arrow, wrapped
from glmbx.io.formats.hdf5 import open_any_file
from glmbx.io.layouts.known import LAYOUTS
from glmbx.io.sources.source import Source, chunk_rows


def records_source(path: PathLike) -> Source | None:
    """None if the file has no dataset that a layout names."""
    with open_any_file(path) as file:
        known = [name for layout in LAYOUTS if (name := layout.dataset) and _holds_records(file, name)]
        if not known:
            return None
        names = list(file[known[0]].dtype.names)

    def chunks(numbers: Set[int], others: Set[int]) -> Iterator[pd.DataFrame]:
        with open_any_file(path) as file:
            dataset, step = file[known[0]], chunk_rows(len(names))
            for start in range(0, len(dataset), step):
                records = dataset[start : start + step]
                index = pd.RangeIndex(start, start + len(records))
                columns = {k: _column(records[names[k]]) for k in {*numbers, *others}}
                yield pd.DataFrame({k: wrapped(values).set_axis(index) for k, values in columns.items()})

    return Source(str(path), names, chunks)


def _holds_records(file: h5py.File, name: str) -> bool:
    if not isinstance(file.get(name, getlink=True), h5py.HardLink):
        return False
    return isinstance(file[name], h5py.Dataset) and file[name].ndim == 1 and bool(file[name].dtype.names)


def _column(values: NDArray[Any]) -> pa.Array:
    values = values.astype(values.dtype.newbyteorder("="))
    return as_arrow(values.tolist() if values.ndim > 1 else values)
