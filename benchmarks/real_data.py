"""Track public tables with no settings and with smoothing, and score the links. See docs/fitting.md."""

import time
from pathlib import Path

import click
import numpy as np
import pandas as pd

import glmbx
from glmbx.metrics.links import link_scores

EMBRYO_LAST_FRAME = 139
EMBRYO_MICRONS = [0.08651, 0.08651, 0.5]
DROPPED_SHARE, FALSE_SHARE = 0.1, 0.25
FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


def read_embryo(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path).rename(columns={"time": "frame", "cell": "track"})
    table = table[table["frame"].between(1, EMBRYO_LAST_FRAME)]
    return table[["frame", "track"]].join(table[["x", "y", "z"]] * EMBRYO_MICRONS)


def read_trackmate(path: Path) -> pd.DataFrame:
    names = {"FRAME": "frame", "TRACK_ID": "track", "POSITION_X": "x", "POSITION_Y": "y"}
    return pd.read_csv(path, skiprows=[1, 2, 3], usecols=list(names)).rename(columns=names)


def read_btrack(objects_path: Path, tracks_path: Path) -> pd.DataFrame:
    """Each object with the id of the track that has its position."""
    objects, tracks = pd.read_csv(objects_path), pd.read_csv(tracks_path)
    table = objects[["t", "x", "y"]].merge(tracks.drop_duplicates(["t", "x", "y"]), how="left")
    return table.rename(columns={"t": "frame", "ID": "track"})


def read_mot(path: Path) -> pd.DataFrame:
    frame, track, left, top, width, height = pd.read_csv(path, header=None, usecols=range(6)).T.to_numpy()
    return pd.DataFrame({"frame": frame, "track": track, "x": left + width / 2, "y": top + height / 2})


def degraded(table: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Drop rows at random, and add to each frame false points that are uniform over the table's bounds."""
    random = np.random.default_rng(seed)
    axes = [axis for axis in "xyz" if axis in table]
    frames = table["frame"][random.random(len(table)) < FALSE_SHARE]
    false = random.uniform(table[axes].min(), table[axes].max(), (len(frames), len(axes)))
    kept = table[random.random(len(table)) >= DROPPED_SHARE]
    return pd.concat([kept, pd.DataFrame(false, columns=axes).assign(frame=frames.to_numpy())])


def report(name: str, table: pd.DataFrame, show_model: bool) -> None:
    """Track `table` without its ids, and score against them."""
    start = time.process_time()
    tracks = glmbx.track(table.drop(columns="track"), smooth=True, threads=1)
    seconds = time.process_time() - start
    scores = link_scores(table.assign(detection=np.arange(len(table))), tracks)
    model = tracks.attrs["model"]
    modes = len(model["motion_modes"]) if "motion_modes" in model else 1
    print(
        f"| {name} | {len(table):,} | {model['motion']}, {modes} | {seconds:.1f} "
        f"| {scores.precision:.4f} | {scores.recall:.4f} | {scores.f1:.4f} |",
        flush=True,
    )
    if show_model:
        print(model)


@click.command(help=__doc__)
@click.option("--embryo", type=FILE, help="CD20241108_JIM767_25_L5.csv")
@click.option("--trackmate", type=FILE, help="A TrackMate export of spots.")
@click.option("--btrack", type=FILE, nargs=2, help="objects.csv and tracks.csv")
@click.option("--mot", type=FILE, multiple=True, help="A MOTChallenge gt.txt.")
@click.option("--seeds", default=3, show_default=True, help="Degraded copies of each table with true ids.")
@click.option("--show-models", is_flag=True)
def main(
    embryo: Path | None,
    trackmate: Path | None,
    btrack: tuple[Path, Path] | None,
    mot: tuple[Path, ...],
    seeds: int,
    show_models: bool,
) -> None:
    print("| Table | Rows | Motion, modes | Fit and track (s) | Precision | Recall | Link F1 |")
    print("|---|---|---|---|---|---|---|")
    with_truth = {"embryo": read_embryo(embryo)} if embryo else {}
    with_truth |= {path.parent.name: read_mot(path) for path in mot}
    for name, table in with_truth.items():
        report(name, table, show_models)
        for seed in range(1, seeds + 1):
            report(f"{name}, degraded, seed {seed}", degraded(table, seed), show_models)
    if trackmate:
        report("against TrackMate", read_trackmate(trackmate), show_models)
    if btrack:
        report("against btrack", read_btrack(*btrack), show_models)


if __name__ == "__main__":
    main()
