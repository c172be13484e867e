"""Putting rows into frames where each was stamped as it was written, or a few were stamped late."""

import logging
import warnings
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Floats, Frame
from glmbx.errors import InputWarning
from glmbx.io.formats.blocks import BlockReader
from glmbx.io.formats.blocks.reader import time_span
from glmbx.io.sheets.branches import repeated_ids
from glmbx.io.sheets.rows import SheetRows

Rows = BlockReader | SheetRows
Verdict = Literal["one frame", "several frames", "unclear"]

# Ratios of successive sorted intervals: a gap that may lie between clusters of stamps, and a plain one.
LEAST_GAP, PLAIN_GAP = 1.5, 3
FEWEST_CLUSTERS = 3
# Clusters that come at random are no frames: the shortest period is then far below the median.
LEAST_PERIOD_SHARE = 0.25
INSTANT_SHARE = 0.1
FEW_ROWS_SHARE = 0.25
CLEARLY_NEARER = 0.4
SAMPLE_CLUSTERS, PROBES_A_CLUSTER = 20, 50
MOST_SAMPLE_ROWS = 1_000_000
OPTION = "--time-tolerance, or the `time_tolerance` key,"

log = logging.getLogger("glmbx")


class StampedRows:
    """Rows in frames that start at `rows.times[starts]`. A frame's time is its commonest stamp."""

    def __init__(self, rows: Rows, starts: NDArray[Any]) -> None:
        self._rows, self._edges = rows, np.append(starts, len(rows.times))
        clusters = np.repeat(np.arange(len(starts)), np.diff(self._edges))
        commonest = np.lexsort((-rows.counts, clusters))[starts]
        self.times: NDArray[Any] = rows.times[commonest]
        self.counts: NDArray[np.int64] = np.add.reduceat(rows.counts, starts)
        self.moved: NDArray[np.int64] = self.counts - rows.counts[commonest]
        self.spans: NDArray[Any] = rows.times[self._edges[1:] - 1] - rows.times[starts]

    def frames(self, start: float | None = None, stop: float | None = None) -> Iterator[Frame]:
        return (frame for frame, _ in self.stamped_frames(start, stop))

    def stamped_frames(self, start: float | None, stop: float | None) -> Iterator[tuple[Frame, NDArray[Any]]]:
        """Each frame in the table's own order, with its rows' stamps."""
        for index in time_span(self.times, start, stop):
            frame, stamps = self.cluster(index)
            order = np.argsort(frame.columns["row"]) if "row" in frame.columns else np.arange(len(frame))
            yield frame.take(order), stamps[order]

    def cluster(self, index: int, most_rows: float = np.inf) -> tuple[Frame, NDArray[Any]]:
        """A frame by rising stamp, and its stamps. It is cut short after two stamps and `most_rows`."""
        part = slice(*self._edges[index : index + 2])
        kept = max(2, int(np.searchsorted(np.cumsum(self._rows.counts[part]), most_rows)))
        times, counts = self._rows.times[part][:kept], self._rows.counts[part][:kept]
        frame = self._rows.between(times[0], times[-1])
        return Frame(self.times[index].item(), frame.position, frame.columns), np.repeat(times, counts)


def in_frames(rows: Rows, tolerance: float | None, by_ids: bool, source: str) -> StampedRows | None:
    """The rows in frames, or None if each time is a frame of its own. Ids settle it if `by_ids`."""
    if tolerance is None:
        stamped = _inferred(rows, by_ids, source)
    else:
        starts = _starts_within(rows.times, tolerance)
        stamped = StampedRows(rows, starts) if len(starts) < len(rows.times) else None
    if stamped:
        log.info(
            f"%s: {len(rows.times):,} times were put into {len(stamped.times):,} frames, each at its "
            f"commonest time and at most {stamped.spans.max():.3g} long. {OPTION} sets that length, and 0 "
            "keeps all times apart",
            source,
        )
    return stamped


def _starts_within(times: NDArray[Any], tolerance: float) -> NDArray[Any]:
    if not tolerance or not len(times):
        return np.arange(len(times))
    rounding = 2 * np.spacing(float(np.abs(times).max())) if (times % 1).any() else 0
    following = np.searchsorted(times, times + (tolerance + rounding), side="right")
    starts = [0]
    while following[starts[-1]] < len(times):
        starts.append(following[starts[-1]])
    return np.array(starts)


