"""The clock of a table of detections."""

import logging
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmbx.config.experiment import Experiment
from glmbx.core.clock import Clock
from glmbx.models.sensors.rotation import shortest_turn

log = logging.getLogger("glmbx")


def clock_of(times: NDArray[Any], counts: NDArray[Any], settings: Experiment) -> Clock:
    model = settings.known_model()
    if turn := shortest_turn(model):
        return Clock(model.time_step or turn, regular=False, skipped="dropped")
    clock = Clock.of(times, counts, settings.skipped_frames, settings.model.time_step)
    is_settled = settings.skipped_frames == "empty" or (clock.regular and clock.step in (1, model.time_step))
    if len(model.sensors or ()) < 2 or len(times) < 2 or is_settled:
        return clock
    # The short offset between two sensors' scans is no frame. Take the interval of a typical moment.
    intervals = np.sort(np.diff(times))
    usual = float(intervals[np.searchsorted(intervals.cumsum(), intervals.sum() / 2)])
    if clock.regular and usual < 1.5 * clock.step:
        return clock
    return Clock(float(f"{usual:.6g}"), regular=False, skipped="dropped")


def announce(clock: Clock, times: NDArray[Any], source: object, in_seconds: bool) -> None:
    """Say how the times were understood, unless they are plain frame numbers."""
    step = f"{clock.step:.6g}{' s' * in_seconds}"
    if not clock.regular:
        log.info("%s: the times are uneven, usually %s apart, and each is one frame", source, step)
    elif clock.step != 1:
        log.info("%s: frames are %s apart", source, step)
    if clock.skipped == "dropped" and (skipped := clock.count_skipped(times)):
        log.info(
            "%s: frames with no rows (%s) are taken as dropped, so no object was missed in them. If they "
            "were recorded and held nothing, give --skipped-frames empty, or the `skipped_frames` key",
            source,
            f"{skipped:,}",
        )
