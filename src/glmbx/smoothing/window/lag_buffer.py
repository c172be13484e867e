"""Hold the recent scans, revise their links, and smooth along them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Arrays, Floats
from glmbx.core.ids import check_track_limit
from glmbx.errors import InputError
from glmbx.filtering.birth.flow import flow_unit
from glmbx.filtering.birth.places import PlacedBirths
from glmbx.filtering.density.history import (
    ancestry,
    crowded_detections,
    likely_tentative_tracks,
    merges_made,
    start_as_filtered,
)
from glmbx.filtering.glmb import GlmbFilter
from glmbx.filtering.limits import limits_of
from glmbx.filtering.scans.inputs import ReadyScan
from glmbx.models.object_model import Atlases, ObjectModel
from glmbx.models.sensors.rotation import frames_a_turn
from glmbx.models.step_model import Step
from glmbx.smoothing.effort import link_memory
from glmbx.smoothing.output import trajectories, trajectories_plain
from glmbx.smoothing.output.relinearise import relinearised, searched, thinned
from glmbx.smoothing.output.track_table import NONE
from glmbx.smoothing.relinking import revision, revision_plain
from glmbx.smoothing.window.backtracking import backtrack_links
from glmbx.smoothing.window.checkpoint import export_past, import_past
from glmbx.smoothing.window.flow import with_flow
from glmbx.smoothing.window.links import DETECTION_NODE, NO_LINEAGE, LagWindow, last_scan
from glmbx.smoothing.window.scan_arrays import Carried, PastScan
from glmbx.smoothing.window.settled_odds import settle_odds
from glmbx.smoothing.window.sites import add_sites

# A link is revised if the odds against it are still these once the filter's histories have merged.
LEAST_ODDS_AGAINST = 0.3
# At the end of the data, the histories of so many frames have not had the time to merge.
UNSETTLED_FRAMES = 2
# The history of a tentative track is followed too, if it was this likely.
LEAST_TENTATIVE = 0.5
# A detection for which so many labels competed is revised in any case, and may start a new track.
CROWDING_LABELS = 4
MOST_SWEEPS = 12
# Where one detection cannot start a track in mid-life afresh, a head is filtered from this far back.
WHOLE_HEAD = 64
WIDEST_GATE = 1000

NoteLinks = Callable[[ObjectModel, list[PastScan], NDArray[np.int32], NDArray[np.int32]], None]
"""It gets the model, the emitted scans, each trajectory's detection in each (from row 1), and its track."""


def carried_from_start(states: Floats, tracks: NDArray[np.int32], divides: bool) -> Carried:
    """Tracks that are sure to be there before the first scan."""
    nodes = np.zeros(len(tracks), DETECTION_NODE)
    nodes["earlier"] = nodes["later"] = nodes["slot"] = NONE
    nodes["birth_share"] = 1
    lineage, dirty = NO_LINEAGE.repeat(len(tracks) * divides), np.ones(len(tracks), np.uint8)
    return Carried(states, nodes, lineage, dirty, tracks, np.ones(len(tracks)))


