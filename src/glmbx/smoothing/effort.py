"""How far the smoother looks, from the model alone, so that all tiles of a run hand out the same frames."""

import math

import numpy as np

from glmbx.config.filter import Filter
from glmbx.config.model import Model
from glmbx.models.attributes.parameters import usual_gap
from glmbx.models.births import second_gate_share

USUAL_LAG = 8
# The lag is smoothed again with each batch, so a longer batch saves time and costs memory.
BATCH_OVER_LAG = 1.5
MOST_EFFORT = 3
LAG_OVER_GAP, LONGEST_LAG = 2, 400
SHORTEST_MEMORY, LONGEST_MEMORY, MEMORY_OVER_SETTLING = 4, 12, 3


def smoothing_lag(model: Model, filter: Filter, usual_step: float) -> int:
    """In a crowd a track takes longer to confirm, so it must be followed further back. Gaps must fit too."""
    if filter.smoothing_lag or not model.is_separable:
        return filter.smoothing_lag or USUAL_LAG
    for_gaps = min(LAG_OVER_GAP * usual_gap(model, usual_step), LONGEST_LAG)
    return round(max(USUAL_LAG * _effort(model.in_unit_of_time(usual_step)), for_gaps))


def batch_frames(lag: int) -> int:
    return math.ceil(BATCH_OVER_LAG * lag)


def longest_wait(model: Model, filter: Filter) -> int:
    """The most frames that follow one before it is handed out, where they are a unit of time apart."""
    lag = smoothing_lag(model, filter, model.time_step or 1)
    return lag + batch_frames(lag)


def link_memory(model: Model, usual_step: float) -> int:
    """How many detections the weight of a link looks back on, and forward to.

    A Kalman filter forgets in about as many steps as its process noise needs to add up to the sensor's.
    """
    model = model.in_unit_of_time(usual_step)
    calmest = min(mode.scale for mode in model.motion_modes) if model.motion_modes else 1
    index = np.min(calmest * np.asarray(model.process_noise) / np.asarray(model.measurement_noise))
    if model.wander:  # a velocity adds little where it is lost in a walk
        index = max(index, np.min(np.asarray(model.wander) / np.asarray(model.measurement_noise)) ** 2 / 4)
    settling = max(index, 1e-6) ** (-1 if model.motion == "random_walk" else -0.5)
    return int(
        np.clip(round(MEMORY_OVER_SETTLING * settling * _effort(model)), SHORTEST_MEMORY, LONGEST_MEMORY)
    )


def is_crowded(model: Model) -> bool:
    """For a model in usual steps: whether the filter's links leave the smoother much to do."""
    return _effort(model) > 1


def _effort(model: Model) -> float:
    """The root of how many false and new detections a new object's second one must be told from."""
    share = second_gate_share(model, np.diff(model.region or ())[:, 0])
    rivals = ((model.clutter_rate or 0) + (model.birth_rate or 0)) * share
    return min(max(math.sqrt(rivals), 1), MOST_EFFORT)
