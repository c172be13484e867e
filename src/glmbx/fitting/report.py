"""A fitted model as a file that a person can read and edit."""

import math
from typing import Any

import numpy as np
import yaml

from glmbx.config.model import Model
from glmbx.config.parameters import LENGTH_KEYS

# Lengths keep more digits, so that rounding them in another unit gives the same links.
LENGTH_DIGITS, RATE_DIGITS = 5, 3
# Keys that were rounded in steps keep these in the table's unit of time.
CONVERTED_DIGITS = 14
# The fit decides whether the model has these, but their values are constants.
ASSUMED_KEYS = ("recurring_clutter",)


def rounded(keys: dict[str, Any]) -> dict[str, Any]:
    """Round the fitted keys, so that the printed model is exactly the one that is used."""
    return {key: _rounded(key, value) for key, value in keys.items()}


def converted(value: Any) -> Any:
    """Round away the floating-point error that a change of unit leaves in the keys."""
    if isinstance(value, dict):
        return {key: each if key == "region" else converted(each) for key, each in value.items()}
    if isinstance(value, tuple | list):
        return tuple(map(converted, value))
    return _significant(value, CONVERTED_DIGITS) if isinstance(value, float) else value


def _significant(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _rounded(key: str, value: Any) -> Any:
    if key in (*LENGTH_KEYS, "sd", "separation", "centre_noise"):
        values = [_significant(v, LENGTH_DIGITS) for v in (value if isinstance(value, tuple) else [value])]
        return values[0] if len(set(values)) == 1 else values
    if key == "region":
        places = [LENGTH_DIGITS - math.ceil(math.log10(high - low)) for low, high in value]
        return [[round(bound, n) for bound in bounds] for bounds, n in zip(value, places, strict=True)]
    if key == "clutter_region":
        return dict(zip(value, _rounded("region", list(value.values())), strict=True))
    if key == "sensors":
        return tuple(map(_rounded_sensor, value))
    if key == "birth_spread":
        return {name: _significant(sd, LENGTH_DIGITS) for name, sd in value.items()}
    if key in ("motion_modes", "detection_modes"):
        digits = RATE_DIGITS if key == "motion_modes" else LENGTH_DIGITS  # 1 - P_D may be small
        return [{name: _significant(v, digits) for name, v in mode.items()} for mode in value]
    if key == "clutter_patches":
        return [_about("centre", "sd", patch) for patch in value]
    if key == "features":
        return {name: feature and _about("mean", "spread", feature) for name, feature in value.items()}
    if key == "score_feature":
        return _about("mean", "spread", value)
    if key == "divisions":
        return rounded(value)
    if key == "score_odds":
        knots = {_significant(score, CONVERTED_DIGITS // 2): odds for score, odds in value}
        return [[score, _significant(odds, RATE_DIGITS)] for score, odds in knots.items()]
    if key in ("motion", "log", "local_drift"):
        return value
    nines = math.floor(-math.log10(1 - value)) if 0.9 < value < 1 else 0
    return _significant(value, RATE_DIGITS + nines)


def _rounded_sensor(keys: dict[str, Any]) -> dict[str, Any]:
    found = rounded({key: keys[key] for key in ("detection_probability", "clutter_rate") if key in keys})
    for key in ("noise", "bias"):
        if isinstance(keys.get(key), dict):
            found[key] = {name: _significant(value, LENGTH_DIGITS) for name, value in keys[key].items()}
    for key in ("detection_by_range", "clutter_by_range"):
        if key in keys:
            knots = {_significant(distance, LENGTH_DIGITS): factor for distance, factor in keys[key]}
            found[key] = tuple((distance, _significant(own, RATE_DIGITS)) for distance, own in knots.items())
    return found


def _about(middle: str, spread: str, keys: dict[str, Any]) -> dict[str, Any]:
    """Round the keys, and `middle` to the precision of `spread`, however far from 0 it lies."""
    places = RATE_DIGITS - math.floor(math.log10(np.min(keys[spread])))
    others = {key: value for key, value in keys.items() if key != middle}
    return {middle: np.round(keys[middle], places).tolist()} | rounded(others)


def model_yaml(model: Model, given: Model) -> str:
    """Return the `model` section, with each key under its description and marked given, fitted or assumed."""
    lines = [
        "# Units are those of the table's coordinates and times. Delete a key to have it fitted again;",
        "# but a model that lacks only optional keys, such as modes or their persistence, is used as it is.",
        "model:",
    ]
    for key, value in model.model_dump(mode="json", exclude_none=True).items():
        own = getattr(given, key)
        is_partial = key in ("divisions", "features", "sensors", "birth_spread") and own != getattr(
            model, key
        )
        origin = "assumed" if key in ASSUMED_KEYS else "fitted"
        origin = origin if own is None or is_partial else "given"
        lines.append(f"  # {Model.model_fields[key].description}")
        if key == "sensors" and len(value) > 1:
            lines += [f"  {key}:  # {origin}", *(f"    - {_in_one_line(sensor)}" for sensor in value)]
        else:
            lines.append(f"  {key}: {_in_one_line(value)}  # {origin}")
    return "\n".join(lines) + "\n"


def _in_one_line(value: Any) -> str:
    return yaml.safe_dump([value], default_flow_style=True, width=math.inf, sort_keys=False).strip()[1:-1]
