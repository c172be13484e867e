"""The objects born in each frame."""

import numpy as np
from numpy.typing import NDArray

from glmbx.config.base import Region
from glmbx.config.scenario import Scenario
from glmbx.core.frame import Arrays, Floats
from glmbx.simulation.streams import Purpose, generator


class Births:
    """Any frame's births, drawn without drawing those before. Ids count up in order of birth."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario, self._seed = scenario, seed
        counts = generator(seed, Purpose.BIRTH_COUNTS).poisson(scenario.birth_rates())
        counts[0] += scenario.initial_objects
        self._first_ids = np.concatenate([[0], counts.cumsum()])
        self._clusters = draw_clusters(scenario, seed) if scenario.has_clusters else None

    @property
    def total(self) -> int:
        return int(self._first_ids[-1])

    def count(self, frame: int) -> int:
        return int(self._first_ids[frame] - self._first_ids[frame - 1])

    def draw(self, frame: int) -> Arrays:
        scenario, count = self._scenario, self.count(frame)
        random = generator(self._seed, Purpose.BIRTHS, frame)
        position = self._places(random, count)
        course = random.standard_normal(position.shape)
        speed = random.uniform(*scenario.speed, (count, 1)) * (scenario.motion != "random_walk")
        return {
            "position": position,
            "velocity": speed * course / np.linalg.norm(course, axis=1, keepdims=True),
            "track": np.arange(self._first_ids[frame - 1], self._first_ids[frame], dtype=np.int32),
            "last_frame": draw_last_frames(scenario, frame, count, random),
        }

    def _places(self, random: np.random.Generator, count: int) -> Floats:
        shape = (count, len(self._scenario.region))
        if self._clusters is None:
            return _uniform(random, self._scenario.region, count)
        means, roots = self._clusters
        cluster = random.integers(len(means), size=count)
        return means[cluster] + np.einsum("nij,nj->ni", roots[cluster], random.standard_normal(shape))


def draw_last_frames(
    scenario: Scenario, frame: int, count: int, random: np.random.Generator
) -> NDArray[np.int32]:
    """Of so many objects born in this frame."""
    if scenario.survival_probability is None:
        lifetime = random.integers(*scenario.lifetime or (scenario.frames,) * 2, count, endpoint=True)
    else:
        lifetime = random.geometric(1 - scenario.survival_probability, count)
    return np.minimum(frame + lifetime - 1, scenario.frames).astype(np.int32)


def draw_clusters(scenario: Scenario, seed: int) -> tuple[Floats, Floats]:
    """The means of the birth clusters, and the Cholesky factors of their covariances."""
    random = generator(seed, Purpose.CLUSTERS)
    means = _uniform(random, scenario.cluster_region, scenario.clusters)
    return means, np.linalg.cholesky(_inverse_wisharts(scenario, random)).astype(np.float64)


def _inverse_wisharts(scenario: Scenario, random: np.random.Generator) -> Floats:
    """By Bartlett's decomposition, with the draws and the rounding of `scipy.stats`, which loads slowly."""
    from scipy.linalg.blas import dtrmm, dtrsm  # uniform scenes need not pay for the import

    count, axes = scenario.clusters, np.arange(len(scenario.region))
    factors, (rows, columns) = np.zeros((count, len(axes), len(axes))), np.tril_indices(len(axes), k=-1)
    factors[:, rows, columns] = random.normal(size=(count, len(rows)))
    freedom = scenario.cluster_degrees_of_freedom - len(axes) + 1 + axes
    factors[:, axes, axes] = random.chisquare(freedom, (count, len(axes))) ** 0.5
    scale_root = np.sqrt(scenario.cluster_scale) * np.eye(len(axes))
    if len(axes) == 1:
        return np.square(scale_root / factors)
    roots = [dtrsm(1.0, factor, scale_root, side=1, lower=True) for factor in factors]
    return np.array([dtrmm(1.0, root, root, side=1, lower=True, trans_a=True) for root in roots])


def _uniform(random: np.random.Generator, region: Region, count: int) -> Floats:
    low, high = np.transpose(region)
    return low + (high - low) * random.random((count, len(region)))
