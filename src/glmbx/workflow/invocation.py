"""What the user asked of Snakemake: which experiment, with what changes, and on which machine.

Snakemake tells a Snakefile less of this than it knows, so this reaches into it.
"""

import contextlib
import copy
import gc
import io
import os
import re
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from snakemake.cli import parse_args
from snakemake.common.workdir_handler import WorkdirHandler
from snakemake.path_modifier import PathModifier
from snakemake.workflow import Workflow
from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry

from glmbx.config.loading import (
    NAMING_KEYS,
    PATH_KEYS,
    Tree,
    anchor_paths,
    find_experiment,
    merged,
    parse_settings,
    read_settings,
)
from glmbx.errors import InputError
from glmbx.native.threads import usable_cores
from glmbx.workflow.memory import usable_memory_mb
from glmbx.workflow.plan import Plan

JOB_SLOTS = "job_slots"
START_VARIABLE = "GLMBX_START_FOLDER"
# Tables are read in bounded memory, so one size of job serves for all.
SURVEY_LAUNCHER = ("srun", "--job-name=glmbx-survey", "--ntasks=1", "--mem=4000", "--time=60")
SITE_OPTIONS = {"slurm_account": "account", "slurm_partition": "partition", "qos": "qos"}
QUOTES = "'\""
COMPRESSION = re.compile(r"\.(gz|bz2|xz|zst|lz4|zip)$", re.IGNORECASE)


def is_module(workflow: Workflow) -> bool:
    return not workflow.modifier.is_main_snakefile()


def requested_plan(workflow: Workflow, config: Tree, shipped: Path) -> Plan:
    """The experiment that the configuration names, or else the paper's, with the other keys laid over it."""
    _check_storage(workflow)
    start = _start_folder(workflow)
    files = [] if is_module(workflow) else list(workflow.config_settings.configfiles)
    keys = copy.deepcopy(dict(config)) if is_module(workflow) else _command_line_keys(workflow)
    for key in {*NAMING_KEYS, *PATH_KEYS} & set(keys):
        is_there = Path.exists if key in PATH_KEYS else Path.is_file  # a table may be a folder
        keys[key] = keys[key] and _located(str(keys[key]), Path(), start, is_there=is_there)
    changes = [(str(path), read_settings(path), path.parent) for path in files]
    anchor_paths(keys, Path())
    changes.append(("the module's config" if is_module(workflow) else "--config", keys, Path()))

    source = None
    # The first --configfile is itself the experiment, unless one is named.
    later_keys = {key for _, tree, _ in changes[1:] for key in tree}
    if files and "experiment" not in changes[0][1] and later_keys.isdisjoint(NAMING_KEYS):
        source = Path(changes.pop(0)[0])
    for _, tree, folder in changes:
        for key in NAMING_KEYS:
            if name := tree.pop(key, None):
                source = find_experiment(_located(str(name), folder, Path(), start), shipped)
    results, launcher = _results_folder(workflow), _launcher(workflow)
    changed = [(origin, tree) for origin, tree, _ in changes if tree]
    # A table has nothing to take from the paper's experiment, nor has a module that is given a whole scene.
    if not source and (keys.get("detections") or (is_module(workflow) and keys.get("scenario"))):
        table = COMPRESSION.sub("", keys.get("detections") or "scenario")
        return Plan(None, results, changed, Path(table).stem, launcher)
    return Plan(source or find_experiment("paper", shipped), results, changed, launcher=launcher)


