"""Before the first job: say what the experiment needs, refuse if it cannot fit, and take over its folder."""

import atexit
import re
import shutil
from collections.abc import Collection
from contextlib import ExitStack
from pathlib import Path

from glmbx.errors import InputError
from glmbx.files.text import write_text
from glmbx.workflow import needs
from glmbx.workflow.files import PLAN, REFERENCE, SETTINGS, STAGE_OF_RULE, STREAMS, Files, rule_of_record
from glmbx.workflow.lock import locked
from glmbx.workflow.plan import Plan

LARGE_RULES = {"simulate", "read_detections", "track", "merge", "assemble", "trial", "command"}
AMPLE = 1.4
QUICK_ALTERNATIVE = "For a quick look, run the demo instead: snakemake --cores all --config experiment=demo"


def estimate(plan: Plan, cores: int | None) -> str:
    """What the user is told before the start. `cores` is None on a cluster."""
    largest, together = needs.memory_mb(plan, cores or 1)
    memory = f"{largest / 1000:.1f} GB of memory a job"
    if cores:
        memory = f"{together / 1000:.1f} GB of memory on {cores} core" + "s" * (cores > 1)
    runs = f"{len(plan.runs)} runs, up to " if plan.is_sweep else ""
    size = max((run.size for run in plan.runs), key=lambda size: size.peak_detections)
    lines = [
        f"Experiment {plan.name}: {runs}{size.frames:,} frames of up to about "
        f"{float(f'{size.peak_detections:.2g}'):,.0f} detections.",
        f"It expects to need up to {needs.disk_bytes(plan) / 1e9:,.2f} GB of disk "
        f"({_free_bytes(plan.folder) / 1e9:,.1f} GB is free) and {memory}.",
    ]
    commands = {run.point["tracker"]: run.command.command for run in plan.runs if run.command}
    lines += [f"The tracker {name} runs this command: {line}" for name, line in commands.items()]
    return "\n".join(lines if plan.name == "demo" else [*lines, QUICK_ALTERNATIVE])


def prepare(plan: Plan, pending_rules: Collection[str]) -> None:
    """Make the folder ready for jobs of `pending_rules`. Targets that only read results leave it alone."""
    if not any(rule in STAGE_OF_RULE for rule in pending_rules):
        return
    if LARGE_RULES.intersection(pending_rules):
        _check_disk(plan)
    until_exit = ExitStack()
    until_exit.enter_context(locked(plan.folder))
    atexit.register(until_exit.close)
    _remove_stale(plan)
    _remove_assembled_blocks(plan, pending_rules)
    write_text(plan.folder / PLAN, plan.to_json())


def can_assemble_both(plan: Plan) -> bool:
    """Whether the disk has ample room for both streams beside their blocks."""
    try:
        return _room_bytes(plan) > AMPLE * needs.disk_bytes(plan)
    except FileNotFoundError:  # another run is at work in the folder
        return False


def published(results: Path, shipped: Path) -> list[Path]:
    """The folder in `results` of each experiment that has a published run, there or in `shipped`."""
    runs = (path for place in (results / REFERENCE.name, shipped) for path in place.glob(f"*/{SETTINGS}"))
    return sorted({results / path.parent.name for path in runs})


def _free_bytes(folder: Path) -> int:
    return shutil.disk_usage(next(place for place in (folder, *folder.parents) if place.exists())).free


def _room_bytes(plan: Plan) -> int:
    """What the folder already holds is either kept or replaced, so it counts as room."""
    return _free_bytes(plan.folder) + sum(path.stat().st_size for path in plan.folder.rglob("*.h5"))


def _check_disk(plan: Plan) -> None:
    needed, room = needs.disk_bytes(plan), _room_bytes(plan)
    if needed > room:
        raise InputError(
            f"{plan.source}: not enough disk: it needs up to {needed / 1e9:,.2f} GB in {plan.folder}, "
            f"which has room for {room / 1e9:,.2f} GB. Free some, or make results/ a link to a larger disk.\n"
            + QUICK_ALTERNATIVE
        )


def _remove_stale(plan: Plan) -> None:
    """Remove what other settings made, and what a killed job left half written."""
    current = {run.files.stage(stage) for run in plan.runs for stage in run.keys}
    for stage in (plan.folder / "work").iterdir():
        if re.fullmatch(r"[a-z]+-[0-9a-f]{12}", stage.name) and stage not in current:
            shutil.rmtree(stage)
    for unfinished in list(plan.folder.rglob(".*.part.*")):
        unfinished.unlink(missing_ok=True)
    files = Files(plan.folder, plan.runs[0].keys, in_sweep=False)
    for stream in STREAMS:
        if plan.is_sweep or not files.assembled(stream).exists():
            files.tracks(stream).unlink(missing_ok=True)


def _remove_assembled_blocks(plan: Plan, pending_rules: Collection[str]) -> None:
    """A killed run leaves those that were still to be scored. The stream's own file now serves for that."""
    for run in plan.distinct("tracks"):
        for stream in run.streams:
            record = run.files.assembled(stream)
            if record.exists() and rule_of_record(record) not in pending_rules:
                for block in run.finished_blocks(stream):
                    block.unlink(missing_ok=True)
                run.files.shared_rows(stream).unlink(missing_ok=True)
