"""Choose a peer's settings for a family of scenes, against the truth, on a seed of their own.

Starts from the settings in trackers.py, and tries one key at a time until none gains.
"""

from functools import cache
from typing import Any

import click

from benchmarks.peers.hindsight import polished
from benchmarks.peers.scenes import Scene
from benchmarks.peers.trackers import CONTESTANTS
from glmbx.simulation.simulate import simulate

TUNING_SEED = 101
SHORTEST = (1, 3, 6, 12, 16, 20, 25, 30, 40)
Candidates = dict[str, dict[str, tuple[float, ...]]]
CROWDED: Candidates = {
    "trackpy": {"search_range": (1, 1.5, 2, 3, 4), "memory": (0, 1), "velocity_span": (0, 1)},
    "laptrack": {"search_range": (2, 3, 4, 6, 10)},
    "stonesoup": {"gate": (3, 4), "misses": (2, 3), "tentative_gate": (2, 3), "confirming_points": (3, 4)},
}
DIFFUSION: Candidates = {
    "trackpy": {"search_range": (2, 2.5, 3, 3.5, 4), "memory": (1, 2, 3, 4, 5)},
    "laptrack": {
        "search_range": (1.5, 2, 2.5, 3),
        "gap_range": (0, 2.5, 3, 4, 5),
        "gap_frames": (2, 3, 4, 6, 8),
    },
    "stonesoup": {
        "gate": (3, 4, 5, 6),
        "misses": (3, 4, 6),
        "tentative_gate": (3, 4),
        "confirming_points": (2, 3),
    },
}
CANDIDATES = {"diffusion": DIFFUSION, "crowded": CROWDED}


@click.command(help=__doc__)
@click.argument("peer", type=click.Choice(list(DIFFUSION)))
@click.option("--family", type=click.Choice(list(CANDIDATES)), default="diffusion", show_default=True)
@click.option(
    "--side", type=click.IntRange(30), default=120, show_default=True, help="Of the scene, in metres."
)
def main(peer: str, family: str, side: int) -> None:
    scene, contestant = Scene(family, side, TUNING_SEED), CONTESTANTS[peer]
    scenario = scene.scenario()
    truth, detections = map(list, zip(*simulate(scenario, scene.seed), strict=True))

    @cache
    def trial(**settings: Any) -> tuple[float, int]:
        links = contestant.driver(detections, scenario.nominal_model(), **settings)
        score, shortest = min((scene.mean_ospa2(truth, polished(links, rows)), rows) for rows in SHORTEST)
        click.echo(f"{score:.4f} {settings} shortest={shortest}")
        return score, shortest

    best = {key: value for key, value in contestant.settings[family].items() if key != "shortest"}
    previous = None
    while best != previous:
        previous = best
        for key, values in CANDIDATES[family][peer].items():
            options = [best, *(best | {key: value} for value in values)]
            best = min(options, key=lambda settings: trial(**settings)[0])
    score, shortest = trial(**best)
    click.echo(f"best: {score:.4f} {best} shortest={shortest}")


if __name__ == "__main__":
    main()
