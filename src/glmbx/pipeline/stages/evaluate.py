"""Score one block of frames of one stream."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from glmbx.frame import Frame
from glmbx.io.arrays import save_arrays
from glmbx.io.blocks import BlockReader
from glmbx.metrics.scores import score_frames
from glmbx.pipeline.files import FILTERED
from glmbx.pipeline.run import Job

KIND = "scores"


def evaluate(job: Job) -> None:
    run, evaluation = job.run, job.run.experiment.evaluation
    assert evaluation
    truth, tracks = (
        BlockReader(run.source("truth"), "truth"),
        BlockReader(run.files.tracks(job.stream), "tracks"),
    )
    times = np.union1d(truth.times, tracks.times)
    begin, end = (len(times) * block // len(run.score_blocks) for block in (job.block, job.block + 1))
    # Where times are whole, the frames that both tables skip before this block's first are its own too.
    whole = times.dtype.kind == "i"
    first = None if begin == 0 else (times[begin - 1] + 1 if whole else times[begin]).item()
    last = times[end - 1].item() if end else None

    def frames(table: BlockReader) -> Iterator[Frame]:
        if last is not None:
            start = times[max(0, begin + 1 - evaluation.window)]
            for frame in table.frames(start, math.nextafter(last, math.inf), columns=["track"]):
                yield frame if whole else replace(frame, time=float(frame.time))

    scores = score_frames(
        frames(truth),
        frames(tracks),
        evaluation,
        threads=job.threads,
        first=first,
        last=last,
        with_ospa=job.stream == FILTERED,
    )
    arrays = {str(name): values.to_numpy() for name, values in scores.items()}
    save_arrays(run.files.block_scores(job.stream, job.block), KIND, arrays, run.keys["scores"])
