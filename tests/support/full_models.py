"""Small models of each full-covariance kind, and classes as a user would write them."""

import numpy as np

COUPLED = {
    "process_noise": None,
    "measurement_noise": None,
    "process_covariance": [[0.3, 0.2], [0.2, 0.5]],
    "measurement_covariance": [[0.2, -0.1], [-0.1, 0.15]],
}
TURNING = {"motion": "coordinated_turn", "turn_noise": 0.1, "birth_spread": {"turn_rate": 0.3}}
MODES_AND_SCORES = {
    "motion_modes": [{"scale": 0.5, "share": 0.7}, {"scale": 2, "share": 0.3}],
    "mode_persistence": 0.6,
    "score_odds": [(0, 0.2), (1, 5)],
}
# The scenes lie about the origin, where this one's bearings wrap.
RADAR = {
    "name": "radar",
    "kind": "range_bearing",
    "position": (0, 9),
    "bearing": "clockwise_from_y",
    "noise": {"bearing": 0.05, "range": 0.3},
    "clutter_region": {"range": (0, 20)},
}
IN_DEGREES = RADAR | {
    "name": "other",
    "position": (8, 1),
    "bearing": "anticlockwise_from_x",
    "angles": "degrees",
    "noise": {"bearing": 3, "range": 0.4},
    "detection_probability": 0.6,
    "clutter_rate": 2,
}
CAMERA = {"name": "camera", "covariance": [[0.2, 0.1], [0.1, 0.3]]}


class Glide:
    """Constant velocity with white acceleration."""

    state = ("x", "y", "vx", "vy")

    def __init__(self, sds=(0.5, 0.7)):
        self.variances = np.square(sds)

    def move(self, states, dt):
        states[:, :2] += dt * states[:, 2:]
        return states

    def noise(self, dt):
        return np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.diag(self.variances))


class Speedometer:
    """Position, from a platform that moves, and the sum of the velocities."""

    columns = ("east", "north", "rate")

    def measure(self, states, time):
        return np.column_stack([states[:, 0] - time, states[:, 1], states[:, 2] + states[:, 3]])

    def locate(self, measurements, time):
        return measurements[:, :2] + (time, 0)


class Compass:
    """A bearing alone, anticlockwise from x."""

    columns = ("bearing",)

    def __init__(self, at):
        self.at, self.periods = at, {"bearing": 2 * np.pi}

    def measure(self, states, time):
        return np.arctan2(states[:, 1:2] - self.at[1], states[:, :1] - self.at[0])
