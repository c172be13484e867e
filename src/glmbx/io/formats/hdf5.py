"""Creating and opening glmbx's versioned HDF5 files."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import h5py
import numpy as np

from glmbx.errors import InputError
from glmbx.files.atomic import PathLike, atomic_path, flushing

FORMAT = "glmbx"
VERSION = 1


class _ForgivingFile(io.FileIO):
    """Keeps a failed write from the HDF5 library, which cannot close a file afterwards and may crash."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        remaining = memoryview(data).cast("B")
        size = len(remaining)
        try:
            while remaining and not self.failure:
                remaining = remaining[super().write(remaining) :]
        except OSError as error:
            self.failure = error.with_traceback(None)
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error.with_traceback(None)
            return size or 0


class NewFile(h5py.File):
    """An HDF5 file being written."""

    def __init__(self, stream: _ForgivingFile) -> None:
        super().__init__(stream, "w", rdcc_nbytes=0)
        self._stream = stream

    def check(self) -> None:
        """Raise the error of any write that has failed, as on a full disk."""
        if self._stream.failure:
            raise self._stream.failure


@contextmanager
def create_file(path: PathLike, kind: str) -> Iterator[NewFile]:
    """A new file of this kind, which appears at `path` once it is whole."""
    with atomic_path(path) as temporary, flushing(temporary), _ForgivingFile(temporary, "w+") as stream:
        with NewFile(stream) as file:
            file.attrs.update(format=FORMAT, kind=kind, version=VERSION)
            yield file
        file.check()


def text_attributes(file: h5py.File, name: str) -> list[str]:
    """A root attribute's values as text, whichever shape and kind of string its writer chose."""
    value = file.attrs.get(name, [])
    values = [] if isinstance(value, h5py.Empty) else np.ravel(value).tolist()
    # Fortran and MATLAB pad a string of fixed length.
    return [v.decode(errors="replace").rstrip("\0 ") if isinstance(v, bytes) else str(v) for v in values]


def text_attribute(file: h5py.File, name: str) -> str:
    return "".join(text_attributes(file, name))


def whole_attribute(file: h5py.File, name: str) -> int:
    return int(float(np.asarray(file.attrs[name]).item()))


@contextmanager
def open_file(path: PathLike, kind: str | None = None) -> Iterator[h5py.File]:
    """Open one of glmbx's files for reading."""
    with open_any_file(path) as file:
        _check_header(file, path, kind)
        yield file


@contextmanager
def open_any_file(path: PathLike) -> Iterator[h5py.File]:
    """Damage found at any time while the file is open becomes an InputError."""
    try:
        with _opened(path) as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
        if isinstance(error, OSError) and error.errno:
            raise InputError(f"{path}: {os.strerror(error.errno)}") from error
        if not h5py.is_hdf5(path):
            raise InputError(f"{path}: not an HDF5 file") from error
        raise InputError(f"{path}: the file is truncated or damaged ({error})") from error


def _opened(path: PathLike) -> h5py.File:
    """Without a lock, which some file systems lack. But a file that this process has open keeps its flags."""
    flags: dict[str, Any]
    for flags in ({"locking": False}, {}, {"locking": True}, {"swmr": True}):
        with suppress(OSError):
            return h5py.File(path, "r", rdcc_nbytes=0, **flags)
    return h5py.File(path, "r", locking=False)  # raises the fault that is not about flags


def _check_header(file: h5py.File, path: PathLike, kind: str | None) -> None:
    if text_attribute(file, "format") != FORMAT:
        raise InputError(
            f"{path}: an HDF5 file, but not in glmbx's format or Picasso's; save the table as CSV"
        )
    version = whole_attribute(file, "version")
    if version > VERSION:
        raise InputError(f"{path}: format version {version} is newer than this glmbx reads; upgrade glmbx")
    if kind and text_attribute(file, "kind") != kind:
        raise InputError(f"{path}: holds {text_attribute(file, 'kind')}, not {kind}")
