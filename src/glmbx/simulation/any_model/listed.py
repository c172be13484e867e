"""The objects that a scenario lists. Their ids are their places in the list."""

import numpy as np

from glmbx.config.births import BirthGaussian
from glmbx.config.scenario import Scenario
from glmbx.core.frame import Floats
from glmbx.models.births import birth_gaussians
from glmbx.models.parts import AnyMotion
from glmbx.simulation.any_model.births import draw_gaussians, square_root
from glmbx.simulation.any_model.schedule import Step, steps_into
from glmbx.simulation.streams import Purpose, generator


class ListedObjects:
    def __init__(self, scenario: Scenario, seed: int, motion: AnyMotion) -> None:
        self._scenario, self._motion = scenario, motion
        self._seed = seed if scenario.object_seed is None else scenario.object_seed
        self.first = np.array([each.first for each in scenario.objects], np.int32)
        self.last = np.array([each.last or scenario.frames for each in scenario.objects], np.int32)
        self.first_states = self._first_states()

    def __len__(self) -> int:
        return len(self.first)

    def noises(self, frame: int) -> list[tuple[Step, Floats]]:
        """Each step into the frame, with the process noise that it gives every listed object."""
        steps, shape = steps_into(self._scenario, frame), (len(self), len(self._motion.names))
        if not (len(self) and self._scenario.object_noise):
            return [(step, np.zeros(shape)) for step in steps]
        random = generator(self._seed, Purpose.LISTED_MOTION, frame)
        return [
            (s, random.standard_normal(shape) @ square_root(self._motion.noise(s.dt, 1)).T) for s in steps
        ]

    def _first_states(self) -> Floats:
        """Going back undoes the steps that the simulation will take, so each passes through its state."""
        objects, move, first = self._scenario.objects, self._motion.move, self.first
        given = [BirthGaussian(mean=each.state, sd=each.sd) for each in objects]
        means, covariances = birth_gaussians("scenario.objects", given, self._motion.names)
        states = draw_gaussians(means, square_root(covariances), generator(self._seed, Purpose.LISTED_STATES))
        at = np.array([each.first if each.at is None else each.at for each in objects], np.int32)
        for frame in _frames_between(at, first):
            rows = (at < frame) & (frame <= first)
            for step, noise in self.noises(frame):
                states[rows] = move(states[rows], step.dt) + noise[rows]
        for frame in reversed(_frames_between(first, at)):
            rows = (first < frame) & (frame <= at)
            for step, noise in reversed(self.noises(frame)):
                states[rows] = move(states[rows] - noise[rows], -step.dt)
        return states


def _frames_between(starts: np.ndarray, ends: np.ndarray) -> list[int]:
    """Those after some start, up to its end."""
    return sorted(
        {frame for start, end in zip(starts, ends, strict=True) for frame in range(start + 1, end + 1)}
    )
