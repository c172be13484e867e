"""Find the frame's displacement field: a shift of the whole view, as after a knock, and any local drift."""

import numpy as np

from glmbx.core.frame import Floats
from glmbx.filtering.density.product import Density
from glmbx.filtering.scans.view_match import is_in_place, match_view
from glmbx.models.motion.displacement import NO_FIELD, uniform_field

SAMPLE, LEAST_TRACKS = 96, 5
# A shift is sought if less than LEAST_FOUND of the expected detections are found, or if their mean offset
# exceeds MOST_SDS.
LEAST_FOUND, MOST_SDS = 0.6, 1.5
# The offsets from each track to this many of its nearest detections are tried as shifts.
NEAREST_DETECTIONS = 300
# The prior odds against a shift in any one frame, as a logarithm.
LOG_ODDS_AGAINST = 10
REFINEMENTS = 3
# In a crowd, some shift fits by chance. So a shift must beat wrong ones, CONTROL_DISTANCES sds away,
# by LEAST_LEAD sds of their log-likelihood.
CONTROL_DISTANCES, LEAST_LEAD = (-17, -12, -8, 8, 12, 17), 6


def follow_view(density: Density, detection_probability: float, extents: Floats) -> Floats:
    """Give the density the likeliest shift for its loaded scan, which is mostly none, and return it."""
    none = np.zeros(len(extents))
    density.set_field(NO_FIELD)
    if len(density) < LEAST_TRACKS:
        return none
    unshifted = match_view(density, SAMPLE)
    too_few = len(unshifted) < LEAST_TRACKS or len(unshifted) * detection_probability < LEAST_TRACKS / 2
    if too_few or is_in_place(unshifted, LEAST_FOUND * detection_probability, MOST_SDS):
        return none
    points = density.sorted_points()
    if len(points) < LEAST_TRACKS:
        return none
    predicted, sds, _ = np.split(unshifted[:, 1:], 3, axis=1)
    sd = np.median(sds, axis=0)
    shift = sd * _commonest_offset(predicted / sd, points / sd)
    for _ in range(REFINEMENTS):
        density.set_field(uniform_field(shift))
        shifted = match_view(density, SAMPLE)
        offsets = shifted[:, -len(sd) :]
        if len(found := offsets[~np.isnan(offsets[:, 0])]):
            shift = shift + found.mean(axis=0)
    # Occam factor: any shift within the region was possible, and the tracks fix it to sd / sqrt(count).
    occam = np.log(np.maximum(extents * np.sqrt(len(shifted)) / sd, 1)).sum()
    is_likelier = (
        shifted[:, 0].sum() - max(unshifted[:, 0].sum(), _by_chance(density, shift, sd))
        > occam + LOG_ODDS_AGAINST
    )
    shift = (
        shift if is_likelier and len(found) >= LEAST_FOUND * detection_probability * len(shifted) else none
    )
    density.set_field(uniform_field(shift))
    return shift


def follow_neighbours(density: Density, shift: Floats) -> None:
    """Add to the view's `shift` what neighbours have moved together."""
    from glmbx.filtering.scans.local_drift import local_drift  # SciPy is slow to import, and seldom needed.

    predicted, sds, _ = np.split(match_view(density, len(density))[:, 1:], 3, axis=1)
    if len(predicted) and len(
        field := local_drift(predicted, density.sorted_points(), np.median(sds, axis=0), shift)
    ):
        density.set_field(field)


def _by_chance(density: Density, shift: Floats, sd: Floats) -> float:
    """The most that the log-likelihood of a wrong shift could be."""
    scores = []
    for distance in CONTROL_DISTANCES:
        density.set_field(uniform_field(shift + distance * sd))
        scores.append(match_view(density, SAMPLE)[:, 0])
    return float(len(scores[0]) * np.mean(scores) + LEAST_LEAD * np.sqrt(len(scores[0])) * np.std(scores))


def _commonest_offset(predicted: Floats, points: Floats) -> Floats:
    """The commonest offset from a predicted position to a detection. All are in units of the sd."""
    from scipy.spatial import KDTree  # slow to import, and seldom needed

    nearest = KDTree(points).query(predicted, list(range(1, min(NEAREST_DETECTIONS, len(points)) + 1)))[1]
    offsets = (points[nearest] - predicted[:, None]).reshape(-1, points.shape[1])
    tree = KDTree(offsets, compact_nodes=False, balanced_tree=False)
    # The true offset is among those of nearly any track, so a few tracks' are enough to try.
    tried = offsets.reshape(len(predicted), -1, points.shape[1])[:: max(len(predicted) // 8, 1)].reshape(
        -1, points.shape[1]
    )
    best = tried[tree.query_ball_point(tried, 2.0, return_length=True).argmax()]
    return offsets[tree.query_ball_point(best, 2.0)].mean(axis=0)
