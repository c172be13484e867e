"""The smoother's lag and memory. They depend on the model alone, so all tiles emit the same frames."""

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
    """Return the lag in frames. It grows in a crowd, where tracks confirm late, and with long gaps."""
    if filter.smoothing_lag or not model.is_separable:
        return filter.smoothing_lag or USUAL_LAG
    for_gaps = min(LAG_OVER_GAP * usual_gap(model, usual_step), LONGEST_LAG)
    return round(max(USUAL_LAG * _effort(model.in_unit_of_time(usual_step)), for_gaps))


def batch_frames(lag: int) -> int:
    return math.ceil(BATCH_OVER_LAG * lag)


def longest_wait(model: Model, filter: Filter) -> int:
    """Return the most frames that can follow a frame before it is emitted, at one frame per time step."""
    lag = smoothing_lag(model, filter, model.time_step or 1)
    return lag + batch_frames(lag)


def link_memory(model: Model, usual_step: float) -> int:
    """Return how many detections before and after a link enter its weight.

    A Kalman filter forgets in about as many steps as its process noise needs to add up to the sensor's.
    """
    model = model.in_unit_of_time(usual_step)
    calmest = min(mode.scale for mode in model.motion_modes) if model.motion_modes else 1
    index = np.min(calmest * np.asarray(model.process_noise) / np.asarray(model.measurement_noise))
    if model.wander:  # the velocity matters little where a random walk dominates it
        index = max(index, np.min(np.asarray(model.wander) / np.asarray(model.measurement_noise)) ** 2 / 4)
    settling = max(index, 1e-6) ** (-1 if model.motion == "random_walk" else -0.5)
    return int(
        np.clip(round(MEMORY_OVER_SETTLING * settling * _effort(model)), SHORTEST_MEMORY, LONGEST_MEMORY)
    )


def is_crowded(model: Model) -> bool:
    """True if the filter's links leave the smoother much to revise. The model must be in usual steps."""
    return _effort(model) > 1


def _effort(model: Model) -> float:
    """Return the square root of the clutter and births expected in a new object's second gate, clipped."""
    share = second_gate_share(model, np.diff(model.region or ())[:, 0])
    rivals = ((model.clutter_rate or 0) + (model.birth_rate or 0)) * share
    return min(max(math.sqrt(rivals), 1), MOST_EFFORT)
