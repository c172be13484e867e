"""Named arrays in a versioned HDF5 file: checkpoints and summaries."""

from collections.abc import Mapping

import h5py
import numpy as np
from numpy.typing import ArrayLike

from glmbx.core.frame import Arrays
from glmbx.errors import InputError
from glmbx.files.atomic import PathLike
from glmbx.io.formats.hdf5 import create_file, open_file, text_attribute


def save_arrays(path: PathLike, kind: str, arrays: Mapping[str, ArrayLike], fingerprint: str = "") -> None:
    """Write `arrays`. `fingerprint` stands for the settings that made them."""
    with create_file(path, kind) as file:
        file.attrs["fingerprint"] = fingerprint
        for name, values in arrays.items():
            array = np.asarray(values)
            file[name] = array.astype(h5py.string_dtype()) if array.dtype.kind in "UO" else array
            file.check()


def load_arrays(path: PathLike, kind: str, fingerprint: str | None = None) -> Arrays:
    """Read what `save_arrays` wrote, refusing another kind or, if one is given, another fingerprint."""
    arrays: Arrays = {}

    def load(name: str, item: h5py.HLObject) -> None:
        if isinstance(item, h5py.Dataset):
            is_text = h5py.check_string_dtype(item.dtype)
            arrays[name] = np.asarray(item.asstr()[...], dtype=str) if is_text else item[...]

    with open_file(path, kind) as file:
        if fingerprint is not None and text_attribute(file, "fingerprint") != fingerprint:
            raise InputError(f"{path}: this {kind} was made with other settings; delete it and run again")
        file.visititems(load)
    return arrays
