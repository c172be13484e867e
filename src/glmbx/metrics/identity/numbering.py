"""Counting by arbitrary integer keys, in memory that follows the keys that were met."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.int64]


class Numbering:
    """Numbers keys from 0 as they are met. `values` has a row for each, which starts as `blank`."""

    def __init__(self, blank: NDArray[Any]) -> None:
        self._sorted, self._numbers = np.empty(0, np.int64), np.empty(0, np.int64)
        self._blank, self._rows = blank, np.empty((0, len(blank)), blank.dtype)

    @property
    def values(self) -> NDArray[Any]:
        return self._rows[: len(self._sorted)]

    @property
    def keys(self) -> Indices:
        """In the order of their numbers."""
        keys = np.empty_like(self._sorted)
        keys[self._numbers] = self._sorted
        return keys

    def of(self, keys: Indices) -> Indices:
        """The numbers of distinct keys. Those that are nearly in order are found fastest."""
        places, count = np.searchsorted(self._sorted, keys), len(self._sorted)
        if count:
            numbers = self._numbers.take(places, mode="clip")
            new = np.flatnonzero(self._sorted.take(places, mode="clip") != keys)
        else:
            numbers, new = np.empty(len(keys), np.int64), np.arange(len(keys))
        if len(new):
            new = new[np.argsort(keys[new])]
            numbers[new] = count + np.arange(len(new))
            self._sorted = np.insert(self._sorted, places[new], keys[new])
            self._numbers = np.insert(self._numbers, places[new], numbers[new])
        if len(self._sorted) > len(self._rows):
            self._rows = np.vstack([self._rows, np.tile(self._blank, (len(self._sorted) // 2 + len(new), 1))])
        return numbers
