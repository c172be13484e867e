"""Motions and sensors from their textbook equations, linearised by differences."""

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from glmbx.config.sensors import Sensor


def jacobian(function, point):
    """Central differences of the fourth order."""
    columns = []
    for step in 1e-3 * np.eye(len(point)):
        near, far = (function(point + k * step) - function(point - k * step) for k in (1, 2))
        columns.append((8 * near - far) / 12e-3)
    return np.column_stack(columns)


def diagonal(sds, size):
    return np.diag(np.broadcast_to(np.square(sds), size))


class NaiveMotion:
    def __init__(self, model):
        self.model, self.axes = model, len(model.region)
        self.names = ["x", "y", "z"][: self.axes]
        self.birth_covariance = np.zeros((self.axes, self.axes))
        if model.motion != "random_walk":
            self.names += ["vx", "vy", "vz"][: self.axes]
            self.birth_covariance = block_diag(
                self.birth_covariance, diagonal(model.birth_speed or 0, self.axes)
            )
        if model.motion == "coordinated_turn":
            self.names.append("turn_rate")
            self.birth_covariance = block_diag(self.birth_covariance, model.birth_spread["turn_rate"] ** 2)

    def move(self, state, dt):
        moved, axes = state.copy(), self.axes
        if self.model.motion != "random_walk":
            moved[:axes] += dt * state[axes : 2 * axes]
        if self.model.motion == "coordinated_turn" and (rate := state[-1]):
            sine, versine = np.sin(rate * dt), 2 * np.sin(rate * dt / 2) ** 2
            velocity = state[axes : axes + 2]
            moved[:2] = state[:2] + np.array([[sine, -versine], [versine, sine]]) @ velocity / rate
            moved[axes : axes + 2] = np.array([[1 - versine, -sine], [sine, 1 - versine]]) @ velocity
        return moved

    def noise(self, dt):
        model = self.model
        strength = model.process_covariance or diagonal(model.process_noise, self.axes)
        wander = diagonal(model.wander or 0, self.axes)
        if model.motion == "random_walk":
            return dt * (strength + wander)
        pp = dt**3 / 3 if model.motion == "white_acceleration" else max(dt**3 / 3 - dt / 12, dt**3 / 4)
        noise = np.kron([[pp, dt**2 / 2], [dt**2 / 2, dt]], strength) + np.kron([[dt, 0], [0, 0]], wander)
        return block_diag(noise, dt * model.turn_noise**2) if model.motion == "coordinated_turn" else noise

    def transition(self, mean, dt):
        return jacobian(lambda state: self.move(state, dt), mean)

    def predict(self, mean, covariance, dt):
        step = self.transition(mean, dt)
        return self.move(mean, dt), step @ covariance @ step.T + self.noise(dt)

    def gaussian(self, place):
        sds = [place.sd[name] for name in self.names] if isinstance(place.sd, dict) else place.sd
        covariance = np.array(place.covariance) if place.covariance else diagonal(sds, len(self.names))
        return np.array([place.mean.get(name, 0.0) for name in self.names]), covariance


class NaiveSensor:
    def __init__(self, settings, model):
        self.settings, self.name, self.axes = settings, settings.name, len(model.region)
        self.is_radar = settings.kind == "range_bearing"
        self.turn = 360 if settings.angles == "degrees" else 2 * np.pi
        columns = ["bearing", "range"] if self.is_radar else ["x", "y", "z"][: self.axes]
        self.detection = settings.detection_probability or model.detection_probability
        sds = (
            [settings.noise[name] for name in columns]
            if self.is_radar
            else settings.noise or model.measurement_noise
        )
        matrix = settings.covariance or (not settings.noise and model.measurement_covariance)
        self.noise = np.array(matrix) if matrix else diagonal(sds, len(columns))
        self.view = np.array(
            [(settings.field_of_view or {}).get(name, (-np.inf, np.inf)) for name in columns]
        )
        bounds = dict(zip("xyz", model.region, strict=False)) | {"bearing": (0, self.turn)}
        bounds |= (settings.field_of_view or {}) | (settings.clutter_region or {})
        rate = model.clutter_rate if settings.clutter_rate is None else settings.clutter_rate
        self.clutter = rate / np.prod([np.ptp(bounds[name]) for name in columns])

    def measure(self, state):
        if not self.is_radar:
            return state[: self.axes]
        x, y = state[:2] - self.settings.position
        angle = np.arctan2(x, y) if self.settings.bearing == "clockwise_from_y" else np.arctan2(y, x)
        return np.array([angle * self.turn / (2 * np.pi), np.hypot(x, y)])

    def difference(self, first, second):
        difference = first - second
        if self.is_radar:
            difference[0] = (difference[0] + self.turn / 2) % self.turn - self.turn / 2
        return difference

    def project(self, mean, covariance):
        expected = self.measure(mean)
        slope = jacobian(lambda state: self.difference(self.measure(state), expected), mean)
        return expected, slope @ covariance @ slope.T + self.noise, covariance @ slope.T

    def correct(self, mean, covariance, point):
        """The density of the point, and the Gaussian after it."""
        expected, spread, cross = self.project(mean, covariance)
        innovation, gain = self.difference(point, expected), cross @ np.linalg.inv(spread)
        density = multivariate_normal.pdf(innovation, cov=spread)
        return density, (mean + gain @ innovation, covariance - gain @ spread @ gain.T)

    def locate(self, point):
        if not self.is_radar:
            return point
        angle = point[0] * 2 * np.pi / self.turn
        direction = np.array([np.sin(angle), np.cos(angle)])
        return (
            self.settings.position
            + point[1] * direction[:: 1 if self.settings.bearing == "clockwise_from_y" else -1]
        )

    def place(self, point, motion):
        """The volume of space for a unit of measurements at the point, and a new object's Gaussian."""
        slope, mean = jacobian(self.locate, point), np.zeros(len(motion.names))
        covariance = motion.birth_covariance.copy()
        mean[: self.axes], covariance[: self.axes, : self.axes] = (
            self.locate(point),
            slope @ self.noise @ slope.T,
        )
        return abs(np.linalg.det(slope)), (mean, covariance)


def naive_sensors(model):
    return [NaiveSensor(settings, model) for settings in model.sensors or [Sensor()]]
