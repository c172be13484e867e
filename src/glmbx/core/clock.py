"""How a table's times relate to frames, so that nothing depends on the unit or the origin of time."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Time = int | float
SkippedFrames = Literal["empty", "dropped"]

# Beside frames of this many rows, chance would hardly leave one with none, even if half were missed.
FULL_FRAME_ROWS = 10
# A step is no usual one if fewer of the intervals than this are one step long.
LEAST_USUAL_SHARE = 0.1
# Times are on a grid only if rounding moves them by less than this share of its step.
MOST_ROUNDING = 0.1
# Whole numbers that are never successive may be a few sightings in numbered frames, unless there are so
# many of them and they skip so many.
LEAST_SAMPLED_FRAMES, LEAST_SKIPPED_FRAMES = 4, 7
STEP_DIGITS = 12


@dataclass(frozen=True)
class Clock:
    """By default, that of frames numbered 1, 2, 3 and so on."""

    step: float = 1.0
    """The usual time from one frame to the next."""
    regular: bool = True
    """Whether every interval is a whole number of steps, but for rounding."""
    skipped: SkippedFrames = "empty"
    """Whether a step with no rows was observed, and held nothing. Only a regular clock skips any."""

    @classmethod
    def of(
        cls,
        times: NDArray[Any],
        counts: NDArray[Any],
        skipped: SkippedFrames | None = None,
        step: float | None = None,
    ) -> "Clock":
        """For frames at these rising times with so many rows. What is not given is inferred.

        A given `step` is used if the times lie on its grid, and the frames between them may be empty.
        """
        times = np.asarray(times, float)
        if len(times) < 2:
            return cls(step or 1.0, skipped=skipped or "empty")
        intervals = np.diff(times)
        beside = np.minimum(counts[1:], counts[:-1])
        may_be_empty = skipped == "empty" or np.median(beside) < FULL_FRAME_ROWS
        if step and may_be_empty and _on_grid(times, step, _resolution(times)):
            grid: float | None = step
        elif may_be_empty and _may_be_frame_numbers(times):
            grid = 1.0
        else:
            grid = _grid_step(times)
        if grid is None:
            return cls(_rounded(np.median(intervals)), regular=False, skipped="dropped")
        gaps = intervals > 1.5 * grid
        full = gaps.any() and np.median(beside[gaps]) >= FULL_FRAME_ROWS
        return cls(grid, skipped=skipped or ("dropped" if full else "empty"))

    def steps_between(self, earlier: Time, later: Time) -> float:
        """The interval as a number of steps, which is whole on a regular clock."""
        steps = (later - earlier) / self.step
        return float(max(round(steps), 1)) if self.regular else steps

    def empty_frames(self, earlier: Time, later: Time) -> int:
        """How many frames between two successive times of the table were observed and held nothing."""
        observed = self.regular and self.skipped == "empty"
        return int(self.steps_between(earlier, later)) - 1 if observed else 0

    def time_of_empty_frame(self, earlier: Time, later: Time, number: int) -> Time:
        """The time of the frame that is `number` steps after `earlier`. Whole between whole times."""
        steps = int(self.steps_between(earlier, later))
        if isinstance(earlier, int) and isinstance(later, int):
            return earlier + (2 * number * (later - earlier) + steps) // (2 * steps)
        return earlier + number * (later - earlier) / steps

    def count_skipped(self, times: NDArray[Any]) -> int:
        """How many steps between these times have no rows."""
        if not self.regular:
            return 0
        return int((np.maximum(np.round(np.diff(times) / self.step), 1) - 1).sum())


def _may_be_frame_numbers(times: NDArray[np.float64]) -> bool:
    skipped = (np.diff(times).min() - 1) * (len(times) - 1)
    too_few = len(times) < LEAST_SAMPLED_FRAMES or max(len(times) - 1, skipped) < LEAST_SKIPPED_FRAMES
    return too_few and not (times % 1).any()


def _grid_step(times: NDArray[np.float64]) -> float | None:
    """The step of which the shortest intervals are one and all others a multiple, if there is one."""
    intervals, resolution = np.diff(times), _resolution(times)
    single = intervals < 1.5 * intervals.min()
    if single.mean() < LEAST_USUAL_SHARE:
        return None
    step = intervals[single].mean()
    # Rounding errors cancel over the whole span, but the first estimate may miscount a very long gap.
    for estimate in ((times[-1] - times[0]) / np.round(intervals / step).sum(), step):
        for digits in range(1, STEP_DIGITS + 1):
            if _on_grid(times, short := _rounded(estimate, digits), resolution, anchored=True):
                return short
    return _rounded(step) if _on_grid(times, step, resolution) else None


def _on_grid(times: NDArray[np.float64], step: float, resolution: float, anchored: bool = False) -> bool:
    """Whether each interval is whole steps but for rounding; if `anchored`, each time since the first."""
    spans = times[1:] - times[0] if anchored else np.diff(times)
    error = np.abs(spans - step * np.maximum(np.round(spans / step), 1))
    written = resolution if resolution <= MOST_ROUNDING * step else 0
    return bool(error.max() <= max(written, 4 * np.spacing(np.abs(times).max()), 1e-9 * step) * 1.001)


def _resolution(times: NDArray[np.float64]) -> float:
    """How far writing them may have rounded the times: to a decimal place, to six digits or to a float32."""
    noise = 4 * np.spacing(np.abs(times).max())
    single = np.abs(times).max() < 1e30 and (times % 1).any() and (times.astype(np.float32) == times).all()
    least = float(np.spacing(np.float32(np.abs(times).max()))) if single else 0.0
    largest = np.abs(times).max()
    if (times % 1).any() and all(float(f"{time:.6g}") == time for time in times[-100:].tolist()):
        least = max(least, 10.0 ** (np.floor(np.log10(largest)) - 5))
    place = 1.0
    while place > max(4 * noise, least):
        if np.abs(times - place * np.round(times / place)).max() <= noise:
            return place
        place /= 10
    return least


def _rounded(value: float, digits: int = STEP_DIGITS) -> float:
    return float(f"{value:.{digits}g}")
