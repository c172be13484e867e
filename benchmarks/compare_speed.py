"""Time Tracker.step in this checkout and in another, side by side, at the peak of the paper's scenario.

Each has a process of its own. They take the same frames in turn, so a machine whose speed drifts slows both
alike. The other checkout must be built in place, as `make setup` does.

python benchmarks/compare_speed.py OTHER_CHECKOUT [--threads N] [--seed N] [--side METRES]
"""

import argparse
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from glmbx.config.scenario import Scenario
from glmbx.simulation.simulate import simulate

WARM_FROM, TIMED_FROM, PEAK = 330, 361, 400
# Only the public API, which every checkout has.
WORKER = """
import json, sys, time
import glmbx, numpy

source, model, threads = sys.argv[1:]
if not glmbx.__file__.startswith(source):
    sys.exit(f"{source}: holds no glmbx")
tracker = glmbx.Tracker(json.loads(model), int(threads))
for line in sys.stdin:
    points = numpy.load(line.strip())
    start = time.perf_counter()
    tracker.step(points)
    print(time.perf_counter() - start, flush=True)
"""


def start_worker(checkout, model, threads):
    source = str(checkout.resolve() / "src")
    command = [
        sys.executable,
        "-c",
        WORKER,
        source,
        model.model_dump_json(exclude_defaults=True),
        str(threads),
    ]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(command, env=os.environ | {"PYTHONPATH": source}, text=True, **pipes)


def step_seconds(worker, path):
    print(path, file=worker.stdin, flush=True)
    if not (answer := worker.stdout.readline()):
        raise SystemExit("a tracker's process ended")
    return float(answer)


def time_both(checkouts, scenario, seed, threads):
    """The seconds of each timed frame, by checkout."""
    random, rows = np.random.default_rng(seed), []
    with ExitStack() as stack:
        path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "frame.npy")
        model = scenario.nominal_model()
        workers = [stack.enter_context(start_worker(checkout, model, threads)) for checkout in checkouts]
        for _, detections in simulate(scenario, seed, start=WARM_FROM, stop=PEAK + 1):
            np.save(path, random.permutation(detections.position))
            order = 1 if detections.time % 2 else -1
            row = [step_seconds(worker, path) for worker in workers[::order]][::order]
            if detections.time >= TIMED_FROM:
                rows.append(row)
    return np.transpose(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--side", type=float, help="track only a square this wide, in the middle")
    options = parser.parse_args()
    scenario = Scenario()
    if options.side:
        middle = np.mean(scenario.region, axis=1, keepdims=True)
        scenario = Scenario(crop=(middle + np.array([-0.5, 0.5]) * options.side).tolist())
    checkouts = Path(__file__).resolve().parents[1], options.other
    this, other = time_both(checkouts, scenario, options.seed, options.threads)
    low, median, high = np.percentile(this / other, [25, 50, 75])
    print(f"Median step: {1000 * np.median(this):.1f} ms here, {1000 * np.median(other):.1f} ms in the other")
    print(f"This over the other: {median:.3f} (quartiles {low:.3f} and {high:.3f} of {len(this)} frames)")


if __name__ == "__main__":
    main()
