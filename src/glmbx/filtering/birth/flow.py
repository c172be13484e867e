"""Where nearby objects move alike, a new object's velocity is likely that of its neighbours.

Whether they do is learned from young tracks: each is held against what its neighbours would have said of it.
They are asked only while that beats `birth_speed` alone.
"""

import math

import numpy as np
from numpy.typing import NDArray

from glmbx.config.model import Model
from glmbx.core.estimates import Estimates
from glmbx.core.frame import Arrays, Floats
from glmbx.filtering.birth.neighbours import neighbour_velocities

# So many tracks are looked at in a frame, in so many runs of ones that lie side by side.
SAMPLE, RUNS = 2048, 8
GOLDEN_SECTION = (5**0.5 - 1) / 2
LEAST_TRACKS = 8
# The neighbours must explain more than this much log-likelihood a track, and on top of that this much in all.
LEAST_GAIN, LEAST_EVIDENCE = 0.4, 15
# Only a track whose last link is this sure tells of the flow. It is young for so many frames.
SURE_LINK, YOUNG_FRAMES = 0.9, 3


def flow_unit(model: Model) -> Floats | None:
    """`birth_speed`, in which axes of different units compare. None if nothing can flow."""
    speeds = np.ones(len(model.region or ())) * (model.birth_speed or 0)
    can_flow = model.motion != "random_walk" and speeds.all() and not any(model.periodic or ())
    return speeds if can_flow else None


def sampled_rows(count: int, frame: int, runs: int) -> NDArray[np.intp]:
    """Of rows in spatial order. They cover the whole scene, since at its rim any objects move alike."""
    if count <= SAMPLE:
        return np.arange(count)
    spacing, length = count // runs, SAMPLE // runs
    starts = spacing * np.arange(runs) + int((spacing - length) * (frame * GOLDEN_SECTION % 1))
    return (starts[:, None] + np.arange(length)).ravel()


class FlowCoherence:
    """How well neighbours foretell a young track's velocity."""

    def __init__(self, unit: Floats) -> None:
        self._unit = unit
        self.sums = np.zeros((4, len(unit)))
        """For each axis: the tracks' count, their speed², and their neighbours' error² and variance."""

    def __bool__(self) -> bool:
        count, speed, error, _ = self.sums
        if count[0] < LEAST_TRACKS:
            return False
        gain = np.log(np.maximum(speed, 1e-300) / np.maximum(error, 1e-300)).sum() / 2
        return bool((gain - LEAST_GAIN) * count[0] > LEAST_EVIDENCE)

    def observe(self, positions: Floats, velocities: Floats, young: NDArray[np.bool_]) -> None:
        if len(positions) >= LEAST_TRACKS and young.any():
            positions, velocities = positions / self._unit, velocities / self._unit
            mean, variance = np.hsplit(neighbour_velocities(positions, velocities, positions[young], 1), 2)
            own = velocities[young]
            self.sums += [
                [len(own)] * len(self._unit),
                *np.sum([own**2, (own - mean) ** 2, variance], axis=1),
            ]

    def at(self, points: Floats, positions: Floats, velocities: Floats, threads: int) -> Floats:
        """For each point: the mean and the variances of a new object's velocity there."""
        unit, (count, _, error, spread) = self._unit, self.sums
        moments = neighbour_velocities(positions / unit, velocities / unit, points / unit, threads)
        mean, variance = np.hsplit(moments, 2)
        # The typical error, of which half goes with how much these very neighbours disagree.
        variance = error / count * (1 + variance * count / np.maximum(spread, 1e-300)) / 2
        return np.hstack([mean * unit, variance * unit**2])


class Flow:
    """The filter's: it learns as it goes, and asks the tracks of the last frame."""

    def __init__(self, unit: Floats, memory: float) -> None:
        self._likeness, self._memory = FlowCoherence(unit), memory
        self._newest_tracks = [-1] * YOUNG_FRAMES
        self._frames = 0
        self._tracks = np.empty((2, 0, len(unit)))

    def __bool__(self) -> bool:
        return self._tracks.shape[1] >= LEAST_TRACKS

    def at(self, points: Floats, shift: Floats, dt: float, threads: int) -> Floats:
        positions, velocities = self._tracks
        return self._likeness.at(points, positions + dt * velocities + shift, velocities, threads)

    def learn(self, estimates: Estimates, newest_track: int, steps: float) -> None:
        oldest_young, *self._newest_tracks = *self._newest_tracks, newest_track
        self._frames += 1
        self._likeness.sums *= math.exp(-steps / self._memory)
        # While there seems to be no flow, it is enough to look at each young track once.
        if not self and self._frames % YOUNG_FRAMES:
            return
        if newest_track > oldest_young:
            rows = sampled_rows(len(estimates), self._frames, RUNS)
            sure = rows[estimates.link_probability[rows] > SURE_LINK]
            young = estimates.track[sure] > oldest_young
            self._likeness.observe(estimates.position[sure], estimates.velocity[sure], young)
        if self._likeness:
            sure = np.flatnonzero(estimates.link_probability > SURE_LINK)
            self._tracks = np.stack([estimates.position[sure], estimates.velocity[sure]])
        else:
            self._tracks = self._tracks[:, :0]

    def state(self) -> Arrays:
        counters = np.array([self._frames, *self._newest_tracks])
        return {
            "flow_sums": self._likeness.sums.copy(),
            "flow_tracks": self._tracks,
            "flow_counters": counters,
        }

    def restore(self, state: Arrays) -> None:
        self._likeness.sums, self._tracks = state["flow_sums"].copy(), state["flow_tracks"]
        self._frames, *self._newest_tracks = state["flow_counters"].tolist()
