"""The whole state of each object that is born at random."""

import numpy as np

from glmbx.config.scenario import Scenario
from glmbx.core.frame import VELOCITIES, Floats
from glmbx.errors import InputError
from glmbx.models.births import birth_gaussians
from glmbx.models.user_classes import UserObject
from glmbx.simulation.births import Births, draw_last_frames
from glmbx.simulation.streams import Purpose, generator


def square_root(covariance: Floats) -> Floats:
    """R with R R' = covariance, for one matrix or a stack. It may be singular, and have mixed units."""
    sds = np.sqrt(covariance.diagonal(axis1=-2, axis2=-1))[..., None]
    scales = np.where(sds > 0, sds, 1)
    values, vectors = np.linalg.eigh(covariance / scales / scales.swapaxes(-1, -2))
    # The symmetric root is unique, so it does not depend on the library's choice of eigenvectors.
    roots = np.sqrt(np.where(values > 1e-12, values, 0))
    return sds * (vectors * roots[..., None, :]) @ vectors.swapaxes(-1, -2)


def draw_gaussians(means: Floats, roots: Floats, random: np.random.Generator) -> Floats:
    return means + np.einsum("nij,nj->ni", roots, random.standard_normal(means.shape))


class AnyModelBirths:
    """Those of `births` and `initial_objects`, then those of the sites and the mixture."""

    def __init__(self, scenario: Scenario, seed: int, names: tuple[str, ...]) -> None:
        self._scenario, self._seed, self._names = scenario, seed, names
        self._by_layout = Births(scenario, seed)
        self._sites, self._terms = scenario.birth_sites or (), scenario.birth_mixture or ()
        sites = birth_gaussians("scenario.birth_sites", self._sites, names)
        terms = birth_gaussians("scenario.birth_mixture", self._terms, names)
        self._means, covariances = map(np.concatenate, zip(sites, terms, strict=True))
        self._roots = square_root(covariances)
        self._user = None
        if scenario.birth_layout == "motion":
            self._user = UserObject("scenario.motion", scenario.motion, scenario.motion_arguments)

    def draw(self, frame: int) -> tuple[Floats, np.ndarray]:
        """The states of the frame's new objects, and their last frames."""
        random = generator(self._seed, Purpose.PLACED_BIRTHS, frame)
        rates = [t.initial if frame == 1 and t.initial is not None else t.rate for t in self._terms]
        at_sites = random.random(len(self._sites)) < [site.probability for site in self._sites]
        source = np.repeat(np.arange(len(self._means)), np.concatenate([at_sites, random.poisson(rates)]))
        states = draw_gaussians(self._means[source], self._roots[source], random)
        if count := self._by_layout.count(frame):
            states = np.concatenate([self._layout_states(frame, count, random), states])
        return states, draw_last_frames(self._scenario, frame, len(states), random)

    def _layout_states(self, frame: int, count: int, random: np.random.Generator) -> Floats:
        if self._user:
            return self._user.call("draw", (count, len(self._names)), count, random)
        born = self._by_layout.draw(frame)
        known = np.hstack([born["position"], born["velocity"]][: 1 + (VELOCITIES[0] in self._names)])
        further, spread = self._names[known.shape[1] :], self._scenario.birth_spread or {}
        if set(spread) != set(further):
            raise InputError(f"scenario.birth_spread should give the sd of {', '.join(further) or 'nothing'}")
        return np.hstack([known, random.normal(0, [spread[name] for name in further], (count, len(further)))])
