"""The smoother's lag and memory. They depend on the model alone, so all tiles emit the same frames."""

import math

import numpy as np

from glmbx.config.filter import Filter
from glmbx.models.attributes.parameters import usual_gap
from glmbx.models.object_model import ObjectModel
from glmbx.models.scales import Scales, scales_of
from glmbx.models.sensors.rotation import frames_a_turn

USUAL_LAG = 8
# The lag is smoothed again with each batch, so a longer batch saves time and costs memory.
BATCH_OVER_LAG = 1.5
MOST_EFFORT = 3
LAG_OVER_GAP, LONGEST_LAG = 2, 400
SHORTEST_MEMORY, LONGEST_MEMORY, MEMORY_OVER_SETTLING = 4, 12, 3
# Where several sensors see an object, the memory grows with their scans, up to this many detections.
LONGEST_SHARED_MEMORY = 12


def smoothing_lag(model: ObjectModel, filter: Filter, usual_step: float) -> int:
    """Return the lag in frames. It grows in a crowd, where tracks confirm late, and with long gaps."""
    if filter.smoothing_lag:
        return filter.smoothing_lag
    for_gaps = min(LAG_OVER_GAP * usual_gap(model.settings, usual_step), LONGEST_LAG)
    steps = max(USUAL_LAG * _effort(model, scales_of(model, usual_step), usual_step), for_gaps)
    return round(steps * frames_a_turn(model.settings))


def batch_frames(lag: int) -> int:
    return math.ceil(BATCH_OVER_LAG * lag)


def link_memory(model: ObjectModel, usual_step: float) -> int:
    """Return how many detections before and after a link enter its weight.

    A Kalman filter forgets in about as many steps as its process noise needs to add up to the sensor's.
    """
    scales = scales_of(model, usual_step)
    calmest = min((mode.scale for mode in model.settings.motion_modes or ()), default=1)
    # The velocity matters little where a random walk dominates it.
    index = max(
        np.min(calmest * scales.process / scales.measurement),
        np.min(scales.wander / scales.measurement) ** 2 / 4,
    )
    settling = max(index, 1e-6) ** (-0.5 if scales.has_velocity else -1)
    steps = np.clip(
        round(MEMORY_OVER_SETTLING * settling * _effort(model, scales, usual_step)),
        SHORTEST_MEMORY,
        LONGEST_MEMORY,
    )
    return int(min(round(steps * max(scales.scans, 1)), LONGEST_SHARED_MEMORY))


def _effort(model: ObjectModel, scales: Scales, usual_step: float) -> float:
    """Return the square root of the clutter and births expected in a new object's second gate, clipped."""
    settings = model.settings
    unrelated = max(sensor.clutter_rate for sensor in model.sensors) + (settings.birth_rate or 0) * usual_step
    rivals = unrelated * scales.second_gate_share(np.diff(settings.region or ())[:, 0])
    return min(max(math.sqrt(rivals), 1), MOST_EFFORT)
