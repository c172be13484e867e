"""A model as the kernels read it: the fields of `StepModel` in records.pxd, and its parts."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from glmbx.config.model import MAX_MOTION_MODES, Model
from glmbx.config.sensors import MAX_KNOTS
from glmbx.core.frame import VELOCITIES, Floats
from glmbx.models.attributes.parameters import (
    LEAST_PROBABILITY,
    attribute_count,
    has_attributes,
    keeps_gap_noise,
    used_features,
)
from glmbx.models.motion.base import MotionModel
from glmbx.models.records import LARGEST_MEASUREMENT, LARGEST_STATE
from glmbx.models.sensors.base import SensorModel
from glmbx.models.sensors.rotation import Sweep

Record = dict[str, Any]
"""The fields of one of the kernels' structs."""

# The place of that entry in `step_entries`.
MODE_PERSISTENCE = 6
# `enter_step` in motion/local.pxd fills most of these, and a motion's `fields` those of its own kind.
BLANK_MOTION: Record = {
    **dict.fromkeys(
        ("dt", "drift", "damping", "mode_persistence", "is_reversed", "turn_variance", "atlas", "field"), 0
    ),
    "wander_variance": (0.0,) * 3,
    **dict.fromkeys(("axis_noise", "strength"), (0.0,) * 9),
    "noise": (0.0,) * LARGEST_STATE**2,
}
BLANK_SENSOR: Record = {
    **dict.fromkeys(("flow_column", "wide_uncertainty", "is_blind", "atlas"), 0),
    "seen_low": (-math.inf,) * 3,
    "seen_high": (math.inf,) * 3,
    "radar": {
        **dict.fromkeys(("bearing_column", "range_column", "elevation_column", "rate_column"), 0),
        **dict.fromkeys(("per_radian", "knots"), 0),
        **dict.fromkeys(("knot_range", "knot_factor"), (0.0,) * MAX_KNOTS),
        "origin": (0.0,) * 3,
    },
    "beam": {
        **dict.fromkeys(("centre", "reach", "edge_variance", "delay", "delay_a_bearing"), 0),
        **dict.fromkeys(("velocity_noise", "position_noise"), 0),
    },
}


class Step(NamedTuple):
    """The time from one scan to the next."""

    dt: float
    """0 for all but a frame's first scan."""
    usual_step: float
    frame_dt: float
    ends_frame: bool = True
    is_blind: bool = False
    """Whether it only stands for a frame in which no sensor scans."""
    sweep: Sweep | None = None
    """For a rotating radar."""

    @classmethod
    def lone(cls, dt: float, usual_step: float) -> "Step":
        """That of a frame's only scan."""
        return cls(dt, usual_step, dt)

    @classmethod
    def of(cls, numbers: Any) -> "Step":
        """The step that was stored as these numbers."""
        dt, usual_step, frame_dt, ends_frame, is_blind, *sweep = np.asarray(numbers).tolist()
        return cls(
            dt, usual_step, frame_dt, bool(ends_frame), bool(is_blind), Sweep(*sweep) if sweep else None
        )

    def numbers(self) -> Floats:
        return np.array([*self[:-1], *(self.sweep or ())], float)


def possible(probability: float | None) -> float:
    return min(max(probability or 0, LEAST_PROBABILITY), 1 - LEAST_PROBABILITY)


def padded(values: ArrayLike, length: int) -> list[float]:
    listed = np.ravel(values).tolist()
    return listed + [0.0] * (length - len(listed))


def state_layout(model: Model, axes: int, entries: int, is_full: bool, is_placed: bool) -> tuple[Record, int]:
    """The fields of `Layout`, and the doubles of a state. `is_placed` if any start from a given Gaussian."""
    modes = len(model.motion_modes or ())
    sizes = {
        "gaussian": entries * (1 + entries) if is_full else 5 * axes,
        "modes": modes * (modes > 1),
        "gap_noise": (entries**2 if is_full else 3 * axes) * keeps_gap_noise(model),
        "attributes": attribute_count(model) * has_attributes(model),
        "row": len(model.sensors or ()) > 1,
        "anchor": model.has_own_class,
        "is_new": is_placed,
    }
    starts, total = _starts(sizes)
    return starts | {f"{name}_size": size for name, size in sizes.items()}, total


