"""A sheet of an Excel workbook, copied to CSV so that it is read by the same rules."""

import csv
import datetime
import io
import logging
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import islice
from typing import Any

from glmbx.config.reading import Reading
from glmbx.errors import InputError, InputWarning
from glmbx.files.atomic import PathLike
from glmbx.files.scratch import ScratchFile, ScratchFolder
from glmbx.io.formats.csv.dialect import MAX_TITLE_LINES
from glmbx.io.sheets.names import listed
from glmbx.io.sheets.roles import known_count
from glmbx.io.sources.compressed import DAMAGE, check_ratio, zip_members
from glmbx.io.sources.xml import NotXml, visit_elements
from glmbx.io.time.durations import duration_text

MAX_ROWS, MAX_CELLS, MAX_STRINGS = 1 << 20, 50_000_000, 1 << 20
MAX_STRING_BYTES = 128 << 20
# openpyxl holds a row of a sheet, a string, or any other part, as a tree in memory.
MAX_TREE_ELEMENTS, MAX_TREE_BYTES = 200_000, 16 << 20
UNREAD_PARTS = ("calcChain", "pivotCacheRecords")

log = logging.getLogger("glmbx")


def workbook_as_csv(path: PathLike, reading: Reading, folder: ScratchFolder) -> ScratchFile:
    """Of the first sheet that has the most known columns. A line is a row of that sheet."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"{path}: a workbook needs the package openpyxl, of the extra `excel`") from None
    with open(path, "rb") as file:
        _check_limits(file, path)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings(
                    "ignore", module="openpyxl"
                )  # of styles and the like, which are unused
                book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
                with closing(book):
                    return _copied(_chosen_sheet(book.worksheets, reading, path), path, folder)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # openpyxl lets through whatever its parsing raises
            if isinstance(error, OSError) and error.errno:
                raise
            raise InputError(f"{path}: not a readable workbook ({str(error).strip()[:200]})") from error


def _check_limits(file: Any, path: PathLike) -> None:
    """Before openpyxl, which has none, sees any of it."""
    try:
        archive = zipfile.ZipFile(file)
        zip_members(archive, path)
        for member in archive.infolist():
            # What is not XML, such as a picture, is either unused or refused by openpyxl at the same place.
            with archive.open(member) as part, suppress(NotXml):
                _check_part(part, member.file_size, path)
    except DAMAGE as error:
        raise InputError(f"{path}: not a readable workbook ({error})") from error


def _check_part(part: Any, size: int, path: PathLike) -> None:
    root, in_tree, trees = "", 0, 0

    def visit(name: str, _: dict[str, str], depth: int) -> None:
        nonlocal root, in_tree, trees
        name = name.rpartition(":")[2]
        root = root or name
        if (root, name, depth) in (("worksheet", "row", 2), ("sst", "si", 1)):
            in_tree, trees = 0, trees + 1
        in_tree += root not in UNREAD_PARTS
        most_bytes = MAX_STRING_BYTES if root == "sst" else MAX_TREE_BYTES
        if in_tree > MAX_TREE_ELEMENTS or (root not in ("worksheet", *UNREAD_PARTS) and size > most_bytes):
            raise _too_large(path, f"a part ({root[:40]}) above the limit of its size")
        if trees > (MAX_STRINGS if root == "sst" else MAX_ROWS):
            raise _too_large(path, f"more than the limit of {MAX_ROWS:,} rows or different texts")

    visit_elements(part, path, visit)


def _too_large(path: PathLike, excess: str) -> InputError:
    return InputError(f"{path}: has {excess}; save the table as CSV")


def _rows(sheet: Any, path: PathLike) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some writers state them wrongly, which would cut the table short.
    cells = 0
    for number, row in enumerate(sheet.iter_rows()):
        if number >= MAX_ROWS or (cells := cells + len(row)) > MAX_CELLS:
            raise _too_large(path, f"more than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")
        texts = list(map(_text, row))
        while texts and not texts[-1]:
            texts.pop()
        yield texts


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.timedelta):
        return duration_text(value // datetime.timedelta(microseconds=1) * 1000, 3)
    # Excel has one type for dates with and without a time, and tells them apart by their format.
    if isinstance(value, datetime.datetime) and value.time() == datetime.time.min:
        return str(value if "h" in cell.number_format.lower() else value.date())
    return "" if value is None else str(value)


def _chosen_sheet(sheets: list[Any], reading: Reading, path: PathLike) -> Any:
    def known(sheet: Any) -> int:
        rows = islice(_rows(sheet, path), MAX_TITLE_LINES)
        return min(max((known_count(row, reading.columns) for row in rows), default=-1), 3)

    if not sheets:
        raise InputError(f"{path}: the workbook has no sheet of cells")
    counts = list(map(known, sheets))
    best = [sheet for sheet, count in zip(sheets, counts, strict=True) if count == max(counts)]
    if len(best) > 1 and max(counts) > 1:
        others = listed([sheet.title for sheet in best[1:]])
        message = (
            f"{path}: only the sheet {best[0].title!r} is read; save each of {others} as a file of its own"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    elif len(sheets) > 1:
        log.info("%s: the sheet %r is read", path, best[0].title)
    return best[0]


def _copied(sheet: Any, path: PathLike, folder: ScratchFolder) -> ScratchFile:
    with open(path, "rb") as original:
        size = original.seek(0, io.SEEK_END)
    with (
        folder.new_file("sheet.csv", path) as (copy, file),
        io.TextIOWrapper(file, "utf-8-sig", newline="") as text,
    ):
        writer, letters = csv.writer(text, lineterminator="\n"), 0
        for row in _rows(sheet, path):
            # Many cells may repeat one long text.
            check_ratio(path, letters := letters + len(row) + sum(map(len, row)), size)
            writer.writerow(row)
    return copy
