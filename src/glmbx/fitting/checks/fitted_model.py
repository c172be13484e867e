"""Signs, in the links that a fitted model makes, that it does not explain the data."""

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
# So many of the tracks must be such pieces.
LEAST_BROKEN_SHARE = 0.2
# Tracks of fewer detections than this, on average, are as likely to be chance.
SHORTEST_MEAN_TRACK = 3


def loose_steps(chains: Tracklets, is_loose: NDArray[np.bool_], clips: list[Clip]) -> Excess | None:
    """The steps of the tracks that these unused detections form, if they form any.

    Clutter that stays in one place seems to as well, but no less with its frames in another order.
    """
    tick, places = chains.tick[is_loose], chains.place[is_loose]
    order = np.lexsort([*places.T, tick])
    ticks, starts = np.unique(tick[order], return_index=True)
    parts = np.split(places[order], starts[1:])
    in_order: list[Clip] = []
    shuffled: list[Clip] = []
    for number, clip in enumerate(clips):
        own = np.flatnonzero(chains.ticks.clip[ticks] == number)
        for listed, rows in ((in_order, own), (shuffled, np.random.default_rng(0).permutation(own))):
            frames = [Frame(ticks[k].item(), parts[row]) for k, row in zip(own, rows, strict=True)]
            listed.append(replace(clip, frames=frames))
    found, control = find_excess(in_order, "random_walk"), find_excess(shuffled, "random_walk")
    if not (found and control):
        return None
    # By chance, each pair adds to either gain with a variance of about 2.
    sd = math.sqrt(4 * found.share * found.sources + LEAST_SDS)
    return found if found.gain - max(control.gain, 0) > LEAST_SDS * sd else None


def broken_share(chains: Tracklets, volume: float) -> float:
    """The share of the tracks that begin just after and beside another's end, if more than chance explains.

    By chance, as many would begin just before one, and no fewer than if they began anywhere.
    """
    starts, ends = (np.flatnonzero(edge & ~chains.lone) for edge in (chains.first, chains.last))
    starts, ends = starts[~chains.is_daughter[starts]], ends[~chains.is_mother[ends]]
    if not len(ends) or not len(starts):
        return 0.0
    step = np.sqrt((chains.steps() ** 2).mean(axis=0))
    places = chains.place / np.where(step > 0, NEAR_STEPS * step, np.inf)
    # Time is one more axis. Clips lie far apart on it.
    times = (chains.tick + 4 * NEAR_FRAMES * chains.ticks.clip[chains.tick]) / (NEAR_FRAMES / 2)
    tree, counts = cKDTree(np.column_stack([places, times])[starts]), []
    for side in (1, -1):
        wanted = np.column_stack([places, times + side * (1 + 1 / NEAR_FRAMES)])[ends]
        distances, nearest = tree.query(wanted, p=np.inf)
        counts.append(np.count_nonzero((distances < 1) & (nearest != starts.searchsorted(ends, "right") - 1)))
    near = min((2 * NEAR_STEPS * step[step > 0]).prod() / volume, 1) * NEAR_FRAMES / len(chains.ticks.dt)
    chance = max(counts[1], near * len(ends) ** 2)
    excess = counts[0] - chance
    stands_out = excess > LEAST_BROKEN_SHARE * len(ends) and pdtrc(counts[0] - 1, chance) < MOST_CHANCE
    return excess / len(ends) if stands_out else 0.0


def are_short(chains: Tracklets) -> bool:
    tracks = np.count_nonzero(chains.first & ~chains.lone)
    frames = chains.ticks.since_start.max() + 1
    return bool(frames >= 2 * SHORTEST_MEAN_TRACK and chains.links + tracks < SHORTEST_MEAN_TRACK * tracks)
