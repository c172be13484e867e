"""A crowd with known ids, as radars or a user's classes see it."""

import numpy as np
from support.links import crowd_paths

from glmbx.config.model import Model
from glmbx.models.parts import sensors_of
from glmbx.models.sensors.frames import join_sensors

RANGE = 500


class Polar:
    """The built-in radar, as a user would write it."""

    columns = ("bearing", "range")

    def __init__(self, at):
        self.at, self.periods = np.array(at), {"bearing": 2 * np.pi}

    def measure(self, states, time):
        x, y = (states[:, :2] - self.at).T
        return np.column_stack([np.arctan2(x, y), np.hypot(x, y)])

    def locate(self, measurements, time):
        bearing, distance = measurements.T
        return self.at + np.column_stack([distance * np.sin(bearing), distance * np.cos(bearing)])


def radar(name, at, side, noise=0.15, **keys):
    """It sees the square from afar, and its clutter covers little more."""
    corners = Polar(at).measure(side * np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]]), 0)
    spans = dict(zip(Polar.columns, zip(corners.min(axis=0), corners.max(axis=0), strict=True), strict=True))
    own = {"name": name, "kind": "range_bearing", "position": at, "bearing": "clockwise_from_y"}
    return own | {"noise": {"bearing": noise / RANGE, "range": noise}, "clutter_region": spans} | keys


def south(side, **keys):
    return radar("south", (side / 2, side / 2 - RANGE), side, **keys)


def west(side, **keys):
    return radar("west", (side / 2 - RANGE, side / 2), side, **keys)


def as_class(sensor):
    built_in = ("position", "bearing")
    return {key: value for key, value in sensor.items() if key not in built_in} | {
        "kind": Polar(sensor["position"])
    }


def sensed_crowd(seed, density, side, sensors, frames=20):
    """The model, the frames, and the id of each row or -1."""
    random = np.random.default_rng(seed)
    model, paths = crowd_paths(random, density, side, frames)
    model = Model(**dict(model) | {"sensors": sensors, "measurement_noise": None})
    parts, scene, ids = sensors_of(model), [], []
    for time, positions in enumerate(paths):
        inside, scans, first = (
            np.flatnonzero(((positions >= 0) & (positions < side)).all(axis=1)),
            {},
            len(ids),
        )
        for index, sensor in enumerate(parts):
            seen = inside[random.random(len(inside)) < sensor.detection]
            values = random.normal(
                sensor.measure(positions[seen], time), np.sqrt(sensor.covariance.diagonal())
            )
            false = random.uniform(*sensor.clutter_bounds.T, (random.poisson(sensor.clutter_rate), 2))
            scans[index], ids = np.vstack([values, false]), [*ids, *seen, *[-1] * len(false)]
        scene.append(join_sensors(time, scans, parts, model.region))
        scene[-1].columns["row"] = np.arange(first, len(ids))
    return model, scene, np.array(ids)
