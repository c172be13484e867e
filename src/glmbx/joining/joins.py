"""The joins that were chosen, and the change that they make to a table of tracks."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Arrays, Floats, Frame
from glmbx.core.ids import NO_PARENT
from glmbx.joining.fragments import NONE, Fragments, Indices


@dataclass(frozen=True)
class Joins:
    track: NDArray[np.int32]
    """By a fragment's id: its track's, which is its first fragment's; or NONE if it is left out."""
    parent: NDArray[np.int32]
    """By a track's id."""
    shown_until: Indices
    """By a fragment's id: the first row of the fragment that displaces it. Empty if none is displaced."""
    rows: Indices
    """The rows whose `link_probability` changes, rising."""
    probability: Floats

    @classmethod
    def of(
        cls, fragments: Fragments, before: Indices, is_kept: NDArray[np.bool_], probability: Floats
    ) -> "Joins":
        """`before` is the fragment that each follows. A negative `probability` leaves the link's as it is."""
        identity, numbers = fragments.identity, np.arange(len(fragments))
        ids, follows = identity["track"], before != NONE
        first = np.where(follows, before, numbers)
        while ((further := first[first]) != first).any():
            first = further
        track = np.full(ids.max(initial=0) + 1, NONE, np.int32)
        track[ids[is_kept]] = ids[first[is_kept]]
        # A division stands only if its mother still ends there and both daughters still start there.
        mothers, goes_on = fragments.index_of(identity["parent"]), np.isin(numbers, before)
        is_broken = (mothers != NONE) & (follows | goes_on[mothers])
        daughters = np.flatnonzero((mothers != NONE) & ~np.isin(mothers, mothers[is_broken]))
        parent = np.full(len(track), NO_PARENT, np.int32)
        parent[ids[daughters]] = track[ids[mothers[daughters]]]
        overlaps = np.flatnonzero(follows & (fragments.ends["time"][before] >= fragments.starts["time"]))
        shown_until = np.full(len(track) if len(overlaps) else 0, np.iinfo(np.int64).max)
        shown_until[ids[before[overlaps]]] = identity["first_row"][overlaps]
        changed = np.flatnonzero(~(probability < 0))
        return cls(track, parent, shown_until, identity["first_row"][changed], probability[changed])

    def relabelled(self, columns: Arrays, first_row: int) -> Arrays:
        """The changed columns of the rows from `first_row` on. Relabelling them again changes nothing."""
        changed: dict[str, Any] = {"track": self.track.take(columns["track"])}
        if "parent" in columns:
            changed["parent"] = self.parent.take(changed["track"])
        own = slice(*self.rows.searchsorted([first_row, first_row + len(changed["track"])]))
        if "link_probability" in columns and own.stop > own.start:
            changed["link_probability"] = columns["link_probability"].copy()
            changed["link_probability"][self.rows[own] - first_row] = self.probability[own]
        return changed

    def applied(self, tracks: Iterable[Frame]) -> Iterator[Frame]:
        """To the frames that the fragments were listed from."""
        rows = 0
        for frame in tracks:
            if len(frame):
                changed, rows = self.relabelled(frame.columns, rows), rows + len(frame)
                is_shown = changed["track"] != NONE
                if len(self.shown_until):
                    is_shown &= self.shown_until.take(frame.columns["track"]) >= rows
                frame = replace(frame, columns=frame.columns | changed)
                frame = frame if is_shown.all() else frame.take(is_shown)
            yield frame
