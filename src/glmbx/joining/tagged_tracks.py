"""Gather fragments into tracks that obey their tags. Joins are taken greedily, in the order given."""

from bisect import bisect_right
from collections.abc import Iterable

import numpy as np

from glmbx.joining.fragments import NONE, Fragments, Indices


class TaggedTracks:
    """Starts with a track for each tag, and one for each other fragment."""

    def __init__(self, fragments: Fragments, tags: Indices) -> None:
        self._began, self._ended = fragments.starts["time"].tolist(), fragments.ends["time"].tolist()
        self._rows, self._group = fragments.ends["rows"], fragments.identity["group"].tolist()
        self._tags, self._track = tags.tolist(), list(range(len(tags)))
        # A track has the number of a fragment that is in it, and with any tag, of one that has it.
        self._members = {fragment: [fragment] for fragment in self._track}
        first: dict[int, int] = {}
        for fragment in np.flatnonzero(tags != NONE).tolist():
            if (track := first.setdefault(self._tags[fragment], fragment)) != fragment:
                self._members[track] += self._members.pop(fragment)
                self._track[fragment] = track

    def has_tag(self, fragment: int) -> bool:
        return self._tags[self._track[fragment]] != NONE

    def join(self, pairs: Iterable[tuple[int, int]]) -> None:
        for earlier, later in pairs:
            self._merge(self._track[earlier], self._track[later])

    def reduce_to(self, objects: int) -> None:
        """Keep so many tracks a group. Each other one joins the first with room, or is left out."""
        kept: dict[int, list[int]] = {}
        for track in sorted(
            self._members, key=lambda k: (not self.has_tag(k), -self._rows[self._members[k]].sum())
        ):
            own = kept.setdefault(self._group[track], [])
            if len(own) < objects:
                own.append(track)
            elif not any(self._fits(track, other) and self._move(track, other) for other in own):
                del self._members[track]

    def chains(self) -> list[list[int]]:
        """Each track's fragments, in the order of time."""
        return list(self._members.values())

    def _merge(self, one: int, other: int) -> None:
        small, large = sorted((one, other), key=lambda k: (self.has_tag(k), len(self._members[k])))
        if small != large and not self.has_tag(small) and self._fits(small, large):
            self._move(small, large)

    def _fits(self, small: int, large: int) -> bool:
        members = self._members[large]
        for fragment in self._members[small]:
            place = bisect_right(members, self._ended[fragment], key=self._began.__getitem__)
            if place and self._ended[members[place - 1]] >= self._began[fragment]:
                return False
        return True

    def _move(self, small: int, large: int) -> bool:
        for fragment in self._members.pop(small):
            self._members[large].insert(bisect_right(self._members[large], fragment), fragment)
            self._track[fragment] = large
        return True
