"""Temporary copies of an input, which messages call by the input's own name."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

MAX_NAME_LETTERS = 60


@dataclass(frozen=True)
class ScratchFile(os.PathLike[str]):
    path: Path
    shown: str

    def __fspath__(self) -> str:
        return str(self.path)

    def __str__(self) -> str:
        return self.shown


class ScratchFolder:
    """Is made when it is first needed, and deleted by `close`."""

    def __init__(self) -> None:
        self._folders: list[tempfile.TemporaryDirectory[str]] = []

    @contextmanager
    def new_file(self, name: str, shown: object) -> Iterator[tuple[ScratchFile, BinaryIO]]:
        self._folders.append(tempfile.TemporaryDirectory(prefix="glmbx-"))
        short = Path(name).stem[:MAX_NAME_LETTERS] + Path(name).suffix[:MAX_NAME_LETTERS]
        path = Path(self._folders[-1].name, short or "table")
        with needing_room(f"copying {shown}"), open(path, "wb") as file:
            yield ScratchFile(path, str(shown)), file

    def close(self) -> None:
        for folder in self._folders:
            folder.cleanup()


@contextmanager
def needing_room(task: str) -> Iterator[None]:
    """Explain a failure to write in the temporary folder."""
    try:
        yield
    except OSError as error:
        if not error.errno:
            raise
        reason = f"{error.strerror} while {task}; set TMPDIR to a folder with more room"
        raise OSError(error.errno, reason, tempfile.gettempdir()) from error
