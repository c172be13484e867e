"""The recent frames of a separable model: revise their links, and smooth along them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Arrays
from glmbx.core.ids import check_track_limit
from glmbx.filtering.birth.flow import flow_unit
from glmbx.filtering.density.history import ancestry, likely_candidates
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
from glmbx.smoothing.window.links import KIN, SIGHTING, LagWindow, last_scan

# A link is revisited if the filter gave these odds against it. In a window of more than so many detections
# the bar rises, since later frames have mostly settled such doubts already; but not if this share of the
# links has them.
LEAST_DOUBT, SMALL_WINDOW, CROWDED_SHARE = 0.02, 100_000, 0.25
# So is the history of a label that was this likely, though never confirmed.
LEAST_CANDIDATE = 0.2
HASTY_ODDS = 0.1
MOST_SWEEPS = 12
# Past so many detections, an uncrowded window is revised sparingly: in one sweep, with a shorter memory, and
# only for candidates that are likelier than not. That halves the work, and adds 0.7% to the error.
LARGE_WINDOW = 500_000


class LagBuffer:
    def __init__(self, glmb: GlmbFilter, revise: bool) -> None:
        self._glmb, self._revises = glmb, revise
        self._frames: list[PastFrame] = []
        record = glmb.scans.record(1, 1)
        self._columns = record["dimensions"] + record["sensor"]["further_columns"]
        states = np.empty((0, record["stride"] // 8))
        self._carried = Carried(
            states,
            np.empty(0, SIGHTING),
            np.empty(0, KIN),
            np.empty(0, np.uint8),
            np.empty(0, np.int32),
            np.empty(0),
        )
        self._next_track = self._adopted = 0
        self._flow_unit = flow_unit(glmb.model) if revise and glmb.filter.learning_memory else None
        self._memory = link_memory(glmb.model, glmb.usual_step)

    def note_scan(self, frame: int, rows: NDArray[np.int64], scan: ReadyScan, starts_window: bool) -> None:
        density = self._glmb.density
        candidates = likely_candidates(density, LEAST_CANDIDATE if self._revises and not scan.is_hasty else 2)
        self._frames.append(PastFrame(*ancestry(density), candidates, **last_scan(density, rows)))
        if scan.is_hasty:  # nearly every link is then in doubt, and the next frames settle it
            doubts = self._frames[-1].doubts
            np.minimum(doubts, packed(HASTY_ODDS), out=doubts)

    def emit(
        self, entries: NDArray[np.void], times: Sequence[float], dts: Sequence[float], ready: int
    ) -> tuple[list[Arrays], NDArray[np.intp]]:
        """The columns of the first `ready` frames, which are then forgotten."""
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
        self._adopt(window, entries, LEAST_DOUBT * size**2, is_sparing)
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
        self._carried, self._frames, self._adopted = Carried(**carried), frames[ready:], len(frames) - ready
        return columns, np.empty(0, np.intp)

    def forget_carried(self) -> None:
        """With no frame left in the window, end the tracks of those that were handed out."""
        self._carried = Carried(**{name: values[:0] for name, values in vars(self._carried).items()})

    def _is_crowded(self, entries: NDArray[np.void]) -> bool:
        newest = entries["node"][entries["step"] == len(self._frames) - 1]
        doubts = unpacked(self._frames[-1].doubts.take(newest))
        return bool(np.count_nonzero(doubts > LEAST_DOUBT) > CROWDED_SHARE * len(doubts))

    def _adopt(
        self, window: LagWindow, entries: NDArray[np.void], least_odds: float, is_sparing: bool
    ) -> None:
        """The filter's tracks first, and then the candidates of the new frames, newest first."""
        frames = self._frames
        candidates = {
            k: f.candidates[f.doubts.take(f.candidates) <= packed(1)] if is_sparing else f.candidates
            for k, f in list(enumerate(frames, start=1))[self._adopted :][::-1]
        }
        anchors = np.concatenate(
            [entries["step"] + 1, *(np.full(len(own), k) for k, own in candidates.items())],
            dtype=np.int32,
            casting="unsafe",
        )
        nodes = np.concatenate([entries["node"], *candidates.values()])
        histories = [(frame.nodes, frame.doubts) for frame in frames]
        self._glmb.stopwatch(
            backtrack_links, window, histories, anchors, nodes, self._adopted + 1, len(entries), least_odds
        )
        if least_odds > HASTY_ODDS and not self._adopted:  # what starts with the run has no earlier part
            frames[0].due[:] = 0

    def state(self) -> Arrays:
        counters = {"smoother_counters": np.array([self._next_track, self._adopted])}
        return export_past("past", self._frames) | export_past("carried", [self._carried]) | counters

    def restore(self, state: Arrays) -> None:
        self._frames, (self._carried,) = (
            import_past("past", PastFrame, state),
            import_past("carried", Carried, state),
        )
        self._next_track, self._adopted = state["smoother_counters"].tolist()
