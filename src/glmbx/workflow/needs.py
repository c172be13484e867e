"""The threads, memory, time and disk that a run needs, from its size. The figures err on the high side."""

import math
import sys
from dataclasses import dataclass

from glmbx.native.threads import count_in_environment, has_openmp
from glmbx.workflow.files import FIGURES, RUN
from glmbx.workflow.plan import Plan
from glmbx.workflow.run import Run
from glmbx.workflow.survey import tile_load

PROCESS_MB = 300
# On a cluster, a job also holds two processes of Snakemake.
SNAKEMAKE_MB = 250
TIME_MARGIN = 4
OBJECTS_A_THREAD = 2000
CLUSTER_OBJECTS_A_THREAD = 25_000
MAX_CLUSTER_THREADS = 8
BUSIEST_TILE = 2  # times the mean tile
# Part of a job is serial, so a tile with more to do needs more than its share of threads to keep up.
LOAD_POWER = 1.5
# With more, the joining would wait longer for the last scores to free their cores than it would gain.
MOST_JOINING_THREADS = 16
SEAM_OVERHEAD = 1.2
# A detection and a row of a track as CSV, and the latter again as it is stored.
COMMAND_ROW_BYTES = 160
# A job of this size takes all the cores, so that no second one runs beside it.
LONE_JOB_BYTES = 6e9
# What an object adds for each entry of a full covariance, without smoothing and with it.
FULL_COVARIANCE_BYTES = (300, 1200)
RULES_OF_A_BLOCK = ("merge", "join_seams", "evaluate", "simulate", "track")


@dataclass(frozen=True)
class Work:
    """One job of a rule."""

    memory_bytes: float
    cpu_seconds: float
    parallel_objects: float = 0
    """The objects a frame that its threads can share."""
    siblings: int = 1
    """How many jobs of the rule can run at once."""
    claim: float = 1
    """Its share of the cores, over the usual one."""
    most_threads: int = sys.maxsize

    @property
    def memory_mb(self) -> int:
        return PROCESS_MB + math.ceil(self.memory_bytes / 1e6)

    @property
    def minutes(self) -> int:
        """A limit that a slow node or file system still meets."""
        return 10 + math.ceil(TIME_MARGIN * self.cpu_seconds / 60)

    def threads(self, cores: int | None) -> int:
        """Jobs side by side use cores better than threads do. `cores` is None on a cluster."""
        if cores is None:
            return max(1, min(int(self.parallel_objects / CLUSTER_OBJECTS_A_THREAD), MAX_CLUSTER_THREADS))
        share = (
            min(round(self.claim * math.ceil(cores / self.siblings)), cores) if cores > self.siblings else 1
        )
        return max(1, min(int(self.parallel_objects / OBJECTS_A_THREAD), share, self.most_threads))


def work(rule: str, run: Run, block: int = 0, tile: int | None = None) -> Work:
    size, experiment = run.size, run.experiment
    objects, detections = size.peak_objects, size.peak_detections
    block_frames = min(experiment.tiling.block_frames, size.frames)
    match rule:
        case "advance":
            return Work(4e8 + 200 * objects, 5e-8 * size.object_rows, objects, len(run.blocks))
        case "simulate":
            # Threads help it little, and a late block is not wanted until the earlier ones are tracked.
            seconds, claim = 3e-7 * detections * block_frames, 1 / 3 if block in run.advanced_blocks else 1
            return Work(2e8 + 250 * detections, seconds, objects, len(run.blocks), claim)
        case "read_detections" | "read_truth":
            return Work(7e8 + 300 * detections, 5e-6 * size.detection_rows)
        case "command":
            caps = experiment.caps
            seconds = caps.seconds / TIME_MARGIN + 1e-5 * size.detection_rows
            return Work(max(1e6 * caps.memory_mb, 7e8) + 300 * detections, seconds)
        case "fit":
            return Work(1e9 + 300 * detections, 300, objects)
        case "track":
            share = min(1, BUSIEST_TILE / len(run.tiles))
            memory = share * (1500 * objects * len(run.streams) + 500 * detections)
            memory += share * size.state_entries**2 * FULL_COVARIANCE_BYTES[experiment.smooth] * objects
            seconds = (5e-5 if experiment.filter.partition == "rtree" else 2e-6) * detections * share
            seconds *= max(1, size.state_entries**2 / 2)
            claim = 1 if tile is None else tile_load(run, tile) ** LOAD_POWER
            return Work(memory, seconds * block_frames, objects * share, len(run.tiles), claim)
        case "join_seams" | "merge":
            return Work(max(400, 8 * _row_bytes(run)) * objects, 2e-7 * objects * block_frames)
        case "assemble_smoothed":
            memory = 3e8 + 1500 * objects + 150 * detections
            return Work(memory, 1e-7 * size.object_rows, objects, most_threads=MOST_JOINING_THREADS)
        case "evaluate" if experiment.evaluation:
            frames = min(experiment.evaluation.window, size.frames)
            # Only a frame that will leave the window keeps a distance for each object.
            leaving = min(frames, size.frames - frames)
            seconds = 5e-7 * size.object_rows / len(run.score_blocks)
            memory = (450 + 3 * frames + 9 * leaving) * objects
            siblings = 1 if memory > LONE_JOB_BYTES else min(len(run.score_blocks), 4) * len(run.streams)
            length = run.score_edges[block + 1] - run.score_edges[block]
            claim = length * len(run.score_blocks) / run.score_edges[-1] if siblings > 1 else 1
            return Work(memory, seconds, objects, siblings, claim)
        case "draw":
            return Work(1e9, 60, min(objects, len(FIGURES[RUN]) * OBJECTS_A_THREAD))
        case _:
            return Work(3e8 + 150 * detections, 5e-8 * size.object_rows)


