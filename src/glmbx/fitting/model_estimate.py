"""A model while it is being fitted, and the first guesses at it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from glmbx.core.frame import Frame
from glmbx.fitting.estimators.detection import LONGER, DetectionModel
from glmbx.fitting.estimators.dynamics import PROBING_SDS, TAIL_SHARE, Dynamics
from glmbx.fitting.first_guess import Excess, find_excess
from glmbx.fitting.sample.clips import Clip
from glmbx.fitting.sample.tracklets import Tracklets

# A first guess has wide tails, so that the first tracks hold the large steps that re-estimation must see.
GUESSED_SCALES, GUESSED_SHARES = (0.7, 3.0), (0.93, 0.07)
GUESSED_DETECTION, GUESSED_TURNOVER = 0.85, 0.02
GUESSED_RATES = (2, 0.3, 0.02)
# So many frames at a time are pooled in the search for a detection's predecessor. The result is used if most
# detections have none in the frame before, or only a much more distant one, which is then another object.
POOLED_FRAMES, LEAST_POOLS, NEARER = (4, 16, 64), 12, 0.2


@dataclass(frozen=True)
class ModelEstimate:
    dynamics: Dynamics
    detection_model: DetectionModel
    others: dict[str, Any]
    """Keys of `Model`: the rates of births and clutter, and any patches, score odds and features."""
    score: float = -math.inf
    """The joint log-likelihood of the sample and its `tracklets`, as search.py defines it."""
    tracklets: Tracklets | None = field(default=None, repr=False)

    @property
    def links(self) -> int:
        return self.tracklets.links if self.tracklets else 0

    def keys(self) -> dict[str, Any]:
        return self.dynamics.keys() | self.detection_model.keys() | self.others

    def with_probes(self) -> "ModelEstimate":
        """Allow for outliers, manoeuvres and hiding, since what is never linked cannot be learned."""
        dynamics = self.dynamics.with_outliers()
        # For a random walk, a wider mode would only join the ends of tracks to other objects' starts.
        if len(dynamics.scales) == 1 and dynamics.motion != "random_walk":
            dynamics = dynamics.with_wider_mode(PROBING_SDS, TAIL_SHARE, 0.5)
        return replace(self, dynamics=dynamics, detection_model=self.detection_model.with_hiding())

    def with_longer_gaps(self) -> "ModelEstimate":
        detection_model = self.detection_model.with_longer_gaps()
        if detection_model is self.detection_model or not detection_model.is_seldom:
            return replace(self, detection_model=detection_model)
        # Still objects that report so seldom have passed for patches of clutter.
        others = self.others | {
            "clutter_patches": None,
            "clutter_rate": self.others["clutter_rate"] / LONGER**2,
        }
        return replace(self, detection_model=detection_model, others=others)

    def with_divisions(self, divisions: dict[str, Any]) -> "ModelEstimate":
        """Add divisions, and lower the birth rate and the survival.

        A fit without divisions has taken daughters for births, or joined them to the tracks of the dead.
        """
        survival = min(self.detection_model.survival, 1 - divisions["rate"] / 2)
        others = self.others | {"divisions": divisions, "birth_rate": self.others["birth_rate"] / 3}
        return ModelEstimate(self.dynamics, replace(self.detection_model, survival=survival), others)


def guess_rates(
    detections: float, linked_share: float, steps: int = 1
) -> tuple[DetectionModel, dict[str, Any]]:
    """Guess the rates for frames of so many detections, if that share has a predecessor within `steps`."""
    detection_model = DetectionModel(
        math.exp(-GUESSED_TURNOVER / steps), np.array([GUESSED_DETECTION / steps])
    )
    if steps > 1:  # the excess shows only those that report most often
        rates = np.array(GUESSED_RATES) / steps
        detection_model = DetectionModel(
            math.exp(-GUESSED_TURNOVER * rates[-1]), rates, np.full(3, 1 / 3), 1 - rates[-1] / 10, np.ones(3)
        )
    clutter = detections * max(0.9 - linked_share, 0.05) / steps
    return detection_model, {"clutter_rate": clutter, "birth_rate": GUESSED_TURNOVER * detections}


def first_guesses(clips: list[Clip], motions: Sequence[str], detections: float) -> Iterator[ModelEstimate]:
    """Yield a guess for each motion, and one more for each if objects seem to be detected seldom."""
    most, least_sd = 0.0, math.inf
    for motion in motions:
        if excess := find_excess(clips, motion):
            most, least_sd = max(most, excess.share), min(least_sd, excess.sd[: len(clips[0].window)].max())
            yield ModelEstimate(
                _with_tails(_each_frame(motion, excess)), *guess_rates(detections, excess.share)
            )
    for steps in POOLED_FRAMES:
        if max(len(clip.frames) for clip in clips) < LEAST_POOLS * steps:
            return
        excess = find_excess([_pooled(clip, steps) for clip in clips], "random_walk")
        if excess and excess.share > 0.5 and (most < 0.5 or excess.sd.max() < NEARER * least_sd):
            for motion in motions:
                dynamics = _with_tails(_seldom(motion, excess, steps))
                yield ModelEstimate(dynamics, *guess_rates(detections, excess.share, steps))
            return


def _each_frame(motion: str, excess: Excess) -> Dynamics:
    """Share the excess's variance equally between process noise and measurement noise."""
    if motion == "random_walk":  # a step has variance q² + 2 r²
        return Dynamics(motion, excess.sd / np.sqrt(2), excess.sd / 2, excess.sd)
    step, process = np.split(excess.sd, 2)  # a second difference has variance q² / 2 + 6 r²
    return Dynamics(motion, process, process / np.sqrt(12), step)


def _seldom(motion: str, excess: Excess, steps: int) -> Dynamics:
    """Set the process noise and the speed so that either alone moves an object by the excess in `steps`."""
    process = excess.sd / steps ** (0.5 if motion == "random_walk" else 1.5)
    return Dynamics(motion, process, excess.sd / steps, excess.sd / steps)


def _with_tails(dynamics: Dynamics) -> Dynamics:
    return replace(dynamics, scales=np.array(GUESSED_SCALES), shares=np.array(GUESSED_SHARES))


def _pooled(clip: Clip, steps: int) -> Clip:
    pools = np.array([frame.time for frame in clip.frames]) // steps
    starts = np.flatnonzero(np.diff(pools, prepend=-np.inf)).tolist()
    frames = [
        Frame(pools[start].item(), np.concatenate([frame.position for frame in clip.frames[start:stop]]))
        for start, stop in zip(starts, [*starts[1:], len(pools)], strict=True)
    ]
    return replace(clip, frames=frames)
