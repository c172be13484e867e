"""Compare the fitted model's OSPA(2) with the true model's, on simulated scenes of many kinds.

The true model is the scenario's nominal one. A scene's cutoff is about ten measurement sds, or two steps of a
random walk if that is more.
"""

import time
from typing import Any

import click
import numpy as np

from glmbx.config.evaluation import Evaluation
from glmbx.config.model import Model
from glmbx.config.scenario import Scenario
from glmbx.core.frame import Frame
from glmbx.fitting.fit import fit_model
from glmbx.fitting.report import model_yaml
from glmbx.metrics.ospa.scores import score_frames
from glmbx.simulation.simulate import simulate
from glmbx.tracking.stream import TrackStream

TARGET_RATIO = 1.1
FRAMES = 100


def scene(objects: int, spacing: float, clutter: float, axes: int = 2, **keys: Any) -> Scenario:
    """About `objects` objects, `spacing` apart, with `clutter` false detections for each."""
    side = spacing * objects ** (1 / axes)
    settings = {
        "frames": FRAMES,
        "region": [(0, side)] * axes,
        "birth_layout": "uniform",
        "initial_objects": objects,
        "births": [{"first": 1, "last": FRAMES, "rate": objects / 50}],
        "lifetime": (20, 150),
        "clutter_rate": clutter * objects,
    }
    return Scenario(**settings | keys)


def walk(objects: int, spacing: float, clutter: float, **keys: Any) -> Scenario:
    return scene(objects, spacing, clutter, **{"motion": "random_walk", "process_noise": 1} | keys)


def in_unit(unit: float) -> dict[str, Any]:
    return {"process_noise": 0.1 * unit, "measurement_noise": 0.15 * unit, "speed": (unit, 8 * unit)}


SCENES = {
    "paper, 600 m crop": Scenario(frames=200, crop=((7000, 7600), (4000, 4600))),
    "paper, 2 km crop": Scenario(frames=130, crop=((7000, 9000), (4000, 6000))),
    "unit 1e-6": scene(500, 20e-6, 0.25, **in_unit(1e-6)),
    "unit 1e6": scene(500, 20e6, 0.25, **in_unit(1e6)),
    "slow": scene(500, 10, 0.25, speed=(0, 0.3), process_noise=0.01),
    "steps longer than the spacing": scene(3000, 20, 0.1, speed=(15, 30)),
    "agile": scene(500, 30, 0.25, process_noise=1),
    "noisy": scene(500, 20, 0.25, measurement_noise=1.5, speed=(0, 2)),
    "sparse, no clutter": scene(10, 500, 0, detection_probability=1),
    "dense": scene(2000, 4, 0.25, speed=(0.5, 3)),
    "5 false for each true": scene(300, 30, 5),
    "20 false for each true": scene(50, 100, 20),
    "half detected": scene(500, 25, 0.25, detection_probability=0.5),
    "3-D": scene(800, 25, 0.5, axes=3, measurement_noise=(0.15, 0.15, 0.6)),
    "walk, sparse": walk(100, 50, 0.1),
    "walk, dense": walk(1000, 6, 0.1),
    "walk, 2 false for each true": walk(300, 25, 2),
    "walk, noise above the step": walk(300, 25, 0.25, process_noise=0.3, measurement_noise=1),
    "walk, 3-D, coarse z": walk(500, 12, 0.25, axes=3, measurement_noise=(0.1, 0.1, 1)),
}


def mean_ospa2(truth: list[Frame], detections: list[Frame], model: Model, cutoff: float) -> np.ndarray:
    """Filtered and smoothed."""
    stream = TrackStream(model, smooth=True, threads=1)
    filtered, smoothed = [], []
    for frame in detections:
        latest, ready = stream.push(frame)
        filtered += latest
        smoothed += ready
    smoothed += stream.finish()
    evaluation = Evaluation(cutoff=cutoff)
    scores = [
        score_frames(truth, tracks, evaluation, threads=1, with_ospa=False) for tracks in (filtered, smoothed)
    ]
    return np.array([table["ospa2"].mean() for table in scores])


@click.command(help=__doc__)
@click.option("--seed", default=1, show_default=True)
@click.option("--only", default="", help="Run the scenes whose name holds this text.")
@click.option("--show-models", is_flag=True)
def main(seed: int, only: str, show_models: bool) -> None:
    print("| Scene | Motion found | Fit (s) | Fitted / true, filtered | Fitted / true, smoothed |")
    print("|---|---|---|---|---|")
    missed = []
    for name, scenario in SCENES.items():
        if only not in name:
            continue
        truth, detections = map(list, zip(*simulate(scenario, seed, threads=1), strict=True))
        start = time.process_time()
        fitted = fit_model(detections.__iter__, Model(), threads=1)
        seconds = time.process_time() - start
        step = np.max(scenario.process_noise) * (scenario.motion == "random_walk")
        cutoff = max(10 * np.mean(scenario.measurement_noise), 2 * step)
        ours, true = (mean_ospa2(truth, detections, m, cutoff) for m in (fitted, scenario.nominal_model()))
        ratios = ours / true
        print(f"| {name} | {fitted.motion} | {seconds:.1f} | {ratios[0]:.3f} | {ratios[1]:.3f} |", flush=True)
        if show_models:
            print("\n".join(line for line in model_yaml(fitted, Model()).splitlines() if "# fitted" in line))
        if ratios.max() > TARGET_RATIO:
            missed.append(name)
    if missed:
        raise SystemExit(f"above {TARGET_RATIO} times the true model's OSPA(2): {'; '.join(missed)}")


if __name__ == "__main__":
    main()
