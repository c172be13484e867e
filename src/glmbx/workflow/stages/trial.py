"""All the stages of one small run of a sweep over seeds, which take less time than a job takes to start."""

from dataclasses import replace

from glmbx.workflow.files import STREAMS
from glmbx.workflow.run import Job
from glmbx.workflow.stages.assemble import assemble_stream
from glmbx.workflow.stages.evaluate import evaluate
from glmbx.workflow.stages.simulate import simulate
from glmbx.workflow.stages.track import track


def trial(job: Job) -> None:
    run, files = job.run, job.run.files
    simulate(job)
    track(job)
    for stream in run.streams:
        assemble_stream(job, stream)
        for block in run.score_blocks:
            evaluate(replace(job, stream=stream, block=block))
    files.checkpoint(0, 0).unlink()
    for stream in STREAMS:
        files.inner_rows(stream, 0, 0).unlink()
        files.seam_rows(stream, 0, 0).unlink()
