"""The type of a column of text: whole numbers, other numbers, or text."""

import pyarrow as pa
import pyarrow.compute as pc

from glmbx.io.columns.text import TEXT
from glmbx.io.formats.csv.numbers import MISSING

WHOLE = r"0|-?[1-9][0-9]{0,18}"
# A float holds all that such a cell says. 007 and a 20-digit code are text.
QUANTITY = r"[-+]?((0|[1-9][0-9]{0,14})(\.[0-9]*)?(e[-+]?[0-9]+)?|inf(inity)?)"


class InferredType:
    """The narrowest that loses nothing of the cells that it has seen."""

    def __init__(self) -> None:
        self._are_whole = self._are_quantities = True
        self._has_gaps = self._has_values = self._has_words = False

    def see(self, cells: pa.Array) -> None:
        if not (self._are_whole or self._are_quantities):
            return
        values = cells.filter(pc.invert(_are_missing(cells)))
        self._has_gaps |= len(values) < len(cells)
        self._has_values |= len(values) > 0
        self._has_words |= bool(pc.any(pc.not_equal(cells, "")).as_py())
        self._are_quantities = self._are_quantities and _all_match(values, QUANTITY)
        self._are_whole = self._are_whole and _all_match(values, WHOLE) and _fit_integers(values)

    @property
    def type(self) -> pa.DataType:
        if not self._has_values:  # NA throughout is more likely a code, such as Namibia's
            return TEXT if self._has_words else pa.float64()
        # As in pandas, whole numbers with gaps are floats, unless that would lose digits.
        if self._are_whole and not (self._has_gaps and self._are_quantities):
            return pa.int64()
        return pa.float64() if self._are_quantities else TEXT

    def typed(self, cells: pa.Array) -> pa.Array:
        if self.type == TEXT:
            return cells
        return pc.utf8_ltrim(pc.if_else(_are_missing(cells), None, cells), "+").cast(self.type)


def _are_missing(cells: pa.Array) -> pa.Array:
    return pc.is_in(pc.ascii_lower(cells), pa.array(sorted(MISSING), TEXT))


def _all_match(cells: pa.Array, pattern: str) -> bool:
    return not pc.match_substring_regex(cells, f"^({pattern})$", ignore_case=True).false_count


def _fit_integers(cells: pa.Array) -> bool:
    try:
        cells.cast(pa.int64())
    except pa.ArrowInvalid:
        return False
    return True
