"""Which track is whose daughter, from a table's column of parents."""

import numpy as np
import pandas as pd

from glmbx.core.ids import NO_PARENT


def track_spans(rows: pd.DataFrame) -> pd.DataFrame:
    """By track: its `first` and `last` frame and its `parent`. `rows` have frame, track and parent."""
    tracks = rows.groupby("track")
    spans = {"first": tracks["frame"].min(), "last": tracks["frame"].max()}
    parents = rows[rows["parent"] != NO_PARENT].groupby("track")["parent"].first()
    return pd.DataFrame(spans | {"parent": parents.reindex(spans["first"].index, fill_value=NO_PARENT)})


def founders(spans: pd.DataFrame) -> np.ndarray:
    """For each track, the place in `spans` of its first ancestor; or, within a cycle, of a track on that."""
    mothers = spans.index.get_indexer(pd.Index(spans["parent"]))
    ancestors = np.where((mothers < 0) | (spans["parent"] == NO_PARENT), np.arange(len(spans)), mothers)
    for _ in range(len(spans).bit_length()):
        ancestors = ancestors[ancestors]
    return ancestors


def graph_edges(rows: pd.DataFrame, mothers: pd.Series) -> np.ndarray:
    """Pairs of places in `rows`: successive ones of a track, and a mother's last with a daughter's first.

    `mothers` has the parent of each track.
    """
    order = np.lexsort((rows["frame"], rows["track"]))
    track = rows["track"].to_numpy()[order]
    goes_on = track[1:] == track[:-1]
    firsts, lasts = np.flatnonzero(np.append(True, ~goes_on)), np.flatnonzero(np.append(~goes_on, True))
    if not len(track):
        return np.empty((0, 2), np.intp)
    parent = mothers.reindex(track[firsts], fill_value=NO_PARENT).to_numpy()
    mother = np.where(parent == NO_PARENT, -1, pd.Index(track[lasts]).get_indexer(pd.Index(parent)))
    links = np.flatnonzero(goes_on)
    starts, ends = np.append(links, lasts[mother[mother >= 0]]), np.append(links + 1, firsts[mother >= 0])
    return np.column_stack([order[starts], order[ends]])
