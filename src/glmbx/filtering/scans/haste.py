"""A large scene that starts full is followed with coarser thresholds, until its velocities are known.

Every detection is then a tentative track with a wide gate, and the histories multiply for a few frames.
The weak ones cost most of the time and decide little: an object whose true history is dropped starts again
a frame or two later.
"""

import math

import numpy as np

from glmbx.config.filter import Filter
from glmbx.core.frame import Arrays
from glmbx.models.object_model import ObjectModel
from glmbx.models.scales import scales_of

# Fewer detections cost little anyway.
LEAST_DETECTIONS = 20_000
# The thresholds are coarsened only if a tentative track's gate is expected to hold this many other
# detections. With fewer its histories do not multiply, and with more the right one is often weak.
RIVALS = (0.1, 2)
PRUNE_FACTOR, COARSEST, LINK_FACTOR = 100, 0.02, 30
# They stay coarse while more than this share of the objects has too few detections to confirm a velocity.
UNCONFIRMED_SHARE, CONFIRMING_DETECTIONS = 0.1, 3
OVER = 0


class Haste:
    def __init__(self, model: ObjectModel, filter: Filter) -> None:
        self._model, self._filter = model, filter
        self._frames = OVER
        """The number of frames since the full start, counting that one, or OVER."""

    @property
    def is_on(self) -> bool:
        return self._frames != OVER

    def filter(self) -> Filter:
        """The settings for the next frame."""
        own = self._filter
        coarser = {
            "prune_threshold": max(min(PRUNE_FACTOR * own.prune_threshold, COARSEST), own.prune_threshold),
            "link_threshold": min(LINK_FACTOR * own.link_threshold, 1),
        }
        return own.model_copy(update=coarser) if self.is_on else own

    def start(self, detections: int, usual_step: float) -> None:
        """Decide whether to coarsen, after a frame that mostly held objects that were there already."""
        model = self._model
        may_hurry = model.has_velocity and self._filter.candidate_threshold is None
        if may_hurry and detections >= LEAST_DETECTIONS:
            rivals = detections * scales_of(model, usual_step).second_gate_share(np.diff(model.window)[:, 0])
            self._frames = 1 if RIVALS[0] <= rivals <= RIVALS[1] else OVER

    def go_on(self) -> None:
        """Count a frame, and return to the usual thresholds once most velocities should be known."""
        if self.is_on:
            self._frames += 1
            if self._unconfirmed() <= UNCONFIRMED_SHARE:
                self._frames = OVER

    def _unconfirmed(self) -> float:
        frames, seen = self._frames, self._model.sensors[0].detection
        hits = range(min(CONFIRMING_DETECTIONS, frames + 1))
        return sum(math.comb(frames, k) * seen**k * (1 - seen) ** (frames - k) for k in hits)

    def state(self) -> Arrays:
        return {"hasty_frames": np.array([self._frames])}

    def restore(self, state: Arrays) -> None:
        self._frames = int(state["hasty_frames"][0])
