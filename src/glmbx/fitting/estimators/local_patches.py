"""Patches of clutter that were each fitted in a clip of their own, and their place in the whole model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from glmbx.config.model_parts import ClutterPatch
from glmbx.core.frame import Floats
from glmbx.fitting.estimators.patches import fit_patches
from glmbx.fitting.sample.clips import Clip
from glmbx.fitting.sample.peaks import Peak
from glmbx.fitting.sample.tracklets import Tracklets
from glmbx.models.clutter import gaussian_densities

WINDOW_SDS, ITERATIONS = 6, 20


class LocalPatch(NamedTuple):
    centre: Floats
    sd: Floats
    rate: float
    """In false detections a scan."""

    @classmethod
    def filling(cls, peak: Peak) -> "LocalPatch":
        """A first guess, that all the peak's excess is false."""
        return cls(peak.window.mean(axis=1), np.diff(peak.window)[:, 0] / WINDOW_SDS, peak.excess)


def fit_local_patches(
    tracklets: Tracklets, is_counted: NDArray[np.bool_], clips: list[Clip], least_sd: Floats
) -> list[LocalPatch]:
    """Fit the unused detections of each window apart. `is_counted` marks the time steps to use."""
    windows, window_of = np.unique([clip.window for clip in clips], axis=0, return_inverse=True)
    patches = []
    for index, window in enumerate(windows):
        is_own = is_counted & (window_of.ravel()[tracklets.time_steps.clip] == index)
        points = tracklets.place[tracklets.lone & is_own[tracklets.step_index]]
        for patch in fit_patches(points, np.ones(len(points)), window, least_sd)[0]:
            rate = patch["share"] * len(points) / is_own.sum()
            patches.append(LocalPatch(np.array(patch["centre"]), np.array(patch["sd"]), rate))
    return patches


def uniform_rate(patches: Sequence[LocalPatch], unused: Floats, rate: float, volume: float) -> float:
    """Take what the patches explain out of a `rate` that was counted from these `unused` places."""
    centres, sds, rates = map(np.array, zip(*patches, strict=True))
    in_patches, uniform = rates @ gaussian_densities(unused, centres, sds) * volume, rate
    for _ in range(ITERATIONS):
        # Some clutter may always be anywhere.
        uniform = rate * ((uniform / (uniform + in_patches)).sum() + 1) / (len(unused) + 1)
    return uniform


def as_settings(patches: Sequence[LocalPatch], uniform: float) -> tuple[tuple[ClutterPatch, ...], float]:
    """Return `clutter_patches`, and the rate that they and the `uniform` clutter make together."""
    total = uniform + sum(patch.rate for patch in patches)
    return tuple(
        ClutterPatch.model_construct(centre=tuple(centre.tolist()), sd=tuple(sd.tolist()), share=rate / total)
        for centre, sd, rate in patches
    ), total
