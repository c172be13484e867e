"""Time MOTA, IDF1 and HOTA on 100,000 objects at the paper's density, whose tracks are noisy and break."""

import math
import time

import click
from metric_speed import FaultyTracker

from glmbx.config.scenario import Scenario
from glmbx.metrics.identity.scores import identity_scores
from glmbx.native.threads import usable_threads
from glmbx.simulation.simulate import simulate
from glmbx.workflow.usage import peak_mb

AREA_AN_OBJECT = 130
CUTOFF = 2


@click.command(help=__doc__)
@click.option("--objects", type=click.IntRange(100), default=100_000, show_default=True)
@click.option("--frames", type=click.IntRange(5), default=100, show_default=True)
@click.option("--threads", type=click.IntRange(1), help="All usable cores by default.")
def main(objects: int, frames: int, threads: int | None) -> None:
    side, threads = math.sqrt(AREA_AN_OBJECT * objects), usable_threads(threads)
    scenario = Scenario(
        frames=frames,
        region=((0, side), (0, side)),
        initial_objects=objects,
        births=(),
        birth_layout="uniform",
        clutter_rate=0,
    )
    truth = [true for true, _ in simulate(scenario, 1, threads=threads)]
    tracks = list(map(FaultyTracker(objects, 1).estimate, truth))
    start = time.perf_counter()
    scores = identity_scores(lambda: (truth, tracks), CUTOFF, threads)
    seconds, rows = time.perf_counter() - start, sum(map(len, truth))
    click.echo(f"MOTA {scores.mota:.4f}, IDF1 {scores.idf1:.4f}, HOTA {scores.hota:.4f}")
    click.echo(
        f"{objects:,} objects, {frames} frames, {rows:,} true rows, {threads} threads: {seconds:.2f} s"
    )
    click.echo(f"Peak memory, both tables included: {peak_mb() / 1000:.2f} GB")


if __name__ == "__main__":
    main()
