"""Hold the recent scans, revise their links, and smooth along them."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Arrays
from glmbx.core.ids import check_track_limit
from glmbx.filtering.birth.flow import flow_unit
from glmbx.filtering.birth.places import PlacedBirths
from glmbx.filtering.density.history import ancestry, likely_tentative_tracks, start_as_filtered
from glmbx.filtering.glmb import GlmbFilter
from glmbx.filtering.limits import limits_of
from glmbx.filtering.scans.inputs import ReadyScan
from glmbx.models.object_model import Atlases, ObjectModel
from glmbx.models.step_model import Step
from glmbx.smoothing.effort import link_memory
from glmbx.smoothing.output.relinearise import relinearised, thinned
from glmbx.smoothing.output.trajectories import emit
from glmbx.smoothing.relinking.revision import relink
from glmbx.smoothing.window.backtracking import backtrack_links
from glmbx.smoothing.window.checkpoint import export_past, import_past
from glmbx.smoothing.window.flow import with_flow
from glmbx.smoothing.window.links import DETECTION_NODE, LINEAGE, LagWindow, last_scan
from glmbx.smoothing.window.scan_arrays import Carried, PastScan, packed, unpacked
from glmbx.smoothing.window.sites import add_sites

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
# A place of birth says nothing of a track in mid-life, so a head is then filtered from this far back.
WHOLE_HEAD = 64
WIDEST_GATE = 1000

NoteLinks = Callable[[ObjectModel, list[PastScan], NDArray[np.int32], NDArray[np.int32]], None]
"""It gets the model, the emitted scans, each trajectory's detection in each (from row 1), and its track."""


