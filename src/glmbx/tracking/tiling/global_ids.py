"""The ids of merged tracks.

Each tile numbers its own tracks. Track `local` of `tile` has the slot `local * tiles + tile`, and starts with
that number as its global id. Global ids are only ever swapped, so no two tracks hold the same one.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Frame
from glmbx.core.ids import MAX_TRACK, NO_PARENT, check_track_limit, spread_ids

Indices = NDArray[Any]

# The parent of a global id whose track has not been near a seam is whatever its tile says.
UNSETTLED = -2


class GlobalIds:
    """The global id that each slot holds, and where objects divide, the parent of each global id."""

    def __init__(self, table: Indices | None = None, parents: Indices | None = None) -> None:
        self.table = np.empty(0, dtype=np.int32) if table is None else table
        self.parents = np.empty(0, dtype=np.int32) if parents is None else parents
        self._by_tile: Indices | None = None

    def cover(self, slots: Indices) -> None:
        """Make room for these slots."""
        highest = int(slots.max(initial=-1))
        check_track_limit(highest, ": use fewer tiles or a shorter run")
        if highest >= len(self.table):
            size = min(highest + highest // 4, MAX_TRACK) + 1
            self.table = np.concatenate([self.table, np.arange(len(self.table), size, dtype=np.int32)])
            self._by_tile = None

    def swap(self, pairs: Indices) -> None:
        """Exchange the global ids of each row of two slots. No slot may appear twice."""
        self.cover(pairs)
        self.table[pairs] = self.table[pairs[:, ::-1]]
        if self._by_tile is not None:
            own, tile = np.divmod(pairs, len(self._by_tile))
            self._by_tile[tile, own] = self.table[pairs]

    def of(self, slots: Indices) -> Indices:
        """NO_PARENT stays as it is."""
        self.cover(slots)
        return np.where(slots == NO_PARENT, np.int32(NO_PARENT), self.table.take(slots, mode="wrap"))

    def settled_parents(self, global_ids: Indices) -> Indices:
        if extra := max(len(self.table) - len(self.parents), 0):
            self.parents = np.pad(self.parents, (0, extra), constant_values=UNSETTLED)
        return self.parents.take(global_ids)

    def relabel(self, frame: Frame) -> Frame:
        """A frame of slots, with their global ids instead."""
        self.cover(frame.columns["track"])
        ids = {"track": self.table.take(frame.columns["track"])}
        if "parent" in frame.columns:
            settled = self.settled_parents(ids["track"])
            ids["parent"] = np.where(settled == UNSETTLED, self.of(frame.columns["parent"]), settled)
        return Frame(frame.time, frame.position, frame.columns | ids)

    def relabel_tile(self, frame: Frame, tiles: int, tile: int) -> Frame:
        """The same for a frame with a tile's own ids."""
        if "parent" in frame.columns:
            return self.relabel(spread_ids(frame, tiles, tile))
        self.cover(np.array([int(frame.columns["track"].max(initial=0)) * tiles + tile]))
        if self._by_tile is None:
            # In this copy a tile's entries lie together, so they stay in the cache.
            self._by_tile = np.pad(self.table, (0, -len(self.table) % tiles)).reshape(-1, tiles).T.copy()
        ids = self._by_tile[tile].take(frame.columns["track"])
        return Frame(frame.time, frame.position, frame.columns | {"track": ids})
