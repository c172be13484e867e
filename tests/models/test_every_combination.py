"""Every ability works with every motion and sensor."""

import numpy as np
import pytest
from support.ability_scenes import ABILITIES, NOISE, wrong_links
from support.full_models import Glide

import glmbx

MODEL = {
    "process_noise": 0.05,
    "measurement_noise": NOISE,
    "detection_probability": 0.95,
    "survival_probability": 0.99,
    "clutter_rate": 0.5,
    "birth_rate": 0.1,
    "birth_speed": 0.3,
    "region": ((0, 100),) * 2,
}
MOTIONS = {
    "walk": {"motion": "random_walk"},
    "velocity": {"motion": "constant_velocity"},
    "turn": {"motion": "coordinated_turn", "turn_noise": 0.01, "birth_spread": {"turn_rate": 0.05}},
    "own motion": {"motion": Glide((0.05, 0.05)), "process_noise": None},
}


class Skewed:
    """A camera that drifts, and whose picture is sheared and slightly bent."""

    columns = ("u", "v")

    def measure(self, states, time):
        return np.column_stack([states[:, 0] + 0.1 * time, states[:, 1] + 1e-3 * states[:, 0] ** 2])

    def locate(self, measurements, time):
        x = measurements[:, 0] - 0.1 * time
        return np.column_stack([x, measurements[:, 1] - 1e-3 * x**2])


RADAR = {
    "name": "radar",
    "kind": "range_bearing",
    "position": (50, -450),
    "bearing": "clockwise_from_y",
    "noise": {"bearing": NOISE / 500, "range": NOISE},
    "clutter_region": {"bearing": (-0.1, 0.1), "range": (450, 550)},
}
OWN = {
    "name": "own",
    "kind": Skewed(),
    "noise": dict.fromkeys("uv", NOISE),
    "clutter_region": dict.fromkeys("uv", (0, 100)),
}
SENSORS = {
    "position": None,
    "radar": [RADAR],
    "own sensor": [OWN],
    "two sensors": [RADAR, {"name": "camera"}],
}


def as_sensed(table, sensors):
    """With the columns of all the sensors, which take turns."""
    if not sensors:
        return table
    x, y, names = table["x"], table["y"], np.array([sensor["name"] for sensor in sensors])
    u, v = Skewed().measure(table[["x", "y"]].to_numpy(), table["frame"]).T
    polar = {"bearing": np.arctan2(x - 50, y + 450), "range": np.hypot(x - 50, y + 450)}
    return table.assign(**polar, u=u, v=v, sensor=names[table["frame"] % len(names)])


@pytest.mark.parametrize("sensor", SENSORS)
@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize("ability", ABILITIES)
def test_an_ability_at_least_halves_the_wrong_links_of_a_scene_that_needs_it(
    ability, motion, sensor, monkeypatch
):
    monkeypatch.setattr(
        "glmbx.joining.recording.Joining.joins", lambda *_: None
    )  # it would mend the gaps too
    scene = ability(np.random.default_rng(0))
    truth = scene.table.sort_values("frame").reset_index(drop=True)
    table = as_sensed(truth.drop(columns=["id", "mother"]), SENSORS[sensor])
    model = MODEL | MOTIONS[motion] | {"sensors": SENSORS[sensor]} | scene.shared_keys
    without = glmbx.track(table.drop(columns=list(scene.columns)), model, smooth=True)
    able = glmbx.track(table, model | scene.keys, smooth=True, group="well" if "well" in table else None)
    assert wrong_links(truth, able) <= wrong_links(truth, without) / 2
    assert wrong_links(truth, without) >= 5
