"""Track tables with known ids, with no settings and with smoothing, and score them. See docs/fitting.md.

Each of TABLES has a row a detection, with its true `id`, or -1. Any `width`, `height` and `area` are
features, a `well` is a group, and with `parent` it is also tracked with divisions.
"""

import time
import warnings
from pathlib import Path

import click
import numpy as np
import pandas as pd
from field_scenes import SCENES
from scipy.optimize import linear_sum_assignment

import glmbx
from glmbx.core.lineage import graph_edges
from glmbx.metrics.identity.divisions import lineage_scores
from glmbx.metrics.identity.links import link_scores

COLUMNS = "Table", "Rows", "Fit (s)", "Track (s)", "Tracks, true", "Link F1", "Identity F1"
COLUMNS += "Wrong links: expected, true", "Missed links: expected, true"
LINEAGE_COLUMNS = "Lineage Jaccard", "Division F1", "Warnings"
EMBRYO_LAST_FRAME = 139
EMBRYO_MICRONS = [0.08651, 0.08651, 0.5]
DROPPED_SHARE, FALSE_SHARE = 0.1, 0.25
FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


def read_embryo(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path).rename(columns={"time": "frame", "cell": "id"})
    table = table[table["frame"].between(1, EMBRYO_LAST_FRAME)]
    return table[["frame", "id"]].join(table[["x", "y", "z"]] * EMBRYO_MICRONS)


def read_trackmate(path: Path) -> pd.DataFrame:
    names = {"FRAME": "frame", "TRACK_ID": "id", "POSITION_X": "x", "POSITION_Y": "y"}
    return pd.read_csv(path, skiprows=[1, 2, 3], usecols=list(names)).rename(columns=names)


def read_btrack(objects_path: Path, tracks_path: Path) -> pd.DataFrame:
    """Each object with the id of the track that has its position."""
    objects, tracks = pd.read_csv(objects_path), pd.read_csv(tracks_path)
    table = objects[["t", "x", "y"]].merge(tracks.drop_duplicates(["t", "x", "y"]), how="left")
    return table.rename(columns={"t": "frame", "ID": "id"})


def read_mot(path: Path) -> pd.DataFrame:
    frame, track, left, top, width, height = pd.read_csv(path, header=None, usecols=range(6)).T.to_numpy()
    return pd.DataFrame({"frame": frame, "id": track, "x": left + width / 2, "y": top + height / 2})


