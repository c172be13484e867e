"""Fixed-lag trajectories from the filter's association history."""

import numpy as np
from numpy.typing import NDArray

from glmbx.core.estimates import Estimates, track_frame
from glmbx.core.frame import Arrays, Frame
from glmbx.filtering.glmb import GlmbFilter
from glmbx.filtering.scans.inputs import ReadyScan
from glmbx.models.attributes.parameters import wrapped_into_region
from glmbx.smoothing.effort import batch_frames, smoothing_lag
from glmbx.smoothing.output.track_entries import note_reports
from glmbx.smoothing.output.track_table import TrackTable
from glmbx.smoothing.window.lag_buffer import LagBuffer, NoteLinks


class Smoother:
    """The smoother emits a batch of frames each time it holds that batch and a lag of later frames."""

    def __init__(self, glmb: GlmbFilter, revise: bool, note_links: NoteLinks | None = None) -> None:
        """Without `revise` it keeps the filter's links."""
        self._glmb = glmb
        self.buffer = LagBuffer(glmb, revise, note_links)
        self._follow_usual_step()
        self._times: list[int | float] = []
        self._first_step = 0
        self._table = TrackTable()
        self._newest_places = np.empty(0, np.int32)

    def _follow_usual_step(self) -> None:
        """A live filter learns that step from its first frames."""
        glmb = self._glmb
        self._usual_step, self._lag = (
            glmb.usual_step,
            smoothing_lag(glmb.object_model, glmb.filter, glmb.usual_step),
        )
        self._batch = batch_frames(self._lag)
        self.buffer.follow_usual_step()

    def note_scan(self, rows: NDArray[np.int64], scan: ReadyScan) -> None:
        """Note the update that the filter has just made. `rows` number the frame's detections."""
        self.buffer.note_scan(rows, scan)

    def end_frame(self, time: int | float, estimates: Estimates) -> list[Frame]:
        glmb = self._glmb
        if glmb.usual_step != self._usual_step:
            self._follow_usual_step()
        places = self._newest_places = self._table.places(estimates.track)
        step = self._first_step + len(self._times)
        note_reports(self._table.entries, places, step, glmb.reported_nodes, glmb.threads)
        self._times.append(time)
        return self._emit(self._batch) if len(self._times) >= self._batch + self._lag else []

    def finish(self) -> list[Frame]:
        return self._emit(len(self._times)) if self._times else []

    def end_tracks(self) -> list[Frame]:
        """Emit all frames, and link no later detection to them."""
        frames = self.finish()
        self.buffer.forget_carried()
        return frames

    def _emit(self, ready: int) -> list[Frame]:
        # List the tracks that are reported now, in spatial order, and then those that ended within the
        # window.
        steps, newest = self._table.entries["step"], self._first_step + len(self._times) - 1
        places = np.concatenate(
            [self._newest_places, np.flatnonzero((steps >= self._first_step) & (steps < newest))]
        )
        entries = self._table.entries.take(places)
        entries["step"] -= self._first_step
        columns, names = self.buffer.emit(entries, ready), self._glmb.object_model.names
        for own in columns:
            own["position"] = wrapped_into_region(self._glmb.model, own["position"])
        frames = [
            track_frame(time, Estimates(**own), names)
            for time, own in zip(self._times, columns, strict=False)
        ]

        self._times = self._times[ready:]
        self._first_step += ready
        present = entries["track"][: len(self._newest_places)].copy()
        self._table.forget_before(self._first_step)
        self._newest_places = self._table.places(present)
        return frames

    def state(self) -> Arrays:
        state: Arrays = {
            "smoother_first_step": np.array([self._first_step]),
            "smoother_newest_places": self._newest_places,
            "smoother_times": np.array(self._times),
        }
        return state | self._table.state() | self.buffer.state()

    def restore(self, state: Arrays) -> None:
        self._first_step = int(state["smoother_first_step"][0])
        self._newest_places = state["smoother_newest_places"]
        self._times = state["smoother_times"].tolist()
        self._table.restore(state)
        self.buffer.restore(state)
