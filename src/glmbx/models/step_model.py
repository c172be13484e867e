"""A model as the kernels read it: the fields of `StepModel` in records.pxd."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glmbx.config.model import LENGTH_KEYS, MAX_MOTION_MODES, Model, MotionMode
from glmbx.core.frame import Floats
from glmbx.errors import InputError
from glmbx.models.attributes.parameters import (
    LEAST_PROBABILITY,
    NO_ATTRIBUTES,
    attributes_record,
    has_attributes,
)
from glmbx.models.gaussian.full.states import HEADER, LARGEST_MEASUREMENT
from glmbx.models.motion.axis import transition_of

# Within these, the product of three variances stays inside the range of a double.
SMALLEST_SD, LARGEST_SD = 1e-30, 1e30

Record = dict[str, Any]
"""The fields of one of the kernels' structs."""


def check_usable(model: Model) -> None:
    if missing := model.missing_keys():
        advice = ", or let glmbx.track fit them" if model.is_separable else ""
        raise InputError(f"the model needs {', '.join(missing)}: give them{advice}")
    for key in (*LENGTH_KEYS, "region"):
        if np.abs(getattr(model, key) or 0).max() > LARGEST_SD:
            raise InputError(f"model.{key} is above the limit of {LARGEST_SD:g}: use a larger unit")
    if min(np.min(model.measurement_noise or 1), np.diff(model.region or ()).min()) < SMALLEST_SD:
        raise InputError(f"model.measurement_noise or region is below {SMALLEST_SD:g}: use a smaller unit")


def is_plain(model: Model) -> bool:
    """Whether the kernels that are compiled with ONLY_PLAIN can serve this model."""
    has_more = has_attributes(model) or len(model.motion_modes or ()) > 1
    return model.is_separable and len(model.region or ()) == 2 and not has_more


def possible(probability: float | None) -> float:
    return min(max(probability or 0, LEAST_PROBABILITY), 1 - LEAST_PROBABILITY)


def blank_record(window: ArrayLike) -> Record:
    """Every field but the sizes of a component, for a model in which nothing moves or is measured."""
    low, high = np.transpose(window)
    dimensions, no_noise, no_columns = len(low), [[0.0] * 3] * MAX_MOTION_MODES, [0.0] * LARGEST_MEASUREMENT
    motion: Record = {
        "modes": 1,
        "mode_share": [1.0] * MAX_MOTION_MODES,
        "birth_variance": [0.0] * 3,
        "shift": [0.0] * 3,
    }
    motion |= dict.fromkeys(
        ("drift", "damping", "mode_persistence", "survival", "has_velocity", "flow_column"), 0
    )
    motion |= dict.fromkeys(("noise_pp", "noise_pv", "noise_vv"), no_noise)
    sensor: Record = {
        "columns": dimensions,
        "gaussian_scale": (2 * math.pi) ** (-dimensions / 2),
        "detection": 0,
    }
    sensor |= {
        "variance": [0.0] * 3,
        "wraps": False,
        "attribute_columns": 0,
        "covariance": no_columns * LARGEST_MEASUREMENT,
    }
    sensor |= dict.fromkeys(("period", "view_centre", "view_reach"), no_columns)
    bounds = {"low": _on_three_axes(low, dimensions), "high": _on_three_axes(high, dimensions)}
    kind = {"dimensions": dimensions, "has_full_covariance": False, "has_attributes": False}
    return bounds | kind | {"motion": motion, "sensor": sensor, "attributes": NO_ATTRIBUTES}


def per_axis_record(model: Model, window: ArrayLike, dt: float, usual_step: float) -> Record:
    """The `StepModel` for a step of `dt`, from a per-axis model with every key set."""
    record = blank_record(window)
    dimensions = record["dimensions"]

    def variances(sds: Any) -> Floats:
        return np.square(_on_three_axes(sds, dimensions))

    transition = transition_of(
        model.motion, dt, usual_step, model.lasts(model.velocity_persistence or 1, usual_step)
    )
    modes = model.motion_modes or (MotionMode(scale=1, share=1),)
    scales, shares = np.zeros((2, MAX_MOTION_MODES))
    scales[: len(modes)] = [mode.scale for mode in modes]
    shares[: len(modes)] = [mode.share for mode in modes]
    unit_noise = np.outer(variances(model.process_noise), (transition.pp, transition.pv, transition.vv))
    unit_noise[:, 0] += dt * variances(model.wander or 0)
    noise_pp, noise_pv, noise_vv = (np.outer(scales**2, entry).tolist() for entry in unit_noise.T)
    record["motion"] |= {
        "modes": len(modes),
        "drift": transition.drift,
        "damping": transition.damping,
        "noise_pp": noise_pp,
        "noise_pv": noise_pv,
        "noise_vv": noise_vv,
        "mode_share": (shares / shares.sum()).tolist(),
        "mode_persistence": model.lasts(model.mode_persistence, dt),
        "birth_variance": variances(model.birth_speed if transition.drift else 0).tolist(),
        "survival": possible(model.lasts(model.survival_probability, dt)),
        "has_velocity": transition.drift != 0,
    }
    record["sensor"] |= {
        "variance": variances(model.measurement_noise).tolist(),
        "detection": possible(model.detection_probability),
    }
    size = 8 * (HEADER + 5 * dimensions + (len(modes) if len(modes) > 1 else 0))
    if has_attributes(model):
        attributes = attributes_record(model, dt)
        attributes |= {"unit_noise": unit_noise.tolist(), "mode_variance": (scales**2).tolist()}
        size += 8 * attributes["attribute_entries"]
        record |= {"has_attributes": True, "attributes": attributes}
        # A window that covers only part of a periodic axis does not wrap.
        is_whole = (np.asarray(window) == model.region).all(axis=1)
        periods = np.diff(window)[:, 0] * is_whole * (model.periodic or False)
        record["sensor"] |= {
            "attribute_columns": bool(attributes["uncertainty_column"]) + attributes["features"],
            "wraps": bool(periods.any()),
            "period": np.pad(periods, (0, LARGEST_MEASUREMENT - dimensions)).tolist(),
        }
    return record | {
        "entries": dimensions * (2 if transition.drift else 1),
        "stride": size,
        "kept_bytes": size,
    }


def _on_three_axes(values: Any, dimensions: int) -> list[float]:
    return [*np.broadcast_to(np.asarray(values, float), dimensions).tolist(), 0.0, 0.0][:3]
