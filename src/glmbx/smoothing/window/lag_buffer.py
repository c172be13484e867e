"""Hold the recent frames of a per-axis model, revise their links, and smooth along them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Arrays
from glmbx.core.ids import check_track_limit
from glmbx.filtering.birth.flow import flow_unit
from glmbx.filtering.density.history import ancestry, likely_tentative_tracks
from glmbx.filtering.glmb import GlmbFilter
from glmbx.filtering.limits import limits_of
from glmbx.filtering.scans.inputs import ReadyScan
from glmbx.smoothing.effort import link_memory
from glmbx.smoothing.output.trajectories import emit
from glmbx.smoothing.relinking.revision import relink
from glmbx.smoothing.window.backtracking import backtrack_links
from glmbx.smoothing.window.checkpoint import export_past, import_past
from glmbx.smoothing.window.flow import with_flow
from glmbx.smoothing.window.frame_arrays import Carried, PastFrame, packed, unpacked
from glmbx.smoothing.window.links import DETECTION_NODE, LINEAGE, LagWindow, last_scan

# A link is dirty if the filter gave these odds against it. In a window of more than SMALL_WINDOW detections
# the threshold rises, since later frames have settled most such links already. It does not rise if more than
# CROWDED_SHARE of the newest tracks have these odds against them.
LEAST_ODDS_AGAINST, SMALL_WINDOW, CROWDED_SHARE = 0.02, 100_000, 0.25
# The history of a tentative track is followed too, if it was this likely.
LEAST_TENTATIVE = 0.2
HASTY_ODDS = 0.1
MOST_SWEEPS = 12
# Past so many detections, an uncrowded window is revised sparingly: in one sweep, with a shorter memory, and
# with only the tentative tracks that are likelier than not. That halves the work, and adds 0.7% to the error.
LARGE_WINDOW = 500_000


class LagBuffer:
    def __init__(self, glmb: GlmbFilter, revise: bool) -> None:
        self._glmb, self._revises = glmb, revise
        self._frames: list[PastFrame] = []
        record = glmb.scans.record(1, 1)
        self._columns = record["dimensions"] + record["sensor"]["attribute_columns"]
        states = np.empty((0, record["stride"] // 8))
        self._carried = Carried(
            states,
            np.empty(0, DETECTION_NODE),
            np.empty(0, LINEAGE),
            np.empty(0, np.uint8),
            np.empty(0, np.int32),
            np.empty(0),
        )
        self._next_track = self._backtracked = 0
        self._flow_unit = flow_unit(glmb.model) if revise and glmb.filter.learning_memory else None
        self._memory = link_memory(glmb.model, glmb.usual_step)

    def note_scan(self, frame: int, rows: NDArray[np.int64], scan: ReadyScan, starts_window: bool) -> None:
        density = self._glmb.density
        tentative = likely_tentative_tracks(
            density, LEAST_TENTATIVE if self._revises and not scan.is_hasty else 2
        )
        self._frames.append(PastFrame(*ancestry(density), tentative, **last_scan(density, rows)))
        if scan.is_hasty:  # nearly every link is then uncertain, and the next frames settle it
            odds_against = self._frames[-1].odds_against
            np.minimum(odds_against, packed(HASTY_ODDS), out=odds_against)

    def emit(
        self, entries: NDArray[np.void], times: Sequence[float], dts: Sequence[float], ready: int
    ) -> tuple[list[Arrays], NDArray[np.intp]]:
        """Return the columns of the first `ready` frames, and drop those frames."""
        glmb, frames, run = self._glmb, self._frames, self._glmb.stopwatch
        records = {dt: glmb.scans.record(dt, glmb.usual_step) for dt in set(dts)}
        gate = limits_of(glmb.filter, records[dts[0]]["dimensions"])["gate"]
        models = [records[dt] for dt in dts]
        detections, is_crowded = sum(len(frame.rows) for frame in frames), self._is_crowded(entries)
        size = 1 if is_crowded else max(detections / SMALL_WINDOW, 1)
        # A daughter may be missed at first, and so start two frames from her mother.
        is_sparing = detections > LARGE_WINDOW and not (is_crowded or glmb.model.divisions)
        memory = self._memory - is_sparing
        window = LagWindow(self._carried, frames, models, min(gate, 1000), memory, glmb.threads)
        self._backtrack(window, entries, LEAST_ODDS_AGAINST * size**2, is_sparing)
        # The newest frames wait for the next batch, when more is known of what follows them.
        horizon = len(frames) - min(self._memory, (len(frames) - ready) // 2)
        run(relink, window, horizon, MOST_SWEEPS if self._revises else 0, is_sparing)
        if self._flow_unit is not None and (
            flowing := run(with_flow, frames, dts, self._flow_unit, self._columns, glmb.threads)
        ):
            frames = flowing
            window = LagWindow(self._carried, frames, models, min(gate, 1000), memory, glmb.threads)
            run(relink, window, horizon, MOST_SWEEPS, is_sparing)
        columns, carried, self._next_track = run(
            emit, window, ready, self._carried, self._next_track, glmb.covariance
        )
        check_track_limit(self._next_track)
        self._carried, self._frames, self._backtracked = (
            Carried(**carried),
            frames[ready:],
            len(frames) - ready,
        )
        return columns, np.empty(0, np.intp)

    def forget_carried(self) -> None:
        """End the tracks of the emitted frames. The window must be empty."""
        self._carried = Carried(**{name: values[:0] for name, values in vars(self._carried).items()})

    def _is_crowded(self, entries: NDArray[np.void]) -> bool:
        newest = entries["node"][entries["step"] == len(self._frames) - 1]
        odds_against = unpacked(self._frames[-1].odds_against.take(newest))
        return bool(np.count_nonzero(odds_against > LEAST_ODDS_AGAINST) > CROWDED_SHARE * len(odds_against))

    def _backtrack(
        self, window: LagWindow, entries: NDArray[np.void], least_odds: float, is_sparing: bool
    ) -> None:
        """Link the filter's tracks first, and then the tentative tracks of the new frames, newest first."""
        frames = self._frames
        tentative = {
            k: f.tentative[f.odds_against.take(f.tentative) <= packed(1)] if is_sparing else f.tentative
            for k, f in list(enumerate(frames, start=1))[self._backtracked :][::-1]
        }
        anchors = np.concatenate(
            [entries["step"] + 1, *(np.full(len(own), k) for k, own in tentative.items())],
            dtype=np.int32,
            casting="unsafe",
        )
        nodes = np.concatenate([entries["node"], *tentative.values()])
        histories = [(frame.nodes, frame.odds_against) for frame in frames]
        self._glmb.stopwatch(
            backtrack_links,
            window,
            histories,
            anchors,
            nodes,
            self._backtracked + 1,
            len(entries),
            least_odds,
        )
        if least_odds > HASTY_ODDS and not self._backtracked:  # a track in the run's first frame has no past
            frames[0].dirty[:] = 0

    def state(self) -> Arrays:
        counters = {"smoother_counters": np.array([self._next_track, self._backtracked])}
        return export_past("past", self._frames) | export_past("carried", [self._carried]) | counters

    def restore(self, state: Arrays) -> None:
        self._frames, (self._carried,) = (
            import_past("past", PastFrame, state),
            import_past("carried", Carried, state),
        )
        self._next_track, self._backtracked = state["smoother_counters"].tolist()
