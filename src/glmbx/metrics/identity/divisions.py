"""Division F1 and the Cell Tracking Challenge's LNK: how alike two lineage graphs are."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmbx.core.frame import Frame
from glmbx.core.lineage import graph_edges
from glmbx.metrics.matching.matcher import Matcher
from glmbx.metrics.ospa.window import in_a_plane

# What LNK charges for adding an edge. Deleting one, or changing its kind, costs 1.
ADDING = 1.5


class LineageScores(NamedTuple):
    """A ratio with nothing to count is NaN."""

    true_divisions: int
    estimated_divisions: int
    shared_divisions: int
    division_f1: float
    lnk: float


def lineage_scores(
    truth: pd.DataFrame, tracks: pd.DataFrame, true_mothers: pd.Series, estimated_mothers: pd.Series
) -> LineageScores:
    """The tables have a row a node: `frame`, `track`, and `detection`, which matched nodes share."""
    times = np.union1d(truth["frame"], tracks["frame"])
    true, estimated = _edges(truth, true_mothers, times), _edges(tracks, estimated_mothers, times)
    shared = true.merge(estimated, on=["earlier", "later"])
    between_matched = estimated[["earlier", "later"]].isin(truth["detection"].to_numpy()).all(axis=1)
    errors = ADDING * (len(true) - len(shared)) + between_matched.sum() - len(shared)
    errors += (shared["descends_x"] != shared["descends_y"]).sum()
    lnk = 1 - min(errors / (ADDING * len(true)), 1) if len(true) else np.nan
    right = int((shared.groupby("earlier").size() == 2).sum())
    wanted, found = (edges["earlier"][edges["divides"]].nunique() for edges in (true, estimated))
    return LineageScores(
        wanted, found, right, 2 * right / (wanted + found) if wanted + found else np.nan, lnk
    )


def _edges(nodes: pd.DataFrame, mothers: pd.Series, times: np.ndarray) -> pd.DataFrame:
    """To the Challenge, an edge is a parent link if it joins two tracks, or if it spans a gap."""
    rows = graph_edges(nodes, mothers)
    (earlier, later), tracks = nodes["detection"].to_numpy()[rows].T, nodes["track"].to_numpy()[rows]
    spans_gap = np.diff(np.searchsorted(times, nodes["frame"].to_numpy()[rows]))[:, 0] > 1
    descends = (tracks[:, 0] != tracks[:, 1]) | spans_gap
    edges = pd.DataFrame({"earlier": earlier, "later": later, "descends": descends})
    return edges.assign(divides=edges["earlier"].duplicated(keep=False))


def matched_nodes(
    truth: Iterable[Frame], tracks: Iterable[Frame], cutoff: float, threads: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The nodes of both, matched in each frame by distance. One that is left costs as much as the cutoff."""
    matcher, count = Matcher(cutoff, threads), 0
    true_frames, estimated_frames = ({f.time: f for f in frames if len(f)} for frames in (truth, tracks))
    numbers = []
    for frames in (true_frames, estimated_frames):
        starts = count + np.cumsum([0, *map(len, frames.values())])
        numbers.append({time: np.arange(*starts[k : k + 2]) for k, time in enumerate(frames)})
        count = starts[-1]
    for time in true_frames.keys() & estimated_frames.keys():
        points = in_a_plane(true_frames[time].position), in_a_plane(estimated_frames[time].position)
        rows, columns, distances = matcher.search(*points)
        chosen = matcher.best(rows, columns, distances)
        numbers[1][time][columns[chosen]] = numbers[0][time][rows[chosen]]
    return _nodes(true_frames, numbers[0]), _nodes(estimated_frames, numbers[1])


def _nodes(frames: dict[float, Frame], numbers: dict[float, np.ndarray]) -> pd.DataFrame:
    none = np.empty(0, np.int64)
    return pd.DataFrame(
        {
            "frame": np.repeat(list(frames), list(map(len, frames.values()))),
            "track": np.concatenate([none, *(frame.columns["track"] for frame in frames.values())]),
            "detection": np.concatenate([none, *numbers.values()]),
        }
    )