def local_cores(workflow: Workflow) -> int | None:
    """The cores for jobs on this machine, or None on a cluster.

    Unless these rules are a module of another workflow, Snakemake is held to this machine's cores and memory,
    whatever --cores says.
    """
    if not workflow.is_main_process:
        return None
    _, is_local, asked = _execution(workflow)
    cores = min(asked or sys.maxsize, usable_cores()) if is_local else None
    if is_module(workflow):
        return cores
    # On a cluster, this bounds the cores of a group's submission.
    most = cores or asked or workflow.resource_settings.max_threads
    workflow.register_resource("_cores", most or sys.maxsize)
    if is_local and "mem_mb" not in workflow.global_resources:
        workflow.register_resource("mem_mb", usable_memory_mb() * 9 // 10)
    if is_local and workflow.nodes:
        # While it has a limit on jobs, Snakemake's scheduler ignores the one on cores.
        workflow.register_resource(JOB_SLOTS, workflow.nodes)
        workflow.register_resource("_nodes", None)
    return cores


def is_running_jobs(workflow: Workflow) -> bool:
    """Whether Snakemake has settled what to do, and is about to do it."""
    return bool(workflow.is_main_process and workflow.scheduler and not workflow.dryrun)


def _check_storage(workflow: Workflow) -> None:
    if provider := workflow.storage_settings.default_storage_provider:
        raise InputError(
            f"--default-storage-provider {provider} cannot be used: the jobs share files that are not their "
            "outputs, and several write one file at once, so all must see results/ itself. Give --directory "
            "to choose its place, and `--default-storage-provider none` if a profile sets one"
        )


def _launcher(workflow: Workflow) -> list[str]:
    """How Slurm's login node starts a command on a compute node. Empty anywhere else."""
    is_login = workflow.is_main_process and "SLURM_JOB_ID" not in os.environ and shutil.which("srun")
    if not (is_login and _execution(workflow).executor == "slurm"):
        return []
    defaults = workflow.resource_settings.default_resources or {}
    # Snakemake keeps each default as an expression, whose text is in `raw`.
    given = {option: getattr(defaults.get(key), "raw", None) for key, option in SITE_OPTIONS.items()}
    options = [f"--{option}={str(value).strip(QUOTES)}" for option, value in given.items() if value]
    return [*SURVEY_LAUNCHER, *options]


class Execution(NamedTuple):
    executor: str
    is_local: bool
    cores: int | None


def _execution(workflow: Workflow) -> Execution:
    """Where jobs run, and on how many cores. A dry run hides both, and --jobs may mean either."""
    cores, jobs = workflow.resource_settings.cores, workflow.nodes
    if jobs is None:
        return Execution("local", True, cores)
    try:
        with contextlib.chdir(_start_folder(workflow)), contextlib.redirect_stderr(io.StringIO()):
            arguments = parse_args(sys.argv[1:])[1]
    except SystemExit:  # another program is calling Snakemake
        return Execution("", False, cores)
    executor = arguments.executor or "local"
    is_local = ExecutorPluginRegistry().get_plugin(executor).common_settings.local_exec
    return Execution(executor, is_local, arguments.cores or (jobs if is_local else None))


def _command_line_keys(workflow: Workflow) -> Tree:
    """--config as it was typed. Snakemake makes a number of 2026_01, and text of every nested number."""
    keys: dict[str, Any] = {}
    for entry in workflow.config_settings.config_args or ():
        key, _, text = entry.partition("=")
        if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
            text = text[1:-1]
        is_name = key in (*NAMING_KEYS, *PATH_KEYS) and text not in ("", "null")
        keys = merged(keys, {key: text} if is_name else parse_settings(f"{key}: {text}", f"--config {key}"))
    return keys


def _start_folder(workflow: Workflow) -> Path:
    """Where the command was given, before --directory. A cluster's jobs learn it from their environment."""
    if workflow.is_main_process:
        handlers = gc.get_objects() if workflow.overwrite_workdir else ()
        left = (handler.olddir for handler in handlers if type(handler) is WorkdirHandler and handler.olddir)
        os.environ[START_VARIABLE] = str(next(left, Path.cwd()))
    return Path(os.environ.get(START_VARIABLE, "."))


def _located(name: str, *folders: Path, is_there: Callable[[Path], bool] = Path.is_file) -> str:
    """The file of this name in the first of `folders` that has one; failing that, the name."""
    return next((str(folder / name) for folder in folders if is_there(folder / name)), name)


def _results_folder(workflow: Workflow) -> Path:
    """results/, under a module's prefix. Jobs must know the real paths, so no rule adds the prefix again."""
    if not is_module(workflow):
        return Path("results")
    folder = Path(workflow.modifier.path_modifier.replace_prefix("results/"))
    workflow.modifier.path_modifier = PathModifier(None, None, workflow)
    return folder
