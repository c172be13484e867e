"""Accuracy, cost and the honesty of link_probability, at many times the mean density of the paper's peak.

Each scene is a square that starts full, with the paper's motion, noises and share of clutter. It is tracked
on one thread, with its true model and the default `filter`.

python benchmarks/crowds.py [--objects N] [--frames N] [--seeds N] [TIMES ...]
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

from support.links import crowd_paths, link_f1, links_in, observed, run, true_links

from glmbx.config.evaluation import Evaluation
from glmbx.core.frame import Frame
from glmbx.metrics.ospa.scores import score_frames
from glmbx.tracking.stream import TrackStream

PAPER_DENSITY = 0.0075
EVALUATION = Evaluation(cutoff=2, order=1, window=10)
CALIBRATED_TIMES, BAND_EDGES = 10, (0, 0.5, 0.7, 0.9, 0.99, 1)


def measure(times, seed, objects, frames):
    """A row of scores, and a row for each link."""
    random, density = np.random.default_rng(seed), times * PAPER_DENSITY
    side = (objects / density) ** 0.5
    model, paths = crowd_paths(random, density, side, frames)
    detections, ids = observed(random, paths, model)
    inside = [np.flatnonzero(((points >= 0) & (points < side)).all(axis=1)) for points in paths]
    truth = [Frame(k, paths[k, rows], {"track": rows}) for k, rows in enumerate(inside)]
    start = time.process_time()
    streams = run(TrackStream(model, smooth=True, threads=1), detections)
    row = {"times": times, "cost": 1e6 * (time.process_time() - start) / sum(map(len, truth))}
    true, links = true_links(ids), []
    for name, tracks in zip(("filtered", "smoothed"), streams, strict=True):
        row[f"f1_{name}"] = link_f1(tracks, ids)
        row[f"ospa2_{name}"] = score_frames(truth, tracks, EVALUATION, with_ospa=False)["ospa2"].mean()
        links += [(name, chance, link in true) for link, chance in links_in(tracks).items()]
    return row, links


def print_calibration(links):
    links = pd.DataFrame(links, columns=["stream", "chance", "right"])
    bands = pd.cut(links["chance"], BAND_EDGES, include_lowest=True)
    print(f"\n| At {CALIBRATED_TIMES} times | link_probability | Links | Its mean | Share right |")
    print("|---|---|--:|--:|--:|")
    for (stream, band), own in links.groupby(["stream", bands], observed=True):
        cells = f"{len(own):,} | {own['chance'].mean():.3f} | {own['right'].mean():.3f}"
        print(f"| {stream} | {max(band.left, 0):g} to {band.right:g} | {cells} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("times", type=int, nargs="*", default=[1, 4, 10, 20, 40])
    parser.add_argument("--objects", type=int, default=3000)
    parser.add_argument("--frames", type=int, default=60)
    parser.add_argument("--seeds", type=int, default=1)
    options = parser.parse_args()
    print("| Density | Link F1, filtered | smoothed | OSPA(2), filtered | smoothed | µs an object a frame |")
    print("|--:|--:|--:|--:|--:|--:|")
    calibrated = []
    for times in options.times:
        runs = [measure(times, seed, options.objects, options.frames) for seed in range(options.seeds)]
        mean = pd.DataFrame([row for row, _ in runs]).mean()
        scores = mean[["f1_filtered", "f1_smoothed", "ospa2_filtered", "ospa2_smoothed"]]
        print(f"| {times} | {' | '.join(map('{:.3f}'.format, scores))} | {mean['cost']:.1f} |", flush=True)
        calibrated += [link for _, links in runs for link in links if times == CALIBRATED_TIMES]
    if calibrated:
        print_calibration(calibrated)


if __name__ == "__main__":
    main()
