"""Numbers as spreadsheets and people write them."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

MISSING = frozenset(["", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none"])
# A spreadsheet would evaluate such text, so it is written after one more apostrophe, which reading takes off.
GUARDED = r"'*(\t|\s*[-=+@])"

_PLAIN = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|inf(inity)?)", re.IGNORECASE)
_COMMA_DECIMAL = re.compile(r"[-+]?[\d. ]*,\d+([eE][-+]?\d+)?")
_POINT_DECIMAL = re.compile(r"[-+]?[\d, ]*\.\d+([eE][-+]?\d+)?")
_COMMA_MAY_GROUP = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def tidied(cell: str) -> str:
    """Without padding, full-width digits, no-break spaces or the typographic minus."""
    return unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").strip()


def is_plain_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell))


@dataclass(frozen=True)
class NumberStyle:
    """A file's decimal mark. Only a `declared` one settles whether 1,234 or 1.234 is over a thousand."""

    decimal: str = "."
    declared: bool = False

    @classmethod
    def detect(cls, cells: Iterable[str], delimiter: str) -> "NumberStyle":
        """The style that most of the cells show. Cells in another style are refused when they are parsed."""
        tidy = [tidied(cell) for cell in cells]
        commas = [cell for cell in tidy if _COMMA_DECIMAL.fullmatch(cell)]
        points = sum(1 for cell in tidy if _POINT_DECIMAL.fullmatch(cell))
        # Semicolons are what spreadsheets use where the comma is the decimal mark.
        is_certain = delimiter == ";" or not all(_COMMA_MAY_GROUP.fullmatch(cell) for cell in commas)
        return cls("," if is_certain and len(commas) > points else ".")

    def plain(self, cell: str) -> str | None:
        """The cell as Python would write the number, or None if it is not one in this style."""
        cell = tidied(cell)
        other = "," if self.decimal == "." else "."
        marks = " '" + (other if self.declared or self.decimal in cell else "")
        if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{marks}]\d{{3}})+([{self.decimal}]\d*)?", cell):
            cell = re.sub(f"[{marks}]", "", cell)
        plain = cell.replace(",", ".")
        return plain if other not in cell and is_plain_number(plain) else None

    def parse(self, cell: str) -> float:
        """The cell's value, NaN if it marks a missing one, or a ValueError that says what is wrong."""
        if plain := self.plain(cell):
            return float(plain)
        if tidied(cell).lower() in MISSING:
            return float("nan")
        if any(NumberStyle(mark, True).plain(cell) for mark in ".,"):
            raise ValueError(
                "has an unclear decimal mark; give the file's with --decimal or the `decimal` key"
            )
        raise ValueError("is not a number")
