"""The motions of axis.py on all axes, whose process noise may couple them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glmbx.core.frame import AXES, VELOCITIES, Floats
from glmbx.models.motion.axis import TRANSITIONS, Transition, transition_of
from glmbx.models.motion.base import LINEAR_MOTION, MotionModel


class LinearMotion(MotionModel):
    """x' = F x + w, on the positions and then any velocities. `strength` is process_noise², over the axes.

    `wander` is the sd, in a unit of time, of a random walk that is added to the positions.
    """

    def __init__(self, name: str, strength: Floats, wander: ArrayLike = 0) -> None:
        self._name, self._transition, self._strength = name, TRANSITIONS[name], strength
        axes = len(strength)
        self._wander = np.eye(axes) * np.square(wander)
        self._orders = 2 if self._transition(1, 1).drift else 1
        self.names = (AXES[:axes] + VELOCITIES[:axes])[: self._orders * axes]
        self.is_per_axis = np.count_nonzero(strength) == np.count_nonzero(strength.diagonal())

    def fields(self) -> dict[str, Any]:
        return {
            "kind": LINEAR_MOTION,
            "strength": np.resize(self._strength, 9).tolist(),
            "wander_variance": np.resize(self._wander.diagonal(), 3).tolist(),
        }

    def transition(self, dt: float, usual_step: float, kept: float) -> Transition:
        return transition_of(self._name, dt, usual_step, kept)

    def matrix(self, dt: float) -> Floats:
        axis = self._transition(dt, dt)
        return self._on_all_axes([[1, axis.drift], [0, axis.damping]], np.eye(len(self._strength)))

    def move(self, states: Floats, dt: float) -> Floats:
        return states @ self.matrix(dt).T

    def noise(self, dt: float, usual_step: float) -> Floats:
        axis = self._transition(dt, usual_step)
        noise = self._on_all_axes([[axis.pp, axis.pv], [axis.pv, axis.vv]], self._strength)
        return noise + self._on_all_axes([[dt, 0], [0, 0]], self._wander)

    def _on_all_axes(self, block: list[list[float]], axes: Floats) -> Floats:
        orders = np.array(block, float)[: self._orders, None, : self._orders, None]
        return (orders * axes[:, None]).reshape(len(self.names), -1)
