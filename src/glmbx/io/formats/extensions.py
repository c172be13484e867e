"""The format that a table's extension picks."""

from pathlib import Path

from glmbx.errors import InputError
from glmbx.files.atomic import PathLike

CSV, HDF5, PARQUET, GEFF, WORKBOOK, XML = "CSV", "HDF5", "Parquet", "GEFF", "workbook", "XML"
WRITTEN = {".csv": CSV, ".h5": HDF5, ".hdf5": HDF5, ".parquet": PARQUET, ".geff": GEFF}
READ = WRITTEN | dict.fromkeys((".tsv", ".txt", ".dat", ""), CSV) | {".pq": PARQUET, ".parq": PARQUET}
READ |= {".xlsx": WORKBOOK, ".xlsm": WORKBOOK, ".xml": XML}


def output_format(path: PathLike) -> str:
    if form := WRITTEN.get(Path(path).suffix.lower()):
        return form
    raise InputError(
        f"{path}: the extension should be .csv or .h5 or .parquet; or .geff, for tracks and truth"
    )
