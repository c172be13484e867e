"""The living objects, stepped from frame to frame."""

import numpy as np

from glmbx.config.scenario import Scenario
from glmbx.core.frame import Arrays
from glmbx.errors import InputError
from glmbx.simulation import kernels
from glmbx.simulation.births import Births
from glmbx.simulation.ordering import in_spatial_order
from glmbx.simulation.streams import Purpose, kernel_key

TIDY_EVERY = 16
# Process noise passes this many sds, at any step of an object's life, with a chance below 1e-18.
REACH_IN_SDS = 9


def move_objects(objects: Arrays, scenario: Scenario, frames: range, key: int, threads: int) -> None:
    position, velocity, track, last_frame = (
        objects[k] for k in ("position", "velocity", "track", "last_frame")
    )
    noise, is_walk = scenario.process_noise or 0, scenario.motion == "random_walk"
    kernels.move(position, velocity, track, last_frame, frames, key, scenario.region, noise, is_walk, threads)


class Population:
    """The objects that the observed region may hold at some frame up to `horizon`."""

    def __init__(
        self, scenario: Scenario, seed: int, horizon: int, threads: int, state: Arrays | None = None
    ) -> None:
        self._scenario, self._horizon, self._threads = scenario, horizon, threads
        self._births = Births(scenario, seed)
        self._key = kernel_key(seed, Purpose.MOTION)
        # The arrays have spare rows at the end, so that a birth does not copy them.
        self._arrays = {name: values[:0] for name, values in self._births.draw(1).items()}
        self._size = self.frame = 0
        if state is not None:
            self.frame = int(state["frame"][0])
            self._add({name: state[name] for name in self._arrays})

    @property
    def objects(self) -> Arrays:
        """Views of position, velocity, track and last_frame. Ended objects linger at infinity."""
        return {name: values[: self._size] for name, values in self._arrays.items()}

    def state(self) -> Arrays:
        """A copy from which a new population goes on as this one would."""
        self._tidy(sort=True)
        return {"frame": np.array([self.frame]), **{name: v.copy() for name, v in self.objects.items()}}

    def advance_to(self, frame: int, *, keep_sorted: bool = False) -> None:
        """`keep_sorted` keeps the objects nearly in spatial order, which makes sorting a frame cheap."""
        if frame < self.frame:
            raise InputError(f"the simulation is at frame {self.frame} and cannot go back to frame {frame}")
        while self.frame < frame:
            # Objects do not affect each other, so each takes all the steps to the next tidying at once.
            frames = range(self.frame + 1, min(frame, (self.frame // TIDY_EVERY + 1) * TIDY_EVERY) + 1)
            move_objects(self.objects, self._scenario, frames, self._key, self._threads)
            for time in frames:
                self.frame = time
                if self._births.count(time):
                    size = self._size
                    self._add(self._births.draw(time))
                    born = {name: values[size:] for name, values in self.objects.items()}
                    later = range(time + 1, frames.stop)
                    move_objects(born, self._scenario, later, self._key, self._threads)
            if self.frame % TIDY_EVERY == 0:
                self._tidy(sort=keep_sorted)

    def _add(self, objects: Arrays) -> None:
        rows = np.flatnonzero(self._relevant(objects))
        size = self._size + len(rows)
        for name, values in self._arrays.items():
            if size > len(values):
                self._arrays[name] = np.empty((size + size // 4, *values.shape[1:]), values.dtype)
                self._arrays[name][: self._size] = values[: self._size]
            self._arrays[name][self._size : size] = objects[name].take(rows, axis=0)
        self._size = size

    def _tidy(self, *, sort: bool) -> None:
        objects = self.objects
        rows = np.flatnonzero(self._relevant(objects))
        if sort:
            position = objects["position"].take(rows, axis=0)
            rows = rows.take(in_spatial_order(position, self._scenario.region, self._threads)[1])
        for values in objects.values():
            values[: len(rows)] = values.take(rows, axis=0)
        self._size = len(rows)

    def _relevant(self, objects: Arrays) -> np.ndarray:
        """Which objects are alive, and within reach of the crop while they live."""
        scenario = self._scenario
        keep = kernels.inside(objects["position"], scenario.region, self._threads)
        if scenario.crop:
            steps = (np.minimum(objects["last_frame"], self._horizon) - self.frame).clip(0).astype(float)
            reach = REACH_IN_SDS * scenario.spread(steps)
            for axis, (low, high) in enumerate(scenario.crop):
                start = objects["position"][:, axis]
                end = start + steps * objects["velocity"][:, axis]
                keep &= np.maximum(start, end) + reach[:, axis] >= low
                keep &= np.minimum(start, end) - reach[:, axis] <= high
        return keep
