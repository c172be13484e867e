"""The living objects under any motion, stepped from frame to frame."""

from collections.abc import Iterator

import numpy as np

from glmbx.config.base import Region
from glmbx.config.scenario import Scenario
from glmbx.core.frame import Arrays, Floats
from glmbx.errors import InputError
from glmbx.models.parts import motion_of
from glmbx.simulation.any_model.births import AnyModelBirths, square_root
from glmbx.simulation.any_model.listed import ListedObjects
from glmbx.simulation.any_model.schedule import Step
from glmbx.simulation.streams import Purpose, generator


class AnyModelPopulation:
    """All objects are kept, in order of birth, so a frame's draws do not depend on where a block began."""

    def __init__(self, scenario: Scenario, seed: int, state: Arrays | None = None) -> None:
        self._scenario, self._seed = scenario, seed
        self._motion = motion_of(scenario.nominal_model(), "scenario")
        self._births = AnyModelBirths(scenario, seed, self._motion.names)
        self._listed = ListedObjects(scenario, seed, self._motion)
        self.frame = int(state["frame"][0]) if state else 0
        self._next_id = int(state["next_id"][0]) if state else len(self._listed)
        self.states: Floats = state["states"] if state else np.empty((0, len(self._motion.names)))
        self.track = state["track"] if state else np.empty(0, np.int32)
        self._last_frame = state["last_frame"] if state else np.empty(0, np.int32)

    def state(self) -> Arrays:
        """From which a new population goes on as this one would."""
        counters = {"frame": np.array([self.frame]), "next_id": np.array([self._next_id])}
        return counters | {"states": self.states, "track": self.track, "last_frame": self._last_frame}

    def advance_to(self, frame: int) -> None:
        if frame < self.frame:
            raise InputError(f"the simulation is at frame {self.frame} and cannot go back to frame {frame}")
        while self.frame < frame:
            for _ in self.steps():
                pass

    def steps(self) -> Iterator[Step]:
        """Go on to the next frame, stopping after each of its steps."""
        self.frame += 1
        random = generator(self._seed, Purpose.MOTION, self.frame)
        self._keep(self._last_frame >= self.frame)
        for step, listed_noise in self._listed.noises(self.frame):
            if len(self.states):
                noise = (
                    random.standard_normal(self.states.shape) @ square_root(self._motion.noise(step.dt, 1)).T
                )
                listed = np.flatnonzero(self.track < len(self._listed))
                noise[listed] = listed_noise[self.track[listed]]
                self.states = self._motion.move(self.states.copy(), step.dt) + noise
            if step.time == self.frame:
                self._add_births()
            self._keep(inside(self.states, self._scenario.region) | (self.track < len(self._listed)))
            yield step

    def _add_births(self) -> None:
        listed = np.flatnonzero(self._listed.first == self.frame)
        states, last_frame = self._births.draw(self.frame)
        ids = np.arange(self._next_id, self._next_id + len(states))
        self._next_id += len(states)
        self.states = np.concatenate([self.states, self._listed.first_states[listed], states])
        self.track = np.concatenate([self.track, listed, ids], dtype=np.int32)
        self._last_frame = np.concatenate([self._last_frame, self._listed.last[listed], last_frame])

    def _keep(self, rows: np.ndarray) -> None:
        self.states, self.track, self._last_frame = (
            self.states.compress(rows, axis=0),
            self.track[rows],
            self._last_frame[rows],
        )


def inside(states: Floats, region: Region) -> np.ndarray:
    """Which states have a position in the half-open box."""
    return np.all([(low <= x) & (x < high) for x, (low, high) in zip(states.T, region, strict=False)], axis=0)
