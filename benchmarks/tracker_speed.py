"""Time and memory of Tracker.step at the peak of the paper's scenario, against a k-d tree yardstick.

python benchmarks/tracker_speed.py [--seed N] [--threads N] [--rounds N]
"""

import argparse
import multiprocessing
import pickle
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from glmbx.config.scenario import Scenario
from glmbx.core.frame import Frame
from glmbx.filtering.glmb import GlmbFilter
from glmbx.simulation.simulate import simulate
from glmbx.tracking.stream import TrackStream
from glmbx.workflow.usage import peak_mb

WARM_FROM, SETTLED, PEAK = 330, 357, 400
TIMED_FRAMES = 24  # the last ones, when the buffers and the smoother's window have grown to their size


def in_own_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_gigabytes():
    return peak_mb() / 1000


def store_frames(folder, seed):
    random = np.random.default_rng(seed)
    for truth, detections in simulate(Scenario(), seed, start=WARM_FROM, stop=PEAK + 1):
        np.save(folder / f"{detections.time}.npy", random.permutation(detections.position))
        sizes = f"{len(truth):,} objects and {len(detections):,} detections"
    return f"{sizes} at frame {PEAK}"


def time_start(folder, threads):
    """Start the filter on a full scene, let it settle, and store its state."""
    tracker = GlmbFilter(Scenario().nominal_model(), threads)
    times = [seconds(tracker.step, frame.position) for frame in stored_frames(folder, WARM_FROM, SETTLED - 1)]
    gigabytes, ratio = peak_gigabytes(), max(times) / np.median(yardstick(folder, WARM_FROM + 1, threads))
    (folder / "state").write_bytes(pickle.dumps(tracker.state()))
    first = ", ".join(f"{spent:.2f}" for spent in times[:8])
    return (
        f"A full start: {first} s. The slowest frame over the yardstick: {ratio:.2f}, in {gigabytes:.2f} GB"
    )


def yardstick(folder, frame, threads):
    last, this = (np.load(folder / f"{time}.npy") for time in (frame - 1, frame))
    return [seconds(lambda: cKDTree(this).query(last, workers=threads)) for _ in range(3)]


def seconds(function, *arguments, **options):
    start = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - start


def stored_frames(folder, first=SETTLED, last=PEAK):
    return (Frame(frame, np.load(folder / f"{frame}.npy")) for frame in range(first, last + 1))


def time_steps(folder, threads):
    tracker = GlmbFilter(Scenario().nominal_model(), threads)
    tracker.restore(pickle.loads((folder / "state").read_bytes()))
    times = defaultdict(list)
    for frame in stored_frames(folder):
        whole = {"step": seconds(tracker.step, frame.position)}
        if frame.time > PEAK - TIMED_FRAMES:
            for stage, spent in (whole | tracker.stopwatch.seconds).items():
                times[stage.strip("_")].append(spent)
    gigabytes = peak_gigabytes()
    times["yardstick"] = yardstick(folder, PEAK, threads)
    groups, sampled = tracker.group_counts
    sizes = "{:,} sure labels, {:,} general labels and {:,} faint histories".format(
        *tracker.density.lane_sizes
    )
    sizes += f"; {groups:,} groups of several, {sampled:,} of them sampled"
    return times, gigabytes, sizes


def time_stream(folder, threads, smooth):
    """The mean, not the median, since the smoother works in bursts."""
    stream = TrackStream(Scenario().nominal_model(), smooth=smooth, threads=threads)
    stream.glmb.restore(pickle.loads((folder / "state").read_bytes()))
    return np.mean(
        [seconds(stream.push, frame) for frame in stored_frames(folder)][-TIMED_FRAMES:]
    ), peak_gigabytes()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=2)
    options = parser.parse_args()
    many = options.threads
    times, memory, streams = defaultdict(lambda: defaultdict(list)), {}, defaultdict(list)
    with tempfile.TemporaryDirectory() as name:
        print(in_own_process(store_frames, Path(name), options.seed))
        print(in_own_process(time_start, Path(name), many))
        for _ in range(options.rounds):
            for threads in (1, many):
                measured, memory[threads], sizes = in_own_process(time_steps, Path(name), threads)
                for stage, spent in measured.items():
                    times[stage][threads] += spent
            for smooth in (False, True):
                streams[smooth].append(in_own_process(time_stream, Path(name), many, smooth))

    print(f"{sizes}\n\n| Median ms | 1 thread | {many} threads | Speed-up |\n|---|--:|--:|--:|")
    medians = {stage: [np.median(spent[threads]) for threads in (1, many)] for stage, spent in times.items()}
    for stage, (one, several) in medians.items():
        print(f"| {stage} | {1000 * one:.0f} | {1000 * several:.0f} | {one / several:.2f} |")
    speedup = medians["step"][0] / medians["step"][1]
    plain, smoothed = (np.mean(streams[smooth], axis=0) for smooth in (False, True))
    print(f"\nStep over yardstick on {many} threads: {medians['step'][1] / medians['yardstick'][1]:.2f}")
    print(f"Serial fraction (Karp-Flatt): {(many / speedup - 1) / (many - 1):.3f}")
    print(f"Peak memory of the process: {memory[many]:.2f} GB")
    print(
        f"Smoothing adds {smoothed[0] / plain[0] - 1:.0%} to the time, and takes {smoothed[1]:.2f} GB in all"
    )


if __name__ == "__main__":
    main()