def threads(rule: str, run: Run, cores: int | None, block: int = 0, tile: int | None = None) -> int:
    """The runs of a sweep get one thread each, so that their times compare."""
    if run.point or not has_openmp():
        return 1
    wanted = work(rule, run, block, tile).threads(cores)
    # A login node's setting says nothing of the nodes that do the work.
    return min(wanted, count_in_environment("OMP_NUM_THREADS") or wanted) if cores else wanted


def priority(rule: str, run: Run, cores: int | None, block: int = 0) -> float:
    """Earlier frames first, so that a block's files are used and deleted while they are still in memory."""
    if rule not in RULES_OF_A_BLOCK:
        return 2 if rule == "read_truth" else 1  # a fault in the truth should not wait for the tracking
    if rule == "evaluate":
        block = run.score_edges[block + 1] // run.experiment.tiling.block_frames
    # Where all tiles run at once, each would otherwise wait for every block of the scene.
    if rule == "simulate" and (cores is None or cores > len(run.tiles)):
        return 1 / (2 + block)
    return -block - RULES_OF_A_BLOCK.index(rule) / len(RULES_OF_A_BLOCK)


def disk_bytes(plan: Plan) -> float:
    """The most that the experiment's folder holds at any moment, whatever the order of its jobs."""
    total = 2e7
    for run in plan.distinct("scene"):
        axes = 4 * run.size.dimensions
        axes *= 1 if run.experiment.scenario and run.experiment.scenario.is_compiled else 2
        total += (axes + _measured_bytes(run)) * run.size.detection_rows + (axes + 4) * run.size.object_rows
    for run in plan.distinct("detections") + plan.distinct("truth"):
        total += (8 * (run.size.dimensions + 1) + _measured_bytes(run)) * run.size.detection_rows
    total += sum(COMMAND_ROW_BYTES * run.size.detection_rows for run in plan.distinct("command"))
    for run in plan.distinct("tracks"):
        stream = _row_bytes(run) * run.size.object_rows
        # A stream is at its largest in tiles, or while it is copied beside its blocks, one at a time.
        copies = SEAM_OVERHEAD + 1 / len(run.blocks) if run.is_assembled_in_place else 2
        total += stream * (copies + SEAM_OVERHEAD * run.experiment.smooth)
        checkpoint = (
            800 if run.experiment.smooth else 250
        ) + run.size.state_entries**2 * FULL_COVARIANCE_BYTES[run.experiment.smooth] / 2
        total += checkpoint * run.size.peak_objects
    return total


def memory_mb(plan: Plan, cores: int) -> tuple[int, int]:
    """The memory of the largest job, and of as many jobs as run at once on `cores`."""
    largest = together = 0
    for run in plan.runs:
        for rule in ("simulate", "evaluate", *(["command"] if run.command else ["track", "merge"])):
            job = work(rule, run)
            at_once = min(job.siblings * len(plan.runs), max(1, cores // threads(rule, run, cores)))
            largest, together = max(largest, job.memory_mb), max(together, at_once * job.memory_mb)
    return largest, together


def _measured_bytes(run: Run) -> int:
    """What sensors add to a row of detections, if they measure about as many things as there are axes."""
    return 2 + 8 * (run.size.dimensions + 1) if run.experiment.model.sensors else 0


def _row_bytes(run: Run) -> int:
    storage, axes = run.experiment.storage, run.size.dimensions
    real = 4 if storage.compact else 8
    entries = run.size.state_entries or 2 * axes
    covariance = real * entries * (entries + 1) // 2 if run.experiment.covariance else 0
    optional = {
        "velocity": real * max(axes, entries - axes),
        "existence": real,
        "link_probability": real,
        "detection": 8,
    }
    ids = 8 if run.experiment.model.divisions else 4
    return ids + real * axes + covariance + sum(optional[column] for column in set(storage.columns))
