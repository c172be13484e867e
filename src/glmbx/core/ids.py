"""Track ids: their limit, and how those of several trackers become one set."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Frame, stack
from glmbx.errors import InputError

MAX_TRACK = np.iinfo(np.int32).max
NO_PARENT = -1
ID_COLUMNS = ("track", "parent")


def check_track_limit(highest: int, advice: str = "") -> None:
    if highest > MAX_TRACK:
        raise InputError(f"track ids pass the limit of {MAX_TRACK:,}{advice}")


def spread_ids(frame: Frame, sources: int, source: NDArray[Any] | int) -> Frame:
    """With room for the ids of other sources: n becomes n * sources + source, as an int64."""
    ids = {name: frame.columns[name].astype(np.int64) for name in ID_COLUMNS if name in frame.columns}
    spread = {name: own * sources + source for name, own in ids.items()}
    if "parent" in spread:
        spread["parent"][ids["parent"] == NO_PARENT] = NO_PARENT
    return Frame(frame.time, frame.position, frame.columns | spread)


def interleaved(frames: Sequence[Frame]) -> Frame:
    """One frame of each source, in order, as one frame in which no two share an id."""
    return spread_ids(stack(frames), len(frames), np.repeat(np.arange(len(frames)), list(map(len, frames))))
