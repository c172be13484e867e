"""Run one job of the workflow: python -m glmbx.workflow RULE FOLDER [options]."""

import argparse
import ctypes
import gc
import importlib
import logging
import os
import sys
from pathlib import Path
from typing import Any

from glmbx.native.threads import usable_threads
from glmbx.workflow.files import FILTERED, SMOOTHED, STREAMS
from glmbx.workflow.messages import plain_messages

# Imported on demand: most jobs need neither pandas nor matplotlib, and there are hundreds of them.
MODULE_OF_RULE = {
    "advance": "simulate",
    "simulate": "simulate",
    "read_detections": "read",
    "read_truth": "read",
    "fit": "fit",
    "track": "track",
    "join_seams": "merge",
    "merge": "merge",
    "assemble": "assemble",
    "assemble_smoothed": "assemble",
    "command": "command",
    "evaluate": "evaluate",
    "trial": "trial",
    "snapshot": "snapshot",
    "summarise": "summarise",
    "draw": "draw",
}
RULES_OF_A_FOLDER = ("redraw", "publish")
RULES_WITH_PASSING_ARRAYS = ("simulate", "track", "join_seams", "merge", "evaluate")
RULES_THAT_READ_MERGED_BLOCKS = ("assemble", "assemble_smoothed", "evaluate", "snapshot")
STREAMS_FINISHED_BY_RULE = {"assemble": (FILTERED,), "assemble_smoothed": (SMOOTHED,), "trial": STREAMS}
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3


def _stage(rule: str) -> Any:
    module = "reference" if rule in RULES_OF_A_FOLDER else f"stages.{MODULE_OF_RULE[rule]}"
    return getattr(importlib.import_module(f"glmbx.workflow.{module}"), rule)


def _quickly_imported_stage(rule: str) -> Any:
    """This saves a third of a job's start. What is imported is never garbage, even at the exit."""
    gc.disable()
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # it would search every package for them
    from glmbx.config.base import skip_descriptions

    skip_descriptions()
    stage = _stage(rule)
    gc.freeze()
    gc.enable()
    return stage


def run_job(rule: str, folder: Path, key: str | None = None, threads: int = 1, **place: int | str) -> None:
    """Do a rule's work for the stream, block and tile that it has, and record what that took."""
    from glmbx.workflow.run import Job, load_runs

    stage = _stage(rule)
    job = Job(load_runs(folder, key)[0], usable_threads(threads), **place)  # type: ignore[arg-type]
    stage(job)
    if streams := STREAMS_FINISHED_BY_RULE.get(rule):
        from glmbx.workflow.emptiness import warn_of_no_tracks

        warn_of_no_tracks(job.run, streams)
    parts = [place[name] for name in ("stream", "block", "tile") if name in place]
    totals = job.meter.save(job.run.files.record(rule, *parts), job.threads)
    logging.getLogger("glmbx").info("%(job)s took %(seconds).1f s and %(memory_mb).0f MB", totals)


def _keep_freed_memory() -> None:
    """Otherwise glibc gives each frame's arrays back to the system, which has to clear them for the next."""
    if mallopt := sys.platform == "linux" and getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(M_MMAP_THRESHOLD, 32 << 20)
        mallopt(M_TRIM_THRESHOLD, 256 << 20)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, argument_default=argparse.SUPPRESS)
    parser.add_argument("rule", choices=[*MODULE_OF_RULE, *RULES_OF_A_FOLDER])
    parser.add_argument("folder", type=Path, help="results/NAME")
    for option, kind in {"key": str, "threads": int, "stream": str, "block": int, "tile": int}.items():
        parser.add_argument(f"--{option}", type=kind)
    parser.add_argument("--shipped", type=Path, help="the repository's results/reference, for redraw")
    for option, kind in {"style": Path, "unit": str}.items():
        parser.add_argument(f"--{option}", type=kind, help="in place of the stored run's, for redraw")
    arguments = vars(parser.parse_args())
    logging.basicConfig(format="%(message)s")
    logging.getLogger("glmbx").setLevel(logging.INFO)
    if arguments["rule"] in RULES_THAT_READ_MERGED_BLOCKS:
        # HDF5 reads this as it loads, and would look for the blocks' shared file of rows under it.
        os.environ.pop("HDF5_EXTFILE_PREFIX", None)
    # Each idle thread of OpenBLAS spins for a tenth of a second as the library loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", str(arguments.get("threads", 1)))
    stage = _quickly_imported_stage(arguments["rule"])
    if arguments["rule"] in RULES_WITH_PASSING_ARRAYS:
        _keep_freed_memory()
    with plain_messages():
        if arguments["rule"] in RULES_OF_A_FOLDER:
            stage(**{name: value for name, value in arguments.items() if name != "rule"})
        else:
            run_job(**arguments)


if __name__ == "__main__":
    main()
