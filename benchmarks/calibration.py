"""The wrong links that link_probability expects, beside the true ones, as a scene grows.

Each scene is a square that starts full, at the mean density of the paper's peak, with its true model.

python benchmarks/calibration.py [--frames N] [--seed N] [OBJECTS ...]
"""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

from crowds import PAPER_DENSITY
from support.links import run, tight_crowd

from glmbx.tracking.stream import TrackStream


def earlier_rows(owners, rows, count):
    """For each of `count` rows, the last one before it of the same owner, or -1. `rows` are in time order."""
    order, earlier = np.argsort(owners, kind="stable"), np.full(count, -1)
    follows = owners[order][1:] == owners[order][:-1]
    earlier[rows[order][1:][follows]] = rows[order][:-1][follows]
    return earlier


def wrong_links(tracks, ids):
    """The number of links, of those expected to be wrong, and of those that are."""
    track, row, chance = (
        np.concatenate([frame.columns[key][frame.columns["detection"] >= 0] for frame in tracks])
        for key in ("track", "detection", "link_probability")
    )
    found = earlier_rows(track, row, len(ids))
    true = earlier_rows(ids[ids >= 0], np.flatnonzero(ids >= 0), len(ids))
    return np.sum(found >= 0), np.nansum(1 - chance), np.sum((found >= 0) & (found != true))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("objects", type=int, nargs="*", default=[10_000, 1_000_000])
    parser.add_argument("--frames", type=int, default=32)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    print("| Objects | Tracks | Links | Expected to be wrong | Wrong | Ratio |\n|--:|---|--:|--:|--:|--:|")
    for objects in options.objects:
        side = (objects / PAPER_DENSITY) ** 0.5
        model, frames, ids = tight_crowd(options.seed, PAPER_DENSITY, side, options.frames)
        streams = run(TrackStream(model, smooth=True), frames)
        for name, tracks in zip(("filtered", "smoothed"), streams, strict=True):
            links, expected, wrong = wrong_links(tracks, ids)
            print(
                f"| {objects:,} | {name} | {links:,} | {expected:,.0f} | {wrong:,} | {expected / wrong:.2f} |"
            )


if __name__ == "__main__":
    main()
