"""The coordinated turn."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glmbx.core.frame import Floats
from glmbx.models.motion.axis import Transition
from glmbx.models.motion.base import TURNING_MOTION, MotionModel
from glmbx.models.motion.linear import LinearMotion


class CoordinatedTurn(MotionModel):
    """Motion at a constant speed, whose velocity turns in the plane of x and y at `turn_rate`.

    The rate is in radians for a unit of time, anticlockwise. Its own acceleration has the sd `turn_noise`,
    and is constant for a usual step.
    """

    def __init__(self, strength: Floats, turn_noise: float, wander: ArrayLike = 0) -> None:
        self._straight = LinearMotion("constant_velocity", strength, wander)
        self._axes, self._turn_variance = len(strength), turn_noise**2
        self.names = (*self._straight.names, "turn_rate")

    def fields(self) -> dict[str, Any]:
        return self._straight.fields() | {"kind": TURNING_MOTION, "turn_variance": self._turn_variance}

    def transition(self, dt: float, usual_step: float, kept: float) -> Transition:
        return self._straight.transition(dt, usual_step, kept)

    def move(self, states: Floats, dt: float) -> Floats:
        moved = states @ self._matrix(dt).T
        angle = states[:, -1] * dt
        velocity = states[:, self._axes] + 1j * states[:, self._axes + 1]
        chord = velocity * dt * np.sinc(angle / (2 * np.pi)) * np.exp(0.5j * angle)
        velocity *= np.exp(1j * angle)
        moved[:, 0], moved[:, 1] = states[:, 0] + chord.real, states[:, 1] + chord.imag
        moved[:, self._axes], moved[:, self._axes + 1] = velocity.real, velocity.imag
        return moved

    def noise(self, dt: float, usual_step: float) -> Floats:
        return _with_corner(self._straight.noise(dt, usual_step), self._turn_variance * dt * usual_step)

    def _matrix(self, dt: float) -> Floats:
        return _with_corner(self._straight.matrix(dt), 1)


def _with_corner(matrix: Floats, corner: float) -> Floats:
    larger = np.zeros((len(matrix) + 1,) * 2)
    larger[:-1, :-1], larger[-1, -1] = matrix, corner
    return larger
