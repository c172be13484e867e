"""Tracking a table of detections."""

import logging
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import yaml
from numpy.typing import NDArray

from glmbx.commands.carrying import Carrier
from glmbx.commands.model_notices import announce_attributes, groups_of, on_map
from glmbx.commands.timing import announce, clock_of
from glmbx.config.experiment import Experiment
from glmbx.config.model import PER_AXIS_KEYS, Model
from glmbx.config.reading import Reading
from glmbx.core.clock import Clock
from glmbx.core.estimates import no_tracks
from glmbx.core.frame import AXES, VELOCITIES, Frame
from glmbx.errors import InputError, InputWarning
from glmbx.files.atomic import PathLike
from glmbx.filtering.scans.preparation import check_view
from glmbx.fitting.checks.given_model import Diagnosis
from glmbx.fitting.fit import fit_model
from glmbx.fitting.report import model_yaml
from glmbx.io.formats.extensions import CSV, output_format
from glmbx.io.output import Coordinates, check_table_writable, table_writer
from glmbx.io.progress import with_progress
from glmbx.io.tables import Table, open_table
from glmbx.metrics.identity.tally import LinkTally
from glmbx.models.object_model import ObjectModel
from glmbx.models.parts import missing_keys, needs_fit
from glmbx.tracking.finishing import as_asked
from glmbx.tracking.measured import check_has_positions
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
        run = TableTracking(detections, settings, threads)
        if len(detections) and needs_fit(settings.known_model(), detections.attributes):
            lines = model_yaml(run.model, settings.known_model()).splitlines()
            log.info("%s", "\n".join(line for line in lines if not line.lstrip().startswith("#")))
        carrier = Carrier(detections, run.template, carry)
        tally, written = LinkTally(), np.zeros(0, bool)
        coordinates = replace(Coordinates.of(detections), calendar=run.calendar)
        with table_writer(
            output, "tracks", carrier.join(run.template), coordinates, threads=threads
        ) as write:
            for frame in run.frames():
                write(carrier.join(frame))
                tally, written = tally + LinkTally.of(frame), _marked(written, frame.columns["track"])
    log.info(
        "%s: %s tracks in %s rows, from %s detections",
        output,
        *map("{:,}".format, (written.sum(), tally.rows, len(opened))),
    )
    if summary := tally.summary(len(opened), len(run.model.sensors or ())):
        log.info("%s", summary)


def _marked(marks: NDArray[np.bool_], tracks: NDArray[np.int32]) -> NDArray[np.bool_]:
    """Smoothing removes false starts, so the highest track number does not count the tracks."""
    if (highest := int(tracks.max(initial=-1))) >= len(marks):
        marks = np.pad(marks, (0, highest + 1))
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

    def __init__(self, detections: Table, settings: Experiment, threads: int | None) -> None:
        check_view(settings.known_model(), settings.filter)
        self._detections, self._settings = detections, settings
        self._clock, self.model = announced_clock(detections, settings), settings.known_model()
        self.calendar = detections.calendar and detections.calendar.for_step(self._clock.step)
        self.groups: Groups | None = None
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
            self.model,
            settings.filter,
            smooth=settings.smooth,
            threads=threads,
            seed=settings.seed,
            clock=self._clock,
            covariance=settings.covariance,
        )
        self._stream = stream_for(len(detections.group_values), make_stream)
        self.template = self.groups.named(self._stream.template) if self.groups else self._stream.template

    def frames(self) -> Iterator[Frame]:
        """The filtered or smoothed tracks, as the settings say. Warns if they disagree with a given model."""
        detections = self._detections
        if not len(detections):
            log.warning("%s: no detections, so the table of tracks is empty", detections.source)
            return iter(())
        tracks = self._tracks()
        if detections.projection:
            tracks = map(detections.projection.with_true_velocities, tracks)
        return as_asked(tracks, detections.frames, self._settings, self.groups)

    def _tracks(self) -> Iterator[Frame]:
        detections, settings, model = self._detections, self._settings, self.model
        stream, is_given = self._stream, bool(settings.scenario) or settings.model != Model()
        groups = len(detections.group_values) or 1
        diagnosis = Diagnosis(ObjectModel(model), self._clock, groups) if is_given else None
        rows = 0
        for frame in with_progress(detections.frames(), "tracking", len(detections)):
            filtered, smoothed = stream.push(frame)
            if diagnosis:
                diagnosis.observe(frame, filtered)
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
            diagnosis.warn()
