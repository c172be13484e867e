"""The partitioned GLMB filter, one frame at a time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from glmbx.config.filter import Filter
from glmbx.config.model import Model
from glmbx.core.catalogue import Catalogue
from glmbx.core.estimates import Estimates
from glmbx.core.frame import Arrays
from glmbx.errors import InputError
from glmbx.filtering.association.belief_propagation import propagate_beliefs
from glmbx.filtering.association.contests import list_contests, post_pairs
from glmbx.filtering.association.divisions import propose_divisions
from glmbx.filtering.association.gate_moments import predicted_measurements
from glmbx.filtering.association.partition import partition
from glmbx.filtering.association.sharing import share_detections
from glmbx.filtering.birth.intensity import BirthIntensity
from glmbx.filtering.density.checkpoint import export_density, import_density
from glmbx.filtering.density.product import Density
from glmbx.filtering.estimation.death_rate import DeathRate
from glmbx.filtering.estimation.estimate import estimate, number_components, settle_disputes
from glmbx.filtering.estimation.lineage import name_daughters
from glmbx.filtering.kernels import KERNELS, PLAIN_KERNELS
from glmbx.filtering.limits import limits_of
from glmbx.filtering.scan_tally import SETTLING_SCANS, ScanTally
from glmbx.filtering.scans.inputs import ReadyScan, Timing, checked_scans
from glmbx.filtering.scans.preparation import ScanPreparation
from glmbx.filtering.stopwatch import Stopwatch
from glmbx.filtering.truncation_loss import TruncationLoss
from glmbx.filtering.update.joint import update_groups
from glmbx.filtering.usual_step import UsualStep
from glmbx.models.attributes.parameters import wrapped_into_region
from glmbx.models.object_model import ObjectModel
from glmbx.models.sensors.rotation import frames_a_turn, shortest_turn
from glmbx.models.step_model import Step
from glmbx.native.threads import usable_threads

SHORTEST_STEP, LONGEST_STEP = 1e-15, 1e15
# The limit on tracks is checked after the update. Below this count, one frame cannot reach it.
MANY_TRACKS = 2**30


class GlmbFilter:
    """Follows objects through frames of detections. Its estimates use no later frame.

    `window` is the part of the model's region that it will be shown, if not all. Each scan is added to any
    `tally`. `is_live` says how a rotating radar's scans lie in time; see scans/beams.py.
    The results depend on `seed`, but not on `threads` nor on the order of a frame's rows.
    """

    def __init__(
        self,
        model: Model,
        threads: int | None = None,
        *,
        filter: Filter | None = None,
        seed: int = 0,
        window: Sequence[Sequence[float]] | None = None,
        covariance: bool = False,
        catalogue: Catalogue | None = None,
        tally: ScanTally | None = None,
        is_live: bool = False,
    ) -> None:
        self.object_model = ObjectModel(model, window, bool(catalogue))
        self.catalogued, self.tally = len(catalogue or ()), tally
        self._settling_frames = SETTLING_SCANS * frames_a_turn(model)
        self.model, self.filter, self.covariance = model, filter or Filter(), covariance
        self.threads = usable_threads(threads)
        self.stopwatch = Stopwatch()
        self._window = window or model.region or ()
        self.scans = ScanPreparation(self.object_model, self.filter, self.stopwatch, catalogue, is_live)
        self._seed, self._frames, self._time = seed, 0, 0.0
        self._usual = UsualStep(model.time_step or shortest_turn(model))
        self.density = self._empty_density()
        self.density.tracks_confirmed = self.catalogued
        self._births = BirthIntensity(model, self._window, self.filter.learning_memory, self.usual_step)
        self._deaths = DeathRate(model, self.filter, self.usual_step)
        self.truncation_loss = TruncationLoss(self.filter)
        self._half_updated = False
        self.reported_nodes = np.empty(0, np.int32)
        """The component behind each row of the last estimates."""
        self.reported_tracks = self.reported_nodes
        self.last_first_row = 0
        """In its frame, of the last scan."""
        self.group_counts = (0, 0)

    @property
    def frames(self) -> int:
        """The number of frames processed so far."""
        return self._frames

    @property
    def time(self) -> float:
        """The time of the last frame."""
        return self._time

    @property
    def usual_step(self) -> float:
        return self._usual.value

    def step(
        self,
        points: Any,
        dt: float | None = None,
        time: float | None = None,
        after_scan: Callable[[ReadyScan], None] | None = None,
        attributes: Arrays | None = None,
    ) -> Estimates:
        """Update with the next frame's detections, `dt` after the last frame: by default a usual step.

        `time` is for sensors that move; it counts from 0 unless it is given. `after_scan` is called once
        each scan's components have been numbered. `attributes` are those of `glmbx.core.attributes`.
        """
        self._refuse_if_interrupted()
        density, run = self.density, self.stopwatch
        run.seconds.clear()
        scans = checked_scans(self.object_model, points, attributes or {})
        timing = self._timing(dt, time)
        seed, ended = ((self._seed << 32) + self._frames) % 2**64, 0
        self._half_updated, first_new_track = self._changes_prior, density.tracks_confirmed
        for scan in self.scans.prepare(density, scans, timing, self._births, seed):
            self._update(scan)
            ended += density.tracks_ended
            if scan.step.ends_frame:
                columns, birth_cells = run(estimate, density, scan.first_row, self.covariance)
            else:
                number_components(density)
            if after_scan:
                after_scan(scan)
        if self.model.divisions:
            run(name_daughters, density, columns, first_new_track)
        run(self._births.learn, birth_cells, timing.steps)
        self._deaths.learn(ended, len(columns["track"]), timing.steps)
        self.truncation_loss.add(density.take_truncation_loss(), len(columns["track"]))
        self._frames, self._time, self._half_updated = self._frames + 1, timing.time, False

        self.reported_nodes, self.reported_tracks = columns.pop("node"), columns["track"]
        self.last_first_row = scan.first_row
        if len(self.model.sensors or ()) > 1:
            _report_once(columns)
        columns["position"] = wrapped_into_region(self.model, columns["position"])
        estimates = Estimates(**columns)
        run(self.scans.learn, estimates, density.tracks_confirmed - 1, timing)
        return estimates

    @contextmanager
    def undone_if_refused(self) -> Iterator[None]:
        """Leave the filter as it was if a step in this context raises an `InputError`.

        Most models refuse a frame before their density changes, so that needs no copy.
        """
        self._refuse_if_interrupted()
        needs_copy = self._changes_prior or self.density.tracks_confirmed > MANY_TRACKS
        state, births = self.state() if needs_copy else self._usual.state(), self._births
        try:
            yield
        except InputError:
            self._births = births
            if needs_copy:
                self.density = self._empty_density()
                self.restore(state)
                self._half_updated = False
            else:
                self.density.take_truncation_loss()
                self._usual.restore(state)
                self._follow_usual_step()
            raise

    @property
    def _changes_prior(self) -> bool:
        return self.scans.changes_prior or (self.catalogued > 0 and not self._frames)

    def _update(self, scan: ReadyScan) -> None:
        density, run = self.density, self.stopwatch
        kernels = PLAIN_KERNELS if density.record["is_plain"] else KERNELS
        run(kernels.claim_detections, density)
        run(kernels.gate_labels, density, False)
        run(kernels.settle_claims, density, self._deaths.coasting_existence())
        run(list_contests, density)
        run(kernels.gate_faint, density)
        run(kernels.gate_labels, density, True)
        run(post_pairs, density)
        run(propagate_beliefs, density)
        if self.model.divisions and run(propose_divisions, density):
            run(propagate_beliefs, density)
        tally = None if scan.step.is_blind else self.tally
        if tally:
            run(tally.add_innovations, density, scan.sensor)
        run(self._partition)
        run(share_detections, density)

        self._half_updated = True
        density.begin_update()
        run(kernels.update_singletons, density)
        self.group_counts = run(update_groups, density)
        run(settle_disputes, density)
        if tally:
            scans = self.object_model.sensors[scan.sensor].swept_share(scan.step.sweep)
            run(tally.add_unused, density, scan.sensor, scans, self._frames >= self._settling_frames)
        run(kernels.sort_into_lanes, density, self._births, scan.present)

    def _partition(self) -> None:
        leaders = None
        if self.filter.partition == "rtree":
            # Imported here because rtree and scipy.sparse would slow every start.
            from glmbx.filtering.association.gate_partition import gate_leaders

            mean, sd = predicted_measurements(self.density)
            leaders = gate_leaders(mean, sd, self.filter.gate_probability, self.filter.max_group_size)
        partition(self.density, leaders)

    def _timing(self, dt: float | None, time: float | None) -> Timing:
        dt = (self.model.time_step or shortest_turn(self.model) or 1.0) if dt is None else dt
        if not SHORTEST_STEP <= dt <= LONGEST_STEP:
            raise InputError(f"a time step must lie between {SHORTEST_STEP:g} and {LONGEST_STEP:g}, not {dt}")
        before = self.usual_step
        self._usual.observe(dt)
        if self.usual_step != before:
            if not self._frames:  # the size of the map's cells depends on the step
                self._births = BirthIntensity(self.model, self._window, self.filter.learning_memory, dt)
            self._follow_usual_step()
        if time is None:
            time = self._time + dt if self._frames else 0.0
        return Timing(time, dt, self.usual_step, not self._frames)

    def _follow_usual_step(self) -> None:
        self._births.set_usual_step(self.usual_step)
        self._deaths.set_usual_step(self.usual_step)

    def _empty_density(self) -> Density:
        record = self.object_model.record(0, Step.lone(self.usual_step, self.usual_step))
        return Density(record, limits_of(self.filter, record["sensor"]["columns"]), self.threads)

    def _refuse_if_interrupted(self) -> None:
        if self._half_updated:
            raise RuntimeError("an earlier step was interrupted: start a new Tracker")

    def __getstate__(self) -> dict[str, Any]:
        self._refuse_if_interrupted()
        return vars(self) | {"density": export_density(self.density)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.threads = usable_threads(self.threads)
        self.density = self._empty_density()
        import_density(self.density, state["density"])

    def state(self) -> Arrays:
        learned = (
            self._births.state() | self._deaths.state() | self.scans.state() | self.truncation_loss.state()
        )
        clock = self._usual.state() | {
            "frames": np.array([self._frames]),
            "last_time": np.array([self._time]),
        }
        return export_density(self.density) | learned | clock

    def restore(self, state: Arrays) -> None:
        import_density(self.density, state)
        for part in (self._births, self._deaths, self.scans, self.truncation_loss, self._usual):
            part.restore(state)
        self._follow_usual_step()
        self._frames, self._time = int(state["frames"][0]), state["last_time"].item()


def _report_once(columns: Arrays) -> None:
    """Two labels may name one detection of an earlier scan. The likelier keeps it."""
    detection = columns["detection"]
    disputed = np.flatnonzero((np.bincount(detection + 1)[detection + 1] > 1) & (detection >= 0))
    disputed = disputed[np.lexsort([-columns["existence"][disputed], detection[disputed]])]
    losers = disputed[1:][np.diff(detection[disputed]) == 0]
    detection[losers], columns["link_probability"][losers] = -1, np.nan
