"""Where nearby objects move alike, a new object's velocity is likely that of its neighbours.

Whether they do is learned, by comparing each young track's velocity with that of its neighbours.
The neighbours' velocity is used only while it predicts better than `birth_speed` alone.
"""

import math

import numpy as np
from numpy.typing import NDArray

from glmbx.core.estimates import Estimates
from glmbx.core.frame import Arrays, Floats
from glmbx.filtering.birth.neighbours import neighbour_velocities
from glmbx.models.motion.displacement import displacements
from glmbx.models.object_model import ObjectModel

# A frame's sample has SAMPLE tracks, in RUNS runs of neighbouring ones.
SAMPLE, RUNS = 2048, 8
GOLDEN_SECTION = (5**0.5 - 1) / 2
LEAST_TRACKS = 8
# The neighbours must gain LEAST_GAIN of log-likelihood for each track, and LEAST_EVIDENCE more in all.
LEAST_GAIN, LEAST_EVIDENCE = 0.4, 15
# A track counts if its last link is likelier than SURE_LINK. It is young for YOUNG_FRAMES frames.
SURE_LINK, YOUNG_FRAMES = 0.9, 3


def flow_unit(model: ObjectModel) -> Floats | None:
    """`birth_speed` for each axis, which makes the axes comparable, or None if the model has no flow.

    Places of birth give their objects' velocities themselves.
    """
    speeds, settings = model.birth_sds[model.axes : 2 * model.axes], model.settings
    can_flow = model.has_velocity and speeds.all()
    return speeds if can_flow and not (settings.has_birth_places or any(settings.periodic or ())) else None


def sampled_rows(count: int, frame: int, runs: int) -> NDArray[np.intp]:
    """Sample runs of rows in spatial order. They span the scene, since at its edge any objects move alike."""
    if count <= SAMPLE:
        return np.arange(count)
    spacing, length = count // runs, SAMPLE // runs
    starts = spacing * np.arange(runs) + int((spacing - length) * (frame * GOLDEN_SECTION % 1))
    return (starts[:, None] + np.arange(length)).ravel()


class FlowCoherence:
    """How well the velocities of its neighbours predict that of a young track."""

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
        # The variance is the mean squared error, half of it scaled by how much these neighbours disagree.
        variance = error / count * (1 + variance * count / np.maximum(spread, 1e-300)) / 2
        return np.hstack([mean * unit, variance * unit**2])


class Flow:
    """The filter's estimate of the flow. It is learned online, and uses the tracks of the last frame."""

    def __init__(self, unit: Floats, memory: float) -> None:
        self._coherence, self._memory = FlowCoherence(unit), memory
        self._newest_tracks = [-1] * YOUNG_FRAMES
        self._frames = 0
        self._tracks = np.empty((2, 0, len(unit)))

    def __bool__(self) -> bool:
        return self._tracks.shape[1] >= LEAST_TRACKS

    def at(self, points: Floats, field: Floats, dt: float, threads: int) -> Floats:
        positions, velocities = self._tracks
        moved = positions + dt * velocities
        return self._coherence.at(points, moved + displacements(field, moved), velocities, threads)

    def learn(self, estimates: Estimates, newest_track: int, steps: float) -> None:
        oldest_young, *self._newest_tracks = *self._newest_tracks, newest_track
        self._frames += 1
        self._coherence.sums *= math.exp(-steps / self._memory)
        # While there seems to be no flow, it is enough to look at each young track once.
        if not self and self._frames % YOUNG_FRAMES:
            return
        if newest_track > oldest_young:
            rows = sampled_rows(len(estimates), self._frames, RUNS)
            sure = rows[estimates.link_probability[rows] > SURE_LINK]
            young = estimates.track[sure] > oldest_young
            self._coherence.observe(estimates.position[sure], estimates.velocity[sure], young)
        if self._coherence:
            sure = np.flatnonzero(estimates.link_probability > SURE_LINK)
            self._tracks = np.stack([estimates.position[sure], estimates.velocity[sure]])
        else:
            self._tracks = self._tracks[:, :0]

    def state(self) -> Arrays:
        counters = np.array([self._frames, *self._newest_tracks])
        return {
            "flow_sums": self._coherence.sums.copy(),
            "flow_tracks": self._tracks,
            "flow_counters": counters,
        }

    def restore(self, state: Arrays) -> None:
        self._coherence.sums, self._tracks = state["flow_sums"].copy(), state["flow_tracks"]
        self._frames, *self._newest_tracks = state["flow_counters"].tolist()
