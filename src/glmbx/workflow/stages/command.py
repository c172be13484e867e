"""Run another tracker: give it the detections as CSV, and store the tracks that it writes."""

import logging
import shlex
import shutil
import signal
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from glmbx.config.comparison import DETECTIONS, TRACKS
from glmbx.config.reading import Reading
from glmbx.core.attributes import GROUP, KNOWN, OWN_TIME, SCORE, UNCERTAINTY
from glmbx.core.frame import Frame, Recording
from glmbx.core.own_times import OwnTimes
from glmbx.errors import InputError, InputWarning
from glmbx.io.formats.blocks import BlockReader, BlockWriter
from glmbx.io.output import table_writer
from glmbx.io.sensor_tables import SensorColumns
from glmbx.io.tables import open_table
from glmbx.metrics.alignment.frames import snapped_times
from glmbx.workflow.capped import run_capped
from glmbx.workflow.files import FILTERED
from glmbx.workflow.run import Job, Run
from glmbx.workflow.usage import FINISHED

GIVEN, WRITTEN = "detections.csv", "tracks.csv"
DATASET_VARIABLE = "GLMBX_DATASET"


def command(job: Job) -> None:
    """A command that fails leaves no tracks and a status, so that the other runs go on."""
    run = job.run
    assert run.command
    detections = BlockReader(run.source("detections"), "detections")
    logging.getLogger("glmbx").info("Running in %s: %s", run.command.directory, run.command.command)
    with _exchange(run.files.stage("command") / "exchange") as folder:
        _write_detections(run, detections, folder / GIVEN)
        line = run.command.command.replace(DETECTIONS, str(folder / GIVEN))
        line = line.replace(TRACKS, str(folder / WRITTEN))
        variables = {DATASET_VARIABLE: run.point["dataset"]}
        outcome = run_capped(line, run.command.directory, variables, run.experiment.caps)
        if outcome.status == FINISHED:
            try:
                _store_tracks(run, detections, folder / WRITTEN)
            except (InputError, OSError) as error:
                outcome = outcome._replace(status=f"failed: {error}".replace(f"{folder}/", ""))
    if outcome.status != FINISHED:
        with _writer(run):
            message = f"{run.label}the command {outcome.status}; see {run.files.log('command')}"
            warnings.warn(message, InputWarning, stacklevel=1)
    job.meter.notes = outcome._asdict()


@contextmanager
def _exchange(folder: Path) -> Iterator[Path]:
    """A new folder, under a name that means nothing to a shell, however the command quotes it."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    is_plain = shlex.quote(tempfile.gettempdir()) == tempfile.gettempdir()
    # A job that is told to stop then ends the command too.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with tempfile.TemporaryDirectory(prefix="glmbx-", dir=None if is_plain else "/tmp") as plain:
            Path(plain, "files").symlink_to(folder.absolute())
            yield Path(plain, "files")
    finally:
        signal.signal(signal.SIGTERM, previous)
        shutil.rmtree(folder, ignore_errors=True)


def _write_detections(run: Run, detections: BlockReader, path: Path) -> None:
    """What glmbx itself is given of them, and nothing else."""
    scenario = run.experiment.scenario
    model = scenario.nominal_model() if scenario else run.experiment.model
    sensors = SensorColumns(model, "scenario" if scenario else "model") if model.sensors else None
    names = run.size.attributes | {SCORE: "score", UNCERTAINTY: "uncertainty"}
    groups = np.array(run.size.group_values, object)

    def named(frame: Frame) -> Frame:
        columns = {key: own for key, own in frame.columns.items() if key not in ("row", OWN_TIME)}
        columns |= {GROUP: groups[columns[GROUP]]} if GROUP in columns else {}
        columns |= {KNOWN: np.where(columns[KNOWN] < 0, np.nan, columns[KNOWN])} if KNOWN in columns else {}
        return replace(frame, columns={names.get(key, key): own for key, own in columns.items()})

    no_rows = {name: detections.no_values(name) for name in detections.column_names}
    template = named(Frame(0, np.empty((0, detections.dimensions)), no_rows))
    plots = OwnTimes(sensors.rotation.span) if sensors and sensors.rotation else None
    with table_writer(path, "detections", template, sensors=sensors, threads=1) as write:
        for frame in detections.frames():
            for own in plots.push(frame) if plots else [frame]:
                write(named(own))
        for own in plots.finish() if plots else ():
            write(named(own))


def _store_tracks(run: Run, detections: BlockReader, path: Path) -> None:
    """They list every frame of the detections, as glmbx's own tracks do."""
    if not path.is_file():
        raise InputError(f"it did not write {TRACKS}")
    with open_table(path, "tracks", Reading(time_tolerance=0), may_have_dates=False) as opened:
        table = opened.with_dimensions(detections.dimensions, "the table of detections")
        given = Recording(detections.times, detections.counts, detections.frames)
        times = snapped_times(table.recording(), given, None)
        first, last = given.times[[0, -1]] if len(given.times) else (np.inf, -np.inf)
        step = run.clock().step
        if len(strays := times[(times <= first - step) | (times >= last + step)]):
            raise InputError(f"{path}: has the frame {strays[0]:g}, which is outside those of the detections")
        frames, listed = table.frames(), set(times.tolist())
        no_rows = Frame(0, np.empty((0, table.dimensions)), {"track": np.empty(0, np.int64)})
        with _writer(run) as writer:
            for time in np.union1d(times, given.times).tolist():
                writer.write(replace(next(frames) if time in listed else no_rows, time=time))


def _writer(run: Run) -> BlockWriter:
    path, size = run.files.tracks(FILTERED), run.size
    return BlockWriter(
        path, "tracks", size.dimensions, columns=["track"], dates=run.dates(), projection=size.projection
    )
