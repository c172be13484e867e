"""Adding each detection that no track took, as a track of one row."""

from collections.abc import Iterable, Iterator

import numpy as np

from glmbx.config.model import Model
from glmbx.core.attributes import GROUP
from glmbx.core.frame import Arrays, Frame, stack
from glmbx.core.ids import NO_PARENT, spread_ids
from glmbx.errors import InputError


def check_can_keep_unlinked(model: Model) -> None:
    if len(model.sensors or ()) > 1:
        raise InputError(
            "keep_unlinked needs one sensor: of several, a row of a track names only one's detection"
        )


def with_unlinked(tracks: Iterable[Frame], detections: Iterable[Frame]) -> Iterator[Frame]:
    """Linked tracks get twice their ids, and these the odd ones. Only their position is known."""
    waiting, count = filter(len, detections), 0
    seen = next(waiting, None)
    for frame in tracks:
        frame = spread_ids(frame, 2, 0)
        if seen is not None and seen.time == frame.time:
            lone = seen.take(~np.isin(seen.columns["row"], frame.columns["detection"]))
            columns: Arrays = {name: np.full(len(lone), np.nan) for name in frame.columns}
            columns |= {
                "track": 2 * np.arange(count, count + len(lone)) + 1,
                "detection": lone.columns["row"],
            }
            columns |= {"parent": np.full(len(lone), NO_PARENT)} if "parent" in columns else {}
            columns |= {GROUP: lone.columns[GROUP]} if GROUP in columns else {}
            frame = stack([frame, Frame(frame.time, lone.position, columns)])
            seen, count = next(waiting, None), count + len(lone)
        yield frame
