"""First guesses at the motion, from the displacements between frames, before anything is linked.

Among the near neighbours of a detection in the next frame, its own successor makes an excess of small
displacements over what unrelated points would give. Steady motion makes an excess of small second differences
over three frames, even where a step is longer than the distance between objects.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.spatial import cKDTree

from glmbx.core.frame import Floats, Frame
from glmbx.filtering.scans.local_drift import local_drift
from glmbx.fitting.sample.clips import Clip
from glmbx.models.motion.displacement import displacements

MAX_SOURCES = 1200
MAX_SOURCE_FRAMES = 40
STEP_NEIGHBOURS = {"random_walk": 8, "constant_velocity": 32}
DENSITY_NEIGHBOURS = 12
# In units of the distance between neighbours.
SCANNED_SDS = 3.0 ** np.arange(-4, 1)
LEAST_SD = 0.003
# In pooled frames, an object that rests on one pixel is its own nearest neighbours, at no distance.
LEAST_REACH = 1e-6
ITERATIONS = 15
# A second, wider excess counts if it adds this much log-likelihood for each source.
LEAST_SECOND_GAIN = 0.03


@dataclass(frozen=True)
class Excess:
    """The Gaussian part of the displacements. `sd` holds a step's axes, then any second difference's."""

    sd: Floats
    share: float
    gain: float
    """The log-likelihood ratio against unrelated frames."""
    sources: int
    """How many detections were looked at."""


def find_excess(clips: list[Clip], motion: str) -> Excess | None:
    """Fit the excess of small displacements. Returns None if the clips have too few frames with rows."""
    length = 2 if motion == "random_walk" else 3
    runs = []
    for clip in clips:
        filled = [frame for frame in clip.frames if len(frame)]
        runs += [(filled[k : k + length], clip.window) for k in range(len(filled) - length + 1)]
    if not runs:
        return None
    runs = runs[:: math.ceil(len(runs) / MAX_SOURCE_FRAMES)]
    extents = np.diff(clips[0].window)[:, 0]
    typical_count = np.mean([len(frames[1]) for frames, _ in runs])
    spacing = extents / typical_count ** (1 / len(extents))

    def search(shape: Floats) -> Excess:
        unit = shape * np.exp(np.log(spacing / shape).mean())
        parts = [_displacements(frames, window, unit, MAX_SOURCES // len(runs)) for frames, window in runs]
        squares, density = (np.concatenate(part) for part in zip(*parts, strict=True))
        found = _fit_both(squares, density, len(unit))
        return Excess(found.sd * np.tile(unit, length - 1), found.share, found.gain, found.sources)

    # The axes may share a unit or not, so neighbours are sought both ways.
    shapes = [np.ones(len(extents))] + ([extents] if extents.max() > 2 * extents.min() else [])
    return max(map(search, shapes), key=lambda excess: excess.gain)


def shows_local_drift(clips: list[Clip], unit: Floats) -> bool:
    """Whether more than a shift of the view takes any frame's detections to the next one's."""
    for before, after in (pair for clip in clips for pair in pairwise(clip.frames)):
        if len(field := local_drift(before.position, after.position, unit, 0 * unit)):
            shift = np.median(displacements(field, before.position), axis=0)
            if len(local_drift(before.position + shift, after.position, unit, shift)):
                return True
    return False


def _nearest(points: Floats, queries: Floats, count: int) -> Floats:
    """Return each query's nearest points, padded with distant ones where there are too few."""
    _, index = cKDTree(points).query(queries, list(range(1, count + 1)))
    return np.vstack([points, points[:1] + 1e6])[index]


def _displacements(frames: list[Frame], window: Floats, unit: Floats, most: int) -> tuple[Floats, Floats]:
    """Return squared displacements (sources, neighbours, columns), and their density by chance."""
    before, here, *after = ((frame.position - window[:, 0]) / unit for frame in frames)
    stretch = np.diff([frame.time for frame in frames])
    axes = len(unit)
    sources = here[:: math.ceil(len(here) / most)]
    density = _density(before, sources, (window[:, 1] - window[:, 0]) / unit)
    if not after:
        steps = sources[:, None] - _nearest(before, sources, STEP_NEIGHBOURS["random_walk"])
        return steps**2 / stretch[0], density * stretch[0] ** (axes / 2)
    steps = (sources[:, None] - _nearest(before, sources, STEP_NEIGHBOURS["constant_velocity"])) / stretch[0]
    expected = sources[:, None] + steps * stretch[1]
    second_differences = _nearest(after[0], expected, 1)[:, :, 0] - expected
    return np.concatenate([steps, second_differences], axis=2) ** 2, density**2 * stretch[0] ** axes


def _density(points: Floats, queries: Floats, extents: Floats) -> Floats:
    """Return the points' density near each query, in a cube clipped to the window; at least their mean."""
    mean = np.full(len(queries), len(points) / extents.prod())
    if len(points) <= DENSITY_NEIGHBOURS:
        return mean
    reach = cKDTree(points).query(queries, [DENSITY_NEIGHBOURS], p=np.inf)[0].clip(LEAST_REACH)
    sides = np.minimum(queries + reach, extents) - np.maximum(queries - reach, 0)
    return np.maximum(mean, (DENSITY_NEIGHBOURS - 1) / sides.prod(axis=1))


def _ratios(squares: Floats, density: Floats, sd: Floats) -> Floats:
    """Return the likelihood ratio of each neighbour being the source's own object, against chance."""
    peak = 1 / (math.sqrt(2 * math.pi) * sd).prod()
    return np.exp((squares @ (-0.5 / sd**2)).clip(-200)) * (peak / density[:, None])


def _fit_one(squares: Floats, density: Floats, axes: int) -> Excess:
    """Scan for the scale of the excess, then refine each column's sd by expectation-maximisation."""
    if squares.shape[2] == axes:
        scanned = [np.full(axes, sd) for sd in SCANNED_SDS]
    else:
        scanned = [np.repeat([step, second], axes) for step in 2 * SCANNED_SDS for second in SCANNED_SDS]
    sd = max(scanned, key=lambda sd: np.log1p(_ratios(squares, density, sd).sum(axis=1)).sum())
    share = 0.5
    for _ in range(ITERATIONS):
        ratios = share * _ratios(squares, density, sd)
        totals = 1 - share + ratios.sum(axis=1)
        weights = (ratios / totals[:, None]).ravel()
        share = float(np.clip(weights.sum() / len(squares), 0.01, 0.99))
        sd = np.sqrt(weights @ squares.reshape(len(weights), -1) / weights.sum()).clip(LEAST_SD, 5)
    return Excess(sd, share, float(np.log(totals).sum()), len(squares))


def _fit_both(squares: Floats, density: Floats, axes: int) -> Excess:
    """Fit one excess, and then a second to the sources that it leaves, since still objects hide movers."""
    first = _fit_one(squares, density, axes)
    left = first.share * _ratios(squares, density, first.sd).sum(axis=1) < 1 - first.share
    if left.sum() < 20:
        return first
    second = _fit_one(squares[left], density[left], axes)
    if second.gain < LEAST_SECOND_GAIN * len(squares) + 10:
        return first
    shares = [first.share, second.share * left.mean()]
    sd = np.sqrt(np.average([first.sd**2, second.sd**2], axis=0, weights=shares))
    return Excess(sd, min(sum(shares), 0.99), first.gain + second.gain, len(squares))
