"""Link F1: how many pairs of successive detections of one track two sets of tracks share."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from glmbx.errors import InputError

LINK_COLUMNS = ["frame", "track", "detection"]


@dataclass(frozen=True)
class LinkScores:
    """Counts of links, and their ratios. A ratio with nothing to count is 1, since no link is wrong."""

    true_links: int
    estimated_links: int
    shared_links: int

    @property
    def precision(self) -> float:
        return self.shared_links / self.estimated_links if self.estimated_links else 1.0

    @property
    def recall(self) -> float:
        return self.shared_links / self.true_links if self.true_links else 1.0

    @property
    def f1(self) -> float:
        links = self.true_links + self.estimated_links
        return 2 * self.shared_links / links if links else 1.0


def link_scores(truth: pd.DataFrame, tracks: pd.DataFrame) -> LinkScores:
    """Compare two tables of `frame`, `track` and `detection`, in any row order.

    `detection` numbers the detections alike in both tables. Rows with a negative or missing `detection`, or
    with no `track`, are passed over, so a link may span frames in which its object was not detected.
    """
    true, estimated = _links(truth, "truth"), _links(tracks, "tracks")
    shared = true.drop_duplicates().merge(estimated.drop_duplicates())
    return LinkScores(len(true), len(estimated), len(shared))


def _links(table: pd.DataFrame, name: str) -> pd.DataFrame:
    for column in LINK_COLUMNS:
        if column not in table:
            raise InputError(f"{name}: link scores need a column '{column}'")
    rows = table[LINK_COLUMNS].dropna()
    rows = rows[rows["detection"] >= 0]
    track, frame = pd.factorize(rows["track"])[0], rows["frame"].to_numpy()
    order = np.lexsort((frame, track))
    track, frame, detection = track[order], frame[order], rows["detection"].to_numpy(np.int64)[order]
    linked = track[1:] == track[:-1]
    repeated = np.flatnonzero(linked & (frame[1:] == frame[:-1]))
    if len(repeated):
        identity = rows["track"].iloc[order[repeated[0]]]
        raise InputError(f"{name}: id {identity} appears twice in frame {frame[repeated[0]]}")
    return pd.DataFrame({"earlier": detection[:-1][linked], "later": detection[1:][linked]})
