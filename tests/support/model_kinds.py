"""A small scene for every kind of model, for the tests that must hold for all of them."""

from functools import cache

import numpy as np
from support.full_models import Glide, Speedometer
from support.lineages import cells

from glmbx.config.model import Model
from glmbx.core.attributes import FEATURE, SCORE, UNCERTAINTY
from glmbx.core.frame import Frame
from glmbx.models.parts import sensors_of
from glmbx.models.sensors.frames import join_sensors

FRAMES, SIDE, SHIFT_FRAME = 26, 200, 11
PLAIN = {
    "motion": "constant_velocity",
    "process_noise": 0.1,
    "measurement_noise": 0.2,
    "detection_probability": 0.9,
    "survival_probability": 0.95,
    "clutter_rate": 4,
    "birth_rate": 3,
    "birth_speed": 3,
    "region": ((0, SIDE),) * 2,
}
SIZE = {"mean": 10, "spread": 3, "noise": 0.3, "drift": 0.05}
SCORED = {"score_odds": [(0.2, 0.2), (0.8, 5)], "recurring_clutter": 0.2}
WITH_ATTRIBUTES = SCORED | {
    "motion_modes": [{"scale": 0.5, "share": 0.7}, {"scale": 2, "share": 0.3}],
    "mode_persistence": 0.6,
    "detection_modes": [{"scale": 0.1, "share": 0.05}, {"scale": 1.05, "share": 0.95}],
    "detection_persistence": 0.6,
    "longest_gap": 6,
    "outlier_share": 0.02,
    "outlier_noise": 1,
    "time_noise": 0.02,
    "wander": 0.05,
    "velocity_persistence": 0.99,
    "uncertainty_scale": 1,
    "clutter_patches": [{"centre": (50, 50), "sd": 20, "share": 0.3}],
    "features": {"size": SIZE},
}
RADAR = {
    "name": "radar",
    "kind": "range_bearing",
    "position": (-50, -50),
    "bearing": "clockwise_from_y",
    "noise": {"bearing": 0.002, "range": 0.3},
    "clutter_region": {"range": (0, 400)},
}
CAMERA = {"name": "camera", "field_of_view": {"x": (0, SIDE / 2)}}
PLACE = {"mean": {"x": 100, "y": 100}, "sd": {"x": 60, "y": 60, "vx": 3, "vy": 3}}
SPEEDOMETER = {"kind": Speedometer(), "noise": {"east": 0.2, "north": 0.2, "rate": 9}, "clutter_rate": 0}
KEYS = {
    "plain": {},
    "walk": {"motion": "random_walk", "process_noise": 2.5},
    "attributes": WITH_ATTRIBUTES,
    "periodic": {"periodic": (True, False)},
    "two sensors": {
        "motion": "coordinated_turn",
        "turn_noise": 0.01,
        "birth_spread": {"turn_rate": 0.02},
        "sensors": [RADAR, CAMERA],
    },
    "two sensors with attributes": WITH_ATTRIBUTES | {"sensors": [RADAR, CAMERA]},
    "birth places": {"birth_sites": [PLACE | {"probability": 0.3}], "birth_mixture": [PLACE | {"rate": 1}]},
    "own classes": {"motion": Glide((0.1, 0.1)), "process_noise": None, "sensors": [SPEEDOMETER]},
}
KINDS = (*KEYS, "divisions")


def drifting_frames(objects=110, shift=(9, -7)):
    """Objects come, drift alike and go, and the view shifts once. One in ten has the scores of clutter."""
    random = np.random.default_rng(0)
    born, starts = random.integers(-12, FRAMES, objects), random.uniform(0, SIDE, (objects, 2))
    velocities, sizes = random.normal((3, 1), 0.1, (objects, 2)), random.normal(10, 3, objects)
    frames = []
    for time in range(FRAMES):
        ages = time - born
        seen = np.flatnonzero((ages >= 0) & (ages < 13) & (random.random(objects) < 0.92))
        points = random.normal(starts[seen] + ages[seen, None] * velocities[seen], 0.2)
        points = np.vstack(
            [points + np.multiply(shift, time >= SHIFT_FRAME), random.uniform(0, SIDE, (4, 2))]
        )
        attributes = {
            SCORE: np.append(seen % 10 > 0, [0] * 4) * 0.6 + random.uniform(0.1, 0.3, len(points)),
            UNCERTAINTY: random.uniform(0, 0.1, len(points)),
            FEATURE + "size": np.append(random.normal(sizes[seen], 0.3), random.normal(10, 3, 4)),
        }
        frames.append(Frame(time, points, attributes))
    return frames


@cache
def scene(kind):
    """The model and the frames."""
    if kind == "divisions":
        changes = {"frames": FRAMES, "initial_objects": 6, "divisions": {"cycle": [8, 14], "contact": 9}}
        table, model = cells(0, region=[[0, SIDE]] * 2, **changes)
        return model, [Frame(t, rows[["x", "y"]].to_numpy()) for t, rows in table.groupby("frame")]
    model, frames = Model(**PLAIN | KEYS[kind]), drifting_frames()
    if model.sensors:
        return model, [_measured(frame, model) for frame in frames]
    return model, frames if kind == "attributes" else [Frame(frame.time, frame.position) for frame in frames]


def _measured(frame, model):
    sensors, states = sensors_of(model), np.pad(frame.position, ((0, 0), (0, 2)))
    scans = [sensor.measure(states, frame.time) for sensor in sensors]
    seen = [np.flatnonzero(sensor.sees(scan)) for sensor, scan in zip(sensors, scans, strict=True)]
    joined = join_sensors(
        frame.time, {k: scans[k][rows] for k, rows in enumerate(seen)}, sensors, model.region
    )
    joined.columns.update(frame.take(np.concatenate(seen)).columns if model.features else {})
    return joined
