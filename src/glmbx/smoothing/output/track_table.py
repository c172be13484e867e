"""The smoother keeps one entry for each recent track."""

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Arrays
from glmbx.smoothing.output.track_entries import ENTRY

NONE = -1
UNSEEN = np.array((NONE, NONE, NONE), ENTRY)
LEAST_OCCUPANCY = 0.25


class TrackTable:
    """Entries are sorted by track number. The newest have consecutive numbers, and are indexed directly.

    The few old tracks that would leave that range mostly empty come before it, and are found by binary
    search.
    """

    def __init__(self) -> None:
        self.entries = np.empty(0, ENTRY)
        self._stragglers = 0
        self._run_from = 0

    def places(self, tracks: NDArray[np.int32]) -> NDArray[np.int32]:
        """Return the indices of these tracks' entries. Adding the missing ones may move the others."""
        run_end = self._run_from + len(self.entries) - self._stragglers
        if (highest := int(tracks.max(initial=NONE))) >= run_end:
            fresh = _unseen(np.arange(run_end, highest + 1 + len(self.entries) // 8))
            self.entries = np.concatenate([self.entries, fresh])
        old = np.flatnonzero(tracks < self._run_from)
        known = self.entries["track"][: self._stragglers]
        if len(old) and len(returned := np.setdiff1d(tracks[old], known, assume_unique=True)):
            returned.sort()
            self.entries = np.insert(self.entries, known.searchsorted(returned), _unseen(returned))
            self._stragglers += len(returned)
        places = tracks + np.int32(self._stragglers - self._run_from)
        places[old] = self.entries["track"][: self._stragglers].searchsorted(tracks[old])
        return places

    def forget_before(self, step: int) -> None:
        recent = np.flatnonzero(self.entries["step"] >= step)
        if not len(recent):
            return
        full_enough = np.arange(len(recent), 0, -1) >= LEAST_OCCUPANCY * (recent[-1] + 1 - recent)
        start = max(int(recent[full_enough.argmax()]), self._stragglers)
        stragglers = self.entries[recent[recent < start]]
        self._run_from += start - self._stragglers
        self._stragglers = len(stragglers)
        self.entries = np.concatenate([stragglers, self.entries[start:]])

    def state(self) -> Arrays:
        columns = {f"table_{name}": self.entries[name].copy() for name in ENTRY.names or ()}
        return columns | {"table_run": np.array([self._stragglers, self._run_from])}

    def restore(self, state: Arrays) -> None:
        self._stragglers, self._run_from = state["table_run"].tolist()
        self.entries = np.empty(len(state["table_step"]), ENTRY)
        for name in ENTRY.names or ():
            self.entries[name] = state[f"table_{name}"]


def _unseen(tracks: NDArray[np.integer]) -> NDArray[np.void]:
    entries = UNSEEN.repeat(len(tracks))
    entries["track"] = tracks
    return entries
