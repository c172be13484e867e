"""Each numeric key of the model is declared here once: how it is transformed, and how it depends on time.

The change of the unit of time, the fit and the printing of a fitted model all follow from this table.
"""

from enum import Enum
from typing import NamedTuple


class Kind(Enum):
    """The fit varies a probability's logit, and the logarithm of any other kind."""

    LENGTH = "an sd for each axis"
    POSITIVE = "any other size"
    PROBABILITY = "a chance in one frame"
    LASTING = "a chance that holds for a unit of time, and compounds"


class Parameter(NamedTuple):
    kind: Kind
    power: float | None = 0
    """The value is multiplied by the new unit of time to this power. None stands for the motion's own."""
    bounds: tuple[float, float] = (0, 0)
    """Of the logit, or of the logarithm's change in a round of the fit. A length's follow from the data."""


# A logarithm or a logit stays within this of its middle.
RANGE = 8
EITHER_WAY = (-RANGE, RANGE)

PARAMETERS = {
    "process_noise": Parameter(Kind.LENGTH, None),
    "measurement_noise": Parameter(Kind.LENGTH),
    "birth_speed": Parameter(Kind.LENGTH, 1),
    "wander": Parameter(Kind.LENGTH, 0.5),
    "outlier_noise": Parameter(Kind.LENGTH),
    "mode_persistence": Parameter(Kind.LASTING, bounds=EITHER_WAY),
    "velocity_persistence": Parameter(Kind.LASTING, bounds=(-2, RANGE)),
    "outlier_share": Parameter(Kind.PROBABILITY, bounds=(-RANGE, 0)),
    "uncertainty_scale": Parameter(Kind.POSITIVE, bounds=EITHER_WAY),
    "time_noise": Parameter(Kind.POSITIVE, -1, EITHER_WAY),
    "turn_noise": Parameter(Kind.POSITIVE, 2, (-2, 2)),
    "birth_spread": Parameter(Kind.POSITIVE, bounds=(-2, 2)),
    "survival_probability": Parameter(Kind.LASTING, bounds=(-9, 18)),
    "detection_probability": Parameter(Kind.PROBABILITY, bounds=(-9, 9)),
    "detection_persistence": Parameter(Kind.LASTING, bounds=(-9, 9)),
    "birth_rate": Parameter(Kind.POSITIVE, 1),
    "longest_gap": Parameter(Kind.POSITIVE, -1),
}
# Each of these refines another key, and is not fitted where that is given.
REFINED_KEY = {
    **dict.fromkeys(("motion_modes", "wander", "velocity_persistence", "local_drift"), "process_noise"),
    **dict.fromkeys(("outlier_share", "time_noise"), "measurement_noise"),
    "detection_modes": "detection_probability",
    **dict.fromkeys(("clutter_patches", "clutter_variation"), "clutter_rate"),
    "score_feature": "score_odds",
}
LENGTH_KEYS = tuple(key for key, parameter in PARAMETERS.items() if parameter.kind is Kind.LENGTH)
LASTING_KEYS = tuple(key for key, parameter in PARAMETERS.items() if parameter.kind is Kind.LASTING)


def power_of_time(key: str, motion: object) -> float:
    power = PARAMETERS[key].power
    # Over a step of length dt, process noise moves an object by about its sd times dt to this power.
    return {"random_walk": 0.5, "white_acceleration": 1.5}.get(str(motion), 2) if power is None else power
