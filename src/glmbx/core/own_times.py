"""Taking rows out of a rotating radar's frames, and back to their own times."""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from glmbx.core.attributes import OWN_TIME
from glmbx.core.frame import Frame, stack


class OwnTimes:
    """Makes a frame of each time in the column OWN_TIME, which is less than `reach` before its frame's."""

    def __init__(self, reach: float) -> None:
        self._reach = reach
        self._held: list[Frame] = []

    def push(self, frame: Frame) -> list[Frame]:
        self._held += [frame] if len(frame) else []
        return self._before(frame.time - self._reach)

    def finish(self) -> list[Frame]:
        return self._before(math.inf)

    def frames(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame in frames:
            yield from self.push(frame)
        yield from self.finish()

    def _before(self, stop: float) -> list[Frame]:
        if not self._held:
            return []
        rows = stack(self._held)
        rows = rows.take(rows.columns[OWN_TIME].argsort(kind="stable"))
        times, columns = rows.columns[OWN_TIME], {k: v for k, v in rows.columns.items() if k != OWN_TIME}
        ready = int(times.searchsorted(stop))
        self._held = [rows.take(np.arange(ready, len(rows)))]
        edges = [*np.flatnonzero(np.diff(times[:ready], prepend=-np.inf)).tolist(), ready]
        return [
            Frame(times[a].item(), rows.position[a:b], {name: own[a:b] for name, own in columns.items()})
            for a, b in pairwise(edges)
        ]
