"""Count births and clutter in the tracklets."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from glmbx.core.frame import Floats
from glmbx.fitting.sample.clips import Clip
from glmbx.fitting.sample.tracklets import TimeSteps, Tracklets

# A tracklet that starts within this many usual gaps of a clip's start may have been there before it.
EDGE_GAPS = 2
# Objects cross the sides at which the sample was cropped, so events within this many steps of those are not
# counted.
EDGE_STEPS = 4


@dataclass(frozen=True)
class Events:
    """These are the sample's counts of events, and the exposure in space and time of each."""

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
        """Return the rates as keys of `Model`. Each count is padded, so that no event is ruled out."""
        # Where many objects were born and no clutter was seen, a new one is reported at its first detection.
        unseen_clutter = 1 / (1 + self.births)
        return {
            "clutter_rate": (self.clutter + unseen_clutter) / self.scanned * region_volume,
            "birth_rate": (self.births + 1) / self.open_to_births * region_volume,
        }

    def log_likelihood(self) -> float:
        """Return the Poisson log-likelihood of the starts and the clutter, at their likeliest rates."""
        rooms = (self.births, self.open_to_births), (self.present, self.volume), (self.clutter, self.scanned)
        return float(sum(xlogy(count, count / room) - count for count, room in rooms))


def inner_parts(
    tracklets: Tracklets, clips: list[Clip], steps: float = EDGE_STEPS
) -> tuple[NDArray[np.bool_], Floats]:
    """Mark the detections at least `steps` from their clip's cropped sides. Also returns those volumes."""
    windows, cuts = np.array([clip.window for clip in clips]), np.array([clip.cut for clip in clips])
    step = np.sqrt((tracklets.steps() ** 2).mean(axis=0)) if tracklets.links else 0
    margin = np.minimum(steps * step, np.diff(windows)[..., 0] / 4)
    low = np.maximum(windows[..., 0], cuts[..., 0] + margin)
    high = np.minimum(windows[..., 1], cuts[..., 1] - margin)
    clip = tracklets.time_steps.clip[tracklets.step_index]
    return ((tracklets.place >= low[clip]) & (tracklets.place <= high[clip])).all(axis=1), (high - low).prod(
        axis=1
    )


def _edge(time_steps: TimeSteps, gap: float) -> int:
    length = int(time_steps.since_start.max())
    return min(round(EDGE_GAPS * gap), max(2 * length // 3, min(length, EDGE_GAPS)))


def middle_steps(time_steps: TimeSteps, gap: float) -> NDArray[np.bool_]:
    """Mark the time steps far from a clip's ends. Near those, a lone detection may belong to a track."""
    return np.minimum(time_steps.since_start, time_steps.until_end) >= _edge(time_steps, gap) // 2


def count_events(tracklets: Tracklets, clips: list[Clip], gap: float, *, inner: bool) -> Events:
    """Count events. `inner` omits the clips' margins in space and time. `gap` is the usual run of misses."""
    time_steps, step_index = tracklets.time_steps, tracklets.step_index
    counted, volumes = inner_parts(tracklets, clips, EDGE_STEPS * inner)
    starts, late = (
        counted & tracklets.first & ~tracklets.lone & ~tracklets.is_daughter,
        time_steps.since_start >= _edge(time_steps, gap),
    )
    middle = middle_steps(time_steps, gap * inner)
    return Events(
        births=int((starts & late[step_index]).sum()),
        present=int((starts & ~late[step_index]).sum()),
        clutter=int((counted & tracklets.lone & middle[step_index]).sum()),
        volume=float(volumes.sum()),
        scanned=float(volumes[time_steps.clip][middle].sum()),
        open_to_births=float((volumes[time_steps.clip] * time_steps.dt)[late].sum()),
    )
