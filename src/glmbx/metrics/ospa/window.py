"""OSPA, GOSPA and OSPA(2) on a window that slides over a stream of frames."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from glmbx.config.evaluation import Evaluation
from glmbx.core.frame import Floats, Frame
from glmbx.errors import InputError
from glmbx.metrics.matching.bins import Bins
from glmbx.metrics.matching.neighbours import find_near_pairs
from glmbx.metrics.matching.pairs import Pairs
from glmbx.metrics.ospa.base_distance import find_open_pairs
from glmbx.metrics.ospa.distance import NONE_SETTLED, Distance, GospaDistance, Ospa, too_crowded
from glmbx.metrics.ospa.dominance import open_all, settle
from glmbx.metrics.ospa.ledger import Ledger, Posting
from glmbx.metrics.ospa.roster import Roster

# Near pairs allowed in a frame and in the window, beyond a few for each row.
MAX_FRAME_PAIRS = 10_000_000
MAX_WINDOW_PAIRS = 200_000_000
PAIRS_A_ROW = 4
# A mean below this many steps of the fixed point is summed again in floating point.
FEWEST_STEPS = 2**36


class _HeldFrame(NamedTuple):
    tick: int
    bit: int
    excess_pairs: int
    posting: Posting


class ScoreWindow:
    """Holds the frames with any rows among the last `evaluation.window` ticks."""

    def __init__(self, evaluation: Evaluation, threads: int) -> None:
        self._evaluation, self._threads = evaluation, threads
        toolbox = evaluation.convention == "toolbox"
        self._norm, self._time_power = (evaluation.order, evaluation.order) if toolbox else (2.0, 1.0)
        self._truth, self._tracks = Roster(), Roster()
        self._ledger = Ledger(
            self._truth, self._tracks, evaluation.window, self._time_power, evaluation.order
        )
        self._ospa = Ospa(evaluation, threads)
        self._bins, self._point_pairs, self._track_pairs = Bins(evaluation.cutoff), Pairs(), Pairs()
        self._held: deque[_HeldFrame] = deque()
        self._free_bits: list[int] = []
        self._spare_pairs = MAX_WINDOW_PAIRS
        self._time: float = 0
        self._sizes, self._true_points = (0, 0), np.empty((0, 2))
        self._ospa2: Distance | None = None

    def advance(self, tick: int, truth: Frame, tracks: Frame, last_tick: float = math.inf) -> None:
        """Move the window's end to `tick`, where these two frames are. It will never go past `last_tick`."""
        while self._held and self._held[0].tick <= tick - self._evaluation.window:
            self._drop_oldest()
        self._time, self._sizes = truth.time, (len(truth), len(tracks))
        if any(self._sizes):
            self._add(tick, truth, tracks, will_leave=tick + self._evaluation.window <= last_tick)

    def ospa_and_gospa(self) -> tuple[Distance, GospaDistance]:
        """Between the points of the latest frame. GOSPA's distances are always Euclidean."""
        pairs = self._point_pairs if all(self._sizes) else Pairs()
        matching = euclidean = self._ospa.match(self._time, self._sizes, pairs)
        if self._norm != 2 and all(self._sizes):
            pairs = self._search(self._true_points, 2.0, Pairs())
            euclidean = self._ospa.match(self._time, self._sizes, pairs)
        return self._ospa.distance(matching), self._ospa.gospa(euclidean)

    def ospa2(self) -> Distance:
        """Between the tracks, cut to the window."""
        if self._ospa2 is None:
            settled = settle(self._ledger, len(self._held), self._threads)
            self._ospa2 = self._track_distance(settled, floating=False)
            mean = (self._ospa2.localisation / self._evaluation.cutoff) ** self._time_power
            if self._ospa2.localisation > 0 and mean * self._ledger.unit < FEWEST_STEPS:
                open_all(self._ledger)
                self._ospa2 = self._track_distance(NONE_SETTLED, floating=True)
        return self._ospa2

    def _track_distance(self, settled: tuple[Floats, int], *, floating: bool) -> Distance:
        frames = [frame.posting.encounters for frame in self._held]
        find_open_pairs(self._ledger, frames, floating, self._threads, self._track_pairs)
        sizes = self._truth.count, self._tracks.count
        return self._ospa.distance(self._ospa.match(self._time, sizes, self._track_pairs, settled))

    def _add(self, tick: int, truth: Frame, tracks: Frame, *, will_leave: bool) -> None:
        bit = self._free_bits.pop() if self._free_bits else len(self._held)
        for name, roster, frame in ("truth", self._truth, truth), ("tracks", self._tracks, tracks):
            ids = np.asarray(frame.columns["track"] if len(frame) else [])
            ids = np.ascontiguousarray(ids, np.int32 if ids.dtype == np.int32 else np.int64)
            repeated = roster.add_frame(ids, bit, self._threads)
            if repeated is not None:
                raise InputError(f"{name}: id {repeated} appears twice in frame {frame.time}")
        pairs = self._near_pairs(truth, tracks) if all(self._sizes) else Pairs()
        posting = self._ledger.post(pairs, will_leave)
        self._held.append(_HeldFrame(tick, bit, len(pairs) - PAIRS_A_ROW * sum(self._sizes), posting))
        self._spare_pairs -= self._held[-1].excess_pairs
        self._ospa2 = None

    def _near_pairs(self, truth: Frame, tracks: Frame) -> Pairs:
        points = in_a_plane(truth.position)
        self._bins.fill(in_a_plane(tracks.position), self._threads)
        if self._norm != 2:  # GOSPA then needs a second search
            self._true_points = points
        return self._search(points, self._norm, self._point_pairs)

    def _search(self, points: Floats, norm: float, pairs: Pairs) -> Pairs:
        most = min(MAX_FRAME_PAIRS, self._spare_pairs) + PAIRS_A_ROW * sum(self._sizes)
        if not find_near_pairs(points, self._bins, norm, most, self._threads, pairs):
            raise too_crowded(self._time, self._evaluation.cutoff)
        return pairs

    def _drop_oldest(self) -> None:
        frame = self._held.popleft()
        self._ledger.withdraw(frame.posting, self._threads)
        self._truth.drop_frame(frame.bit)
        self._tracks.drop_frame(frame.bit)
        self._free_bits.append(frame.bit)
        self._spare_pairs += frame.excess_pairs
        self._ospa2 = None


def in_a_plane(position: Floats) -> Floats:
    """The search needs two axes or three. A second that is always 0 changes no distance."""
    points = np.pad(position, ((0, 0), (0, 1))) if position.shape[1] == 1 else position
    return np.ascontiguousarray(points, np.float64)
