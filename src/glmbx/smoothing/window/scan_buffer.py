"""Hold the recent scans of a full-covariance model, and smooth the trajectories through them.

Each track is filtered again along its history, many tracks at once, and then smoothed back.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from glmbx.core.estimates import further_names
from glmbx.core.frame import Arrays, Floats
from glmbx.filtering.density.history import ancestry, copy_components
from glmbx.filtering.glmb import GlmbFilter
from glmbx.filtering.scans.inputs import ReadyScan
from glmbx.models.full_model import FullCovarianceModel
from glmbx.models.gaussian.full.prediction import smooth_back
from glmbx.models.gaussian.full.states import States
from glmbx.smoothing.output.track_table import NONE
from glmbx.smoothing.window.checkpoint import export_past, import_past
from glmbx.smoothing.window.frame_arrays import unpacked

# Tracks are smoothed in lots of about this many states, which bounds the memory.
STATES_A_LOT = 100_000
# Even under a model in which nothing dies, a track this sure is no false start.
LEAST_DEATH_PROBABILITY = 1e-3

Indices = NDArray[np.intp]
Nodes = NDArray[np.int32]


@dataclass(frozen=True)
class PastScan:
    frame: int
    """The index of the scan's frame in the window."""
    sensor: int
    nodes: Nodes
    odds_against: NDArray[np.float32]
    """The odds that the filter gave against each component."""
    measurements: Floats
    rows: NDArray[np.int64]
    start_nodes: Indices
    """The components at which a history may start: new ones, or all at the start of the window."""
    starts: Floats


