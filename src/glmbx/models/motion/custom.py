"""A motion that the user wrote as a Python class; see docs/own-models.md."""

from typing import Any

import numpy as np

from glmbx.config.base import covariance_fault
from glmbx.core.frame import AXES, VELOCITIES, Floats
from glmbx.errors import InputError
from glmbx.models.motion.axis import Transition
from glmbx.models.motion.base import CUSTOM_MOTION, MotionModel
from glmbx.models.records import LARGEST_STATE
from glmbx.models.user_classes import UserObject

RESERVED = ("frame", "track", "existence", "detection", "row", "link_probability", *AXES, *VELOCITIES)


class CustomMotion(MotionModel):
    def __init__(self, user: UserObject, axes: int) -> None:
        self._user = user
        self.names = names = user.names("state", LARGEST_STATE)
        position, velocity = AXES[:axes], VELOCITIES[:axes]
        further = names[2 * axes if names[axes : 2 * axes] == velocity else axes :]
        if names[:axes] != position or set(further) & set(RESERVED):
            raise InputError(
                f"{user.label}: model.region has {axes} axes, "
                f"so `state` should start with {', '.join(position)}, "
                f"then perhaps {', '.join(velocity)}, and then have names of its own (found "
                f"{', '.join(names)})"
            )

    def move(self, states: Floats, dt: float) -> Floats:
        return self._user.call("move", states.shape, states, dt)

    def noise(self, dt: float, usual_step: float) -> Floats:
        noise = self._user.call("noise", (len(self.names),) * 2, dt)
        if fault := covariance_fault(noise):
            raise InputError(f"{self._user.label}: what `noise` returns {fault}")
        return np.ascontiguousarray(noise)

    def fields(self) -> dict[str, Any]:
        return {"kind": CUSTOM_MOTION}

    def transition(self, dt: float, usual_step: float, kept: float) -> Transition:
        return Transition(dt, 1, 0, 0, 0)

    def own_noise(self, dt: float, usual_step: float) -> list[float]:
        return self.noise(dt, usual_step).ravel().tolist() if dt else [0.0] * len(self.names) ** 2
