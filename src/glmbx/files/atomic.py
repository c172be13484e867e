"""Output that appears whole or not at all."""

import errno
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event

from glmbx.errors import InputError

PathLike = str | os.PathLike[str]

SECONDS_BETWEEN_FLUSHES = 1


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield an empty temporary file beside `path`, with its extension, that replaces it on success.

    Missing folders are made. An OSError names `path`, not the temporary file.
    """
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: cannot be written, because it is not an ordinary file")
    temporary = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(4)}.part{Path(path).suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise OSError(error.errno, f"cannot write in its folder ({error.strerror})", str(path)) from error
    try:
        yield temporary
        flush(temporary)
        temporary.replace(target)
    except OSError as error:
        if error.errno and (error.filename is None or str(error.filename) == str(temporary)):
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
        raise
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: PathLike) -> Iterator[Path]:
    """The same for a folder. One that is there stays whole until the new one is."""
    target = Path(os.path.realpath(path))
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        holder = Path(tempfile.mkdtemp(".part", f".{target.stem[:40]}.", target.parent))
    except OSError as error:
        raise OSError(error.errno, f"cannot write in its folder ({error.strerror})", str(path)) from error
    try:
        yield holder / target.name
        if target.exists():
            target.replace(holder / ".old")
        (holder / target.name).replace(target)
    finally:
        shutil.rmtree(holder)


def flush(path: Path) -> None:
    """Otherwise a power cut can leave the new name on a file whose contents never reached the disk."""
    with open(path, "r+b") as file:
        try:
            os.fsync(file)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):  # the file system cannot
                raise


@contextmanager
def flushing(path: Path) -> Iterator[None]:
    """Flush a file while it is being written, so that little is left to wait for at the end."""
    is_written = Event()

    def keep_flushing() -> None:
        while not is_written.wait(SECONDS_BETWEEN_FLUSHES):
            flush(path)

    with ThreadPoolExecutor(1) as pool:
        flushes = pool.submit(keep_flushing)
        try:
            yield
        finally:
            is_written.set()
    flushes.result()


def refuse_overwriting(output: PathLike, inputs: Iterable[PathLike | None]) -> None:
    """Raise if `output` is one of `inputs`, under any name, or would be read with a folder among them."""
    for source in inputs:
        is_within = source and Path(source).resolve() in Path(output).resolve().parents
        if is_within and Path(output).suffix.lower() == ".parquet":
            raise InputError(
                f"{output}: the output would become part of the input {source}; put it elsewhere"
            )
        if source and os.path.exists(output) and os.path.exists(source) and os.path.samefile(output, source):
            raise InputError(f"{output}: the output would overwrite the input {source}; choose another name")


def check_writable(path: PathLike) -> None:
    """Raise now what writing the file would, before long work. Nothing is left behind."""
    with suppress(_Abandoned), atomic_path(path):
        raise _Abandoned


class _Abandoned(Exception):
    pass
