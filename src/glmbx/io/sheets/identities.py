"""Track ids, whether numbers or text, as integers."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glmbx.io.formats.csv.numbers import MISSING, NumberStyle, tidied

NO_ID = -1


class Identities:
    """Gives ids provisional codes as they are met, and final numbers once all are known."""

    def __init__(self, numbers: NumberStyle, unlinked: str | None = None) -> None:
        self._numbers, self._unlinked = numbers, unlinked
        self._codes: dict[str, int] = {}

    def encode(self, column: pd.Series) -> NDArray[np.int64]:
        """A code for each cell, or NO_ID where it is empty."""
        places, distinct = pd.factorize(column)
        codes = [self._code(tidied(str(value))) for value in distinct.tolist()]
        return np.array([*codes, NO_ID], np.int64)[places]

    @property
    def names(self) -> list[str]:
        """Of the codes."""
        return list(self._codes)

    def finish(self) -> tuple[NDArray[np.int64], list[str] | None]:
        """The number for each code, then NO_ID; and the text for each number, unless the ids were whole.

        Whole ids keep their values. Text is numbered in sorted order, so that row order does not matter.
        """
        if all(re.fullmatch(r"-?\d{1,18}", name) for name in self._codes):
            return np.array([*map(int, self._codes), NO_ID], np.int64), None
        names = sorted(self._codes)
        numbers = np.full(len(names) + 1, NO_ID, np.int64)
        numbers[[self._codes[name] for name in names]] = np.arange(len(names))
        return numbers, names

    def _code(self, name: str) -> int:
        if name.lower() in MISSING:
            return NO_ID
        if not name.isdigit():
            plain = self._numbers.plain(name) or ""
            # 3.0 and 3.0e+00 are the id 3, but 3e1 may well be a name.
            if "." in plain and float(plain).is_integer() and abs(float(plain)) < 2**53:
                name = str(int(float(plain)))
        return NO_ID if name == self._unlinked else self._codes.setdefault(name, len(self._codes))
