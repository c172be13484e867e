"""Score one block of frames of one stream."""

from collections.abc import Iterator
from functools import partial

from glmbx.core.frame import Frame, Recording
from glmbx.files.background import ahead
from glmbx.io.formats.arrays import save_arrays
from glmbx.io.formats.blocks import BlockReader
from glmbx.io.time.calendar import Calendar, shared_calendar, shown_time
from glmbx.metrics.comparison import Comparison
from glmbx.metrics.identity.scores import MOST_IDENTITY_ROWS
from glmbx.workflow.files import COMPARISON, FILTERED
from glmbx.workflow.run import Job

KIND = "scores"
# In larger runs the smoothed tracks are spared the assignment of OSPA and GOSPA.
MAX_OBJECTS_FOR_SMOOTHED_GOSPA = 1000
# With larger frames, scoring is the job that sets a run's memory.
MOST_ROWS_AHEAD = 4_000_000


def evaluate(job: Job) -> None:
    run, evaluation = job.run, job.run.experiment.evaluation
    assert evaluation
    truth = BlockReader(run.scored_truth(job.block), "truth")
    tracks = BlockReader(run.early_tracks(job.stream, job.block) or run.files.tracks(job.stream), "tracks")
    tables = {str(run.experiment.truth): truth, str(run.experiment.detections): tracks}
    calendar = shared_calendar(
        {name: Calendar.stored(t.dates, name) for name, t in tables.items() if len(t.times)}
    )
    listed = truth if run.is_scored_early else tracks
    true = Recording(truth.times, truth.counts, partial(_read, truth, job.threads))
    estimated = Recording(listed.times, listed.counts, partial(_read, tracks, job.threads))
    if projection := run.projection():
        true, estimated = true.mapped(projection.in_space), estimated.mapped(projection.in_space)
    comparison = Comparison(true, estimated, evaluation, run.experiment)
    # A scenario's truth is complete.
    if run.experiment.truth and job.block == 0 and job.stream == FILTERED and not run.command:
        comparison.warn_of_doubts(run.experiment.truth, partial(shown_time, calendar=calendar))
    with_ospa = job.stream == FILTERED or run.size.peak_objects <= MAX_OBJECTS_FOR_SMOOTHED_GOSPA
    begin, end = run.score_edges[job.block : job.block + 2]
    unread = run.scored_blocks(job.block).start * run.experiment.tiling.block_frames
    frames = len(truth.times) if run.is_scored_early else run.score_edges[-1]
    scores = comparison.scores(job.threads, (begin - unread, end - unread, frames), with_ospa)
    if run.kind == COMPARISON and job.block == 0 and truth.counts.sum() <= MOST_IDENTITY_ROWS:
        identity = comparison.identity_scores(job.threads)
        job.meter.notes = {"idf1": identity.idf1, "hota": identity.hota, "mota": identity.mota}
    arrays = {str(name): values.to_numpy() for name, values in scores.items()}
    save_arrays(run.files.block_scores(job.stream, job.block), KIND, arrays, run.keys["scores"])


def _read(table: BlockReader, threads: int, start: float, stop: float) -> Iterator[Frame]:
    has_room = table.counts.max(initial=0) <= MOST_ROWS_AHEAD
    return ahead(table.frames(start, stop, columns=["track"]), threads if has_room else 1)
