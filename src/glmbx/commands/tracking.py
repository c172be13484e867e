"""Tracking a table of detections."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np
import yaml
from numpy.typing import NDArray

from glmbx.commands.carrying import Carrier
from glmbx.commands.model_notices import announce_attributes, groups_of, on_map
from glmbx.commands.timing import announce, clock_of
from glmbx.config.experiment import Experiment, check_initial
from glmbx.config.model import PER_AXIS_KEYS, Model
from glmbx.config.reading import Reading
from glmbx.core.clock import Clock
from glmbx.core.estimates import no_tracks
from glmbx.core.frame import AXES, VELOCITIES, Frame
from glmbx.errors import InputError, InputWarning
from glmbx.files.atomic import PathLike
from glmbx.files.spool import Spool
from glmbx.filtering.scan_tally import ScanTally
from glmbx.filtering.scans.preparation import check_view
from glmbx.fitting.fit import fit_model
from glmbx.fitting.report import model_yaml
from glmbx.io.catalogue import read_catalogue
from glmbx.io.formats.extensions import CSV, output_format
from glmbx.io.output import Coordinates, check_table_writable, table_writer
from glmbx.io.progress import with_progress
from glmbx.io.sources.dataframes import AnyDataFrame
from glmbx.io.tables import Table, open_table
from glmbx.joining.fragments import FragmentList
from glmbx.joining.recording import Joining, breaks_among
from glmbx.joining.tags import check_can_be_tagged, check_tags, with_tag_feature, with_tag_values
from glmbx.joining.unused import UnusedLinks
from glmbx.metrics.identity.tally import LinkTally
from glmbx.models.parts import missing_keys, needs_fit, sensors_of
from glmbx.models.scales import scales_of
from glmbx.native.threads import usable_threads
from glmbx.tracking.diagnosis import Diagnosis
from glmbx.tracking.diagnostics import Diagnostics, described, diagnostics_of
from glmbx.tracking.finishing import as_asked
from glmbx.tracking.measured import at_measured_times, check_has_positions
from glmbx.tracking.stream import TrackStream
from glmbx.tracking.subsets import Groups, stream_for
from glmbx.tracking.unlinked import check_can_keep_unlinked

SMOOTHING_ADVICE = (
    "These tracks use no later frame. --smooth, or the key `smooth`, would mend wrong links, recover each "
    "track's first detections and give closer positions"
)

log = logging.getLogger("glmbx")


def track_file(
    source: PathLike, output: PathLike, settings: Experiment, threads: int | None, carry: bool
) -> None:
    """Write the tracks of a file of detections, with its other columns if `carry`."""
    as_text = output_format(output) == CSV
    with open_table(
        source, "detections", settings, keep_others=carry, as_text=as_text, with_attributes=True
    ) as opened:
        detections = in_model_space(opened, settings.known_model())
        check_table_writable(output)
        run = TableTracking(detections, settings, threads, settings.initial)
        if len(detections) and needs_fit(settings.known_model(), detections.attributes):
            lines = model_yaml(run.model, settings.known_model()).splitlines()
            log.info("%s", "\n".join(line for line in lines if not line.lstrip().startswith("#")))
        carrier = Carrier(detections, run.template, carry)
        written = np.zeros(0, bool)
        coordinates = replace(Coordinates.of(detections), calendar=run.calendar)
        if settings.measured and run.model.rotates:
            coordinates = replace(coordinates, times=detections.row_times)
        with table_writer(
            output, "tracks", carrier.join(run.template), coordinates, threads=threads
        ) as write:
            for frame in at_measured_times(map(carrier.join, run.frames()), settings):
                write(frame)
                written = _marked(written, frame.columns["track"])
    log.info(
        "%s: %s tracks in %s rows, from %s detections",
        output,
        *map("{:,}".format, (written.sum(), run.tally.rows, len(opened))),
    )
    if summary := run.tally.summary(len(opened), len(run.model.sensors or ()), with_missed=True):
        log.info("%s", summary)
    for line in described(run.diagnostics()) if run.model.sensors else ():
        log.info("%s", line)


def _marked(marks: NDArray[np.bool_], tracks: NDArray[np.int32]) -> NDArray[np.bool_]:
    """Smoothing removes false starts, so the highest track number does not count the tracks."""
    if (highest := int(tracks.max(initial=-1))) >= len(marks):
        # A catalogue's ids may be high, and zeros that are never written take no memory.
        marks, old = np.zeros(highest + 1 + min(highest, 1 << 24), bool), marks
        marks[np.flatnonzero(old)] = True
    marks[tracks] = True
    return marks


def fitted_settings(source: PathLike, settings: Experiment, threads: int | None) -> str:
    """A settings file for a file of detections: the fitted model, and the options that it was read with."""
    with open_table(source, "detections", settings, with_attributes=True) as detections:
        clock = announced_clock(detections, settings)
        model = complete_model(in_model_space(detections, settings.known_model()), clock, settings, threads)
    reading = settings.model_dump(mode="json", include=set(Reading.model_fields), exclude_none=True)
    reading |= settings.model_dump(mode="json", include={"group"}, exclude_none=True)
    head = yaml.safe_dump(reading, allow_unicode=True, sort_keys=False) if reading else ""
    return head + model_yaml(model, settings.known_model())


def in_model_space(detections: Table, model: Model) -> Table:
    """The table with as many dimensions as the keys of `model` have, where any of them says."""
    for key in ("region", *PER_AXIS_KEYS):
        if isinstance(values := getattr(model, key), tuple):
            detections = detections.with_dimensions(len(values), f"model.{key}")
    return detections


def announced_clock(detections: Table, settings: Experiment) -> Clock:
    """The table's clock, with a notice unless its times are plain frame numbers."""
    clock = clock_of(detections.times, detections.counts, settings)
    if not settings.known_model().rotates:
        announce(clock, detections.times, detections.source, in_seconds=bool(detections.calendar))
    return clock


