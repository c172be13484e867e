"""The format that a table's extension picks."""

from pathlib import Path

from glmbx.errors import InputError
from glmbx.files.atomic import PathLike

CSV, HDF5, PARQUET, GEFF = "CSV", "HDF5", "Parquet", "GEFF"
WRITTEN = {".csv": CSV, ".h5": HDF5, ".hdf5": HDF5, ".parquet": PARQUET, ".geff": GEFF}
READ = WRITTEN | dict.fromkeys((".tsv", ".txt", ".dat", ""), CSV)


def table_format(path: PathLike, writing: bool = False) -> str:
    if form := (WRITTEN if writing else READ).get(Path(path).suffix.lower()):
        return form
    raise InputError(
        f"{path}: the extension should be .csv or .h5 or .parquet; or .geff, for tracks and truth"
    )
