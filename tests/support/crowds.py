"""Small simulated scenes for the tracker's tests."""

from glmbx.config.scenario import Scenario
from glmbx.simulation.simulate import simulate


def crowd(seed=1, objects=300, side=150, frames=30, dimensions=2, **changes):
    """(model, truth frames, detection frames); by default a little denser than the paper's peak."""
    settings = {
        "frames": frames,
        "region": ((0, side),) * dimensions,
        "birth_layout": "uniform",
        "initial_objects": objects,
        "births": [{"first": 1, "last": frames, "rate": objects / 100}],
        "clutter_rate": objects / 6,
        "lifetime": (20, 200),
        "speed": (0.5, 3),
    }
    scenario = Scenario(**settings | changes)
    truth, detections = zip(*simulate(scenario, seed, threads=1), strict=True)
    return scenario.nominal_model(), truth, detections
