"""Working out from its first lines how a CSV file is written."""

import csv
import logging
import re
from dataclasses import dataclass, field
from itertools import islice, product

from glmbx.config.reading import Reading
from glmbx.errors import InputError
from glmbx.files.atomic import PathLike
from glmbx.files.text import detect_encoding
from glmbx.io.formats.csv import motchallenge
from glmbx.io.formats.csv.numbers import MISSING, NumberStyle
from glmbx.io.layouts.known import LAYOUTS, layouts_of
from glmbx.io.layouts.layout import Layout
from glmbx.io.sheets.names import NO_COLUMN
from glmbx.io.sheets.roles import Measured, known_count, numeric_columns
from glmbx.io.time.durations import duration_parts
from glmbx.io.time.reading import ISO_DATE

DELIMITERS = ",;\t| "
SAMPLE_CHARACTERS = 1 << 20
SAMPLE_ROWS = 5000
MAX_TITLE_LINES = 100
MAX_HEADER_LINES = 4
MAX_COLUMNS = 20_000

log = logging.getLogger("glmbx")


@dataclass(frozen=True)
class Dialect:
    """How to read a CSV file. Its data starts after `skipped_lines` lines."""

    encoding: str
    delimiter: str
    numbers: NumberStyle
    names: list[str]
    skipped_lines: int
    layout: Layout | None = None
    """If the file shows it by more than the names of its columns."""
    header_rows: dict[str, list[str]] = field(default_factory=dict)
    """Where that layout has several: the cells of each, by its first."""


def find_dialect(path: PathLike, kind: str | None, reading: Reading, measured: Measured | None) -> Dialect:
    """Find the encoding, the delimiter, the header, and the decimal mark."""
    encoding = detect_encoding(path, reading.encoding)
    lines, has_nul = _first_lines(path, encoding)
    delimiters = reading.delimiter or DELIMITERS
    stacked = _stacked_header(lines, delimiters)
    line, delimiter, names = stacked[:3] if stacked else _find_header(path, lines, delimiters, reading)
    if has_nul and not any(layout.footer for layout in layouts_of(names)):
        raise _not_text(path)
    layout, header_rows = stacked[3:] if stacked else (None, {})
    start = line if _is_data(names, reading) else line + 1
    rows = [_cells(text, delimiter) for text in islice(lines, start, start + SAMPLE_ROWS)]
    if start == line:
        names, layout = _name_columns(path, [names, *rows[1:]], delimiter, kind, reading, measured)
    numeric = range(len(names)) if stacked else numeric_columns(names, reading.columns, measured)
    cells = [[row[index] for index in numeric if index < len(row)] for row in rows]
    captions = 0
    while start > line and captions < min(len(cells), MAX_HEADER_LINES - 1) and _is_caption(cells[captions]):
        captions += 1
    if captions:
        log.info("%s: lines %d to %d are taken as the header", path, start, start + captions)
    if reading.decimal:
        numbers = NumberStyle(reading.decimal, declared=True)
    else:
        numbers = NumberStyle.detect((cell for row in cells for cell in row), delimiter)
    return Dialect(encoding, delimiter, numbers, names, start + captions, layout, header_rows)


def _stacked_header(
    lines: list[str], delimiters: str
) -> tuple[int, str, list[str], Layout, dict[str, list[str]]] | None:
    """For a layout with `header_rows`: the last one's line, delimiter and cells, the layout, and all."""
    for layout, mark in product((layout for layout in LAYOUTS if layout.header_rows), delimiters):
        rows: dict[str, list[str]] = {}
        for number, line in enumerate(lines[:MAX_TITLE_LINES]):
            first = line.partition(mark)[0].strip('" ').lower()
            if first in layout.header_rows and 2 < len(cells := _cells(line, mark)) <= MAX_COLUMNS:
                rows[first] = cells
                if first == layout.header_rows[-1] and layout.header_rows[-2] in rows:
                    return number, mark, cells, layout, rows
    return None


def _not_text(path: PathLike) -> InputError:
    return InputError(f"{path}: not a text file; save the table as CSV")


