"""MOTA, IDF1 and HOTA over a whole run, on the distances between points."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from glmbx.core.frame import Floats, Frame
from glmbx.metrics.identity.numbering import Indices, Numbering
from glmbx.metrics.matching.matcher import Matcher
from glmbx.metrics.ospa.window import in_a_plane

Streams = Callable[[], tuple[Iterable[Frame], Iterable[Frame]]]

HOTA_THRESHOLDS = np.arange(1, 20) / 20
ROUNDING = 1e-12
# Costs this small let one more pair outweigh any distances, as CLEAR MOT's matching asks.
SLIGHT = 1e-7
NOBODY = -1
# MOTA, IDF1 and HOTA hold every pair of tracks that meet, so a larger truth has them only on request.
MOST_IDENTITY_ROWS = 20_000_000


class IdentityScores(NamedTuple):
    """A ratio with nothing to count is NaN."""

    mota: float
    switches: int
    missed: int
    false: int
    idf1: float
    hota: float
    detection_accuracy: float
    association_accuracy: float


class _NearPairs(NamedTuple):
    """Those of one frame, by rising true row: their rows, their tracks' numbers, and distance / cutoff."""

    true_row: Indices
    estimated_row: Indices
    true_track: Indices
    estimated_track: Indices
    distance: Floats

    @property
    def keys(self) -> Indices:
        return self.true_track << 32 | self.estimated_track

    def take(self, chosen: Indices) -> "_NearPairs":
        return _NearPairs._make(values[chosen] for values in self)


def identity_scores(streams: Streams, cutoff: float, threads: int) -> IdentityScores:
    """`streams` gives the frames of the truth and of the tracks by rising time. It is called twice."""
    scorer = _Scorer(cutoff, threads)
    for pairs in scorer.near_pairs(streams, counting=True):
        scorer.note_overlap(pairs)
        scorer.match_for_mota(pairs)
    for pairs in scorer.near_pairs(streams, counting=False):
        scorer.match_for_hota(pairs)
    return scorer.scores()


class _Scorer:
    def __init__(self, cutoff: float, threads: int) -> None:
        self._matcher = Matcher(cutoff, threads)
        # For each track: its rows and, for a true one, the track that it was last matched with.
        self._truth, self._tracks = Numbering(np.array([0, NOBODY])), Numbering(np.array([0]))
        # For each pair of tracks: the frames in which they are near, and HOTA's soft count of those.
        self._overlaps = Numbering(np.zeros(2))
        # For each pair that HOTA matches: its frames, by the number of thresholds that they pass.
        self._hota_matches = Numbering(np.zeros(len(HOTA_THRESHOLDS) + 1, np.int32))
        self._matches = self._switches = 0

    def near_pairs(self, streams: Streams, counting: bool) -> Iterator[_NearPairs]:
        merged = heapq.merge(*map(_tagged, streams(), (self._truth, self._tracks)), key=_time_of)
        for _, together in groupby(merged, _time_of):
            sides = []
            for frame, numbering in together:
                order = np.argsort(frame.columns["track"])
                numbers = numbering.of(frame.columns["track"][order].astype(np.int64))
                numbering.values[numbers, 0] += counting
                sides.append((in_a_plane(frame.position.take(order, axis=0)), numbers))
            if len(sides) == 2:
                (true, true_tracks), (estimated, estimated_tracks) = sides
                rows, columns, distance = self._matcher.search(true, estimated)
                yield _NearPairs(rows, columns, true_tracks[rows], estimated_tracks[columns], distance)

    def note_overlap(self, pairs: _NearPairs) -> None:
        similarity = 1 - pairs.distance
        rivals = sum(np.bincount(rows, similarity)[rows] for rows in (pairs.true_row, pairs.estimated_row))
        numbers = self._overlaps.of(pairs.keys)
        self._overlaps.values[numbers, 0] += 1
        self._overlaps.values[numbers, 1] += similarity / np.maximum(rivals - similarity, ROUNDING)

    def match_for_mota(self, pairs: _NearPairs) -> None:
        """An object keeps its last track while that is near. The others are then matched anew."""
        last = self._truth.values[:, 1]
        kept = np.flatnonzero(last[pairs.true_track] == pairs.estimated_track)
        kept = kept[np.unique(pairs.estimated_row[kept], return_index=True)[1]]
        taken = [np.isin(rows, rows[kept], kind="table") for rows in (pairs.true_row, pairs.estimated_row)]
        free = pairs.take(np.flatnonzero(~(taken[0] | taken[1])))
        new = free.take(self._matcher.best(free.true_row, free.estimated_row, SLIGHT * free.distance**2))
        before = last[new.true_track]
        self._switches += int(np.count_nonzero((before != NOBODY) & (before != new.estimated_track)))
        self._matches += len(kept) + len(before)
        last[new.true_track] = new.estimated_track

    def match_for_hota(self, pairs: _NearPairs) -> None:
        known = self._overlaps.of(pairs.keys)
        overlap = self._overlaps.values[known, 1]
        alignment = overlap / (self._rows_of(pairs.keys) - overlap)
        cost = 1 - alignment * (1 - pairs.distance)
        matched = pairs.take(self._matcher.best(pairs.true_row, pairs.estimated_row, cost))
        passed = np.searchsorted(HOTA_THRESHOLDS, 1 - matched.distance + ROUNDING)
        numbers = self._hota_matches.of(matched.keys)
        self._hota_matches.values[numbers, passed] += 1

    def scores(self) -> IdentityScores:
        true, estimated = (int(side.values[:, 0].sum()) for side in (self._truth, self._tracks))
        missed, false = true - self._matches, estimated - self._matches
        mota = 1 - (missed + false + self._switches) / true if true else np.nan
        if not true + estimated:
            return IdentityScores(mota, 0, 0, 0, *[np.nan] * 4)
        rows = self._rows_of(self._hota_matches.keys)
        frames = np.zeros_like(rows)
        detection, association = np.zeros((2, len(HOTA_THRESHOLDS)))
        for threshold in reversed(range(len(HOTA_THRESHOLDS))):
            frames += self._hota_matches.values[:, threshold + 1]
            hits = np.sum(frames)
            detection[threshold] = hits / (true + estimated - hits)
            association[threshold] = np.sum(frames**2 / (rows - frames)) / max(hits, 1)
        means = (float(np.mean(each)) for each in (np.sqrt(detection * association), detection, association))
        idf1 = 2 * self._identified_rows() / (true + estimated)
        return IdentityScores(mota, self._switches, missed, false, idf1, *means)

    def _identified_rows(self) -> float:
        """The most frames that can be near, if each true track is given one estimated track."""
        keys = self._overlaps.keys
        order = np.argsort(keys)
        keys, frames = keys[order], self._overlaps.values[order, 0]
        chosen = self._matcher.best(keys >> 32, keys & 0xFFFFFFFF, 1 - frames / frames.max(initial=1))
        return float(frames[chosen].sum())

    def _rows_of(self, keys: Indices) -> Indices:
        """Those of both tracks of each pair."""
        return self._truth.values[keys >> 32, 0] + self._tracks.values[keys & 0xFFFFFFFF, 0]


def _tagged(frames: Iterable[Frame], numbering: Numbering) -> Iterator[tuple[Frame, Numbering]]:
    return ((frame, numbering) for frame in frames if len(frame))


def _time_of(tagged: tuple[Frame, Numbering]) -> float:
    return tagged[0].time
