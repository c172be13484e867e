"""Time OSPA and OSPA(2) at the peak of the paper's scenario, with a full window.

The estimates are the truth with a filter's kind of faults, so that no tracking run is needed: noise of 0.14 m
an axis, tracks that start three frames late, and breaks, each followed by two frames with no estimate.
"""

import statistics
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

import click
import numpy as np

from glmbx.config.evaluation import Evaluation
from glmbx.config.scenario import Scenario
from glmbx.core.frame import Frame
from glmbx.metrics.ospa.window import ScoreWindow
from glmbx.native.threads import usable_threads
from glmbx.simulation.simulate import simulate
from glmbx.workflow.usage import peak_mb

PEAK_FRAME = 400
TARGET_SECONDS = 2
NOISE = 0.14
LATE_FRAMES = 3
BREAKS_A_FRAME = 0.001


class FaultyTracker:
    def __init__(self, most_objects: int, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._labels = self._random.permutation(most_objects).astype(np.int32)
        self._next_label = most_objects
        self._wait = np.full(most_objects, LATE_FRAMES, np.int8)

    def estimate(self, truth: Frame) -> Frame:
        ids = truth.columns["track"]
        broken = ids[self._random.random(len(ids)) < BREAKS_A_FRAME]
        self._labels[broken] = self._next_label + np.arange(len(broken))
        self._next_label += len(broken)
        self._wait[broken] = 2
        waiting = self._wait[ids] > 0
        self._wait[ids[waiting]] -= 1
        position = truth.position + NOISE * self._random.standard_normal(truth.position.shape, np.float32)
        return Frame(truth.time, position, {"track": self._labels[ids]}).take(~waiting)


@click.command(help=__doc__)
@click.option("--threads", type=click.IntRange(1), help="All usable cores by default.")
@click.option("--points", type=click.IntRange(1, 200), default=10, show_default=True, help="Frames to time.")
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True)
def main(threads: int | None, points: int, seed: int) -> None:
    scenario, evaluation, threads = Scenario(), Evaluation(cutoff=2), usable_threads(threads)
    window, tracker = (
        ScoreWindow(evaluation, threads),
        FaultyTracker(int(scenario.birth_rates().sum() * 1.1), seed),
    )
    first = PEAK_FRAME - points + 1
    timings: dict[str, list[tuple[float, float]]] = defaultdict(list)

    @contextmanager
    def timed(stage: str) -> Iterator[None]:
        wall, cpu = time.perf_counter(), time.process_time()
        yield
        timings[stage].append((time.perf_counter() - wall, time.process_time() - cpu))

    start = first - evaluation.window - LATE_FRAMES
    for truth, _ in simulate(scenario, seed, start=start, stop=PEAK_FRAME + 1, threads=threads):
        tracks = tracker.estimate(truth)
        with timed("slide the window" if truth.time >= first else "only fill the window"):
            window.advance(int(truth.time), truth, tracks)
        if truth.time >= first:
            with timed("OSPA"):
                ospa, _ = window.ospa_and_gospa()
            with timed("OSPA(2)"):
                ospa2 = window.ospa2()

    click.echo(f"{len(truth):,} objects, {threads} threads: OSPA {ospa.total:.4f}, OSPA(2) {ospa2.total:.4f}")
    for stage, samples in timings.items():
        wall, cpu = map(statistics.median, zip(*samples, strict=True))
        click.echo(f"{stage:>22}: {wall:.3f} s a frame, {cpu / len(truth) * 1e6:.3f} µs of CPU an object")
    point = [
        slide[0] + solve[0]
        for slide, solve in zip(timings["slide the window"], timings["OSPA(2)"], strict=True)
    ]
    click.echo(
        f"A point of OSPA(2): median {statistics.median(point):.3f} s, longest {max(point):.3f} s "
        f"(target {TARGET_SECONDS} s)"
    )
    click.echo(f"Peak memory, the simulation included: {peak_mb() / 1000:.2f} GB")


if __name__ == "__main__":
    main()
