"""A per-axis model's parameters for outliers, detection modes, scores, features and clutter patches."""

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
# Where false detections gather, objects may too. This share of the births is distributed as the clutter is.
PATCH_BIRTHS = 0.3
# A detection's own sd is capped at this, so that its square is finite.
LARGEST_UNCERTAINTY = 1e30
POINTS_AT_ONCE = 4096

NO_FEATURE = dict.fromkeys(
    ("drift", "noise", "outlier_share", "daughter_gain", "daughter_shift", "daughter_variance"), 0
)
NO_DIVISION: dict[str, Any] = {
    **dict.fromkeys(("probability", "maturity", "spread"), 0),
    **dict.fromkeys(("separation", "centre_variance", "offset_variance"), (0.0,) * 3),
}
NO_ATTRIBUTES: dict[str, Any] = {
    **dict.fromkeys(("outlier_share", "time_variance", "uncertainty_column", "wide_uncertainty"), 0),
    **dict.fromkeys(("detection_modes", "dt", "longest_gap"), 0),
    **dict.fromkeys(("features", "feature_column", "gap_noise_entry", "age_entry", "attribute_entries"), 0),
    **dict.fromkeys(("detection", "detection_share", "mode_variance"), (0.0,) * MAX_MOTION_MODES),
    **dict.fromkeys(("detection_kept", "detection_drawn"), (0.0,) * MAX_MOTION_MODES),
    "outlier_variance": (0.0,) * 3,
    "unit_noise": ((0.0,) * 3,) * 3,
    "feature": (NO_FEATURE,) * MAX_FEATURES,
    "division": NO_DIVISION,
}


def used_features(model: Model) -> dict[str, FeatureModel]:
    return {name: feature for name, feature in (model.features or {}).items() if feature}


def has_attributes(model: Model) -> bool:
    """Whether a state or a measurement needs more than the kinematics and motion modes."""
    keys = model.outlier_share, model.time_noise, model.uncertainty_scale, model.detection_modes
    return (
        any((*keys, model.divisions, used_features(model)))
        or model.longest_gap is not None
        or any(model.periodic or ())
    )


def detection_mode_table(model: Model) -> tuple[Floats, Floats]:
    """The detection probability and the share of each mode."""
    modes = [(mode.scale, mode.share) for mode in model.detection_modes or ()] or [(1, 1)]
    scales, shares = np.array(modes, float).T
    probabilities = scales * (model.detection_probability or 0)
    return probabilities.clip(LEAST_PROBABILITY, 1 - LEAST_PROBABILITY), shares / shares.sum()


def detection_paces(model: Model) -> Floats:
    return np.array([mode.pace for mode in model.detection_modes or ()] or [1.0])


def mode_transitions(persistence: ArrayLike, shares: Floats, paces: Floats) -> tuple[Floats, Floats]:
    """The chance of keeping each mode, and of drawing it otherwise, such that the shares are stationary."""
    kept = np.power.outer(persistence, paces)
    leaving = shares * np.maximum(1 - kept, 1e-300)
    return kept, leaving / leaving.sum(axis=-1, keepdims=True)


def usual_gap(model: Model, step: float) -> float:
    """The mean run of misses, in steps, of the mode that has the longest."""
    probabilities, shares = detection_mode_table(model)
    kept, drawn = mode_transitions(
        model.lasts(model.detection_persistence, step), shares, detection_paces(model)
    )
    staying = (kept + (1 - kept) * drawn) * (1 - probabilities)
    longest = math.inf if model.longest_gap is None else model.longest_gap / step
    return min(float(1 / (1 - staying.max())), longest)


def attributes_record(model: Model, dt: float) -> dict[str, Any]:
    """The fields of `Attributes` in models/records.pxd."""
    axes, features = len(model.region or ()), used_features(model).values()
    probabilities, shares = (np.resize(values, MAX_MOTION_MODES) for values in detection_mode_table(model))
    detection_modes = len(model.detection_modes or ()) or 1
    persistence = model.lasts(model.detection_persistence, dt)
    kept, drawn = mode_transitions(persistence, shares[:detection_modes], detection_paces(model))
    # Count the attribute entries of a state, which terms.pxd lists.
    entries = detection_modes + 1 + 2 * len(features)
    gap_noise_entry = entries if one_mode_per_gap(detection_modes, len(model.motion_modes or ())) else 0
    entries += 3 * axes * bool(gap_noise_entry)
    return NO_ATTRIBUTES | {
        "outlier_share": model.outlier_share or 0,
        "outlier_variance": np.resize(np.square(model.outlier_noise or 0.0), 3).tolist(),
        "time_variance": (model.time_noise or 0) ** 2,
        "uncertainty_column": axes if model.uncertainty_scale else 0,
        "detection_modes": detection_modes,
        "detection": probabilities.tolist(),
        "detection_share": shares.tolist(),
        "detection_kept": np.resize(kept, MAX_MOTION_MODES).tolist(),
        "detection_drawn": np.resize(drawn, MAX_MOTION_MODES).tolist(),
        "dt": dt,
        # A gap is a sum of steps, with their rounding.
        "longest_gap": math.inf if model.longest_gap is None else model.longest_gap + 1e-6 * dt,
        "features": len(features),
        "feature_column": axes + bool(model.uncertainty_scale),
        "feature": [*(_feature_record(each, dt) for each in features), *NO_ATTRIBUTES["feature"]][
            :MAX_FEATURES
        ],
        "gap_noise_entry": gap_noise_entry,
        "age_entry": entries if model.divisions else 0,
        "division": _division_record(model.divisions, axes, dt) if model.divisions else NO_DIVISION,
        "attribute_entries": entries + bool(model.divisions),
    }


