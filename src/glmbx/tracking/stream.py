"""Frames of detections in, frames of filtered and smoothed tracks out."""

import logging
from collections.abc import Collection, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmbx.config.filter import Filter
from glmbx.config.model import Model
from glmbx.core.attributes import attributes_of
from glmbx.core.catalogue import Catalogue
from glmbx.core.clock import Clock
from glmbx.core.estimates import Estimates, no_tracks, track_frame
from glmbx.core.frame import Arrays, Floats, Frame, named_apart, parts_of
from glmbx.errors import InputError
from glmbx.filtering.estimation.estimate import number_rows
from glmbx.filtering.glmb import GlmbFilter
from glmbx.filtering.scan_tally import ScanTally
from glmbx.models.sensors.frames import split_by_sensor
from glmbx.smoothing.smoother import Smoother
from glmbx.smoothing.window.lag_buffer import NoteLinks
from glmbx.tracking.false_tracks import FalseTrackFilter

# Past this many empty frames in a row, every track has ended. A catalogue's objects may go unseen for longer,
# and so may any under a sensor whose view moves.
LONGEST_GAP, LONGEST_GAP_UNSEEN = 200, 20_000

log = logging.getLogger("glmbx")


class TrackStream:
    """Streams that are pushed the same times hand out the same times, whatever the detections."""

    def __init__(
        self,
        model: Model,
        filter: Filter | None = None,
        *,
        smooth: bool = False,
        threads: int | None = None,
        seed: int = 0,
        window: Sequence[Sequence[float]] | None = None,
        clock: Clock | None = None,
        covariance: bool = False,
        revise: bool = True,
        note_links: NoteLinks | None = None,
        is_live: bool = False,
        catalogue: Catalogue | None = None,
        tally: ScanTally | None = None,
    ) -> None:
        """A live stream is fed by `step` in place of `push`, and learns its usual step as it goes."""
        self._clock = clock or Clock()
        if not is_live:
            model = model.model_copy(update={"time_step": model.time_step or self._clock.step})
        self.glmb = GlmbFilter(
            model,
            threads,
            filter=filter,
            seed=seed,
            window=window,
            covariance=covariance,
            catalogue=catalogue,
            tally=tally,
            is_live=is_live,
        )
        has_passes = any(own.has_view and not own.is_built_in for own in self.glmb.object_model.sensors)
        self._longest_gap = LONGEST_GAP_UNSEEN if catalogue or has_passes else LONGEST_GAP
        self.template = no_tracks(self.glmb.object_model.names, covariance, bool(model.divisions))
        """A frame with the columns of those that it hands out."""
        self._smoother = Smoother(self.glmb, revise, note_links) if smooth else None
        self._false_track_filters = (
            [FalseTrackFilter(model) for _ in range(1 + smooth)] if model.recurring_clutter else []
        )
        self._time: int | float | None = None
        self._told: set[str] = set()
        self.shifts: dict[int | float, Floats] = {}
        """Of the whole view, by the frame that first shows each."""

    def push(self, frame: Frame, scanned: Collection[int] = ()) -> tuple[list[Frame], list[Frame]]:
        """The filtered frames up to this one, and the smoothed frames that have become ready.

        `scanned` are sensors known to have scanned, where the frame is only a part of their detections.
        """
        filtered: list[Frame] = []
        smoothed: list[Frame] = []
        clock, earlier, dt = self._clock, self._time, self._clock.step
        if earlier is not None:
            if frame.time <= earlier:
                raise InputError(f"frame {frame.time} comes after frame {earlier}: times must rise")
            empty = clock.empty_frames(earlier, frame.time)
            for number in range(1, min(empty, self._longest_gap) + 1):
                time = clock.time_of_empty_frame(earlier, frame.time, number)
                self._step(Frame(time, frame.position[:0]), (), dt, filtered, smoothed)
            if empty > self._longest_gap:
                self.glmb.density.clear()
                smoothed += self._smoother.end_tracks() if self._smoother else []
            dt *= clock.steps_between(earlier, frame.time) - empty
        self._step(frame, scanned, dt, filtered, smoothed)
        for false_tracks in self._false_track_filters:
            false_tracks.expect(frame)
        if self._false_track_filters:
            # A filtered frame is judged alone, since it may use no later one.
            filtered = [
                shown for tracks in filtered for shown in self._false_track_filters[0].shown([tracks])
            ]
            smoothed = self._false_track_filters[-1].shown(smoothed)
        return filtered, smoothed

    def step(
        self, points: Any, dt: float | None, time: float | None, attributes: Arrays, rows: NDArray[np.int64]
    ) -> tuple[Estimates, list[Frame]]:
        """The filtered estimates for a frame that is given as `GlmbFilter.step` takes it, and any smoothed
        frames, in which its detections have the numbers `rows`.

        A frame that is refused leaves the stream as it was.
        """
        glmb, smoother = self.glmb, self._smoother
        with glmb.undone_if_refused(), smoother.buffer.undone_if_refused() if smoother else nullcontext():
            estimates = glmb.step(
                points, dt, time, partial(smoother.note_scan, rows) if smoother else None, attributes
            )
        self._note_shift(glmb.time)
        smoothed = smoother.end_frame(glmb.time, estimates) if smoother else []
        if self._false_track_filters:
            numbers = {key: np.asarray(values, float) for key, values in attributes.items()}
            estimates = self._false_track_filters[0].shown_estimates(estimates, numbers)
            for false_tracks in self._false_track_filters[1:]:
                false_tracks.expect(Frame(glmb.time, np.empty((len(rows), 0)), numbers | {"row": rows}))
                smoothed = false_tracks.shown(smoothed)
        return estimates, smoothed

    def finish(self) -> list[Frame]:
        """The smoothed frames that were still waiting for later ones."""
        frames = self._smoother.finish() if self._smoother else []
        return self._false_track_filters[-1].shown(frames) if self._false_track_filters else frames

    @property
    def track_counts(self) -> list[int]:
        """How many filtered and smoothed tracks it has numbered."""
        return [self.glmb.density.tracks_confirmed, self._smoother.buffer.next_track if self._smoother else 0]

    @track_counts.setter
    def track_counts(self, counts: list[int]) -> None:
        self.glmb.density.tracks_confirmed = counts[0]
        if self._smoother:
            self._smoother.buffer.next_track = counts[1]

    def knows_no_more_than(self, idle: "TrackStream") -> bool:
        """Whether it holds no more than a stream that has seen nothing, which may hold places of birth."""
        is_waiting = self._smoother is not None and not self._smoother.buffer.is_empty
        return len(self.glmb.density) <= len(idle.glmb.density) and not is_waiting

    def warn(self) -> None:
        """Say where a cap cost accuracy, what was left out, and if the view moved. Each is said once."""
        self.glmb.truncation_loss.warn()
        self.announce()

    def announce(self) -> None:
        withheld = self._false_track_filters[-1].withheld if self._false_track_filters else 0
        if withheld and "withheld" not in self._told:
            self._told.add("withheld")
            log.info(
                "%s rows are left out, of tracks whose scores are those of false detections; "
                "model.recurring_clutter: 0 keeps them",
                f"{withheld:,}",
            )
        if self.shifts and "shifts" not in self._told:
            self._told.add("shifts")
            time, shift = next(iter(self.shifts.items()))
            log.info(
                "The whole view shifted in %d frame(s), first by (%s) at %s. The tracks follow it, and their "
                "velocities leave it out; filter.follow_view turns this off",
                len(self.shifts),
                ", ".join(f"{value:.3g}" for value in shift),
                time,
            )

    def _step(
        self, frame: Frame, scanned: Collection[int], dt: float, filtered: list[Frame], smoothed: list[Frame]
    ) -> None:
        glmb, smoother = self.glmb, self._smoother
        rows = frame.columns["row"] if "row" in frame.columns else np.arange(len(frame))
        points: Any = frame.position
        attributes = attributes_of(frame.columns)
        try:
            if glmb.model.sensors:
                points, order = split_by_sensor(frame, glmb.object_model.sensors, scanned)
                rows, attributes = rows.take(order), {key: v.take(order) for key, v in attributes.items()}
            rows = np.ascontiguousarray(rows, np.int64)
            after_scan = partial(smoother.note_scan, rows) if smoother else None
            estimates = glmb.step(points, dt, frame.time, after_scan, attributes)
        except InputError as error:
            raise InputError(f"frame {frame.time}: {error}") from error.__cause__
        self._time = frame.time
        self._note_shift(frame.time)
        if smoother:
            smoothed += smoother.end_frame(frame.time, estimates)
        number_rows(estimates.detection, rows)
        filtered.append(track_frame(frame.time, estimates, glmb.object_model.names))

    def _note_shift(self, time: int | float) -> None:
        if np.count_nonzero(self.glmb.scans.shift) and "shifts" not in self._told:
            self.shifts[time] = self.glmb.scans.shift

    def state(self) -> Arrays:
        state = self.glmb.state() | {"time": np.array([] if self._time is None else [self._time])}
        state |= {"shift_times": np.array(list(self.shifts)), "shifts": np.array(list(self.shifts.values()))}
        state |= named_apart(
            [false_tracks.state() for false_tracks in self._false_track_filters], "false_tracks"
        )
        return state | (self._smoother.state() if self._smoother else {})

    def restore(self, state: Arrays) -> None:
        self.glmb.restore(state)
        self._time = next(iter(state["time"].tolist()), None)
        self.shifts = dict(zip(state["shift_times"].tolist(), state["shifts"], strict=True))
        for false_tracks, part in zip(
            self._false_track_filters, parts_of(state, "false_tracks"), strict=True
        ):
            false_tracks.restore(part)
        if self._smoother:
            self._smoother.restore(state)