class LagBuffer:
    def __init__(self, glmb: GlmbFilter, revise: bool, note_links: NoteLinks | None) -> None:
        self._note_links = note_links
        self._glmb, self._revises, model = glmb, revise, glmb.object_model
        self._scans: list[PastScan] = []
        self._carried = carried_from_start(np.empty((0, model.row_doubles)), np.empty(0, np.int32), False)
        self.next_track, self._backtracked = glmb.catalogued, 0
        self._frames_a_turn = frames_a_turn(glmb.model)
        self._flow_unit = flow_unit(model) if revise and glmb.filter.learning_memory else None
        self._memory = 0
        columns = max(len(sensor.columns) for sensor in model.sensors)
        self._gate = min(limits_of(glmb.filter, columns)["gate"], WIDEST_GATE)
        self._sites = PlacedBirths(model, model.sites, glmb.filter.prune_threshold)

    def note_scan(self, rows: NDArray[np.int64], scan: ReadyScan) -> None:
        density, model = self._glmb.density, self._glmb.object_model
        if scan.catalogued:
            self._carried = carried_from_start(*scan.catalogued, bool(model.settings.divisions))
        tentative = likely_tentative_tracks(density, LEAST_TENTATIVE if self._revises else 2)
        (nodes, odds_against), arrays = ancestry(density), last_scan(density, rows[scan.first_row :])
        atlases = thinned(model, scan.atlases, scan.sensor, arrays["measurements"])
        past = PastScan(
            scan.sensor,
            scan.step,
            scan.timing.time,
            *atlases,
            nodes,
            odds_against,
            merges_made(density),
            tentative,
            crowded_detections(density, CROWDING_LABELS),
            **arrays,
        )
        self._scans.append(past)
        if len(model.sites):
            add_sites(self._sites, model, scan, past.measurements, past.detection_nodes, self._gate)
        if model.columns(scan.sensor)["start_column"]:
            start_as_filtered(density, past.measurements, past.detection_nodes["birth_share"])

    def emit(self, entries: NDArray[np.void], ready: int) -> list[Arrays]:
        """Return the columns of the first `ready` frames, and drop those frames."""
        glmb, scans, run, model = self._glmb, self._scans, self._glmb.stopwatch, self._glmb.object_model
        # Scans are numbered from 1. This has the last of each frame, after a 0.
        ends = np.flatnonzero([True, *(scan.step.ends_frame for scan in scans)])
        frames, anchors = len(ends) - 1, ends[entries["step"] + 1]
        window = self._window(scans)
        last_settled = (
            ends[max(frames - UNSETTLED_FRAMES * self._frames_a_turn, 0)] if ready == frames else len(scans)
        )
        self._backtrack(window, anchors, entries["node"], last_settled)
        for scan in scans[: ends[ready]]:
            scan.forget_history()
        # The newest frames wait for the next batch, when more is known of what follows them.
        horizon = ends[frames - min(self._memory * self._frames_a_turn, (frames - ready) // 2)]
        relink = (revision_plain if window.is_plain else revision).relink
        cut_short = run(relink, window, horizon, MOST_SWEEPS if self._revises else 0)
        if self._flow_unit is not None and (
            flowing := run(with_flow, scans, model, self._flow_unit, glmb.threads)
        ):
            scans, window = flowing, self._window(flowing)
            cut_short = run(relink, window, horizon, MOST_SWEEPS)
        exactly = partial(relinearised, model, scans, self._carried, glmb.threads)
        columns, carried, self.next_track = run(
            (trajectories_plain if window.is_plain else trajectories).emit,
            window,
            ends[ready],
            self._carried,
            self.next_track,
            glmb.catalogued,
            glmb.covariance,
            exactly if glmb.model.has_own_class else None,
            partial(self._note_links, model, scans[: ends[ready]]) if self._note_links else None,
        )
        check_track_limit(self.next_track)
        self._glmb.truncation_loss.add_unrevised(cut_short)
        self._carried, self._scans = Carried(**carried), scans[ends[ready] :]
        self._backtracked = len(self._scans)
        return columns

    def follow_usual_step(self) -> None:
        self._memory = link_memory(self._glmb.object_model, self._glmb.usual_step)

    @contextmanager
    def undone_if_refused(self) -> Iterator[None]:
        """Forget the scans of a frame that the filter goes on to refuse."""
        count, carried, sites = len(self._scans), self._carried, self._sites.rows.copy()
        try:
            yield
        except InputError:
            self._scans, self._carried, self._sites.rows = self._scans[:count], carried, sites
            raise

    @property
    def is_empty(self) -> bool:
        return not (len(self._carried.tracks) or any(len(scan.rows) for scan in self._scans))

    def forget_carried(self) -> None:
        """End the tracks of the emitted frames. The window must be empty."""
        self._carried = Carried(**{name: values[:0] for name, values in vars(self._carried).items()})

    def _window(self, scans: list[PastScan]) -> LagWindow:
        model, memory = self._glmb.object_model, self._memory
        record = cache(model.record)
        records = [
            searched(
                model, record(scan.sensor, scan.step), Atlases(scan.motion_atlas, scan.sensor_atlas), scan
            )
            for scan in scans
        ]
        can_restart = not model.settings.has_birth_places and all(own.can_locate for own in model.sensors)
        head_memory = memory if can_restart else WHOLE_HEAD
        return LagWindow(self._carried, scans, records, self._gate, memory, head_memory, self._glmb.threads)

    def _backtrack(
        self, window: LagWindow, anchors: NDArray[np.intp], nodes: NDArray[np.int32], last_settled: int
    ) -> None:
        """Link the filter's tracks first, and then the tentative tracks of the new scans, newest first."""
        scans = self._scans
        tentative = {k: s.tentative for k, s in list(enumerate(scans, start=1))[self._backtracked :][::-1]}
        self._glmb.stopwatch(
            backtrack_links,
            window,
            [(scan.nodes, scan.odds_against) for scan in scans],
            np.concatenate(
                [anchors, *(np.full(len(own), k) for k, own in tentative.items())],
                dtype=np.int32,
                casting="unsafe",
            ),
            np.concatenate([nodes, *tentative.values()]),
            self._backtracked + 1,
            last_settled,
            len(nodes),
            LEAST_ODDS_AGAINST,
        )
        for scan in scans[self._backtracked :]:
            scan.dirty[scan.crowded] = 1
        if not (self._backtracked or len(self._carried.tracks)):  # a track in the first frame has no past
            for scan in scans:
                scan.dirty[scan.detection_nodes["later"] != NONE] = 0
                if scan.step.ends_frame:
                    break
        self._glmb.stopwatch(settle_odds, window, self._backtracked + 1, LEAST_ODDS_AGAINST)

    def state(self) -> Arrays:
        own = {
            "smoother_counters": np.array([self.next_track, self._backtracked]),
            "smoother_sites": self._sites.rows.copy(),
        }
        return export_past("past", self._scans) | export_past("carried", [self._carried]) | own

    def restore(self, state: Arrays) -> None:
        self._scans = [
            replace(scan, sensor=int(scan.sensor), step=Step.of(scan.step), time=np.asarray(scan.time).item())
            for scan in import_past("past", PastScan, state)
        ]
        (self._carried,) = import_past("carried", Carried, state)
        self.next_track, self._backtracked = state["smoother_counters"].tolist()
        self._sites.rows = state["smoother_sites"].copy()
