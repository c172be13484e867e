"""Run a growing colony through the workflow: in tiles, in tiles without divisions, and in one tile.

Prints the CPU time of all jobs for each true state, and how many divisions the tiles share with one tile.
"""

import tempfile
from pathlib import Path

import click
import numpy as np
import pandas as pd
from launch import ROOT, run_workflow

from glmbx.io.formats.blocks import BlockReader

RUNS = {"tiled": {}, "without": {"divisions": False}, "whole": {"tiling": {"tiles": [1, 1]}}}


def divisions_in(path: Path) -> set[tuple[int, int]]:
    """Each as its daughters' first detections."""
    firsts, before = [], np.empty(0, np.int32)
    for frame in BlockReader(path).frames(columns=["track", "parent", "detection"]):
        new = frame.take((frame.columns["parent"] >= 0) & ~np.isin(frame.columns["track"], before))
        firsts.append(pd.DataFrame(new.columns))
        before = frame.columns["track"]
    daughters = (
        pd.concat(firsts).groupby("parent")["detection"].agg(["min", "max", "size"]).query("size == 2")
    )
    return set(zip(daughters["min"], daughters["max"], strict=True))


@click.command(help=__doc__)
@click.option("--experiment", default=ROOT / "config" / "colony.yaml", type=click.Path(path_type=Path))
@click.option("--cores", default=2, show_default=True)
def main(experiment: Path, cores: int) -> None:
    print(
        "| Run | Most cells | CPU µs a state: all jobs | tracking | Smoothed OSPA(2) |\n|---|---|---|---|---|"
    )
    found = {}
    for name, changes in RUNS.items():
        with tempfile.TemporaryDirectory() as folder:
            run_workflow(folder, experiment.resolve(), cores, **changes)
            results = Path(folder, "results", experiment.stem)
            scores, jobs = pd.read_csv(results / "scores.csv"), pd.read_csv(results / "jobs.csv")
            rules = jobs["job"].str.split("-").str[0]
            costs = 1e6 * jobs.groupby(rules)["cpu_seconds"].sum() / scores["true_count"].sum()
            print(
                f"| {name} | {scores['true_count'].max():,} | {costs.sum():.1f} | {costs['track']:.1f} "
                f"| {scores['ospa2_smoothed'].mean():.3f} |",
                flush=True,
            )
            if changes.get("divisions", True):
                found[name] = divisions_in(results / "smoothed.h5")
    tiled, whole = found["tiled"], found["whole"]
    print(f"\nDivisions: {len(tiled):,} in tiles, {len(whole):,} in one, {len(tiled & whole):,} in both")


if __name__ == "__main__":
    main()
