"""Decoding text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from glmbx.errors import InputError
from glmbx.files.atomic import PathLike, atomic_path

SAMPLE_BYTES = 4096
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def refuse_stream(path: PathLike) -> None:
    if Path(path).is_fifo() or Path(path).is_char_device():
        raise InputError(f"{path}: a pipe or device cannot be read twice; save it to a file first")


def detect_encoding(path: PathLike, declared: str | None = None) -> str:
    """The encoding that a byte-order mark or UTF-16's zero bytes show; else `declared`; else UTF-8."""
    refuse_stream(path)
    try:
        with open(path, "rb") as file:
            start = file.read(SAMPLE_BYTES)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return declared or "utf-8"


def read_text(path: PathLike) -> str:
    """The whole of a small text file, without its byte-order mark and with plain line ends."""
    encoding = detect_encoding(path)
    try:
        return Path(path).read_text(encoding=encoding)
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: not UTF-8 or UTF-16 text; save the file as UTF-8") from error


def write_text(path: PathLike, text: str) -> None:
    """Write a whole file as UTF-8."""
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
