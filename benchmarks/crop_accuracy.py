"""OSPA(2) on 1.5 km crops of the paper's scenario, scored on their inner 1.1 km. A seed picks the crop.

python benchmarks/crop_accuracy.py [--threads N] [SEED ...]
"""

import argparse

import numpy as np
import pandas as pd

from glmbx.config.evaluation import Evaluation
from glmbx.config.scenario import Scenario
from glmbx.metrics.ospa.scores import score_frames
from glmbx.simulation.simulate import simulate
from glmbx.tracking.stream import TrackStream

SIDE, INNER_SIDE = 1500, 1100
FRAMES = (99, 309, 399, 559, 769, 979)
PHASES = {"births 201-400": (201, 400), "quiet 480-590": (480, 590), "births 601-800": (601, 800)}


def crop_of(seed):
    low, high = np.transpose(Scenario().cluster_region)
    corner = np.random.default_rng(seed).uniform(low, high - SIDE).round()
    return Scenario(crop=np.transpose([corner, corner + SIDE]).tolist())


def is_inner(positions, scenario):
    return (abs(positions - np.mean(scenario.crop, axis=1)) < INNER_SIDE / 2).all(axis=-1)


def score_crop(seed, threads):
    scenario = crop_of(seed)

    def inner(frames):
        return [frame.take(is_inner(frame.position, scenario)) for frame in frames]

    stream = TrackStream(scenario.nominal_model(), smooth=True, threads=threads)
    truth, tracks = [], {"filtered": [], "smoothed": []}
    for objects, detections in simulate(scenario, seed, threads=threads):
        truth += inner([objects])
        for kept, frames in zip(tracks.values(), stream.push(detections), strict=True):
            kept += inner(frames)
    tracks["smoothed"] += inner(stream.finish())
    for name, frames in tracks.items():
        scores = score_frames(truth, frames, Evaluation(cutoff=2), threads=threads, with_ospa=False)
        ospa2 = scores.set_index("frame").ospa2
        phases = {phase: ospa2.loc[first:last].mean() for phase, (first, last) in PHASES.items()}
        yield {"tracks": name, "seed": seed} | {frame: ospa2[frame] for frame in FRAMES} | phases


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, default=[2, 3, 4, 5, 6])
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    table = pd.DataFrame([row for seed in options.seeds for row in score_crop(seed, options.threads)])
    table = table.set_index(["tracks", "seed"]).sort_index()
    print(table.round(4).to_string(), "\n\nMeans\n", table.groupby("tracks").mean().round(4).to_string())


if __name__ == "__main__":
    main()