class LagBuffer:
    def __init__(self, glmb: GlmbFilter, revise: bool, note_links: NoteLinks | None) -> None:
        self._note_links = note_links
        self._glmb, self._revises, model = glmb, revise, glmb.object_model
        self._scans: list[PastScan] = []
        self._carried = Carried(
            np.empty((0, model.row_doubles)),
            np.empty(0, DETECTION_NODE),
            np.empty(0, LINEAGE),
            np.empty(0, np.uint8),
            np.empty(0, np.int32),
            np.empty(0),
        )
        self._next_track = self._backtracked = 0
        self._flow_unit = flow_unit(model) if revise and glmb.filter.learning_memory else None
        self._memory = link_memory(model, glmb.usual_step)
        columns = max(len(sensor.columns) for sensor in model.sensors)
        self._gate = min(limits_of(glmb.filter, columns)["gate"], WIDEST_GATE)
        self._sites = PlacedBirths(model, model.sites, glmb.filter.prune_threshold)

    def note_scan(self, rows: NDArray[np.int64], scan: ReadyScan) -> None:
        density, model = self._glmb.density, self._glmb.object_model
        tentative = likely_tentative_tracks(
            density, LEAST_TENTATIVE if self._revises and not scan.is_hasty else 2
        )
        atlases = thinned(scan.atlases, model.sensors[scan.sensor], len(model.names))
        (nodes, odds_against), arrays = ancestry(density), last_scan(density, rows[scan.first_row :])
        past = PastScan(
            scan.sensor, scan.step, scan.timing.time, *atlases, nodes, odds_against, tentative, **arrays
        )
        self._scans.append(past)
        if len(model.sites):
            add_sites(self._sites, model, scan, past.measurements, past.detection_nodes, self._gate)
        if model.columns(scan.sensor)["start_column"]:
            start_as_filtered(density, past.measurements, past.detection_nodes["birth_share"])
        if scan.is_hasty:  # nearly every link is then uncertain, and the next frames settle it
            np.minimum(odds_against, packed(HASTY_ODDS), out=odds_against)

    def emit(self, entries: NDArray[np.void], ready: int) -> list[Arrays]:
        """Return the columns of the first `ready` frames, and drop those frames."""
        glmb, scans, run, model = self._glmb, self._scans, self._glmb.stopwatch, self._glmb.object_model
        # Scans are numbered from 1. This has the last of each frame, after a 0.
        ends = np.flatnonzero([True, *(scan.step.ends_frame for scan in scans)])
        frames, anchors = len(ends) - 1, ends[entries["step"] + 1]
        detections = sum(len(scan.rows) for scan in scans)
        is_crowded = self._is_crowded(entries["node"][anchors == len(scans)])
        size = 1 if is_crowded else max(detections / SMALL_WINDOW, 1)
        # A daughter may be missed at first, and so start two frames from her mother.
        is_sparing = detections > LARGE_WINDOW and not (is_crowded or glmb.model.divisions)
        window = self._window(scans, is_sparing)
        self._backtrack(window, anchors, entries["node"], LEAST_ODDS_AGAINST * size**2, is_sparing)
        # The newest frames wait for the next batch, when more is known of what follows them.
        horizon = ends[frames - min(self._memory, (frames - ready) // 2)]
        run(relink, window, horizon, MOST_SWEEPS if self._revises else 0, is_sparing)
        if self._flow_unit is not None and (
            flowing := run(with_flow, scans, model, self._flow_unit, glmb.threads)
        ):
            scans, window = flowing, self._window(flowing, is_sparing)
            run(relink, window, horizon, MOST_SWEEPS, is_sparing)
        exactly = partial(relinearised, model, scans, self._carried, glmb.threads)
        columns, carried, self._next_track = run(
            emit,
            window,
            ends[ready],
            self._carried,
            self._next_track,
            glmb.covariance,
            exactly if glmb.model.has_own_class else None,
            partial(self._note_links, model, scans[: ends[ready]]) if self._note_links else None,
        )
        check_track_limit(self._next_track)
        self._carried, self._scans = Carried(**carried), scans[ends[ready] :]
        self._backtracked = len(self._scans)
        return columns

    def forget_carried(self) -> None:
        """End the tracks of the emitted frames. The window must be empty."""
        self._carried = Carried(**{name: values[:0] for name, values in vars(self._carried).items()})

    def _window(self, scans: list[PastScan], is_sparing: bool) -> LagWindow:
        model, memory = self._glmb.object_model, self._memory - is_sparing
        record = cache(model.record)
        records = [
            model.with_atlases(
                record(scan.sensor, scan.step),
                Atlases(scan.motion_atlas, scan.sensor_atlas),
                is_searched=True,
            )
            for scan in scans
        ]
        head_memory = WHOLE_HEAD if model.settings.has_birth_places else memory
        return LagWindow(self._carried, scans, records, self._gate, memory, head_memory, self._glmb.threads)

    def _is_crowded(self, newest_nodes: NDArray[np.int32]) -> bool:
        odds_against = unpacked(self._scans[-1].odds_against.take(newest_nodes))
        return bool(np.count_nonzero(odds_against > LEAST_ODDS_AGAINST) > CROWDED_SHARE * len(odds_against))

    def _backtrack(
        self,
        window: LagWindow,
        anchors: NDArray[np.intp],
        nodes: NDArray[np.int32],
        least_odds: float,
        is_sparing: bool,
    ) -> None:
        """Link the filter's tracks first, and then the tentative tracks of the new scans, newest first."""
        scans = self._scans
        tentative = {
            k: s.tentative[s.odds_against.take(s.tentative) <= packed(1)] if is_sparing else s.tentative
            for k, s in list(enumerate(scans, start=1))[self._backtracked :][::-1]
        }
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
            len(nodes),
            least_odds,
        )
        if least_odds > HASTY_ODDS and not self._backtracked:  # a track in the run's first frame has no past
            for scan in scans:
                scan.dirty[:] = 0
                if scan.step.ends_frame:
                    break

    def state(self) -> Arrays:
        own = {
            "smoother_counters": np.array([self._next_track, self._backtracked]),
            "smoother_sites": self._sites.rows.copy(),
        }
        return export_past("past", self._scans) | export_past("carried", [self._carried]) | own

    def restore(self, state: Arrays) -> None:
        self._scans = [
            replace(scan, sensor=int(scan.sensor), step=Step.of(scan.step), time=np.asarray(scan.time).item())
            for scan in import_past("past", PastScan, state)
        ]
        (self._carried,) = import_past("carried", Carried, state)
        self._next_track, self._backtracked = state["smoother_counters"].tolist()
        self._sites.rows = state["smoother_sites"].copy()
