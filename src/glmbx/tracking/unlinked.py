"""Adding each detection that no track took, as a track of one row."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmbx.config.model import Model
from glmbx.core.attributes import GROUP
from glmbx.core.frame import Arrays, Frame, side_by_side, stack
from glmbx.core.ids import ID_COLUMNS, NO_PARENT
from glmbx.errors import InputError


def check_can_keep_unlinked(model: Model) -> None:
    if len(model.sensors or ()) > 1:
        raise InputError(
            "keep_unlinked needs one sensor: of several, a row of a track names only one's detection"
        )


def lone_rows(like: Frame, detections: Frame, ids: NDArray[Any]) -> Frame:
    """The detections as tracks of one row, with the columns of `like`. Only their position is known."""
    columns: Arrays = {name: np.full(len(detections), np.nan) for name in like.columns}
    columns |= {"track": ids, "detection": detections.columns["row"]}
    columns |= {"parent": np.full(len(detections), NO_PARENT, ids.dtype)} if "parent" in columns else {}
    columns |= (
        {GROUP: detections.columns[GROUP].astype(like.columns[GROUP].dtype)} if GROUP in columns else {}
    )
    return Frame(like.time, detections.position, columns)


def with_unlinked(tracks: Iterable[Frame], detections: Iterable[Frame], first_free: int) -> Iterator[Frame]:
    """Of the ids from `first_free` on, linked tracks get every other one, and these the rest."""
    count = 0
    for frame, seen in side_by_side(tracks, detections):
        ids = {name: frame.columns[name].astype(np.int64) for name in ID_COLUMNS if name in frame.columns}
        spread = {name: own + np.maximum(own - first_free, 0) for name, own in ids.items()}
        frame = Frame(frame.time, frame.position, frame.columns | spread)
        if seen is not None:
            lone = seen.take(~np.isin(seen.columns["row"], frame.columns["detection"]))
            frame = stack(
                [frame, lone_rows(frame, lone, first_free + 2 * np.arange(count, count + len(lone)) + 1)]
            )
            count += len(lone)
        yield frame
