"""How long to go on reporting a track that is being missed.

The filter keeps the model's survival probability. But a missed track is less likely to be alive while many
are dying, so the threshold for reporting it follows the rate at which tracks have lately ended.
"""

import math

import numpy as np

from glmbx.config.filter import Filter
from glmbx.config.model import Model
from glmbx.core.frame import Arrays
from glmbx.models.step_model import possible

# The model's own death rate weighs as much as this many observed deaths.
PRIOR_DEATHS = 5


class DeathRate:
    def __init__(self, model: Model, filter: Filter, step: float) -> None:
        self._model = model
        self.set_usual_step(step)
        self._keep = possible(filter.keep_existence)
        self._memory = filter.learning_memory
        self._deaths = self._exposure = 0.0

    def set_usual_step(self, step: float) -> None:
        self._nominal = possible(1 - self._model.lasts(self._model.survival_probability, step))

    def coasting_existence(self) -> float:
        """The existence, under the model, that would be `keep_existence` under the observed death rate."""
        # A model in which nothing dies must not outweigh all evidence.
        prior_exposure = PRIOR_DEATHS / max(self._nominal, 1e-3)
        observed = (self._deaths + prior_exposure * self._nominal) / (self._exposure + prior_exposure)
        odds = self._keep / (1 - self._keep) * observed / self._nominal
        return odds / (1 + odds)

    def learn(self, ended: int, tracks: int, steps: float) -> None:
        if self._memory > 0:
            kept = math.exp(-steps / self._memory)
            self._deaths = kept * self._deaths + ended
            self._exposure = kept * self._exposure + tracks * steps

    def state(self) -> Arrays:
        return {"death_counts": np.array([self._deaths, self._exposure])}

    def restore(self, state: Arrays) -> None:
        self._deaths, self._exposure = state["death_counts"].tolist()
