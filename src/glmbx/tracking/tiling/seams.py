"""Decide, frame by frame, which tile reports each object near a seam, and hand its global id on.

Rows of different tiles that last took the same detection are twins. One of each set of twins reports. When
that changes from one tile to another, the two swap global ids, so the object keeps its id. No later frame is
used, so the result does not depend on where blocks end.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Arrays, Frame
from glmbx.core.ids import interleaved
from glmbx.tracking.tiling.global_ids import UNSETTLED, GlobalIds, Indices
from glmbx.tracking.tiling.layout import TileLayout
from glmbx.tracking.tiling.twins import GRACE_FRAMES, Twins, find_twins

Mask = NDArray[np.bool_]

NONE = -1
HISTORY = np.dtype([("detection", np.int64), ("reporter", np.int32), ("twinned", np.int32)])
"""Of a slot: its last detection, the slot that last reported for it, and when it last had a twin."""


class SeamJoiner:
    """Follows the rows near seams through a run."""

    def __init__(self, layout: TileLayout, state: Arrays | None = None) -> None:
        self._layout = layout
        self.global_ids = GlobalIds(state["global_id"], state["parent"]) if state else GlobalIds()
        self._step = int(state["step"][0]) if state else GRACE_FRAMES  # so that NONE is long ago
        self._history = state["history"] if state else np.empty(0, HISTORY)
        self._marks = np.zeros(1, dtype=bool)

    def state(self) -> Arrays:
        """What a new joiner needs to go on from here."""
        return {
            "step": np.array([self._step]),
            "global_id": self.global_ids.table,
            "parent": self.global_ids.parents,
            "history": self._history,
        }

    def join(self, frames: Sequence[Frame]) -> tuple[Frame, Indices]:
        """From every tile's rows near seams: those to report, with global ids, and the slots that swapped."""
        self._step += 1
        rows = interleaved(frames)
        slot = rows.columns["track"]
        self._cover(slot)
        detection, counts = rows.columns["detection"].astype(np.int64, copy=False), list(map(len, frames))
        seams = self._layout.seams
        twins = find_twins(slot, detection, rows.position, counts, seams, self._step, self._history)
        if "parent" in rows.columns:
            is_shown = twins.at_home.copy()
            is_shown[twins.chosen] = True
            # A mother's global id ends with her, even if another tile has her go on.
            mothers = self._settle_parents(slot, rows.columns["parent"], is_shown)
            twins.before[self._is_among(twins.before, mothers)] = NONE
        swaps = self._handovers(slot, twins)

        self.global_ids.swap(swaps)
        self._history["reporter"][swaps[:, 1]] = swaps[:, 0]
        self._history["reporter"][slot] = twins.reporter
        return self.global_ids.relabel(rows.take(twins.chosen)), swaps

    def _settle_parents(self, slot: Indices, parent: Indices, is_shown: Mask) -> Indices:
        """For rows that are new here. The tile that reported the mother decides whether she has ended.

        Returns the slots that reported the mothers of all these rows.
        """
        known = np.flatnonzero(is_shown & (parent != NONE))
        self._cover(parent)
        was_near = self._history["detection"][parent[known]] != NONE
        reporter = np.where(was_near, self._history["reporter"][parent[known]], parent[known])
        mother = np.full(len(slot), NONE)
        mother[known] = np.where(self._is_among(reporter, slot), NONE, reporter)
        global_id = self.global_ids.of(slot)
        new = self.global_ids.settled_parents(global_id) == UNSETTLED
        self.global_ids.parents[global_id[new]] = self.global_ids.of(mother[new])
        return mother

    def _cover(self, slot: Indices) -> None:
        self.global_ids.cover(slot)
        if extra := len(self.global_ids.table) - len(self._history):
            # NONE has all its bits set, and NumPy copies plain numbers much faster than records.
            words = self._history.view(np.int64)
            self._history = np.pad(words, (0, 2 * extra), constant_values=NONE).view(HISTORY)

    def _is_among(self, slots: Indices, others: Indices) -> Mask:
        """Several times quicker than np.isin. The last mark stands for NONE."""
        if len(self._marks) <= len(self.global_ids.table):
            self._marks = np.zeros(len(self.global_ids.table) + 1, dtype=bool)
        self._marks[others] = True
        found = self._marks.take(slots)
        self._marks[others] = False
        return found

    def _handovers(self, slot: Indices, twins: Twins) -> Indices:
        """Pairs of a new reporter and the slot whose id it takes: a twin, or one that has just ended."""
        earlier = twins.before[twins.newcomers]
        ended = (twins.holders == NONE) & (earlier != NONE) & (self._history["reporter"][earlier] == earlier)
        if ended.any():
            ended &= ~self._is_among(earlier, slot)
        holders, first = np.unique(np.where(ended, earlier, twins.holders), return_index=True)
        return np.column_stack([slot[twins.newcomers[first]], holders])[holders != NONE]
