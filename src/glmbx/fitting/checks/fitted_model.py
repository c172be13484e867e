"""Look in a fitted model's links for signs that it does not explain the data."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree
from scipy.special import pdtrc

from glmbx.core.frame import Frame
from glmbx.fitting.first_guess import Excess, find_excess
from glmbx.fitting.sample.clips import Clip
from glmbx.fitting.sample.tracklets import Tracklets

# A sign must stand this many sds above what chance gives, or be this unlikely by chance.
LEAST_SDS, MOST_CHANCE = 5, 1e-3
# A track that begins within this many typical steps and frames of another's end may be the same object's.
NEAR_STEPS, NEAR_FRAMES = 6, 5
# At least this share of the tracks must begin so.
LEAST_BROKEN_SHARE = 0.2
# Tracks of fewer detections than this, on average, are as likely to be chance.
SHORTEST_MEAN_TRACK = 3


def loose_steps(tracklets: Tracklets, is_loose: NDArray[np.bool_], clips: list[Clip]) -> Excess | None:
    """Return the excess of small steps among these unused detections, or None if they form no tracks.

    Clutter that stays in one place has such an excess too, but keeps it when the frames are shuffled.
    """
    # Two sensors' detections of one object in one frame would look like a step.
    is_loose = is_loose & (tracklets.sensor == np.bincount(tracklets.sensor, tracklets.volume > 0).argmax())
    step_index, places = tracklets.step_index[is_loose], tracklets.place[is_loose]
    frame_of = np.cumsum(tracklets.time_steps.dt > 0) - 1
    order = np.lexsort([*places.T, step_index])
    step_indices, starts = np.unique(step_index[order], return_index=True)
    parts = np.split(places[order], starts[1:])
    in_order: list[Clip] = []
    shuffled: list[Clip] = []
    for number, clip in enumerate(clips):
        own = np.flatnonzero(tracklets.time_steps.clip[step_indices] == number)
        for listed, rows in ((in_order, own), (shuffled, np.random.default_rng(0).permutation(own))):
            frames = [
                Frame(frame_of[step_indices[k]].item(), parts[row]) for k, row in zip(own, rows, strict=True)
            ]
            listed.append(replace(clip, frames=frames))
    found, control = find_excess(in_order, "random_walk"), find_excess(shuffled, "random_walk")
    if not (found and control):
        return None
    # By chance, each pair adds to either gain with a variance of about 2.
    sd = math.sqrt(4 * found.share * found.sources + LEAST_SDS)
    return found if found.gain - max(control.gain, 0) > LEAST_SDS * sd else None


def broken_share(tracklets: Tracklets, volume: float) -> float:
    """Return the share of tracks that begin just after and beside another's end, beyond chance; else 0.

    Chance is the number that begin just before an end, and at least what uniform starts would give.
    """
    starts, ends = (np.flatnonzero(edge & ~tracklets.lone) for edge in (tracklets.first, tracklets.last))
    starts, ends = starts[~tracklets.is_daughter[starts]], ends[~tracklets.is_mother[ends]]
    if not len(ends) or not len(starts):
        return 0.0
    step = np.sqrt((tracklets.steps() ** 2).mean(axis=0))
    places = tracklets.place / np.where(step > 0, NEAR_STEPS * step, np.inf)
    # Time is one more axis. Clips lie far apart on it.
    times = (tracklets.frame + 4 * NEAR_FRAMES * tracklets.time_steps.clip[tracklets.step_index]) / (
        NEAR_FRAMES / 2
    )
    tree, counts = cKDTree(np.column_stack([places, times])[starts]), []
    for side in (1, -1):
        wanted = np.column_stack([places, times + side * (1 + 1 / NEAR_FRAMES)])[ends]
        distances, nearest = tree.query(wanted, p=np.inf)
        counts.append(np.count_nonzero((distances < 1) & (nearest != starts.searchsorted(ends, "right") - 1)))
    near = (
        min((2 * NEAR_STEPS * step[step > 0]).prod() / volume, 1)
        * NEAR_FRAMES
        / np.count_nonzero(tracklets.time_steps.dt)
    )
    chance = max(counts[1], near * len(ends) ** 2)
    excess = counts[0] - chance
    stands_out = excess > LEAST_BROKEN_SHARE * len(ends) and pdtrc(counts[0] - 1, chance) < MOST_CHANCE
    return excess / len(ends) if stands_out else 0.0


def are_short(tracklets: Tracklets) -> bool:
    tracks = np.count_nonzero(tracklets.first & ~tracklets.lone)
    frames = tracklets.time_steps.since_start.max() + 1
    return bool(frames >= 2 * SHORTEST_MEAN_TRACK and tracklets.links + tracks < SHORTEST_MEAN_TRACK * tracks)
