"""Living objects that divide, and may push each other apart."""

import numpy as np

from glmbx.config.scenario import Scenario
from glmbx.core.frame import Arrays
from glmbx.core.ids import NO_PARENT, check_track_limit
from glmbx.errors import InputError
from glmbx.native.grid import Grid
from glmbx.simulation import kernels
from glmbx.simulation.births import Births, draw_last_frames
from glmbx.simulation.contact import pushes
from glmbx.simulation.population import move_objects
from glmbx.simulation.streams import Purpose, generator, kernel_key


class Colony:
    """As a `Population`. Its objects also have a parent, and the frame in which their daughters appear."""

    def __init__(self, scenario: Scenario, seed: int, threads: int, state: Arrays | None = None) -> None:
        assert scenario.divisions
        self._scenario, self._dividing, self._seed, self._threads = (
            scenario,
            scenario.divisions,
            seed,
            threads,
        )
        self._births, self._grid = Births(scenario, seed), Grid()
        self._key = kernel_key(seed, Purpose.MOTION)
        self.frame = int(state["frame"][0]) if state else 0
        self._next_track = int(state["next_track"][0]) if state else self._births.total
        founders = self._founders(1, generator(seed, Purpose.DIVISIONS))
        self.objects = {name: state[name].copy() if state else own[:0] for name, own in founders.items()}

    def state(self) -> Arrays:
        counters = {"frame": np.array([self.frame]), "next_track": np.array([self._next_track])}
        return counters | {name: values.copy() for name, values in self.objects.items()}

    def advance_to(self, frame: int, *, keep_sorted: bool = True) -> None:
        """The objects are always kept in spatial order."""
        if frame < self.frame:
            raise InputError(f"the simulation is at frame {self.frame} and cannot go back to frame {frame}")
        while self.frame < frame:
            self.frame += 1
            frames = range(self.frame, self.frame + 1)
            move_objects(self.objects, self._scenario, frames, self._key, self._threads)
            random = generator(self._seed, Purpose.DIVISIONS, self.frame)
            dividing = self.objects["division_frame"] == self.frame
            mothers = np.flatnonzero(dividing & np.isfinite(self.objects["position"][:, 0]))
            daughters = self._daughters(mothers[self.objects["track"][mothers].argsort()], random)
            self.objects["position"][mothers, 0] = np.inf
            self._gather(self.objects, daughters, self._founders(self.frame, random))

    def _founders(self, frame: int, random: np.random.Generator) -> Arrays:
        born = self._births.draw(frame)
        waits = random.integers(1, self._dividing.cycle[1], len(born["track"]), endpoint=True)
        return born | {"parent": np.full_like(born["track"], NO_PARENT), "division_frame": frame + waits}

    def _daughters(self, mothers: np.ndarray, random: np.random.Generator) -> Arrays:
        dividing, count = self._dividing, 2 * len(mothers)
        centre = random.normal(self.objects["position"][mothers], dividing.centre_noise)
        half = random.standard_normal(centre.shape)
        lengths = dividing.separation * random.lognormal(0, dividing.separation_spread, (len(mothers), 1))
        half *= lengths / 2 / np.linalg.norm(half, axis=1, keepdims=True)
        self._next_track += count
        check_track_limit(self._next_track)
        return {
            "position": np.concatenate([centre + half, centre - half]),
            "velocity": np.tile(self.objects["velocity"][mothers], (2, 1)),
            "track": np.arange(self._next_track - count, self._next_track, dtype=np.int32),
            "last_frame": draw_last_frames(self._scenario, self.frame, count, random),
            "parent": np.tile(self.objects["track"][mothers], 2),
            "division_frame": self.frame + random.integers(*dividing.cycle, count, endpoint=True),
        }

    def _gather(self, *parts: Arrays) -> None:
        """Keep those in the region, in spatial order, and let them push each other."""
        region, contact = self._scenario.region, self._dividing.contact
        objects = {name: np.concatenate([part[name] for part in parts]) for name in self.objects}
        rows = np.flatnonzero(kernels.inside(objects["position"], region, self._threads))
        self._grid.fill(objects["position"].take(rows, axis=0), self._threads)
        if contact:
            objects["position"][rows] += pushes(self._grid, len(region), contact, self._threads)
        rows = rows.take(self._grid.rows())
        rows = rows[kernels.inside(objects["position"], region, self._threads).take(rows)]
        self.objects = {name: values.take(rows, axis=0) for name, values in objects.items()}
