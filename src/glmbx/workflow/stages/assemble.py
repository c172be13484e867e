"""Make one file of a stream's blocks. Smoothed tracks are first joined over the whole recording."""

import logging
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from glmbx.core.frame import Frame
from glmbx.files.background import ahead
from glmbx.io.formats.arrays import load_arrays, save_arrays
from glmbx.io.formats.blocks import BlockReader, BlockWriter, concatenate
from glmbx.io.formats.blocks.editing import edit_columns
from glmbx.models.attributes.parameters import used_features
from glmbx.workflow.files import FILTERED, SMOOTHED
from glmbx.workflow.run import Job, Run
from glmbx.workflow.storage import shared_rows

if TYPE_CHECKING:
    from glmbx.joining.recording import Joining

JOINS_KIND = "joins"

log = logging.getLogger("glmbx")


def assemble(job: Job) -> None:
    assemble_stream(job, FILTERED)
    scenario, model = job.run.experiment.scenario, job.run.experiment.model
    if not scenario or (scenario.sensors and model.sensors != scenario.nominal_model().sensors):
        from glmbx.workflow.disagreement import warn_of_disagreement

        warn_of_disagreement(job.run)


def assemble_smoothed(job: Job) -> None:
    assemble_stream(job, SMOOTHED)


def assemble_stream(job: Job, stream: str) -> None:
    run = job.run
    if run.is_rewritten:
        blocks = BlockReader(run.finished_blocks(stream), "tracks")
        _rewrite(
            run, stream, _joining(job, None).frames(job.threads) if stream == SMOOTHED else blocks.frames()
        )
    elif stream == SMOOTHED:
        _link_and_relabel(job)
    else:
        _link(run, stream)


def _joining(job: Job, columns: list[str] | None) -> "Joining":
    """It reads these `columns` of the blocks, or all of them."""
    from glmbx.joining.recording import Joining  # SciPy would slow the start of other jobs.

    run, model = job.run, job.run.model()
    tracks = BlockReader(run.finished_blocks(SMOOTHED), "tracks")
    has_features, names = bool(used_features(model)), tracks.column_names
    if has_features and "detection" not in names:
        log.info("Tracks are joined without their features, since storage.columns lacks `detection`")
    needs_detections = (has_features or run.experiment.known) and "detection" in names
    if columns:
        columns = [name for name in [*columns, *["detection"] * has_features] if name in names]
    detections = BlockReader(run.source("detections"), "detections").frames if needs_detections else None
    frames = partial(tracks.frames, columns=columns)
    return Joining(lambda: ahead(frames(), job.threads), detections, run.experiment, model, run.clock().step)


def _link(run: Run, stream: str) -> None:
    join = shared_rows(run, stream).assemble if len(run.tiles) > 1 else concatenate
    join(run.finished_blocks(stream), run.files.tracks(stream), run.dates(), run.size.projection)


def _link_and_relabel(job: Job) -> None:
    """The final file may share its rows with the blocks, so the joins are stored before any row changes."""
    from glmbx.joining.joins import Joins

    run, path, key = job.run, job.run.files.joins(), job.run.keys["tracks"]
    if not path.exists() and (joins := _joining(job, ["track", "parent"]).joins(job.threads)):
        save_arrays(path, JOINS_KIND, vars(joins), key)
    _link(run, SMOOTHED)
    if path.exists():
        relabelled = Joins(**load_arrays(path, JOINS_KIND, key)).relabelled
        names = ["track", "parent", "link_probability"]
        edit_columns(run.files.tracks(SMOOTHED), names, relabelled, job.threads)


def _rewrite(run: Run, stream: str, tracks: Iterator[Frame]) -> None:
    from glmbx.tracking.finishing import as_asked  # The tracker would slow the start of other jobs.
    from glmbx.tracking.measured import at_measured_times

    blocks, detections = (
        BlockReader(run.finished_blocks(stream)),
        BlockReader(run.source("detections"), "detections"),
    )
    with BlockWriter(
        run.files.tracks(stream),
        "tracks",
        blocks.dimensions,
        origin=blocks.headers[0].origin,
        compact=run.experiment.storage.compact,
        dates=run.dates(),
        projection=run.size.projection,
    ) as writer:
        tracks = as_asked(
            tracks, detections.frames, run.experiment, run.groups(), run.catalogue(), len(run.tiles)
        )
        for frame in at_measured_times(tracks, run.experiment):
            writer.write(frame)
