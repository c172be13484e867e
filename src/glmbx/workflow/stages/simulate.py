"""Simulate a scenario in blocks that do not wait for each other."""

from glmbx.io.formats.arrays import load_arrays, save_arrays
from glmbx.simulation.simulate import block_states
from glmbx.simulation.store import write_scene
from glmbx.workflow.run import Job, Run

KIND = "scene state"


def advance(job: Job) -> None:
    """Move the objects through the whole run, unobserved, and keep their state at the start of each block."""
    run, experiment = job.run, job.run.experiment
    assert experiment.scenario
    starts = [_start(run, block) for block in run.advanced_blocks]
    states = block_states(experiment.scenario, experiment.seed, starts, job.threads)
    for block, state in zip(run.advanced_blocks, states, strict=True):
        save_arrays(run.files.scene_state(block), KIND, state, run.keys["scene"])


def simulate(job: Job) -> None:
    run, experiment = job.run, job.run.experiment
    assert experiment.scenario
    is_advanced = job.block in run.advanced_blocks
    write_scene(
        experiment.scenario,
        experiment.seed,
        run.files.simulated("truth", job.block),
        run.files.simulated("detections", job.block),
        start=_start(run, job.block),
        stop=_start(run, job.block + 1),
        state=load_arrays(run.files.scene_state(job.block), KIND, run.keys["scene"]) if is_advanced else None,
        threads=job.threads,
    )


def _start(run: Run, block: int) -> int:
    return 1 + block * run.experiment.tiling.block_frames