def complete_model(detections: Table, clock: Clock, settings: Experiment, threads: int | None) -> Model:
    """The model of `settings`, with the keys that it leaves out fitted."""
    given = settings.known_model()
    if needs_fit(given, detections.attributes):
        log.info("Fitting the model to %s", detections.source)
    try:
        model = fit_model(
            detections.frames,
            given,
            filter=settings.filter,
            threads=threads,
            clock=clock,
            attributes=list(detections.attributes),
        )
    except InputError as error:
        named = str(error).startswith(detections.source)
        raise InputError(str(error) if named else f"{detections.source}: {error}") from None
    announce_attributes(model, detections.attributes, detections.source)
    return on_map(model, detections.projection, detections.source)


class TableTracking:
    """Completes the model for a table of detections. `template` has the columns of the tracks."""

    def __init__(
        self,
        detections: Table,
        settings: Experiment,
        threads: int | None,
        initial: PathLike | AnyDataFrame | None = None,
    ) -> None:
        check_view(settings.known_model(), settings.filter)
        self._catalogue = None
        if initial is not None:
            check_initial(settings)
            epoch = detections.calendar.epoch if detections.calendar else None
            self._catalogue = read_catalogue(initial, settings.known_model(), epoch, settings.encoding)
        self._scans = ScanTally(len(settings.known_model().sensors or ()) or 1)
        self._detections, self._settings, self._threads = detections, settings, threads
        self._clock, self.model = announced_clock(detections, settings), settings.known_model()
        self.calendar = detections.calendar and detections.calendar.for_step(self._clock.step)
        self.groups: Groups | None = None
        self.tally = LinkTally()
        """Of the frames that have been handed out."""
        if settings.known:
            check_can_be_tagged(self.model)
            check_tags(detections.frames(), settings.objects, detections.source, detections.place_of)
        if len(detections):
            self.model = complete_model(detections, self._clock, settings, threads)
        if missing_keys(self.model):
            axes = detections.dimensions
            self.template = no_tracks(
                AXES[:axes] + VELOCITIES[:axes], settings.covariance, bool(self.model.divisions)
            )
            return
        self.groups = groups_of(detections.attributes, detections.group_values, self.model)
        if settings.keep_unlinked:
            check_can_keep_unlinked(self.model)
        if settings.measured:
            check_has_positions(self.model)
        make_stream = partial(
            TrackStream,
            with_tag_feature(self.model) if settings.known else self.model,
            settings.filter,
            smooth=settings.smooth,
            threads=threads,
            seed=settings.seed,
            clock=self._clock,
            covariance=settings.covariance,
            catalogue=self._catalogue,
            tally=self._scans,
        )
        self._stream = stream_for(len(detections.group_values), make_stream)
        self.template = self.groups.named(self._stream.template) if self.groups else self._stream.template

    def diagnostics(self) -> Diagnostics:
        """Of the scans that have been tracked."""
        return diagnostics_of(self._scans, sensors_of(self.model))

    def frames(self) -> Iterator[Frame]:
        """The filtered or smoothed tracks, as the settings say. Warns if they disagree with a given model."""
        detections = self._detections
        if not len(detections):
            log.warning("%s: no detections, so the table of tracks is empty", detections.source)
            return iter(())
        tracks = self._joined()
        if detections.projection:
            tracks = map(detections.projection.with_true_velocities, tracks)
        return map(
            self._tallied, as_asked(tracks, detections.frames, self._settings, self.groups, self._catalogue)
        )

    def _tallied(self, tracks: Frame) -> Frame:
        self.tally += LinkTally.of(tracks)
        return tracks

    def _joined(self) -> Iterator[Frame]:
        """Smoothed frames wait until all have been made. Filtered ones are handed out at once."""
        settings, detections, step = self._settings, self._detections, self._clock.step
        threads, unused = usable_threads(self._threads), UnusedLinks(detections.times, detections.counts)
        if settings.smooth:
            with closing(Spool(self._tracks())) as spool:
                joining = Joining(spool.frames, detections.frames, settings, self.model, step)
                for frame in joining.frames(threads):
                    unused.add(frame)
                    yield frame
            breaks = joining.missed
        else:
            plain = self.model.model_copy(update={"features": None, "score_feature": None})
            listed = FragmentList(plain, step, threads)
            for frame in self._tracks():
                listed.add(frame)
                unused.add(frame)
                yield frame
            breaks = breaks_among(listed.finish(), self.model, step, threads)
        self.tally += LinkTally(unmade_links=breaks + self._links_to(unused))

    def _links_to(self, unused: UnusedLinks) -> float:
        """The true links that unused detections have. A track names only one of several sensors' rows."""
        sensors, detections = sensors_of(self.model), self._detections
        if len(sensors) > 1 or not sensors[0].can_locate:
            return 0
        scales = scales_of(self._stream.glmb.object_model, self._clock.step)
        persisting = unused.expected(detections.recording().between, scales.measurement + scales.process)
        if self._settings.smooth:
            return persisting
        # Filtered tracks also lack the detections from before they were confirmed.
        clutter = (
            sensors[0].clutter_rate
            * sensors[0].scan_share
            * len(detections.times)
            * (len(detections.group_values) or 1)
        )
        return max(unused.count - clutter, persisting)

    def _tracks(self) -> Iterator[Frame]:
        detections, settings = self._detections, self._settings
        stream, is_given = self._stream, bool(settings.scenario) or settings.model != Model()
        diagnosis = Diagnosis(stream.glmb.object_model, self._clock.step) if is_given else None
        rows = 0
        for frame in with_progress(detections.frames(), "tracking", len(detections)):
            filtered, smoothed = stream.push(with_tag_values(frame))
            if diagnosis:
                diagnosis.observe(frame)
            ready = smoothed if settings.smooth else filtered
            rows += sum(map(len, ready))
            yield from ready
        last = stream.finish()
        yield from last
        if not rows + sum(map(len, last)):
            message = (
                f"{detections.source}: no tracks were found among {len(detections):,} detections. Check the "
                "column of frames, and that any given model is in the table's units"
            )
            warnings.warn(message, InputWarning, stacklevel=2)
        elif not settings.smooth:
            log.info(SMOOTHING_ADVICE)
        stream.warn()
        if diagnosis:
            diagnosis.warn(self._scans)
