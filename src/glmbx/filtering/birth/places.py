"""Poisson births at known places: the Gaussians of the objects that no sensor has yet detected."""

import numpy as np

from glmbx.core.frame import Floats
from glmbx.filtering.birth.poisson_intensity import surviving_births
from glmbx.filtering.scans.inputs import Timing
from glmbx.models.object_model import ObjectModel
from glmbx.models.states import States
from glmbx.models.step_model import Step, possible

# Terms that no sensor sees would pile up, so only the heaviest are kept: this many for each Gaussian.
MOST_FRAMES = 50


def site_probabilities(model: ObjectModel, timing: Timing) -> Floats:
    sites = model.settings.birth_sites or ()
    return np.array([possible(1 - (1 - site.probability) ** timing.steps) for site in sites])


def mixture_births(model: ObjectModel, timing: Timing) -> Floats:
    """The objects that each term of `birth_mixture` has added since the last frame."""
    settings = model.settings
    terms = settings.birth_mixture or ()
    rates = np.array([term.rate * timing.usual_step for term in terms])
    if timing.is_first_frame:
        return np.array(
            [rate if t.initial is None else t.initial for t, rate in zip(terms, rates, strict=True)]
        )
    survival = possible(settings.lasts(settings.survival_probability, timing.usual_step))
    return rates * surviving_births(survival, timing.steps)


class PlacedBirths:
    """`rows` has a component for each of the `gaussians` and each recent frame."""

    def __init__(self, model: ObjectModel, gaussians: Floats, prune_threshold: float) -> None:
        self._model, self._gaussians, self._prune_threshold = model, gaussians, prune_threshold
        self.rows = np.empty((0, model.row_doubles))

    def begin_frame(self, births: Floats, dt: float) -> None:
        """Let the terms survive, and add so many new objects for each Gaussian."""
        settings, fresh = self._model.settings, self._model.unseen(self._gaussians)
        fresh[:, 0] = births
        weights = self.rows[:, 0] * possible(settings.lasts(settings.survival_probability, dt))
        kept = np.argsort(-weights, kind="stable")[: MOST_FRAMES * len(fresh)]
        kept = kept[weights[kept] > self._prune_threshold * births.min()]
        old = self.rows[kept]
        old[:, 0] = weights[kept]
        self.rows = np.concatenate([fresh, old])

    def scan(
        self, sensor: int, step: Step, time: float, measurements: Floats, intensities: Floats, gate: float
    ) -> None:
        """Merge the terms into each detection's newborn and its intensity, in place. Then miss them."""
        model = self._model
        record = model.record(sensor, step)
        states = States(record, self.rows)
        states = states.with_record(model.with_atlases(record, model.linearised(states, sensor, step, time)))
        states.add_first_detections(measurements, intensities, gate)
        states.miss()
