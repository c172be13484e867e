"""Which sensors scanned in each frame. A tile cannot tell that from its own share of the detections."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from glmbx.io.formats.arrays import load_arrays, save_arrays
from glmbx.simulation.any_model.schedule import steps_into
from glmbx.workflow.run import Run

KIND = "scans"

Scans = Mapping[float, list[int]]


def save_scans(run: Run, scans: Scans) -> None:
    """Those of a user's table."""
    times = np.array([time for time, sensors in scans.items() for _ in sensors])
    sensors = np.array([sensor for sensors in scans.values() for sensor in sensors], np.int16)
    save_arrays(run.files.scans(), KIND, {"time": times, "sensor": sensors}, run.keys["detections"])


def scans_of(run: Run, block: int) -> Scans:
    """By time, for at least this block."""
    scenario, length = run.experiment.scenario, run.experiment.tiling.block_frames
    if scenario:
        frames = range(1 + block * length, 1 + min((block + 1) * length, scenario.frames))
        return {step.time: step.sensors for frame in frames for step in steps_into(scenario, frame)}
    stored, scans = load_arrays(run.files.scans(), KIND, run.keys["detections"]), defaultdict(list)
    for time, sensor in zip(stored["time"].tolist(), stored["sensor"].tolist(), strict=True):
        scans[time].append(sensor)
    return scans
