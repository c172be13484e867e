"""Turn a user's tables into frame blocks, of which each job can read its own part."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from glmbx.commands.timing import announce, clock_of
from glmbx.config.base import Region
from glmbx.config.experiment import Experiment
from glmbx.core.frame import Floats
from glmbx.errors import InputError
from glmbx.io.formats.blocks import BlockWriter
from glmbx.io.tables import Table, open_table
from glmbx.joining.tags import check_tags
from glmbx.workflow.run import Job
from glmbx.workflow.scans import save_scans

MIN_ROWS_TO_INDEX = 30_000


@contextmanager
def open_detections(experiment: Experiment) -> Iterator[Table]:
    assert experiment.detections
    with open_table(experiment.detections, "detections", experiment, with_attributes=True) as table:
        region = experiment.model.region
        yield table.with_dimensions(len(region), "model.region") if region else table


def read_detections(job: Job) -> None:
    with open_detections(job.run.experiment) as table:
        if job.run.experiment.known:
            check_tags(table.frames(), job.run.experiment.objects, table.source, table.place_of)
        columns, scans = (
            ["row", *table.attributes, *(table.sensors.template.columns if table.sensors else ())],
            {},
        )
        with _writer(job, table, columns, _index_region(table)) as writer:
            for frame in table.frames():
                writer.write(frame)
                if table.sensors:
                    scans[frame.time] = np.unique(frame.columns["sensor"]).tolist()
    save_scans(job.run, scans)
    if not job.run.experiment.model.rotates:
        announce(job.run.clock(), table.times, table.source, in_seconds=bool(table.calendar))


def read_truth(job: Job) -> None:
    experiment = job.run.experiment
    assert experiment.truth
    epoch = job.run.size.epoch
    with open_table(experiment.truth, "truth", experiment, may_have_dates=epoch is not None) as opened:
        table = opened.with_dimensions(job.run.size.dimensions, str(experiment.detections))
        projection = job.run.projection()
        if len(table) and bool(projection) != bool(table.projection):
            raise InputError(
                f"of {experiment.detections} and {table.source}, only one has latitude and longitude"
            )
        table = table.on_map(projection.origin) if projection else table
        table = table.on_epoch(epoch or 0)
        with _writer(job, table, ["track"], None) as writer:
            for frame in table.frames():
                writer.write(frame)


def _writer(job: Job, table: Table, columns: list[str], index_region: Region | None) -> BlockWriter:
    path = job.run.files.table(table.kind)
    calendar = table.calendar
    if calendar and table.kind == "detections":
        calendar = calendar.for_step(clock_of(table.times, table.counts, job.run.experiment).step)
    return BlockWriter(
        path,
        table.kind,
        table.dimensions,
        columns=columns,
        index_region=index_region,
        dates=calendar.as_stored(table.times) if calendar else "",
        sensor_names=table.sensors.names if table.sensors else (),
    )


def bulk_region(table: Table) -> Floats:
    """The bounds of most of the fullest frame, a row an axis."""
    if not len(table):
        return np.zeros((table.dimensions, 2))
    fullest = next(table.frames(table.times[table.counts.argmax()]))
    return np.quantile(fullest.position, [0.001, 0.999], axis=0).T


def _index_region(table: Table) -> Region | None:
    """Small frames, and 1-D ones, are read whole."""
    if table.dimensions == 1 or table.counts.max(initial=0) < MIN_ROWS_TO_INDEX:
        return None
    low, high = bulk_region(table).T
    return tuple(zip(low, high, strict=True)) if (low < high)[:2].all() else None
