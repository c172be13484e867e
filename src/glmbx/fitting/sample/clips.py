"""A bounded sample of the detections: the whole table if it is small, else a few clips of it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from glmbx.core.attributes import GROUP, attributes_of
from glmbx.core.frame import Floats, Frame
from glmbx.fitting.sample.survey import Survey
from glmbx.io.formats.blocks.coordinates import rows_within
from glmbx.models.attributes.parameters import preference_keys
from glmbx.models.sensors.base import SensorModel
from glmbx.models.sensors.frames import measured_columns, timing_columns

MAX_ROWS = 60_000
MAX_FRAMES = 1000
CLIPS = 3
LEAST_CLIP_FRAMES = 40
TRIAL_ROWS, LEAST_TRIAL_FRAMES, MOST_TRIAL_FRAMES = 20_000, 15, 300
# With fewer points than this, a frame does not show where the crowd is.
LEAST_GUIDE_POINTS = 100


@dataclass(frozen=True)
class Clip:
    """A clip is a run of frames inside a box. Its rows are sorted by position, whatever the input's order."""

    frames: list[Frame]
    window: Floats
    """The bounds of each axis: shape (axes, 2)."""
    cut: Floats
    """The same bounds, but infinite at the sides that were not cropped."""


def cropped(frames: list[Frame], window: Floats, region: Floats) -> Clip:
    return Clip(frames, window, np.where(window == region, (-np.inf, np.inf), window))


def is_cropped(clips: list[Clip]) -> bool:
    return any(np.isfinite(clip.cut).any() for clip in clips)


def sensor_columns(sensors: Sequence[SensorModel], are_named: bool) -> list[str]:
    """`are_named` says that the model lists its `sensors`, so that the frames have their columns."""
    return ["sensor", *measured_columns(sensors), *timing_columns(sensors)] * are_named


def draw_clips(
    frames: Iterable[Frame],
    survey: Survey,
    region: Floats,
    sensors: Sequence[SensorModel],
    are_named: bool,
    frames_a_turn: int = 1,
) -> list[Clip]:
    measured = sensor_columns(sensors, are_named)
    may_crop = all(sensor.can_locate for sensor in sensors)
    runs = _runs(survey, frames_a_turn)
    budget = MAX_ROWS / len(runs)
    source = enumerate(frames)
    clips = []
    for start, stop in runs:
        share = budget / max(survey.counts[start:stop].sum(), 1)
        kept: list[Frame] = []
        window, rows = region, 0
        for index, frame in source:
            if index == start and share < 1 and may_crop:  # a sector does not show where the crowd is
                window = _window(frame.position[: len(frame) * (frames_a_turn == 1)], region, share)
            # If the box later holds too many rows, the clip ends early.
            if index >= start and (rows < 2 * budget or len(kept) < 3 * frames_a_turn):
                kept.append(within(frame, window, measured))
                rows += len(kept[-1])
            if index == stop - 1:
                break
        clips.append(cropped(kept, window, region))
    return by_group(clips)


def by_group(clips: list[Clip]) -> list[Clip]:
    """Make a clip of each group in each clip, from its first row to its last, up to about `MAX_FRAMES`."""
    if not clips or GROUP not in clips[0].frames[0].columns:
        return clips
    parts = []
    for clip in clips:
        frames: dict[int, list[Frame]] = defaultdict(list)
        for frame in clip.frames:
            for group in np.unique(frame.columns[GROUP]).tolist():
                frames[group].append(frame.take(frame.columns[GROUP] == group))
        parts += [replace(clip, frames=frames[group]) for group in sorted(frames)]
    return parts[:: math.ceil(sum(len(part.frames) for part in parts) / MAX_FRAMES) or 1]


def shortened(clips: list[Clip], frames_a_turn: int) -> Clip:
    """Return the end of the fullest clip, which is enough to compare first guesses."""
    clip = max(clips, key=lambda clip: sum(map(len, clip.frames)))
    rows_from_end = np.cumsum([len(frame) for frame in reversed(clip.frames)])
    frames = int(np.searchsorted(rows_from_end, TRIAL_ROWS))
    frames = max(min(frames, MOST_TRIAL_FRAMES), LEAST_TRIAL_FRAMES * frames_a_turn)
    return replace(clip, frames=clip.frames[-frames:])


def _runs(survey: Survey, frames_a_turn: int) -> list[tuple[int, int]]:
    """Return the ranges of frames to sample, centred where the rows are."""
    frames, total = len(survey.counts), survey.counts.cumsum()
    least = LEAST_CLIP_FRAMES * frames_a_turn
    if frames <= CLIPS * least or (frames <= MAX_FRAMES and total[-1] <= MAX_ROWS):
        return [(0, frames)]
    if MAX_FRAMES * total[-1] <= MAX_ROWS * frames:  # one long run of small frames shows long gaps too
        start = min(max(int(np.searchsorted(total, total[-1] / 2)) - MAX_FRAMES // 2, 0), frames - MAX_FRAMES)
        return [(start, start + MAX_FRAMES)]
    runs = [(0, 0)]
    for centre in np.searchsorted(total, (np.arange(CLIPS) + 0.5) / CLIPS * total[-1]).tolist():
        length = MAX_ROWS // CLIPS // int(survey.counts[centre])
        length = max(min(length, MAX_FRAMES // CLIPS), least)
        start = max(min(centre - length // 2, frames - length), runs[-1][1])
        if start + 3 <= frames:
            runs.append((start, min(start + length, frames)))
    return runs[1:]


def within(frame: Frame, window: Floats, measured: Sequence[str]) -> Frame:
    """Return the distinct detections of each group inside the box, sorted, with their attributes."""
    own = [key for key in (*measured, GROUP) if key in frame.columns]
    frame = Frame(
        frame.time, frame.position, attributes_of(frame.columns) | {k: frame.columns[k] for k in own}
    )
    half_open = [(low, math.nextafter(high, math.inf)) for low, high in window.tolist()]
    frame = frame.take(rows_within(np.ascontiguousarray(frame.position), half_open))
    keys = np.column_stack([frame.position, *(np.nan_to_num(frame.columns[key]) for key in own)])
    order = np.lexsort([*preference_keys(frame.columns), *keys.T[::-1]])
    return frame.take(order[np.diff(keys[order], axis=0, prepend=np.nan).any(axis=1)])


def _window(points: Floats, region: Floats, share: float) -> Floats:
    """Return a box about the middle of the crowd that holds `share` of it. Only x and y are cropped."""
    extents = region[:2, 1] - region[:2, 0]
    if len(points) < LEAST_GUIDE_POINTS:
        centre, reach = region[:2].mean(axis=1), share ** (1 / len(extents)) / 2
    else:
        centre = np.median(points[:, :2], axis=0)
        reach = (
            np.quantile((np.abs(points[:, :2] - centre) / extents).max(axis=1), share)
            or share ** (1 / len(extents)) / 2
        )
    window = region.copy()
    window[:2] = (centre[:, None] + reach * extents[:, None] * (-1, 1)).clip(region[:2, :1], region[:2, 1:])
    return window if (window[:, 1] > window[:, 0]).all() else region
