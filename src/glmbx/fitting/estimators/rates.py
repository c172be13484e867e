"""Births and clutter, counted from chains."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from glmbx.core.frame import Floats
from glmbx.fitting.sample.clips import Clip
from glmbx.fitting.sample.tracklets import TimeSteps, Tracklets

# A chain that starts within this many usual gaps of the start of a clip may have been there before it.
EDGE_GAPS = 2
# Objects cross a side that the sample cut, so events within this many steps of one are not counted.
EDGE_STEPS = 4


@dataclass(frozen=True)
class Events:
    """What happened in the sample, and the room that it had to happen in."""

    births: int
    present: int
    clutter: int
    volume: float
    """Summed over the clips."""
    scanned: float
    """Volume times frames."""
    open_to_births: float
    """Volume times time."""

    def keys(self, region_volume: float) -> dict[str, float]:
        """As keys of `Model`. Each count is padded, so that no event is ruled out."""
        # Where many objects were born and no clutter was seen, a new one is reported at its first detection.
        unseen_clutter = 1 / (1 + self.births)
        return {
            "clutter_rate": (self.clutter + unseen_clutter) / self.scanned * region_volume,
            "birth_rate": (self.births + 1) / self.open_to_births * region_volume,
        }

    def log_likelihood(self) -> float:
        """Of these events at their likeliest rates, with the density of where each chain starts."""
        rooms = (self.births, self.open_to_births), (self.present, self.volume), (self.clutter, self.scanned)
        return float(sum(xlogy(count, count / room) - count for count, room in rooms))


def inner_parts(
    chains: Tracklets, clips: list[Clip], steps: float = EDGE_STEPS
) -> tuple[NDArray[np.bool_], Floats]:
    """Which detections lie so many steps from the cut sides of their clips, and that part's volumes."""
    windows, cuts = np.array([clip.window for clip in clips]), np.array([clip.cut for clip in clips])
    step = np.sqrt((chains.steps() ** 2).mean(axis=0)) if chains.links else 0
    margin = np.minimum(steps * step, np.diff(windows)[..., 0] / 4)
    low = np.maximum(windows[..., 0], cuts[..., 0] + margin)
    high = np.minimum(windows[..., 1], cuts[..., 1] - margin)
    clip = chains.ticks.clip[chains.tick]
    return ((chains.place >= low[clip]) & (chains.place <= high[clip])).all(axis=1), (high - low).prod(axis=1)


def _edge(ticks: TimeSteps, gap: float) -> int:
    length = int(ticks.since_start.max())
    return min(round(EDGE_GAPS * gap), max(2 * length // 3, min(length, EDGE_GAPS)))


def middle_ticks(ticks: TimeSteps, gap: float) -> NDArray[np.bool_]:
    """A lone detection nearer to either end of its clip may belong to a track beyond it."""
    return np.minimum(ticks.since_start, ticks.until_end) >= _edge(ticks, gap) // 2


def count_events(chains: Tracklets, clips: list[Clip], gap: float, *, inner: bool) -> Events:
    """`inner` leaves out the margins of the clips, in space and time. `gap` is the usual run of misses."""
    ticks, tick = chains.ticks, chains.tick
    counted, volumes = inner_parts(chains, clips, EDGE_STEPS * inner)
    starts, late = (
        counted & chains.first & ~chains.lone & ~chains.is_daughter,
        ticks.since_start >= _edge(ticks, gap),
    )
    middle = middle_ticks(ticks, gap * inner)
    return Events(
        births=int((starts & late[tick]).sum()),
        present=int((starts & ~late[tick]).sum()),
        clutter=int((counted & chains.lone & middle[tick]).sum()),
        volume=float(volumes.sum()),
        scanned=float(volumes[ticks.clip][middle].sum()),
        open_to_births=float((volumes[ticks.clip] * ticks.dt)[late].sum()),
    )