def degraded(table: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Drop rows at random, and add to each frame false points that are uniform over the table's bounds."""
    random = np.random.default_rng(seed)
    axes = [axis for axis in "xyz" if axis in table]
    frames = table["frame"][random.random(len(table)) < FALSE_SHARE]
    false = random.uniform(table[axes].min(), table[axes].max(), (len(frames), len(axes)))
    kept = table[random.random(len(table)) >= DROPPED_SHARE]
    return pd.concat([kept, pd.DataFrame(false, columns=axes).assign(frame=frames.to_numpy())])


def identity_f1(true: pd.DataFrame, found: pd.DataFrame) -> float:
    """The share of the detections of both that the best pairing of their tracks agrees on."""
    shared = true.merge(found, on="detection").groupby(["track_x", "track_y"]).size().unstack(fill_value=0)
    counts = shared.to_numpy()
    return 2 * counts[linear_sum_assignment(counts, maximize=True)].sum() / (len(true) + len(found))


def lineage_cells(true: pd.DataFrame, found: pd.DataFrame) -> list[str]:
    """The Jaccard index of the links and descents together, and division F1 or the tracks with a parent."""
    mothers = [rows.groupby("track")["parent"].first() for rows in (true, found)]
    wanted, made = (
        set(map(tuple, rows["detection"].to_numpy()[graph_edges(rows, own)]))
        for rows, own in zip((true, found), mothers, strict=True)
    )
    scores = lineage_scores(true, found, *mothers)
    divisions = f"{scores.division_f1:.3f}" if scores.true_divisions else f"{(mothers[1] >= 0).sum()} parents"
    return [f"{len(wanted & made) / len(wanted | made):.4f}", divisions]


def error_cells(true: pd.DataFrame, found: pd.DataFrame, attrs: dict) -> list[str]:
    """The expected and true numbers of wrong links, and of missed ones, between true detections."""
    wanted, made = (
        set(map(tuple, rows["detection"].to_numpy()[graph_edges(rows, pd.Series(dtype=int))]))
        for rows in (true, found)
    )
    real = set(true["detection"])
    wrong = sum(real.issuperset(link) for link in made - wanted)
    return [
        f"{attrs['expected_wrong_links']:.0f}, {wrong}",
        f"{attrs['expected_missed_links']:.0f}, {len(wanted - made)}",
    ]


def report(name: str, table: pd.DataFrame, divisions: bool = False, objects: int | None = None) -> None:
    """Track `table` without its ids, and score against them."""
    table = table.rename(columns={"time": "frame"}).reset_index(drop=True)
    options = {"features": [side for side in ("width", "height", "area") if side in table], "threads": 1}
    options |= {"group": "well" if "well" in table else None, "divisions": divisions}
    hidden = table.drop(columns=["id", "parent"], errors="ignore")
    with warnings.catch_warnings(record=True, action="always") as warned:
        start = time.process_time()
        model = glmbx.fit(hidden, **options)
        fitted, doubts = time.process_time(), len(warned)
        tracks = glmbx.track(hidden, model, smooth=True, objects=objects, **options)
    seconds = fitted - start, time.process_time() - fitted
    true = table.assign(track=table["id"], detection=table.index)[table["id"].notna() & (table["id"] != -1)]
    found = tracks[tracks["detection"] >= 0]
    name += f", with --objects {objects}" if objects else ""
    cells = [name + ", with divisions" * divisions, f"{len(table):,}", *map("{:.1f}".format, seconds)]
    cells += [f"{found['track'].nunique()}, {true['track'].nunique()}", f"{link_scores(true, found).f1:.4f}"]
    cells += [f"{identity_f1(true, found):.3f}", *error_cells(true, found, tracks.attrs)]
    cells += lineage_cells(true, found) if divisions else ["", ""]
    print("|", " | ".join(cells), f"| {doubts or ''} |", flush=True)


@click.command(help=__doc__)
@click.argument("tables", type=FILE, nargs=-1)
@click.option("--closed", type=FILE, multiple=True, help="A table that is tracked with its true --objects.")
@click.option("--embryo", type=FILE, help="CD20241108_JIM767_25_L5.csv, which is tracked degraded.")
@click.option("--trackmate", type=FILE, help="A TrackMate export of spots.")
@click.option("--btrack", type=FILE, nargs=2, help="objects.csv and tracks.csv")
@click.option("--mot", type=FILE, multiple=True, help="A MOTChallenge gt.txt.")
@click.option("--seeds", default=3, show_default=True, help="Of each simulated scene and degraded table.")
def main(
    tables: tuple[Path, ...],
    closed: tuple[Path, ...],
    embryo: Path | None,
    trackmate: Path | None,
    btrack: tuple[Path, Path] | None,
    mot: tuple[Path, ...],
    seeds: int,
) -> None:
    print("|", " | ".join(COLUMNS + LINEAGE_COLUMNS), "|\n" + "|---" * len(COLUMNS + LINEAGE_COLUMNS) + "|")
    for path in tables:
        table = pd.read_csv(path)
        for divisions in (False, True) if "parent" in table else (False,):
            report(path.stem, table, divisions)
    for path in closed:
        table = pd.read_csv(path)
        report(path.stem, table, objects=table["id"][table["id"] >= 0].nunique())
    for path in mot:
        report(path.parent.name, read_mot(path))
    if trackmate:
        report("against TrackMate", read_trackmate(trackmate))
    if btrack:
        report("against btrack", read_btrack(*btrack))
    for seed in range(1, 1 + seeds * bool(embryo)):
        report(f"embryo, degraded, seed {seed}", degraded(read_embryo(embryo), seed))
    for scene in SCENES:
        for seed in range(1, seeds + 1):
            table = scene(np.random.default_rng(seed))
            report(f"{scene.__name__}, seed {seed}", table, "parent" in table)


if __name__ == "__main__":
    main()
