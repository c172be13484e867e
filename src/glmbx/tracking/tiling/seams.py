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

Mask = NDArray[np.bool_]

NONE = -1
GRACE_FRAMES = 3
"""Twins that take different detections stay twins for this long."""


class SeamJoiner:
    """Follows the rows near seams through a run."""

    def __init__(self, layout: TileLayout, state: Arrays | None = None) -> None:
        self._layout = layout
        self.global_ids = GlobalIds(state["global_id"], state["parent"]) if state else GlobalIds()
        self._step = int(state["step"][0]) if state else GRACE_FRAMES  # so that NONE is long ago
        # For each slot: its last detection, the slot that last reported for it, and when it last had a twin.
        self._detection = state["detection"] if state else np.empty(0, dtype=np.int64)
        self._reporter = state["reporter"] if state else np.empty(0, dtype=np.int32)
        self._twinned = state["twinned"] if state else np.empty(0, dtype=np.int32)
        self._marks = np.zeros(1, dtype=bool)

    def state(self) -> Arrays:
        """What a new joiner needs to go on from here."""
        return {
            "step": np.array([self._step]),
            "global_id": self.global_ids.table,
            "parent": self.global_ids.parents,
            "detection": self._detection,
            "reporter": self._reporter,
            "twinned": self._twinned,
        }

    def join(self, frames: Sequence[Frame]) -> tuple[Frame, Indices]:
        """From every tile's rows near seams: those to report, with global ids, and the slots that swapped."""
        self._step += 1
        rows = interleaved(frames)
        slot = rows.columns["track"]
        self._cover(slot)
        tile = slot % self._layout.count
        before = self._reporter.take(slot)
        recent = (self._step - self._twinned.take(slot) <= GRACE_FRAMES) & (before != NONE)

        group, matched = self._match_detections(slot, rows.columns["detection"])
        self._rejoin_strays(group, tile, before, recent & ~matched, recent & matched)
        incumbent = before == slot
        owner = self._layout.owner(rows.position)
        chosen = self._choose_reporters(group, tile, owner, incumbent)
        if "parent" in rows.columns:
            is_shown = owner == tile
            is_shown[chosen] = True
            # A mother's global id ends with her, even if another tile has her go on.
            recent &= ~self._is_among(before, self._settle_parents(slot, rows.columns["parent"], is_shown))
        newcomers = chosen[~incumbent[chosen]]
        swaps = self._handovers(slot, group, incumbent, newcomers, np.where(recent, before, NONE))

        self.global_ids.swap(swaps)
        self._reporter[swaps[:, 1]] = swaps[:, 0]
        reporter = _spread(group, chosen, slot)
        self._reporter[slot] = np.where(reporter == NONE, before, reporter)
        self._twinned[slot[matched]] = self._step
        return self.global_ids.relabel(rows.take(chosen)), swaps

    def _settle_parents(self, slot: Indices, parent: Indices, is_shown: Mask) -> Indices:
        """For rows that are new here. The tile that reported the mother decides whether she has ended.

        Returns the slots that reported the mothers of all these rows.
        """
        known = np.flatnonzero(is_shown & (parent != NONE))
        self._cover(parent)
        was_near = self._detection[parent[known]] != NONE
        reporter = np.where(was_near, self._reporter[parent[known]], parent[known])
        mother = np.full(len(slot), NONE)
        mother[known] = np.where(self._is_among(reporter, slot), NONE, reporter)
        global_id = self.global_ids.of(slot)
        new = self.global_ids.settled_parents(global_id) == UNSETTLED
        self.global_ids.parents[global_id[new]] = self.global_ids.of(mother[new])
        return mother

    def _cover(self, slot: Indices) -> None:
        self.global_ids.cover(slot)
        if extra := len(self.global_ids.table) - len(self._detection):
            self._detection, self._reporter, self._twinned = (
                np.pad(values, (0, extra), constant_values=NONE)
                for values in (self._detection, self._reporter, self._twinned)
            )

    def _is_among(self, slots: Indices, others: Indices) -> Mask:
        """Several times quicker than np.isin. The last mark stands for NONE."""
        if len(self._marks) <= len(self.global_ids.table):
            self._marks = np.zeros(len(self.global_ids.table) + 1, dtype=bool)
        self._marks[others] = True
        found = self._marks.take(slots)
        self._marks[others] = False
        return found

    def _match_detections(self, slot: Indices, detection: Indices) -> tuple[Indices, Mask]:
        """A number for each row that only its twins share, and whether it has any."""
        last = np.where(detection >= 0, detection, self._detection.take(slot))
        self._detection[slot] = last
        _, group, size = np.unique(
            np.where(last >= 0, last, -1 - slot), return_inverse=True, return_counts=True
        )
        return group, size.take(group) > 1

    def _rejoin_strays(
        self, group: Indices, tile: Indices, before: Indices, stray: Mask, settled: Mask
    ) -> None:
        """Move each row that lost its twins into their group, unless its tile has another row there."""
        strays = np.flatnonzero(stray)
        if len(strays) == 0:
            return
        hosts = np.concatenate([np.flatnonzero(settled & self._is_among(before, before[strays])), strays])
        reporters, first = np.unique(before[hosts], return_index=True)
        target = group[hosts[first[reporters.searchsorted(before[strays])]]]
        free = ~self._has_member(group, tile, target, tile[strays])
        group[strays[free]] = target[free]

    def _choose_reporters(self, group: Indices, tile: Indices, owner: Indices, incumbent: Mask) -> Indices:
        """The row that reports for each group: in its own core, else the last reporter, else the first."""
        count = len(group)
        merit = 2 * (owner == tile) + incumbent
        rank = merit * count + np.arange(count)[::-1]
        best = np.full(count, NONE)
        np.maximum.at(best, group, rank)
        chosen = best.take(group) == rank
        # With no claim, a row reports only where each twin puts the object in the other's core.
        unclaimed = np.flatnonzero(chosen & (merit == 0))
        chosen[unclaimed] = self._has_member(group, tile, group[unclaimed], owner[unclaimed])
        return np.flatnonzero(chosen)

    def _handovers(
        self, slot: Indices, group: Indices, incumbent: Mask, newcomers: Indices, before: Indices
    ) -> Indices:
        """Pairs of a new reporter and the slot whose id it takes: a twin, or one that has just ended."""
        holder = _spread(group, np.flatnonzero(incumbent), slot)[newcomers]
        earlier = before[newcomers]
        ended = (earlier != NONE) & (self._reporter[earlier] == earlier) & ~self._is_among(earlier, slot)
        holder = np.where((holder == NONE) & ended, earlier, holder)
        holders, first = np.unique(holder, return_index=True)
        return np.column_stack([slot[newcomers[first]], holders])[holders != NONE]

    def _has_member(self, group: Indices, tile: Indices, groups: Indices, tiles: Indices) -> Mask:
        """Whether each of `groups` holds a row of the corresponding one of `tiles`."""
        asked = np.zeros(len(group), dtype=bool)
        asked[groups] = True
        rows = np.flatnonzero(asked.take(group))
        members = np.sort(np.append(group[rows] * self._layout.count + tile[rows], NONE))
        wanted = groups * self._layout.count + tiles
        return members.take(members.searchsorted(wanted), mode="clip") == wanted


def _spread(group: Indices, rows: Indices, slot: Indices) -> Indices:
    """For every row, the highest slot among those of `rows` in its group, or NONE."""
    by_group = np.full(len(group), NONE)
    np.maximum.at(by_group, group[rows], slot[rows])
    return by_group.take(group)
