"""A motion that the user wrote as a Python class; see docs/own-models.md."""

import numpy as np

from glmbx.config.base import covariance_fault
from glmbx.core.frame import AXES, VELOCITIES, Floats
from glmbx.errors import InputError
from glmbx.models.gaussian.full.cubature import STATES_A_CALL, cubature_points, predict_from_images
from glmbx.models.gaussian.full.states import LARGEST_STATE, States
from glmbx.models.user_classes import UserObject

RESERVED = ("frame", "track", "existence", "detection", "row", "link_probability", *AXES, *VELOCITIES)


class CustomMotion:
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

    def predict(self, states: States, dt: float, usual_step: float, cross: Floats | None = None) -> None:
        noise = self.noise(dt, usual_step)
        for start in range(0, len(states), STATES_A_CALL):
            part = states.part(start, start + STATES_A_CALL)
            points = cubature_points(part)
            # The user's function gets a copy, which it may change.
            images = np.ascontiguousarray(self.move(points.copy().T, dt).T)
            predict_from_images(part, points, images, noise, None if cross is None else cross[start:])