def measurement_layout(model: Model, sensor: SensorModel, axes: int, entries: int, is_placed: bool) -> Record:
    """The fields of `Sensor` that say where each part of a measurement starts."""
    has_slopes = sensor.can_locate and not sensor.is_built_in and model.starts_anywhere
    sizes = {
        "measured": len(sensor.columns),
        "uncertainty_column": bool(model.uncertainty_scale),
        "feature_column": len(used_features(model)),
        "located_column": (axes + 1) * (not sensor.measures_position),
        "start_column": entries * (1 + entries) * (is_placed or not sensor.has_plain_start),
        "slope_column": len(sensor.columns) * (1 + axes) * has_slopes,
        "row_column": len(model.sensors or ()) > 1,
    }
    starts, width = _starts(sizes)
    return starts | {"width": width}


def _starts(sizes: dict[str, int]) -> tuple[Record, int]:
    starts, total = {}, 0
    for name, size in sizes.items():
        starts[name], total = total if size else 0, total + size
    return starts, total


def motion_record(model: Model, motion: MotionModel, birth_sds: Floats) -> Record:
    modes = [(mode.scale**2, mode.share) for mode in model.motion_modes or ()] or [(1.0, 1.0)]
    variances, shares = zip(*modes, strict=True)
    unused, total = (0.0,) * (MAX_MOTION_MODES - len(modes)), sum(shares)
    return {
        **BLANK_MOTION,
        **motion.fields(),
        "has_velocity": VELOCITIES[0] in motion.names,
        "modes": len(modes),
        "mode_variance": variances + unused,
        "mode_share": (*(share / total for share in shares), *unused),
        "birth_variance": padded(np.square(birth_sds), LARGEST_STATE),
    }


def step_entries(model: Model, motion: MotionModel, dt: float, usual_step: float) -> list[float]:
    """One step, in the order that `enter_step` in motion/local.pxd reads."""
    transition = motion.transition(dt, usual_step, model.lasts(model.velocity_persistence or 1, usual_step))
    persistence = model.lasts(model.mode_persistence, dt)
    return [dt, *transition, persistence, usual_step, *motion.own_noise(dt, usual_step)]


def delay_noises(model: Model, motion: MotionModel, axes: int, usual_step: float) -> Record:
    """The fields of `Beam` that follow from the motion."""
    modes = model.motion_modes or ()
    rates = motion.noise(usual_step, usual_step).diagonal() / usual_step
    scale = modes[0].scale ** 2 if len(modes) == 1 else 1
    if VELOCITIES[0] not in motion.names:
        return {"velocity_noise": 0, "position_noise": scale * rates[:axes].mean()}
    wander = np.mean(np.square(model.wander or 0))
    return {"velocity_noise": scale * rates[axes : 2 * axes].mean(), "position_noise": scale * wander}


def sensor_record(model: Model, sensor: SensorModel, periods: Floats, low: Floats) -> Record:
    """`periods` are those of the axes, which wrap from `low`."""
    periods, seams = (periods, low) if sensor.measures_position else (sensor.periods, -sensor.periods / 2)
    covariance = sensor.covariance
    return {
        **BLANK_SENSOR,
        **sensor.fields(),
        "columns": len(sensor.columns),
        "variance": padded(covariance.diagonal(), LARGEST_MEASUREMENT),
        "covariance": padded(covariance, LARGEST_MEASUREMENT**2),
        "gaussian_scale": (2 * math.pi) ** (-len(sensor.columns) / 2),
        "detection": possible(sensor.detection),
        "outlier_share": model.outlier_share or 0,
        "outlier_variance": np.resize(np.square(model.outlier_noise or 0.0), 3).tolist(),
        "time_variance": (model.time_noise or 0) ** 2,
        "wraps": bool(periods.any()),
        "period": padded(periods, LARGEST_MEASUREMENT),
        "seam": padded(seams, LARGEST_MEASUREMENT),
        "has_view": sensor.has_view,
        "view_centre": padded(sensor.view_centre, LARGEST_MEASUREMENT),
        "view_reach": padded(sensor.view_reach, LARGEST_MEASUREMENT),
    }
