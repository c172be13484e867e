"""A model's parameters for detection modes, features and divisions, and the columns that they read."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glmbx.config.model import MAX_MOTION_MODES, Model
from glmbx.config.model_parts import MAX_FEATURES, Divisions, FeatureModel
from glmbx.core.attributes import FEATURE, SCORE, UNCERTAINTY
from glmbx.core.frame import Arrays, Floats

# A probability of exactly 0 or 1 would leave some frames with no possible explanation.
LEAST_PROBABILITY = 1e-9
# Gates leave room for this share of a frame's uncertainties, so that one absurd value does not widen all.
COVERED_UNCERTAINTIES = 0.99
# A detection's own sd is capped at this, so that its square is finite.
LARGEST_UNCERTAINTY = 1e30

NO_FEATURE = dict.fromkeys(
    (
        *("drift", "noise", "outlier_share", "freedom", "peak"),
        *("daughter_gain", "daughter_shift", "daughter_variance", "sister_covariance"),
    ),
    0,
)
NO_DIVISION: dict[str, Any] = {
    **dict.fromkeys(("probability", "step", "maturity", "spread"), 0),
    **dict.fromkeys(("separation", "centre_variance", "offset_variance"), (0.0,) * 3),
}
NO_ATTRIBUTES: dict[str, Any] = {
    **dict.fromkeys(("detection_modes", "longest_gap", "closed_gap", "features", "age_entry"), 0),
    **dict.fromkeys(("detection", "detection_share"), (0.0,) * MAX_MOTION_MODES),
    **dict.fromkeys(("detection_kept", "detection_drawn"), (0.0,) * MAX_MOTION_MODES),
    "feature": (NO_FEATURE,) * MAX_FEATURES,
    "division": NO_DIVISION,
}


def used_features(model: Model) -> dict[str, FeatureModel]:
    """By the keys of their columns in a frame. A score that objects keep is one of them."""
    named = {FEATURE + name: feature for name, feature in (model.features or {}).items()}
    return {key: feature for key, feature in (named | {SCORE: model.score_feature}).items() if feature}


def feature_values(column: Floats, log: bool) -> Floats:
    """A column on its feature's scale. A value that has no logarithm counts as missing."""
    return np.log(np.where(column > 0, column, np.nan)) if log else column


def has_attributes(model: Model) -> bool:
    """Whether a state needs any of those that state.pxd lists."""
    keys = model.detection_modes, model.divisions, used_features(model), keeps_gap_noise(model)
    return any(keys) or model.longest_gap is not None


def attribute_count(model: Model) -> int:
    """The doubles that they take."""
    return (len(model.detection_modes or ()) or 1) + 1 + 2 * len(used_features(model)) + bool(model.divisions)


def keeps_gap_noise(model: Model) -> bool:
    """Whether one motion mode serves from one detection to the next.

    The modes' mean would hide them over a long gap, or from any sensor but the first of a frame.
    """
    has_gaps = len(model.detection_modes or ()) > 1 or len(model.sensors or ()) > 1 or model.rotates
    return has_gaps and len(model.motion_modes or ()) > 1


def detection_mode_table(model: Model, detection: float) -> tuple[Floats, Floats]:
    """The detection probability and the share of each mode, for a sensor with this mean probability."""
    modes = [(mode.scale, mode.share) for mode in model.detection_modes or ()] or [(1, 1)]
    scales, shares = np.array(modes, float).T
    return (scales * detection).clip(LEAST_PROBABILITY, 1 - LEAST_PROBABILITY), shares / shares.sum()


def detection_paces(model: Model) -> Floats:
    return np.array([mode.pace for mode in model.detection_modes or ()] or [1.0])


def mode_transitions(persistence: ArrayLike, shares: Floats, paces: Floats) -> tuple[Floats, Floats]:
    """The chance of keeping each mode, and of drawing it otherwise, such that the shares are stationary."""
    kept = np.power.outer(persistence, paces)
    leaving = shares * np.maximum(1 - kept, 1e-300)
    return kept, leaving / leaving.sum(axis=-1, keepdims=True)


def usual_gap(model: Model, step: float) -> float:
    """The mean run of misses, in steps, of the mode that has the longest."""
    probabilities, shares = detection_mode_table(model, max(model.detection_probabilities()))
    kept, drawn = mode_transitions(
        model.lasts(model.detection_persistence, step), shares, detection_paces(model)
    )
    staying = (kept + (1 - kept) * drawn) * (1 - probabilities)
    longest = math.inf if model.longest_gap is None else model.longest_gap / step
    return min(float(1 / (1 - staying.max())), longest)


