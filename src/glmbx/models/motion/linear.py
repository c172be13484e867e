"""The motions of axis.py on a full-covariance state, whose process noise may couple the axes."""

import numpy as np
from numpy.typing import ArrayLike

from glmbx.core.frame import AXES, VELOCITIES, Floats
from glmbx.models.gaussian.full.prediction import predict_linear
from glmbx.models.gaussian.full.states import States
from glmbx.models.motion.axis import TRANSITIONS


class LinearMotion:
    """x' = F x + w, on the positions and then any velocities. `strength` is process_noise², over the axes.

    `wander` is the sd, in a unit of time, of a random walk that is added to the positions.
    """

    def __init__(self, name: str, strength: Floats, wander: ArrayLike = 0) -> None:
        self._transition, self._strength = TRANSITIONS[name], strength
        self._wander = np.diag(np.broadcast_to(np.square(wander), len(strength)))
        self._orders = 2 if self._transition(1, 1).drift else 1
        self.names: tuple[str, ...] = (AXES[: len(strength)] + VELOCITIES[: len(strength)])[
            : self._orders * len(strength)
        ]

    def matrix(self, dt: float) -> Floats:
        axis = self._transition(dt, dt)
        return self._on_all_axes([[1, axis.drift], [0, axis.damping]], np.eye(len(self._strength)))

    def move(self, states: Floats, dt: float) -> Floats:
        return states @ self.matrix(dt).T

    def noise(self, dt: float, usual_step: float) -> Floats:
        axis = self._transition(dt, usual_step)
        noise = self._on_all_axes([[axis.pp, axis.pv], [axis.pv, axis.vv]], self._strength)
        return noise + self._on_all_axes([[dt, 0], [0, 0]], self._wander)

    def predict(self, states: States, dt: float, usual_step: float, cross: Floats | None = None) -> None:
        predict_linear(states, self.matrix(dt), self.noise(dt, usual_step), cross)

    def _on_all_axes(self, block: list[list[float]], axes: Floats) -> Floats:
        orders = np.array(block, float)[: self._orders, None, : self._orders, None]
        return (orders * axes[:, None]).reshape(len(self.names), -1)
