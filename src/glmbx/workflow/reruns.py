"""Make Snakemake run a job again when its settings, input or code have changed, and only then.

A stage's folder is named after a hash of those, but the results have plain names. Snakemake has no public way
to tie the two together, so this reaches into its graph of jobs.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from snakemake.workflow import Workflow

from glmbx.workflow.files import FILTERED, SMOOTHED
from glmbx.workflow.plan import Plan
from glmbx.workflow.run import Run

RULES_WITH_RESULTS = ("snapshot", "summarise", "draw")


def follow_hashes(workflow: Workflow, plan: Plan) -> None:
    """Call this once, while Snakemake builds its graph."""
    # Asked for one output of a job, Snakemake does not notice that the job's record is missing.
    first = plan.runs[0].files
    records = [first.record(rule) for rule in RULES_WITH_RESULTS]
    records += [] if plan.is_sweep else [first.assembled(FILTERED), first.assembled(SMOOTHED)]
    workflow.dag.forcefiles.update(str(record) for record in records if not record.exists())

    # Some jobs read a stream's blocks until it is assembled, and then its file. That is no change of input.
    input_changed: Callable[..., Any] = workflow.persistence.input_changed

    def other_input_changed(job: Any, file: str | None = None) -> Any:
        return () if _record(job).is_relative_to(plan.folder / "work") else input_changed(job, file)

    workflow.persistence.input_changed = other_input_changed


def pending_jobs(workflow: Workflow, plan: Plan) -> dict[Path, Any]:
    """The experiment's jobs that are about to run, by their records."""
    jobs = {_record(job): job for job in workflow.dag.needrun_jobs()}
    return {record: job for record, job in jobs.items() if record.is_relative_to(plan.folder / "work")}


def keep_unassembled_rows(plan: Plan, pending: dict[Path, Any]) -> None:
    """Tracking gives both streams. To delete one that is not yet wanted would be to track twice."""
    kept = {str(path) for run in plan.distinct("tracks") for path in _unassembled_rows(run, pending)}
    for job in pending.values():
        for output in job.output:
            if output in kept:
                output.flags.pop("temp", None)


def _unassembled_rows(run: Run, pending: dict[Path, Any]) -> Iterator[Path]:
    files = run.files
    for stream in run.streams:
        if files.assembled(stream).exists() or files.assembled(stream) in pending:
            continue
        yield from run.finished_blocks(stream)
        for block in run.blocks if len(run.tiles) > 1 else ():
            if files.record("merge", stream, block) not in pending:
                yield from (
                    rows(stream, block, tile)
                    for rows in (files.inner_rows, files.seam_rows)
                    for tile in run.tiles
                )


def _record(job: Any) -> Path:
    """A rule of another workflow may have a list of outputs under that name."""
    record = job.output.get("record")
    return Path(record if isinstance(record, str) else "")
