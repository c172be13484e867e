"""The part of a model that says how one object moves and is measured, as arrays."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from glmbx.config.model import LENGTH_KEYS, MAX_MOTION_MODES, PER_AXIS_KEYS, Model
from glmbx.core.attributes import UNCERTAINTY
from glmbx.core.frame import Floats
from glmbx.fitting.estimators.likelihood import link_densities
from glmbx.fitting.sample.tracklets import Tracklets
from glmbx.models.attributes.parameters import one_mode_per_gap, own_variances
from glmbx.models.motion.axis import transition_of

# Outliers are linked only by a model that allows them. So during the fit, the tracker is told of these.
PROBING_OUTLIERS, PROBING_SDS = 0.005, 6
# Several motion modes get one more, which is this much wider and rarer than their widest.
TAIL_SCALE, TAIL_SHARE = 2.5, 0.03
# A mode this much calmer than another is as good as still.
LIVELIEST = 1e4
SCALAR_KEYS = ("uncertainty_scale", "time_noise")


@dataclass(frozen=True)
class Dynamics:
    motion: str
    process_noise: Floats
    measurement_noise: Floats
    birth_speed: Floats
    scales: Floats = field(default_factory=lambda: np.ones(1))
    shares: Floats = field(default_factory=lambda: np.ones(1))
    persistence: float = 0.0
    outlier_share: float = 0.0
    outlier_noise: Floats = field(default_factory=lambda: np.ones(1))
    uncertainty_scale: float = 0.0
    wander: Floats = field(default_factory=lambda: np.zeros(1))
    time_noise: float = 0.0
    velocity_persistence: float = 1.0

    def keys(self) -> dict[str, Any]:
        """Return these values as keys of `Model`."""
        keys: dict[str, Any] = {key: tuple(getattr(self, key).tolist()) for key in PER_AXIS_KEYS}
        if self.motion == "random_walk":
            del keys["birth_speed"]
        if len(self.scales) > 1:
            modes = sorted(zip(self.scales.tolist(), self.shares.tolist(), strict=True))
            keys["motion_modes"] = [{"scale": scale, "share": share} for scale, share in modes]
            keys["mode_persistence"] = self.persistence
        if self.outlier_share:
            keys |= {"outlier_share": self.outlier_share, "outlier_noise": tuple(self.outlier_noise.tolist())}
        if self.velocity_persistence < 1:
            keys["velocity_persistence"] = self.velocity_persistence
        if self.wander.any():
            keys["wander"] = tuple(self.wander.tolist())
        keys |= {key: getattr(self, key) for key in SCALAR_KEYS if getattr(self, key)}
        return keys | {"motion": self.motion}

    def innovation_sd(self) -> Floats:
        """Return the approximate sd of a settled track's innovation."""
        return np.hypot(np.hypot(self.process_noise, self.wander), 2 * self.measurement_noise)

    def with_mode(self, scale: float, share: float) -> "Dynamics":
        shares = np.append(self.shares * (1 - share), share)
        return replace(self, scales=np.append(self.scales, scale), shares=shares)

    def with_wider_mode(self, times: float, share: float, persistence: float) -> "Dynamics":
        """Add a mode `times` as wide as the widest. `persistence` is used only if there was none."""
        wider = self.with_mode(times * self.scales.max(), share)
        return replace(wider, persistence=self.persistence or persistence)

    def with_livelier_mode(self, step: Floats, share: float) -> "Dynamics":
        """Add a persistent mode whose steps have these sds."""
        dynamics = self.with_fewer_modes() if len(self.scales) >= MAX_MOTION_MODES - 1 else self
        scale = min(float(np.exp(np.log(step / np.hypot(self.process_noise, self.wander)).mean())), LIVELIEST)
        # Where all keep still, the process noise says nothing of how the axes compare.
        dynamics = replace(dynamics, process_noise=step / scale, wander=np.zeros(1))
        return replace(dynamics.with_mode(scale, share).normalised(), persistence=max(self.persistence, 0.9))

    def with_tail(self) -> "Dynamics":
        if not 1 < len(self.scales) < MAX_MOTION_MODES:
            return self
        widest = self.scales.argmax()
        return self.with_mode(TAIL_SCALE * self.scales[widest], TAIL_SHARE * self.shares[widest])

    def with_outliers(self) -> "Dynamics":
        if self.outlier_share:
            return self
        return replace(self, outlier_share=PROBING_OUTLIERS, outlier_noise=PROBING_SDS * self.innovation_sd())

    def with_fewer_modes(self) -> "Dynamics":
        """Merge the two modes that are most alike."""
        order = self.scales.argsort()
        scales, shares = self.scales[order], self.shares[order]
        pair = (np.diff(np.log(scales)) ** 2 * np.minimum(shares[1:], shares[:-1])).argmin() + np.arange(2)
        scales[pair[0]] = np.sqrt(np.average(scales[pair] ** 2, weights=shares[pair]))
        shares[pair[0]] = shares[pair].sum()
        return replace(
            self, scales=np.delete(scales, pair[1]), shares=np.delete(shares, pair[1])
        ).normalised()

    def normalised(self) -> "Dynamics":
        """Rescale the modes so that `process_noise` is their rms."""
        rms = np.sqrt(self.shares @ self.scales**2)
        return replace(
            self, process_noise=self.process_noise * rms, wander=self.wander * rms, scales=self.scales / rms
        )

    def with_given(self, given: Model) -> "Dynamics":
        """Return a copy with the user's values. A given noise turns off its fitted modes or outliers."""
        axes = len(self.process_noise)
        changes: dict[str, Any] = {
            key: np.ones(axes) * value for key in LENGTH_KEYS if (value := getattr(given, key)) is not None
        }
        if given.motion_modes:
            changes["scales"] = np.array([mode.scale for mode in given.motion_modes], float)
            changes["shares"] = np.array([mode.share for mode in given.motion_modes], float)
        elif given.process_noise is not None:
            changes["scales"] = changes["shares"] = np.ones(1)
        if given.velocity_persistence:
            changes["velocity_persistence"] = given.velocity_persistence
        if given.mode_persistence is not None:
            changes["persistence"] = given.mode_persistence
        if given.outlier_share is not None:
            changes["outlier_share"] = given.outlier_share
        elif given.measurement_noise is not None and given.outlier_noise is None:
            changes["outlier_share"] = 0
        changes |= {key: value for key in SCALAR_KEYS if (value := getattr(given, key)) is not None}
        has_outliers = given.outlier_share or given.outlier_noise is not None
        return replace(self.with_outliers() if has_outliers else self, **changes)


