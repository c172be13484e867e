"""Stream a simulated scene to frame blocks."""

from pathlib import Path

from glmbx.config.scenario import Scenario
from glmbx.core.frame import Arrays, Frame
from glmbx.files.background import behind
from glmbx.io.formats.blocks import BlockWriter
from glmbx.models.parts import sensors_of
from glmbx.models.sensors.frames import measured_columns, timing_columns
from glmbx.native.threads import usable_threads
from glmbx.simulation.simulate import simulate, truth_columns


def write_scene(
    scenario: Scenario,
    seed: int,
    truth_path: str | Path,
    detections_path: str | Path,
    *,
    start: int | None = None,
    stop: int | None = None,
    state: Arrays | None = None,
    threads: int | None = None,
) -> None:
    """Write the frames start <= frame < stop as blocks, indexed for reading a tile.

    Only the kernels' scenes are compact: float32 may be too coarse for another sensor.
    """
    region = scenario.observed_region
    origin = [(low + high) / 2 for low, high in region]
    sensors = sensors_of(scenario.nominal_model(), "scenario") if scenario.sensors else []
    measured = ["sensor", *measured_columns(sensors), *timing_columns(sensors)] if sensors else []

    def writer(path: str | Path, kind: str, columns: list[str]) -> BlockWriter:
        return BlockWriter(
            path,
            kind,
            len(region),
            origin=origin,
            compact=scenario.is_compiled,
            columns=columns,
            sensor_names=[sensor.name for sensor in scenario.sensors or ()] if "sensor" in columns else (),
            index_region=region if len(region) > 1 else None,
        )

    def write(frames: tuple[Frame, Frame]) -> None:
        truth_file.write(frames[0])
        detections_file.write(frames[1])

    with (
        writer(truth_path, "truth", truth_columns(scenario)) as truth_file,
        writer(detections_path, "detections", measured) as detections_file,
        behind(write, usable_threads(threads)) as add,
    ):
        for frames in simulate(scenario, seed, start=start, stop=stop, state=state, threads=threads):
            add(frames)