def _first_lines(path: PathLike, encoding: str) -> tuple[list[str], bool]:
    """The lines before any NUL character, and whether there is one."""
    # Bytes that do not decode are refused only in a cell that is used.
    with open(path, encoding=encoding, errors="replace") as file:
        try:
            text = file.read(SAMPLE_CHARACTERS)
        except UnicodeError as error:
            raise InputError(f"{path}: not {encoding} text ({error})") from error
    text, nul, _ = text.partition("\0")
    if text.startswith("PK\x03\x04") or (nul and "\n" not in text):
        raise _not_text(path)
    if not text.strip():
        raise InputError(f"{path}: the file is empty; it should start with a header such as frame,x,y")
    return text.split("\n"), bool(nul)


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    try:
        return [
            cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        ]
    except csv.Error:  # a line too long to be a row
        return []


def _find_header(
    path: PathLike, lines: list[str], delimiters: str, reading: Reading
) -> tuple[int, str, list[str]]:
    """The line and delimiter that give the most known names, or the first row of a file with no header."""
    splits = [
        (number, mark, _cells(line.lstrip("# "), mark))
        for number, line in enumerate(lines[:MAX_TITLE_LINES])
        for mark in delimiters
    ]
    too_wide = next((number for number, _, cells in splits if len(cells) > MAX_COLUMNS), None)
    if too_wide is not None:
        # Below a header, such a line may be a row with one long cell.
        splits = [split for split in splits if split[0] < too_wide]
        if all(known_count(cells, reading.columns) < 2 for _, _, cells in splits):
            raise InputError(f"{path}, line {too_wide + 1}: more than the limit of {MAX_COLUMNS:,} columns")

    def rank(split: tuple[int, str, list[str]]) -> tuple[int, bool, int]:
        number, mark, cells = split
        # A title is words between spaces, which must not pass for the header of the rows below.
        below = lines[number + 1 : number + 1 + MAX_HEADER_LINES]
        is_title = mark == " " and any(below) and all(len(_cells(row, " ")) != len(cells) for row in below)
        known = 0 if is_title else min(known_count(cells, reading.columns), 3)
        return known, len(cells) > 1 and not is_title, len(cells) if known < 3 else mark != " "

    first_row = next((split for split in splits if _is_data(split[2], reading)), None)
    named = [split for split in splits if not _is_data(split[2], reading)]
    header = max(named, key=rank, default=splits[0])
    if first_row is None or rank(header)[0] == 3:
        return header
    above = [split for split in named if split[0] < first_row[0] and split[1] == first_row[1]]
    return max((split for split in above if len(split[2]) >= 3), key=rank, default=first_row)


def _is_numbered(reading: Reading) -> bool:
    return any(name.isdigit() for name in (reading.columns or {}).values())


def _is_data(cells: list[str], reading: Reading) -> bool:
    filled = [cell for cell in cells if cell]
    fewest = 2 if _is_numbered(reading) and (reading.columns or {}).get("y", NO_COLUMN) == NO_COLUMN else 3
    return len(filled) >= fewest and all(
        re.fullmatch(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?", cell)
        or ISO_DATE.fullmatch(cell)
        or duration_parts(cell)
        for cell in filled
    )


def _is_caption(cells: list[str]) -> bool:
    """A further line of header, as of units: words, and no digit, where the numbers should be."""
    has_words = any(cell.lower() not in MISSING for cell in cells)
    return has_words and not any(re.match(r"[-+.]*\d", cell) for cell in cells)


def _name_columns(
    path: PathLike,
    rows: list[list[str]],
    delimiter: str,
    kind: str | None,
    reading: Reading,
    measured: Measured | None,
) -> tuple[list[str], Layout | None]:
    """A file with no header has numbered columns, or is a MOTChallenge file."""
    if _is_numbered(reading):
        return [str(number) for number in range(1, len(rows[0]) + 1)], None
    if not (measured and kind == "detections") and (
        boxes := motchallenge.box_columns(path, rows, delimiter, kind)
    ):
        return boxes
    advice = f"; {motchallenge.ADVICE}" if motchallenge.has_box_width(len(rows[0])) else ""
    raise InputError(
        f"{path}: no header; add a first line such as frame,x,y, or number the columns from 1 "
        f"with --column frame=1 --column x=2 --column y=3, or the `columns` key{advice}"
    )