def attributes_record(
    model: Model, detection: float, dt: float, frame_dt: float, ends_frame: bool
) -> dict[str, Any]:
    """The fields of `Attributes` in models/records.pxd, for a scan with this mean detection probability."""
    if not has_attributes(model):
        return NO_ATTRIBUTES
    features = [feature_record(each, dt) for each in used_features(model).values()]
    probabilities, shares = detection_mode_table(model, detection)
    kept, drawn = mode_transitions(
        model.lasts(model.detection_persistence, dt), shares, detection_paces(model)
    )
    by_mode = {"": probabilities, "_share": shares, "_kept": kept, "_drawn": drawn}
    divisions, axes = model.divisions, len(model.region or ())
    return {
        "detection_modes": len(shares),
        **{f"detection{name}": np.resize(each, MAX_MOTION_MODES).tolist() for name, each in by_mode.items()},
        # A gap is a sum of steps, with their rounding.
        "longest_gap": math.inf if model.longest_gap is None else model.longest_gap + 1e-6 * frame_dt,
        "closed_gap": frame_dt * ends_frame,
        "features": len(features),
        "feature": [*features, *NO_ATTRIBUTES["feature"]][:MAX_FEATURES],
        "age_entry": attribute_count(model) - 1 if divisions else 0,
        "division": _division_record(divisions, axes, frame_dt) if divisions else NO_DIVISION,
    }


def feature_record(feature: FeatureModel, dt: float) -> dict[str, float]:
    """The fields of `Feature` in models/records.pxd."""
    assert feature.mean is not None and feature.spread and feature.noise
    ratio, spread, half = feature.split_ratio, feature.spread, (feature.degrees_of_freedom or 0) / 2
    split_variance = 1 if feature.split_noise is None else (feature.split_noise / spread) ** 2
    return {
        "drift": dt * (feature.drift / spread) ** 2,
        "noise": max((feature.noise / spread) ** 2, LEAST_PROBABILITY),
        "outlier_share": max(feature.outlier_share, LEAST_PROBABILITY),
        "freedom": 2 * half,
        "peak": math.exp(math.lgamma(half + 0.5) - math.lgamma(half)) / math.sqrt(half) if half else 1,
        "daughter_gain": 1 if feature.log else ratio,
        "daughter_shift": (math.log(ratio) if feature.log else (ratio - 1) * feature.mean) / spread,
        "daughter_variance": split_variance,
        "sister_covariance": (feature.split_correlation or 0) * split_variance,
    }


def _division_record(divisions: Divisions, axes: int, dt: float) -> dict[str, Any]:
    separation, spread = np.resize(divisions.separation or 0.0, 3), divisions.separation_spread or 0
    return {
        "probability": min(-math.expm1(-(divisions.rate or 0) * dt), 1 - LEAST_PROBABILITY),
        "step": dt,
        "maturity": divisions.maturity,
        "separation": separation.tolist(),
        "spread": spread,
        "centre_variance": np.resize(np.square(divisions.centre_noise or 0.0), 3).tolist(),
        "offset_variance": ((separation / 2) ** 2 * math.exp(2 * spread**2) / axes).tolist(),
    }


def attribute_columns(model: Model, attributes: Arrays, count: int) -> Floats:
    """What follows the measured columns in a measurement: any own variance, and standardised features."""
    missing, columns = np.full(count, np.nan), [np.empty((count, 0))]
    if model.uncertainty_scale:
        columns.append(own_variances(attributes.get(UNCERTAINTY, missing), model.uncertainty_scale))
    for key, feature in used_features(model).items():
        assert feature.mean is not None and feature.spread
        values = feature_values(attributes.get(key, missing), feature.log)
        columns.append((values - feature.mean) / feature.spread)
    return np.column_stack(columns)


def preference_keys(attributes: Arrays) -> list[Floats]:
    """Keys for `np.lexsort` that put first, among rows at one point, the row that counts.

    It has the highest score, then the least uncertainty, and then the lowest features by name. NaN is last.
    """
    features = sorted(key for key in attributes if key.startswith(FEATURE))
    keys = [key for key in (SCORE, UNCERTAINTY, *features) if key in attributes]
    return [-attributes[key] if key == SCORE else attributes[key] for key in reversed(keys)]


def own_variances(uncertainties: Floats, scale: float) -> Floats:
    """Each detection's own variance. A missing uncertainty is replaced by the median of the others."""
    known = ~np.isnan(uncertainties)
    if not known.all():
        uncertainties = np.where(known, uncertainties, np.median(uncertainties[known]) if known.any() else 0)
    return np.square(np.minimum(scale * uncertainties, LARGEST_UNCERTAINTY))


def wide_uncertainty(variances: Floats) -> float:
    rank = int(COVERED_UNCERTAINTIES * len(variances))
    return float(np.partition(variances, rank)[rank]) if len(variances) else 0.0


def wrapped_into_region(model: Model, points: Floats) -> Floats:
    if not any(model.periodic or ()):
        return points
    low, high = np.transpose(model.region or ())
    return np.where(model.periodic or (), low + (points - low) % (high - low), points)
