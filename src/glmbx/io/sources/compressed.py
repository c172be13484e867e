"""Unpacking a compressed file into a temporary one, within limits."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from glmbx.errors import InputError
from glmbx.files.atomic import PathLike
from glmbx.files.scratch import ScratchFile, ScratchFolder
from glmbx.files.text import refuse_stream

# Tables shrink by 3 to 30 times. A file made to fill the disk or the memory shrinks by 1,000 or more.
MAX_RATIO, FREE_BYTES = 200, 32 << 20
MAX_LINE_BYTES = 8 << 20
BLOCK_BYTES = 1 << 20
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException, RuntimeError)

OPENERS: dict[str, Callable[[Any], Any]] = {
    ".gz": gzip.open,
    ".bz2": bz2.open,
    ".xz": lzma.open,
    ".zst": lambda file: pa.CompressedInputStream(file, "zstd"),
}
SUFFIXES = (*OPENERS, ".zip")


def check_ratio(path: PathLike, unpacked_bytes: int, packed_bytes: int) -> None:
    if unpacked_bytes > FREE_BYTES + MAX_RATIO * packed_bytes:
        raise InputError(
            f"{path}: unpacks to more than the limit of {FREE_BYTES >> 20} MB plus {MAX_RATIO} times its "
            "size; if it is a real table, unpack it or save it as CSV first"
        )


def zip_members(archive: zipfile.ZipFile, path: PathLike) -> list[zipfile.ZipInfo]:
    """Its files, without those that macOS adds."""
    members = [each for each in archive.infolist() if not each.is_dir()]
    # zipfile unpacks the other methods with no bound on one step's output.
    if any(each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for each in members):
        raise InputError(f"{path}: is compressed by another method than deflate; unpack it first")
    check_ratio(path, sum(each.file_size for each in members), Path(path).stat().st_size)
    return [each for each in members if not Path(each.filename).name.startswith(".")]


def unpacked(path: PathLike, folder: ScratchFolder) -> ScratchFile:
    """The copy has the name of the file within, and so its extension."""
    refuse_stream(path)
    with open(path, "rb") as file:
        try:
            name, stream = _opened(path, file)
        except DAMAGE as error:
            raise _damaged(path, error) from error
        with stream, folder.new_file(name, path) as (copy, target):
            size = line = 0
            while block := _next_block(stream, path):
                check_ratio(path, size := size + len(block), file.tell())
                line = 0 if b"\n" in block or b"\r" in block else line + len(block)
                if line > MAX_LINE_BYTES:
                    raise InputError(f"{path}: has a line above the limit of {MAX_LINE_BYTES >> 20} MB")
                target.write(block)
    return copy


def _opened(path: PathLike, file: IO[bytes]) -> tuple[str, Any]:
    if (suffix := Path(path).suffix.lower()) in OPENERS:
        return Path(path).stem, OPENERS[suffix](file)
    archive = zipfile.ZipFile(file)
    if len(members := zip_members(archive, path)) != 1:
        raise InputError(f"{path}: should hold one table, but has {len(members)} files; unpack it first")
    return Path(members[0].filename).name, archive.open(members[0])


def _next_block(stream: Any, path: PathLike) -> bytes:
    try:
        return stream.read(BLOCK_BYTES)
    except DAMAGE as error:
        raise _damaged(path, error) from error


def _damaged(path: PathLike, error: Exception) -> InputError:
    return InputError(f"{path}: cannot be unpacked as {Path(path).suffix} ({str(error).strip()[:200]})")
