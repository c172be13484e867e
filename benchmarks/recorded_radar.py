"""Track aircraft under three rotating radars, of which one is biased, given only their geometry.

python benchmarks/recorded_radar.py [--aircraft N] [--seconds N] [--seeds N]
"""

import argparse
import sys
from pathlib import Path
from time import perf_counter

import glmbx

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

from support.recorded_radar import AIRSPACE, geometry, link_f1, position_nees, recorded, told, with_sensor

BIAS = {"bearing": 0.15, "range": 80}


def row_of(scene, seed):
    plots, truth = recorded(scene, seed)
    table, began = plots.drop(columns="id"), perf_counter()
    model = glmbx.fit(table, geometry(scene), threads=1)
    fitted = perf_counter()
    tracks = glmbx.track(table, model, smooth=True, threads=1)
    speed = scene["frames"] / (perf_counter() - fitted)
    nees = position_nees(plots, truth, glmbx.track(table, told(scene), smooth=True, covariance=True))
    bias = model.sensors[1].bias or {}
    return (
        f"| {seed} | {len(plots):,} | {link_f1(plots, tracks):.4f} "
        f"| {tracks['track'].nunique() / truth['track'].nunique():.3f} "
        f"| {bias.get('bearing', 0):.3f} | {bias.get('range', 0):.0f} | {fitted - began:.0f} | {speed:.0f} "
        f"| {nees:.2f} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in (("aircraft", 300), ("seconds", 180), ("seeds", 3)):
        parser.add_argument(f"--{option}", type=int, default=default)
    options = parser.parse_args()
    scene = AIRSPACE | {"initial_objects": options.aircraft, "frames": options.seconds}
    print(f"The true bias is {BIAS}. The NEES is that of the true model, and should be 2.\n")
    print("| Seed | Plots | Link F1 | Tracks each | Bias, degrees | m | Fit, s | Times real time | NEES |")
    print("|--:" * 9 + "|")
    for seed in range(options.seeds):
        print(row_of(with_sensor(scene, "B", bias=BIAS), seed))


if __name__ == "__main__":
    main()