def one_mode_per_gap(detection_modes: int, motion_modes: int) -> bool:
    """Whether one motion mode serves a whole gap. Over a long gap, the modes' mean would hide them."""
    return detection_modes > 1 and motion_modes > 1


def _feature_record(feature: FeatureModel, dt: float) -> dict[str, float]:
    assert feature.mean is not None and feature.spread and feature.noise
    ratio, spread = feature.split_ratio, feature.spread
    return {
        "drift": dt * (feature.drift / spread) ** 2,
        "noise": max((feature.noise / spread) ** 2, LEAST_PROBABILITY),
        "outlier_share": max(feature.outlier_share, LEAST_PROBABILITY),
        "daughter_gain": 1 if feature.log else ratio,
        "daughter_shift": (math.log(ratio) if feature.log else (ratio - 1) * feature.mean) / spread,
        "daughter_variance": 1 if feature.split_noise is None else (feature.split_noise / spread) ** 2,
    }


def _division_record(divisions: Divisions, axes: int, dt: float) -> dict[str, Any]:
    separation, spread = np.resize(divisions.separation or 0.0, 3), divisions.separation_spread or 0
    return {
        "probability": min(-math.expm1(-(divisions.rate or 0) * dt), 1 - LEAST_PROBABILITY),
        "maturity": divisions.maturity,
        "separation": separation.tolist(),
        "spread": spread,
        "centre_variance": np.resize(np.square(divisions.centre_noise or 0.0), 3).tolist(),
        "offset_variance": ((separation / 2) ** 2 * math.exp(2 * spread**2) / axes).tolist(),
    }


def attribute_columns(model: Model, attributes: Arrays, count: int) -> Floats:
    """What follows the position in each measurement: any variance of its own, and standardised features."""
    missing, columns = np.full(count, np.nan), [np.empty((count, 0))]
    if model.uncertainty_scale:
        columns.append(own_variances(attributes.get(UNCERTAINTY, missing), model.uncertainty_scale))
    for name, feature in used_features(model).items():
        assert feature.mean is not None and feature.spread
        values = attributes.get(FEATURE + name, missing)
        if feature.log:
            values = np.log(np.where(values > 0, values, np.nan))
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


def gaussian_densities(points: Floats, centres: Floats, sds: Floats) -> Floats:
    """The densities at the points, in a row for each Gaussian. The axes are independent."""
    squares = sum(np.square((axis - centres[:, [a]]) / sds[:, [a]]) for a, axis in enumerate(points.T))
    return np.exp(-0.5 * np.minimum(squares, 1000)) / (math.sqrt(2 * math.pi) * sds).prod(axis=1)[:, None]


class Clutter:
    """The intensity of false detections at a detection, over the odds that its score gives for an object."""

    def __init__(self, model: Model) -> None:
        patches, rate, axes = model.clutter_patches or (), model.clutter_rate or 0, len(model.region or ())
        self.mean = rate / float(np.diff(model.region or ()).prod())
        self._uniform = max(1 - sum(patch.share for patch in patches), 0) * self.mean
        self._rates = rate * np.array([patch.share for patch in patches])
        self._centres = np.reshape([patch.centre for patch in patches], (-1, axes))
        self._sds = np.reshape([np.broadcast_to(patch.sd, axes) for patch in patches], (-1, axes))
        self._scores, odds = np.reshape(model.score_odds or (), (-1, 2)).T
        self._log_odds = np.log(odds)
        self.varies = bool(patches or len(odds))

    def at(self, points: Floats, attributes: Arrays) -> Floats:
        """For each point, return the clutter intensity over the score's odds, and a factor on births."""
        intensity = np.full(len(points), self._uniform)
        for start in range(0, len(points) if len(self._rates) else 0, POINTS_AT_ONCE):
            some = slice(start, start + POINTS_AT_ONCE)
            densities = gaussian_densities(points[some], self._centres, self._sds)
            intensity[some] += (self._rates[:, None] * densities).sum(axis=0)
        gathering = np.maximum(PATCH_BIRTHS * intensity / (self.mean or 1), 1)
        return np.column_stack([intensity / self.odds(attributes, len(points)), gathering])

    def odds(self, attributes: Arrays, count: int) -> Floats:
        if SCORE not in attributes or not len(self._scores):
            return np.ones(count)
        return np.where(
            np.isnan(attributes[SCORE]), 1, np.exp(np.interp(attributes[SCORE], self._scores, self._log_odds))
        )


def wrapped_into_region(model: Model, points: Floats) -> Floats:
    if not any(model.periodic or ()):
        return points
    low, high = np.transpose(model.region or ())
    return np.where(model.periodic or (), low + (points - low) % (high - low), points)