def _inferred(rows: Rows, by_ids: bool, source: str) -> StampedRows | None:
    doubtful = None
    for starts, gap in _clusterings(rows.times):
        stamped = StampedRows(rows, starts)
        verdict = _verdict(stamped, by_ids)
        # Frames in so short a burst would show the same objects again, and these do not.
        is_instant = stamped.spans.max() <= INSTANT_SHARE * np.diff(stamped.times).min()
        if verdict == "one frame" or (verdict == "unclear" and is_instant):
            return stamped
        if verdict == "unclear" and gap >= PLAIN_GAP:
            doubtful = stamped
    if doubtful:
        message = (
            f"{source}: the times come in {len(doubtful.times):,} clusters, and each time is a frame. "
            f"If each cluster is one frame, give {OPTION} as {1.01 * doubtful.spans.max():.3g}; if not, as 0"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    return None


def _clusterings(times: NDArray[Any]) -> Iterator[tuple[NDArray[Any], float]]:
    """The starts of clusters that span under half their period, coarsest first, each with its gap."""
    intervals = np.diff(times)
    lengths = np.unique(intervals)
    for index in np.flatnonzero(lengths[1:] >= LEAST_GAP * lengths[:-1])[::-1]:
        starts = np.append(0, 1 + np.flatnonzero(intervals > lengths[index]))
        if len(starts) < FEWEST_CLUSTERS:
            continue
        spans, periods = times[np.append(starts[1:], len(times)) - 1] - times[starts], np.diff(times[starts])
        if 2 * spans.max() < periods.min() and periods.min() >= LEAST_PERIOD_SHARE * np.median(periods):
            yield starts, lengths[index + 1] / lengths[index]


def _verdict(stamped: StampedRows, by_ids: bool) -> Verdict:
    """Whether a cluster is one frame, or a burst of them that each see the same objects."""
    divided = np.flatnonzero(stamped.moved)
    if not len(divided):
        return "several frames"
    few_moved = stamped.moved.sum() <= FEW_ROWS_SHARE * stamped.counts[divided].sum()
    if few_moved and not by_ids:
        return "one frame"
    size = int(np.clip(MOST_SAMPLE_ROWS // stamped.counts.max(), 1, min(SAMPLE_CLUSTERS, len(divided))))
    sample = [
        (*stamped.cluster(index, MOST_SAMPLE_ROWS), stamped.cluster(abs(index - 1), MOST_SAMPLE_ROWS)[0])
        for index in divided[(2 * np.arange(size) + 1) * len(divided) // (2 * size)]
    ]
    sample = [(frame, stamps, before) for frame, stamps, before in sample if len(before)]
    if not sample:
        return "unclear"
    if by_ids:
        ids = [(frame.columns["track"], before.columns["track"]) for frame, _, before in sample]
        recur = few_moved or any(np.isin(own, earlier).any() for own, earlier in ids)
        return (
            "one frame" if recur and not any(len(repeated_ids(own)) for own, _ in ids) else "several frames"
        )
    return _by_neighbours(sample)


def _by_neighbours(sample: list[tuple[Frame, NDArray[Any], Frame]]) -> Verdict:
    """An object's last sighting is in the cluster before if a cluster is a frame, and else in its own."""
    ratios = np.array([ratio for cluster in sample for ratio in _neighbour_ratios(*cluster)])
    before, crowding = ratios[:, 0], ratios[~np.isnan(ratios[:, 1]), 1]
    seen_again = len(crowding) > len(ratios) / 2 and np.median(crowding) < CLEARLY_NEARER
    if (
        seen_again
        or np.median(before) > 1 / CLEARLY_NEARER
        or all(_is_a_path(f.position) for f, _, _ in sample)
    ):
        return "several frames"
    return "one frame" if np.median(before) < CLEARLY_NEARER else "unclear"


def _neighbour_ratios(frame: Frame, stamps: NDArray[Any], before: Frame) -> Iterator[tuple[float, float]]:
    """For some rows, two ratios of distances to the nearest row.

    The first is that in the cluster before, over that under this cluster's other stamps. The second is the
    latter over what the spacing of the row's own stamp would give by chance, or NaN if it is alone there.
    """
    points = frame.position
    axes = max(int(np.count_nonzero(np.ptp(points, axis=0))), 1)
    for row in range(0, len(points), -(-len(points) // PROBES_A_CLUSTER)):
        distance = np.linalg.norm(points - points[row], axis=1)
        others, own = distance[stamps != stamps[row]], np.sort(distance[stamps == stamps[row]])[1:]
        if len(others):
            earlier = np.linalg.norm(before.position - points[row], axis=1).min()
            chance = own[0] * (len(own) / len(others)) ** (1 / axes) if len(own) else np.nan
            yield _ratio(earlier, others.min()), _ratio(others.min(), chance)


def _ratio(distance: float, other: float) -> float:
    return 1.0 if distance == other else np.inf if other == 0 else distance / other


def _is_a_path(points: Floats) -> bool:
    """Whether the rows trace one object's smooth pass, which the next object may well repeat."""
    if len(points) < 4:
        return False
    steps, turns = (np.linalg.norm(np.diff(points, order, axis=0), axis=1) for order in (1, 2))
    return bool(turns.mean() < CLEARLY_NEARER * steps.mean())
