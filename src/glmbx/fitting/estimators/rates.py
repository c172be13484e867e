"""Count births and clutter in the tracklets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from glmbx.core.frame import Floats
from glmbx.fitting.sample.clips import Clip
from glmbx.fitting.sample.tracklets import TimeSteps, Tracklets
from glmbx.models.sensors.base import SensorModel

# A tracklet that starts within this many usual gaps of a clip's start may have been there before it.
EDGE_GAPS = 2
# Objects cross the sides at which the sample was cropped, so events within this many steps of those are not
# counted.
EDGE_STEPS = 4
SAMPLES = 20_000


@dataclass(frozen=True)
class Events:
    """These are the sample's counts of events, and the exposure in space and time of each."""

    births: int
    present: int
    clutter: Floats
    """By sensor, as is `scanned`."""
    volume: float
    """Summed over the clips."""
    scanned: Floats
    """The volume in the sensor's own columns, times its scans."""
    open_to_births: float
    """Volume times time."""
    log_volumes: float
    """What takes the starts' density from space to their sensors' columns."""

    def birth_rate(self, region_volume: float) -> float:
        """Each count is padded, so that no event is ruled out."""
        return (self.births + 1) / self.open_to_births * region_volume

    def clutter_rates(self, sensors: Sequence[SensorModel]) -> list[float]:
        # Where many objects were born and no clutter was seen, a new one is reported at its first detection.
        unseen_clutter = 1 / (1 + self.births)
        volumes = np.array([sensor.clutter_volume for sensor in sensors])
        return (
            (self.clutter + unseen_clutter) / np.where(self.scanned, self.scanned, volumes) * volumes
        ).tolist()

    def log_likelihood(self) -> float:
        """Return the Poisson log-likelihood of the starts and the clutter, at their likeliest rates."""
        rooms = [(self.births, self.open_to_births), (self.present, self.volume)]
        rooms += [pair for pair in zip(self.clutter.tolist(), self.scanned.tolist(), strict=True) if pair[1]]
        return float(sum(xlogy(count, count / room) - count for count, room in rooms)) + self.log_volumes


def inner_parts(
    tracklets: Tracklets, clips: list[Clip], steps: float = EDGE_STEPS
) -> tuple[NDArray[np.bool_], Floats]:
    """Mark the detections at least `steps` from their clip's cropped sides. Also returns those boxes."""
    windows, cuts = np.array([clip.window for clip in clips]), np.array([clip.cut for clip in clips])
    step = np.sqrt((tracklets.steps() ** 2).mean(axis=0)) if tracklets.links else 0
    margin = np.minimum(steps * step, np.diff(windows)[..., 0] / 4)
    low = np.maximum(windows[..., 0], cuts[..., 0] + margin)
    high = np.minimum(windows[..., 1], cuts[..., 1] - margin)
    clip = tracklets.time_steps.clip[tracklets.step_index]
    return ((tracklets.place >= low[clip]) & (tracklets.place <= high[clip])).all(axis=1), np.stack(
        [low, high], 2
    )


def clutter_samples(sensor: SensorModel, time: float) -> tuple[Floats, Floats]:
    """Measurements that are uniform over its clutter's bounds, and where they point."""
    low, high = sensor.clutter_bounds.T
    samples = np.random.default_rng(0).uniform(low, high, (SAMPLES, len(low)))
    return samples, sensor.locate(samples, time)


def _clutter_volumes(sensor: SensorModel, boxes: Floats, time: float) -> Floats:
    """The volume of the sensor's clutter region, in its own columns, that points into each box."""
    low, high = sensor.clutter_bounds.T
    if sensor.measures_position:
        return (np.minimum(boxes[..., 1], high) - np.maximum(boxes[..., 0], low)).clip(0).prod(axis=1)
    if not sensor.can_locate:
        return np.full(len(boxes), sensor.clutter_volume)
    samples, places = clutter_samples(sensor, time)
    weights = sensor.clutter_shape(samples) / SAMPLES
    distinct, index = np.unique(boxes, axis=0, return_inverse=True)
    shares = [weights @ ((box[:, 0] <= places) & (places <= box[:, 1])).all(axis=1) for box in distinct]
    return sensor.clutter_volume * np.array(shares)[index.ravel()]


def _edge(time_steps: TimeSteps, gap: float) -> int:
    length = int(time_steps.since_start.max())
    return min(round(EDGE_GAPS * gap), max(2 * length // 3, min(length, EDGE_GAPS)))


def middle_steps(time_steps: TimeSteps, gap: float) -> NDArray[np.bool_]:
    """Mark the time steps far from a clip's ends. Near those, a lone detection may belong to a track."""
    return np.minimum(time_steps.since_start, time_steps.until_end) >= _edge(time_steps, gap) // 2


def count_events(
    tracklets: Tracklets, clips: list[Clip], sensors: Sequence[SensorModel], gap: float, *, inner: bool
) -> Events:
    """Count events. `inner` omits the clips' margins in space and time. `gap` is the usual run of misses."""
    time_steps, step_index = tracklets.time_steps, tracklets.step_index
    counted, boxes = inner_parts(tracklets, clips, EDGE_STEPS * inner)
    volumes, time = np.diff(boxes)[..., 0].prod(axis=1), float(np.median(time_steps.tracker_time))
    starts, late = (
        counted & tracklets.first & ~tracklets.lone & ~tracklets.is_daughter,
        time_steps.since_start >= _edge(time_steps, gap),
    )
    middle = middle_steps(time_steps, gap * inner)
    scanned = [
        _clutter_volumes(sensor, boxes, time)[time_steps.clip][middle & (time_steps.sensor == index)].sum()
        * sensor.scan_share
        for index, sensor in enumerate(sensors)
    ]
    return Events(
        births=int((starts & late[step_index]).sum()),
        present=int((starts & ~late[step_index]).sum()),
        clutter=np.bincount(
            tracklets.sensor, counted & tracklets.lone & middle[step_index], len(sensors)
        ).astype(float),
        volume=float(volumes.sum()),
        scanned=np.array(scanned),
        open_to_births=float((volumes[time_steps.clip] * time_steps.dt)[late].sum()),
        log_volumes=float(np.log(np.maximum(tracklets.volume[starts], 1e-300)).sum()),
    )
