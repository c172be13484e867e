"""One object under a model with attributes, with full matrices and a loop for each sum."""

from typing import NamedTuple

import numpy as np
from scipy.stats import multivariate_normal, norm, t
from support.naive_models import NaiveMotion, diagonal


def matched(parts):
    """The total weight and the moments of (weight, mean, covariance) terms."""
    total = sum(weight for weight, _, _ in parts)
    mean = sum(weight * own for weight, own, _ in parts) / total
    spread = sum(w * (own + np.outer(centre - mean, centre - mean)) for w, centre, own in parts) / total
    return total, mean, spread


class Seen(NamedTuple):
    point: np.ndarray
    uncertainty: float
    size: float


class NaiveObject:
    """It has two modes of motion and of detection, outliers, time noise, uncertainties and a `size`."""

    def __init__(self, model, seen):
        self.model, self.motion, self.feature = model, NaiveMotion(model), model.features["size"]
        self.scales, self.shares = np.array([(m.scale, m.share) for m in model.motion_modes]).T
        scales, self.sight_shares = np.array([(m.scale, m.share) for m in model.detection_modes]).T
        self.detections = scales * model.detection_probability
        self.modes, self.sight = self.shares, self.sight_shares * self.detections
        self.sight = self.sight / self.sight.sum()
        self.mean, self.covariance = np.r_[seen.point, 0, 0], self.motion.birth_covariance.copy()
        self.gap_noise, self.timing = np.zeros((4, 4)), self.covariance[2:, 2:].copy()
        self.covariance[:2, :2] = self.noise(model.measurement_noise, seen)
        self.size = self.sized(self.feature.mean, self.feature.spread**2, seen.size)

    def noise(self, sd, seen):
        return (
            diagonal(sd, 2)
            + (self.model.uncertainty_scale * seen.uncertainty) ** 2 * np.eye(2)
            + self.model.time_noise**2 * self.timing
        )

    def sized(self, mean, variance, value):
        gain = variance / (variance + self.feature.noise**2)
        return np.array([mean + gain * (value - mean)]), np.array([[(1 - gain) * variance]])

    def step(self, seen):
        """Returns the chance of the miss, or the density of the detection."""
        model = self.model
        self.modes = model.mode_persistence * self.modes + (1 - model.mode_persistence) * self.shares
        kept = model.detection_persistence
        sight = (kept * self.sight + (1 - kept) * self.sight_shares) * (
            self.detections if seen else 1 - self.detections
        )
        self.sight, self.size = sight / sight.sum(), (self.size[0], self.size[1] + self.feature.drift**2)
        moved = self.motion.transition(self.mean, 1)
        # One motion mode serves a whole gap, so its noise is kept apart until a detection.
        mean, covariance = moved @ self.mean, moved @ self.covariance @ moved.T
        self.gap_noise = moved @ self.gap_noise @ moved.T + self.motion.noise(1)
        if not seen:
            self.mean, self.covariance = mean, covariance
            return sight.sum()
        ahead = [
            (w, mean, covariance + s**2 * self.gap_noise)
            for w, s in zip(self.modes, self.scales, strict=True)
        ]
        self.gap_noise, self.timing = np.zeros((4, 4)), np.diag(mean[2:] ** 2 + covariance.diagonal()[2:])
        levels = (
            (1 - model.outlier_share, model.measurement_noise),
            (model.outlier_share, model.outlier_noise),
        )
        terms = [self.corrected(*term, share, sd, seen) for term in ahead for share, sd in levels]
        density, self.mean, covariance = matched(terms)
        self.covariance = covariance * np.tile(np.eye(2), (2, 2))  # each axis is matched on its own
        self.modes = np.reshape([weight for weight, _, _ in terms], (2, 2)).sum(axis=1) / density
        return sight.sum() * density * self.size_ratio(seen.size)

    def corrected(self, weight, mean, covariance, share, sd, seen):
        spread = covariance[:2, :2] + self.noise(sd, seen)
        gain = covariance[:, :2] @ np.linalg.inv(spread)
        density = multivariate_normal.pdf(seen.point, mean[:2], spread)
        return (
            weight * share * density,
            mean + gain @ (seen.point - mean[:2]),
            covariance - gain @ spread @ gain.T,
        )

    def size_ratio(self, value):
        feature, mean, variance = self.feature, self.size[0][0], self.size[1][0, 0]
        sd, freedom = np.sqrt(variance + feature.noise**2), feature.degrees_of_freedom
        own = t.pdf(value, freedom, mean, sd) if freedom else norm.pdf(value, mean, sd)
        corrected, spread = self.sized(mean, variance, value)
        if freedom:
            spread *= max((freedom + ((value - mean) / sd) ** 2) / (freedom + 1), 1)
        own *= (1 - feature.outlier_share) / norm.pdf(value, feature.mean, feature.spread)
        jumped = self.sized(feature.mean, feature.spread**2, value)
        astray = [(feature.outlier_share / 2, *each) for each in (self.size, jumped)]
        ratio, *self.size = matched([(own, corrected, spread), *astray])
        return ratio