def densities_of(tracklets: Tracklets, motion: str, detection_modes: int = 1) -> Callable[[Dynamics], Floats]:
    """Return a function from dynamics with this motion to the density of each of the detections."""
    last = tracklets.time_steps.dt[tracklets.step_index]
    has_gap = ~tracklets.first & (np.diff(tracklets.step_index, prepend=0) > 1)
    gaps = np.where(has_gap, np.diff(tracklets.time, prepend=0) - last, last)
    dts, index = np.unique(np.append(gaps, last), return_inverse=True)
    rows = np.column_stack([np.where(has_gap, index[: len(last)], -1), index[len(last) :]])
    own = own_variances(tracklets.attributes[UNCERTAINTY], 1) if UNCERTAINTY in tracklets.attributes else None
    rival = np.maximum(tracklets.rival, np.finfo(float).tiny)

    @lru_cache(maxsize=2)
    def moves(kept: float) -> Floats:
        return np.array([(dt, *transition_of(motion, dt, 1, kept), 0) for dt in dts.tolist()], float)

    def evaluate(dynamics: Dynamics) -> Floats:
        transitions = moves(dynamics.velocity_persistence)
        transitions[:, -1] = dynamics.persistence**dts
        points = tracklets.point
        if dynamics.uncertainty_scale and own is not None:
            points = np.column_stack([points, dynamics.uncertainty_scale**2 * own])
        variances = np.empty((5, tracklets.point.shape[1]))
        for row, key in enumerate(
            ("measurement_noise", "outlier_noise", "birth_speed", "process_noise", "wander")
        ):
            variances[row] = getattr(dynamics, key) ** 2
        return link_densities(
            points,
            rows,
            tracklets.first,
            rival,
            transitions,
            dynamics.scales,
            dynamics.shares / dynamics.shares.sum(),
            variances,
            dynamics.outlier_share,
            dynamics.time_noise,
            one_mode_per_gap(detection_modes, len(dynamics.scales)),
        )

    return evaluate
