"""OSPA, GOSPA and OSPA(2) on a window that slides over a stream of frames."""

from collections import deque
from typing import NamedTuple

import numpy as np

from glmbx.config.evaluation import Evaluation
from glmbx.core.frame import Floats, Frame
from glmbx.errors import InputError
from glmbx.metrics.matching.neighbours import find_near_pairs
from glmbx.metrics.matching.pairs import Pairs
from glmbx.metrics.ospa.base_distance import find_open_pairs
from glmbx.metrics.ospa.distance import Distance, GospaDistance, Ospa, too_crowded
from glmbx.metrics.ospa.encounters import Encounters
from glmbx.metrics.ospa.ledger import Ledger
from glmbx.metrics.ospa.roster import Roster
from glmbx.native.grid import Grid

# Near pairs allowed in a frame and in the window, beyond a few for each row.
MAX_FRAME_PAIRS = 10_000_000
MAX_WINDOW_PAIRS = 200_000_000
PAIRS_A_ROW = 4
# A mean below this many steps of the fixed point is summed again in floating point.
FEWEST_STEPS = 2**36
BOUNDS_SAMPLE = 1000


class _HeldFrame(NamedTuple):
    tick: int
    bit: int
    rows: int
    encounters: Encounters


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
        self._grid, self._point_pairs, self._track_pairs = Grid(), Pairs(), Pairs()
        self._held: deque[_HeldFrame] = deque()
        self._free_bits: list[int] = []
        self._spare_pairs = MAX_WINDOW_PAIRS
        self._time: float = 0
        self._sizes, self._true_points = (0, 0), np.empty((0, 2))
        self._ospa2: Distance | None = None

    def advance(self, tick: int, truth: Frame, tracks: Frame) -> None:
        """Move the window's end to `tick`, where these two frames are."""
        while self._held and self._held[0].tick <= tick - self._evaluation.window:
            self._drop_oldest()
        self._time, self._sizes = truth.time, (len(truth), len(tracks))
        if any(self._sizes):
            self._add(tick, truth, tracks)

    def ospa_and_gospa(self) -> tuple[Distance, GospaDistance]:
        """Between the points of the latest frame. GOSPA's distances are always Euclidean."""
        pairs = self._point_pairs if all(self._sizes) else Pairs()
        matching = euclidean = self._ospa.match(self._time, self._sizes, pairs)
        if self._norm != 2 and all(self._sizes):
            euclidean = self._ospa.match(self._time, self._sizes, self._search(2.0, Pairs()))
        return self._ospa.distance(matching), self._ospa.gospa(euclidean)

    def ospa2(self) -> Distance:
        """Between the tracks, cut to the window."""
        if self._ospa2 is None:
            self._ospa2 = self._track_distance(self._ledger.settle(self._threads), floating=False)
            mean = (self._ospa2.localisation / self._evaluation.cutoff) ** self._time_power
            if self._ospa2.localisation > 0 and mean * self._ledger.unit < FEWEST_STEPS:
                self._ledger.open_all()
                self._ospa2 = self._track_distance(np.empty(0), floating=True)
        return self._ospa2

    def _track_distance(self, settled: Floats, *, floating: bool) -> Distance:
        frames = [frame.encounters for frame in self._held]
        find_open_pairs(self._ledger, frames, floating, self._threads, self._track_pairs)
        sizes = self._truth.count, self._tracks.count
        return self._ospa.distance(self._ospa.match(self._time, sizes, self._track_pairs, settled))

    def _add(self, tick: int, truth: Frame, tracks: Frame) -> None:
        bit = self._free_bits.pop() if self._free_bits else len(self._held)
        for name, roster, frame in ("truth", self._truth, truth), ("tracks", self._tracks, tracks):
            ids = np.ascontiguousarray(frame.columns["track"] if len(frame) else [], np.int64)
            repeated = roster.add_frame(ids, bit, self._threads)
            if repeated is not None:
                raise InputError(f"{name}: id {repeated} appears twice in frame {frame.time}")
        rows = sum(self._sizes)
        pairs = self._near_pairs(truth, tracks) if all(self._sizes) else Pairs()
        encounters = Encounters(pairs, self._truth, self._tracks)
        self._ledger.post(encounters, 1, self._threads)
        self._held.append(_HeldFrame(tick, bit, rows, encounters))
        self._spare_pairs -= len(encounters) - PAIRS_A_ROW * rows
        self._ospa2 = None

    def _near_pairs(self, truth: Frame, tracks: Frame) -> Pairs:
        self._true_points, estimated = (in_a_plane(frame.position) for frame in (truth, tracks))
        self._grid.fill(estimated, self._threads, bulk_bounds(estimated))
        return self._search(self._norm, self._point_pairs)

    def _search(self, norm: float, pairs: Pairs) -> Pairs:
        cutoff = self._evaluation.cutoff
        most = min(MAX_FRAME_PAIRS, self._spare_pairs) + PAIRS_A_ROW * sum(self._sizes)
        if not find_near_pairs(self._true_points, self._grid, cutoff, norm, most, self._threads, pairs):
            raise too_crowded(self._time, cutoff)
        return pairs

    def _drop_oldest(self) -> None:
        frame = self._held.popleft()
        self._ledger.post(frame.encounters, -1, self._threads)
        self._truth.drop_frame(frame.bit)
        self._tracks.drop_frame(frame.bit)
        self._free_bits.append(frame.bit)
        self._spare_pairs += len(frame.encounters) - PAIRS_A_ROW * frame.rows
        self._ospa2 = None


def in_a_plane(position: Floats) -> Floats:
    """The search needs two axes or three. A second that is always 0 changes no distance."""
    points = np.pad(position, ((0, 0), (0, 1))) if position.shape[1] == 1 else position
    return np.ascontiguousarray(points, np.float64)


def bulk_bounds(position: Floats) -> list[list[float]] | None:
    """A box around most of the points, so that a wild one does not coarsen the grid."""
    if len(position) < BOUNDS_SAMPLE:
        return None
    low, high = np.quantile(position[:: len(position) // BOUNDS_SAMPLE], [0.02, 0.98], axis=0)
    return np.column_stack([low - (high - low) / 2, high + (high - low) / 2]).tolist()