class ScanBuffer:
    def __init__(self, glmb: GlmbFilter, model: FullCovarianceModel) -> None:
        self._glmb, self._model = glmb, model
        self._scans: list[PastScan] = []

    def note_scan(self, frame: int, rows: NDArray[np.int64], scan: ReadyScan, starts_window: bool) -> None:
        density = self._glmb.density
        (nodes, packed), measurements = ancestry(density), density.measurements
        odds_against = unpacked(packed)
        start_nodes = np.flatnonzero((nodes[:, 0] == NONE) | starts_window)
        own_rows = rows.take(measurements[:, -1].astype(np.intp))
        starts = copy_components(density, start_nodes)
        self._scans.append(
            PastScan(frame, scan.sensor, nodes, odds_against, measurements, own_rows, start_nodes, starts)
        )

    def emit(
        self, entries: NDArray[np.void], times: Sequence[float], dts: Sequence[float], ready: int
    ) -> tuple[list[Arrays], Indices]:
        """Return the columns of the first `ready` frames and the tracks that go on, and drop those frames."""
        used = [np.zeros(len(scan.rows), bool) for scan in self._scans]
        lot = max(STATES_A_LOT // len(times), 1)
        parts, going_on, real = [], [], self._real_tracks(entries, len(times))
        for start in range(0, max(len(real), 1), lot):
            some = entries[real[start : start + lot]]
            nodes, taken, rows, odds_against = self._trace_back(some, used, len(times))
            seen = rows != NONE
            first = np.where(some["carried_row"] != NONE, 0, seen.argmax(axis=0))
            last = np.where(seen.any(axis=0), len(times) - 1 - seen[::-1].argmax(axis=0), NONE)
            last[first >= ready] = NONE
            states = self._smoothed(nodes, taken, last, times, dts)
            links = _link_probabilities(seen, odds_against, some["carried_row"] != NONE)
            shown = [np.flatnonzero((first <= frame) & (frame <= last)) for frame in range(ready)]
            parts.append(
                [self._columns(some[k], states[f][k], rows[f, k], links[f, k]) for f, k in enumerate(shown)]
            )
            going_on.append(real[start + np.flatnonzero(last >= ready)])
        self._scans = [replace(scan, frame=scan.frame - ready) for scan in self._scans if scan.frame >= ready]
        frames = zip(*parts, strict=True)
        return [
            {n: np.concatenate([lot[n] for lot in lots]) for n in lots[0]} for lots in frames
        ], np.concatenate(going_on)

    def state(self) -> Arrays:
        return export_past("past", self._scans)

    def restore(self, state: Arrays) -> None:
        self._scans = import_past("past", PastScan, state)

    def _real_tracks(self, entries: NDArray[np.void], frames: int) -> Indices:
        """A track that has ended was real if "it existed and died" is likelier than "it never existed"."""
        model, peak = self._glmb.model, entries["peak"]
        death = max(
            1 - model.lasts(model.survival_probability, self._glmb.usual_step), LEAST_DEATH_PROBABILITY
        )
        return np.flatnonzero(
            (entries["step"] == frames - 1) | (entries["carried_row"] != NONE) | (peak * death > 1 - peak)
        )

    def _trace_back(
        self, entries: NDArray[np.void], used: list[NDArray[np.bool_]], frames: int
    ) -> tuple[Nodes, Nodes, NDArray[np.int64], Floats]:
        """Return each track's component and detection by scan, and its last row and odds against by frame.

        Histories are picked track by track, so two may hold one detection. The earlier track keeps it.
        """
        nodes, taken = np.full((2, len(self._scans), len(entries)), NONE, np.int32)
        rows = np.full((frames, len(entries)), NONE, np.int64)
        odds_against = np.zeros((frames, len(entries)))
        node, later_frame = np.full(len(entries), NONE, np.int32), NONE
        for index, scan in reversed(list(enumerate(self._scans))):
            if scan.frame != later_frame:
                node, later_frame = np.where(entries["step"] == scan.frame, entries["node"], node), scan.frame
            nodes[index] = node
            alive = np.flatnonzero(node != NONE)
            odds_against[scan.frame, alive] += scan.odds_against.take(node[alive])
            node[alive], detections = scan.nodes.take(node[alive], axis=0).T
            seen = np.flatnonzero(detections != NONE)
            detections, earliest = np.unique(detections[seen], return_index=True)
            free = ~used[index][detections]
            tracks, detections = alive[seen[earliest[free]]], detections[free]
            taken[index, tracks], used[index][detections] = detections, True
            own = rows[scan.frame]
            own[tracks] = np.where(own[tracks] == NONE, scan.rows[detections], own[tracks])
        return nodes, taken, rows, odds_against

    def _smoothed(
        self, nodes: Nodes, taken: Nodes, last: Indices, times: Sequence[float], dts: Sequence[float]
    ) -> list[Floats]:
        """Return each frame's smoothed states. A track's row is valid from its start to its `last` frame."""
        model, glmb, entries = self._model, self._glmb, len(self._model.names)

        def states(rows: Floats, chosen: Indices | None = None, sensor: int = 0) -> States:
            return States(model.record(sensor), rows, chosen, glmb.threads)

        filtered, moves = [np.empty((len(last), model.row_doubles))], []
        started = np.zeros(len(last), bool)
        for index, scan in enumerate(self._scans):
            if scan.frame == len(filtered):
                moving = np.flatnonzero(started & (last >= scan.frame))
                predicted, cross = (
                    filtered[-1].take(moving, axis=0),
                    np.empty((len(moving), entries, entries)),
                )
                model.motion.predict(states(predicted), dts[scan.frame], glmb.usual_step, cross)
                moves.append((moving, predicted, cross))
                filtered.append(np.empty_like(filtered[-1]))
                filtered[-1][moving] = predicted
            current, wanted = filtered[-1], last >= scan.frame
            seen = np.flatnonzero(started & wanted & (taken[index] != NONE))
            if len(seen):
                updated = states(current, seen, scan.sensor)
                model.sensors[scan.sensor].project(updated, times[scan.frame])
                updated.correct(scan.measurements.take(taken[index, seen], axis=0))
            new = np.flatnonzero(~started & wanted & (nodes[index] != NONE))
            if len(new) and len(scan.start_nodes):
                places = scan.start_nodes.searchsorted(nodes[index, new]).clip(max=len(scan.start_nodes) - 1)
                known = scan.start_nodes[places] == nodes[index, new]
                current[new[known], : model.kept_doubles] = scan.starts[places[known]]
                started[new[known]] = True
        for frame, (moving, predicted, cross) in reversed(list(enumerate(moves))):
            earlier, later = states(filtered[frame], moving), states(filtered[frame + 1], moving)
            smooth_back(earlier, states(predicted), later, cross, glmb.covariance)
        return filtered

    def _columns(
        self, entries: NDArray[np.void], states: Floats, rows: NDArray[np.int64], links: Floats
    ) -> Arrays:
        means, covariances = self._model.moments(states)
        axes, further = len(self._model.window), len(further_names(self._model.names))
        has_velocity = means.shape[1] - further > axes
        columns = {"track": entries["track"], "existence": entries["peak"], "detection": rows}
        columns["link_probability"] = links
        columns["position"] = means[:, :axes].copy()
        columns["velocity"] = (
            means[:, axes : 2 * axes].copy() if has_velocity else np.zeros((len(means), axes))
        )
        if further:
            columns["further"] = means[:, -further:].copy()
        return columns | ({"covariance": covariances.copy()} if self._glmb.covariance else {})


def _link_probabilities(seen: NDArray[np.bool_], odds_against: Floats, carried: NDArray[np.bool_]) -> Floats:
    """Return probabilities by frame and track. A link is wrong if the filter erred at either detection."""
    links, earlier = np.full(seen.shape, np.nan), np.where(carried, 0, np.nan)
    for own, is_seen, odds in zip(links, seen, odds_against, strict=True):
        own[is_seen] = 1 / (1 + earlier + odds)[is_seen]
        earlier = np.where(is_seen, odds, earlier)
    return links
