"""Load the experiment, and give every rule its inputs, its command and its resources."""

import atexit
import re
import sys
from functools import cache
from pathlib import Path

from glmbx.errors import InputError
from glmbx.workflow import invocation
from glmbx.workflow import needs
from glmbx.workflow import reruns
from glmbx.workflow import workspace
from glmbx.workflow.files import DIAGNOSTICS, FILTERED, JOBS, REFERENCE, SCORES, SETTINGS
from glmbx.workflow.files import SMOOTHED, SNAPSHOTS, STREAMS, SUMMARY, SWEEP, TIMINGS, VIEW, figure_files, rule_of_record
from glmbx.workflow.messages import plain_messages, repeat_warnings

REPOSITORY = Path(str(workflow.current_basedir)).parent.parent
JOB = [sys.executable, "-P", "-m", "glmbx.workflow"]
STAGE = "{params.command:q} --threads {threads} > {log:q} 2>&1"

with plain_messages():
    plan = invocation.requested_plan(workflow, config, REPOSITORY / "config")
files = plan.patterns
cores = invocation.local_cores(workflow)
is_configured = bool(set(config) - {"figures"})
assembles_both = not workflow.is_main_process or workspace.can_assemble_both(plan)

if workflow.is_main_process and not {"figures", "publish", "--report"} & set(sys.argv):
    print(workspace.estimate(plan, cores), file=sys.stderr)


wildcard_constraints:
    key="[0-9a-f]+",
    block=r"\d+",
    tile=r"\d+",
    stream="|".join(STREAMS),


@cache
def prepare():
    """Take over the experiment's folder, once, before its first job."""
    pending = reruns.pending_jobs(workflow, plan)
    with plain_messages():
        workspace.prepare(plan, set(map(rule_of_record, pending)))
    reruns.keep_unassembled_rows(plan, pending)
    atexit.register(repeat_warnings, sorted(Path(log).absolute() for job in pending.values() for log in job.log))


onstart:
    prepare()


@cache
def follow_hashes():
    if workflow.is_main_process:
        reruns.follow_hashes(workflow, plan)


def current_results(wildcards):
    """An input, of no files, for each rule that makes a result. It makes Snakemake see when that is outdated."""
    follow_hashes()
    return []


def refuse_absent(wildcards):
    with plain_messages():
        reason = plan.absent_results()[wildcards.absent]
        raise InputError(f"{plan.folder / wildcards.absent}: not a result of {plan.source}: {reason}")


def run_of(wildcards):
    """In a sweep, the wildcard `key` picks the run."""
    return plan.run(wildcards.get("key"))


def run_to_start(wildcards):
    """A module and --no-hooks have no onstart, but Snakemake asks again what a job needs as it starts it."""
    if invocation.is_running_jobs(workflow):
        prepare()
    return run_of(wildcards)


# These take the rule's name because a workflow that uses it as a module may give it another.
def command_of(name):
    def command(wildcards):
        options = [f"--{option}={value}" for option, value in wildcards.items()]
        return [*JOB, name, str(run_to_start(wildcards).folder), *options]

    return command


def threads_of(name):
    def threads(wildcards):
        block, tile = (int(wildcards.get(part, 0)) for part in ("block", "tile"))
        return needs.threads(name, run_to_start(wildcards), cores, block, tile)

    return threads


def priority_of(name):
    return lambda wildcards: needs.priority(name, run_of(wildcards), cores, int(wildcards.get("block", 0)))


def resources_of(name):
    def needed(measure, extra=0):
        def amount(wildcards, attempt):
            return getattr(needs.work(name, run_to_start(wildcards)), measure) * 2 ** (attempt - 1) + extra

        return amount

    slot = {invocation.JOB_SLOTS: 1} if invocation.JOB_SLOTS in workflow.global_resources else {}
    return {"mem_mb": needed("memory_mb", 0 if cores else needs.SNAKEMAKE_MB), "runtime": needed("minutes"), **slot}


def captioned(path, category):
    """Put a file in the report, with the caption of its name."""
    return report(path, caption=f"../report/{path.stem}.rst", category=category, labels={"name": path.name})


def folders_to_redraw(shipped):
    every = [] if is_configured else workspace.published(plan.folder.parent, shipped)
    return every or [plan.folder]


def summary_input(run):
    scores = [run.files.block_scores(stream, block) for stream in run.streams for block in run.score_blocks]
    return [*scores, *(path for stream in run.streams for path in run.final_tracks(stream))]


def readable_tracks(run, stream, score_block=None):
    """What was made from a stream's blocks is older than its file, but not outdated by it."""
    return run.early_tracks(stream, score_block) or [ancient(path) for path in run.final_tracks(stream)]


def before_second_assembly(wildcards):
    """A copied stream takes twice its size until its blocks are freed. On a small disk, one must wait."""
    run = run_of(wildcards)
    if assembles_both or run.is_assembled_in_place or run.files.assembled(SMOOTHED).exists():
        return []
    readers = [run.files.block_scores(FILTERED, block) for block in run.score_blocks]
    readers += [run.files.record("snapshot")] if "snapshots" in run.keys else []
    return [run.files.assembled(FILTERED), *(readers if run.early_tracks(FILTERED) and not run.point else [])]


def scene_input(wildcards):
    run = run_of(wildcards)
    return run.files.scene_states() if int(wildcards.block) in run.advanced_blocks else []


def seam_input(wildcards):
    run, stream, block = run_of(wildcards), wildcards.stream, int(wildcards.block)
    state = [run.files.seam_state(stream, block - 1)] if block else []
    parts = (run.files.seam_rows, run.files.inner_rows)
    return [*state, *(rows(stream, block, tile) for rows in parts for tile in run.tiles)]


def merge_input(wildcards):
    run, place = run_of(wildcards), (wildcards.stream, wildcards.block)
    inner = [run.files.inner_rows(*place, tile) for tile in run.tiles]
    return [*inner, run.files.joined_rows(*place), run.files.swaps(*place)]


def track_input(wildcards):
    run, block = run_of(wildcards), int(wildcards.block)
    state = [run.files.checkpoint(block - 1, wildcards.tile)] if block else []
    model = [run.files.fitted_model()] if "model" in run.keys else []
    scans = [] if run.experiment.scenario else [run.files.scans()]
    return [run.block_detections(block), *scans, *state, *model]
