"""Poisson births from a mixture of Gaussians: the terms that no sensor has yet detected."""

import numpy as np

from glmbx.core.frame import Arrays
from glmbx.filtering.birth.poisson_intensity import surviving_births
from glmbx.models.full_model import FullCovarianceModel
from glmbx.models.gaussian.full.states import States

# Terms that no sensor sees would pile up, so only the heaviest are kept: this many for each Gaussian.
MOST_FRAMES = 50


class BirthMixture:
    def __init__(self, model: FullCovarianceModel, prune_threshold: float) -> None:
        self._model, self._prune_threshold = model, prune_threshold
        self._terms = model.settings.birth_mixture or ()
        self._rows = model.mixture[:0]

    def __len__(self) -> int:
        return len(self._rows)

    def predict(self, dt: float, usual_step: float, survival: float, is_first_frame: bool) -> None:
        """Move the terms on, and add those of the objects born since the last frame."""
        model, fresh = self._model, self._model.mixture.copy()
        rates = np.array([term.rate * usual_step for term in self._terms])
        if is_first_frame:
            fresh[:, 0] = [
                rate if t.initial is None else t.initial for t, rate in zip(self._terms, rates, strict=True)
            ]
        else:
            fresh[:, 0] = rates * surviving_births(survival, dt / usual_step)
        weights = self._rows[:, 0] * survival ** (dt / usual_step)
        kept = np.argsort(-weights, kind="stable")[: MOST_FRAMES * len(fresh)]
        kept = kept[weights[kept] > self._prune_threshold * rates.min()]
        old = self._rows[kept]
        old[:, 0] = weights[kept]
        model.motion.predict(States(model.record(), old), dt, usual_step)
        self._rows = np.concatenate([fresh, old])

    def project(self, sensor: int, time: float) -> States:
        states = States(self._model.record(sensor), self._rows)
        self._model.sensors[sensor].project(states, time)
        return states

    def miss(self, projected: States) -> None:
        self._rows[:, 0] *= projected.miss_probabilities()

    def state(self) -> Arrays:
        return {"birth_terms": self._rows.copy()}

    def restore(self, state: Arrays) -> None:
        self._rows = state["birth_terms"].copy()
