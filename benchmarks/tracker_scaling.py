"""The cost of an object as the scene grows, at the mean density of the paper's peak.

python benchmarks/tracker_scaling.py [--threads N] [OBJECTS ...]
"""

import argparse
import math

import numpy as np
from tracker_speed import in_own_process, peak_gigabytes, seconds

from glmbx import Tracker
from glmbx.config.scenario import Scenario
from glmbx.simulation.simulate import simulate

PAPER_OBJECTS, PAPER_AREA = 1_082_974, 16_000 * 9_000
SETTLING_FRAMES, FRAMES = 15, 25


def measure(objects, threads, seed):
    share = objects / PAPER_OBJECTS
    scenario = Scenario(
        frames=FRAMES,
        region=((0, math.sqrt(PAPER_AREA * share)),) * 2,
        birth_layout="uniform",
        initial_objects=objects,
        births=[{"first": 1, "last": FRAMES, "rate": 1770 * share}],
        clutter_rate=250_000 * share,
    )
    model = scenario.nominal_model().model_copy(update={"birth_rate": 3000 * share})
    tracker, random = Tracker(model, threads), np.random.default_rng(seed)
    costs = [
        seconds(tracker.step, random.permutation(detections.position)) / len(truth)
        for truth, detections in simulate(scenario, seed)
    ]
    return np.median(costs[SETTLING_FRAMES:]), peak_gigabytes()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("objects", nargs="*", type=int, default=[10_000, 100_000, 1_000_000, 4_000_000])
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    print("| Objects | µs an object a frame | Over the first | Peak GB |\n|--:|--:|--:|--:|")
    first = None
    for objects in options.objects:
        cost, gigabytes = in_own_process(measure, objects, options.threads, options.seed)
        first = first or cost
        print(f"| {objects:,} | {cost * 1e6:.3f} | {cost / first:.2f} | {gigabytes:.2f} |", flush=True)


if __name__ == "__main__":
    main()
