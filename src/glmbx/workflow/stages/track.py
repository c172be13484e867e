"""Track one tile through one block of frames."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import partial

import numpy as np

from glmbx.core.frame import Frame
from glmbx.files.background import ahead, behind
from glmbx.filtering.scan_tally import ScanTally
from glmbx.io.formats.arrays import load_arrays, save_arrays
from glmbx.io.formats.blocks import BlockReader
from glmbx.io.formats.bundles import bundled, unbundled
from glmbx.joining.tags import with_tag_feature, with_tag_values
from glmbx.tracking.stream import TrackStream
from glmbx.tracking.subsets import GroupedStream, stream_for
from glmbx.tracking.tiling.layout import TileLayout
from glmbx.workflow.files import STREAMS
from glmbx.workflow.run import Job
from glmbx.workflow.scans import scans_of
from glmbx.workflow.storage import stored_columns, track_writer

KIND = "checkpoint"
ROWS_BEFORE = "rows_before_block"


def track(job: Job) -> None:
    run, experiment, model = job.run, job.run.experiment, job.run.model()
    clock = run.clock()
    layout = TileLayout(experiment.tiling, model, clock)
    tally = ScanTally(len(model.sensors or ()) or 1, layout.core(job.tile))
    make_stream = partial(
        TrackStream,
        with_tag_feature(model) if experiment.known else model,
        experiment.filter,
        smooth=experiment.smooth,
        threads=job.threads,
        seed=experiment.seed,
        clock=clock,
        covariance=experiment.covariance,
        window=layout.window(job.tile) if layout.count > 1 else None,
        catalogue=run.catalogue(),
        tally=tally,
    )
    tracker = stream_for(len(run.size.group_values), make_stream)
    rows_before = _restore(job, tracker) if job.block else 0
    reader = BlockReader(run.block_detections(job.block), "detections")
    scans = scans_of(run, job.block) if model.sensors else {}
    is_last = job.block == run.blocks[-1]
    with ExitStack() as stack:
        outputs = [_TileOutput(job, layout, stream, tracker.template, stack) for stream in STREAMS]
        write_filtered, write_smoothed = (
            stack.enter_context(behind(output.write, job.threads)) for output in outputs
        )
        for frame in ahead(_detections(job, reader, layout, rows_before), job.threads):
            with job.meter.frame(frame.time):
                filtered, smoothed = tracker.push(with_tag_values(frame), scans.get(frame.time, ()))
            write_filtered(filtered)
            if smoothed:
                write_smoothed(smoothed)
        if is_last:
            write_smoothed(tracker.finish())
            tracker.warn()
    job.meter.notes["tally"] = tally.table().tolist()
    state = {} if is_last else tracker.state() | {ROWS_BEFORE: np.array([rows_before + reader.counts.sum()])}
    save_arrays(run.files.checkpoint(job.block, job.tile), KIND, bundled(state), run.keys["tracks"])


def _restore(job: Job, tracker: TrackStream | GroupedStream) -> int:
    path = job.run.files.checkpoint(job.block - 1, job.tile)
    state = unbundled(load_arrays(path, KIND, job.run.keys["tracks"]))
    rows_before = int(state.pop(ROWS_BEFORE)[0])
    tracker.restore(state)
    return rows_before


def _detections(job: Job, reader: BlockReader, layout: TileLayout, rows_before: int) -> Iterator[Frame]:
    """A scenario has a file for each block, whose rows count from 0. A user's table is one file."""
    box = layout.reach(job.tile) if layout.count > 1 else None
    if job.run.experiment.scenario:
        for frame in reader.frames(box=box):
            yield Frame(
                frame.time, frame.position, frame.columns | {"row": frame.columns["row"] + rows_before}
            )
    else:
        edges = [None, *reader.times[:: job.run.experiment.tiling.block_frames][1:].tolist(), None]
        yield from reader.frames(edges[job.block], edges[job.block + 1], box=box)


class _TileOutput:
    """A stream's rows near seams go to a file of their own, which is all that the seam stage reads."""

    def __init__(self, job: Job, layout: TileLayout, stream: str, template: Frame, stack: ExitStack) -> None:
        files, storage = job.run.files, job.run.experiment.storage
        self._layout, self._tile, self._columns = layout, job.tile, stored_columns(job.run, template.columns)
        self._projection = job.run.projection()
        self._inner, self._seam = (
            stack.enter_context(track_writer(path(stream, job.block, job.tile), storage, layout.region))
            for path in (files.inner_rows, files.seam_rows)
        )
        self._inner.declare(_with_columns(template, self._columns))
        self._seam.declare(_with_columns(template, [*self._columns, "detection"]))

    def write(self, frames: Iterable[Frame]) -> None:
        for frame in map(self._projection.with_true_velocities, frames) if self._projection else frames:
            inner = _with_columns(frame, self._columns)
            if self._layout.count > 1:
                near = self._layout.near_seam(self._tile, frame.position)
                self._seam.write(_with_columns(frame, [*self._columns, "detection"]).take(near))
                inner = inner.take(~near)
            self._inner.write(inner)


def _with_columns(frame: Frame, names: list[str]) -> Frame:
    columns = {name: values for name, values in frame.columns.items() if name in names}
    return Frame(frame.time, frame.position, columns)
