"""Stream a simulated scene to frame blocks."""

from pathlib import Path

from glmbx.config.scenario import Scenario
from glmbx.frame import Arrays
from glmbx.io.blocks import BlockWriter
from glmbx.scenario.simulate import simulate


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
    """Write the frames start <= frame < stop as compact blocks, indexed for reading a tile."""
    region = scenario.observed_region
    origin = [(low + high) / 2 for low, high in region]

    def writer(path: str | Path, kind: str, columns: list[str]) -> BlockWriter:
        return BlockWriter(
            path, kind, len(region), origin=origin, compact=True, columns=columns, index_region=region
        )

    with (
        writer(truth_path, "truth", ["track"]) as truth_file,
        writer(detections_path, "detections", []) as detections_file,
    ):
        for truth, detections in simulate(
            scenario, seed, start=start, stop=stop, state=state, threads=threads
        ):
            truth_file.write(truth)
            detections_file.write(detections)
