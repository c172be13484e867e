"""Putting a rotating radar's plots, which each have their own time, into frames."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmbx.core.attributes import OWN_TIME
from glmbx.core.frame import Floats, Frame
from glmbx.errors import InputError
from glmbx.io.formats.blocks.reader import BATCH_ROWS, batches, time_span
from glmbx.io.sensor_tables import SensorColumns
from glmbx.io.time.stamps import Rows
from glmbx.models.sensors.range_bearing import RangeBearingSensor

# Frames with no plots go on for so many turns. A longer silence is a break in the recording.
SILENT_TURNS = 10
LEAST_PLOTS, LEAST_TURNS = 20, 2
# Plots are compared with those so many turns later, since a wrong period shows only over some time.
COMPARED_TURNS = 1.3
# These are mean cosines of the angles between plots and the beam.
LEAST_AGREEMENT, CLEAR_AGREEMENT = 0.6, 0.9
# Successive plots of one object that circles the radar differ by less than this share of their range.
LEAST_RANGE_STEP = 0.05

log = logging.getLogger("glmbx")


class SweptRows:
    """Rows in the frames of `models.sensors.rotation`. Those of other sensors keep their times."""

    def __init__(self, rows: Rows, sensors: SensorColumns, source: str) -> None:
        assert sensors.rotation
        self._rows, self._sensors, self._rotation = rows, sensors, sensors.rotation
        self._slots = np.array([np.nan if slot is None else slot for slot in self._rotation.slots])
        self._offsets = np.append(0, rows.counts.cumsum())
        parts = [
            np.unique(self._frame_times(self._read(batch)), return_counts=True)
            for batch in batches(self._offsets, range(len(rows.times)), BATCH_ROWS)
        ]
        filled, counts = map(np.concatenate, zip(*parts, strict=True))
        self.times: NDArray[Any] = np.union1d(filled, self._ticks_after(np.unique(filled)))
        self.counts = np.bincount(self.times.searchsorted(filled), counts, len(self.times)).astype(np.int64)
        log.info(
            "%s: the rotating radars' plots are put into frames %g apart, and each counts at its own time",
            source,
            self._rotation.tick,
        )

    def frames(self, start: float | None = None, stop: float | None = None) -> Iterator[Frame]:
        offsets, row_times, span = np.append(0, self.counts.cumsum()), self._rows.times, self._rotation.span
        for batch in batches(offsets, time_span(self.times, start, stop), BATCH_ROWS):
            times = self.times[batch.start : batch.stop]
            near = time_span(row_times, times[0] - span, times[-1] + span)
            rows = self._read(near or range(1))
            frame_times = self._frame_times(rows)
            order = np.lexsort([rows.columns["row"], frame_times])
            firsts = frame_times[order].searchsorted(times)
            for time, first, count in zip(times.tolist(), firsts, self.counts[batch], strict=True):
                yield self._sensors.placed_again(replace(rows.take(order[first : first + count]), time=time))

    def stamped_frames(self, start: float | None, stop: float | None) -> Iterator[tuple[Frame, NDArray[Any]]]:
        return ((frame, frame.columns[OWN_TIME]) for frame in self.frames(start, stop))

    def _read(self, span: range) -> Frame:
        return _with_own_times(self._rows, span)

    def _frame_times(self, rows: Frame) -> Floats:
        own, slots = rows.columns[OWN_TIME], self._slots[rows.columns["sensor"]]
        return np.where(np.isnan(slots), own, self._rotation.times_of(self._rotation.ticks_of(own, slots)))

    def _ticks_after(self, filled: Floats) -> Floats:
        tick = self._rotation.tick
        slowest = max(sensor.period or 0 for sensor in self._sensors.models if sensor.rotates)
        firsts = np.ceil(filled[:-1] / tick)
        counts = np.minimum(np.ceil(filled[1:] / tick) - firsts, SILENT_TURNS * slowest / tick).astype(
            np.int64
        )
        ticks = np.repeat(firsts - counts.cumsum() + counts, counts) + np.arange(counts.sum())
        return self._rotation.times_of(ticks)


def _with_own_times(rows: Rows, span: range) -> Frame:
    times, counts = rows.times[span.start : span.stop], rows.counts[span.start : span.stop]
    frame = rows.between(times[0], times[-1])
    return replace(frame, columns=frame.columns | {OWN_TIME: np.repeat(times.astype(float), counts)})


def check_beams(rows: Rows, sensors: SensorColumns, source: str) -> None:
    """Refuse a radar whose first plots come as a beam turns if it is not `rotating`, or do not if it is."""
    radars = {k: own for k, own in enumerate(sensors.models) if isinstance(own, RangeBearingSensor)}
    first = range(int(rows.counts.cumsum().searchsorted(BATCH_ROWS * math.sqrt(len(radars)))))
    if not radars or len(first) < LEAST_PLOTS:
        return
    sample = _with_own_times(rows, first).columns
    for index, radar in radars.items():
        own = sample["sensor"] == index
        times, angles = sample[OWN_TIME][own], sample["bearing"][own] * (2 * math.pi / radar.turn)
        if len(times) < LEAST_PLOTS or (radar.rotates and _follow(times, angles, radar.period or 0)):
            continue
        period = _period_shown(times, angles, sample["range"][own])
        shown = f"a beam that turns once in {abs(period):.3g}" + ", towards falling bearings" * (period < 0)
        if radar.rotates:
            raise InputError(
                f"{source}: the times of the plots of {radar.key} do not follow a beam that turns towards "
                f"rising bearings once in its period of {radar.period:g}" + f", but {shown}" * bool(period)
            )
        if period:
            raise InputError(
                f"{source}: each plot of {radar.key} has its own time, as under {shown}. Give that sensor "
                "`rotating: true` and its `period`; or give --time-tolerance, to track them as frames"
            )


def _follow(times: Floats, angles: Floats, period: float) -> bool:
    later = times.searchsorted(times + COMPARED_TURNS * period).clip(0, len(times) - 1)
    turns = (times[later] - times) / period
    errors = (angles[later] - angles - 2 * math.pi * turns)[(turns > 0) & (turns < 3 * COMPARED_TURNS)]
    return len(errors) < LEAST_PLOTS or bool(np.cos(errors).mean() > LEAST_AGREEMENT)


def _period_shown(times: Floats, angles: Floats, ranges: Floats) -> float:
    """That of a beam which made these plots, several a turn; negative if it turns backwards. Else 0."""
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf))
    if len(firsts) < LEAST_PLOTS or np.median(np.abs(np.diff(ranges))) < LEAST_RANGE_STEP * np.median(ranges):
        return 0
    directions, intervals = np.add.reduceat(np.exp(1j * angles), firsts), np.diff(times[firsts])
    steps = directions[1:] * directions[:-1].conj()
    rate = np.median(np.angle(steps) / intervals)
    errors = np.angle(steps * np.exp(-1j * rate * intervals))
    turned = float((rate * intervals + errors).sum()) / (2 * math.pi)
    agreement = min(np.cos(errors).mean(), np.abs(directions).sum() / len(times))
    return float(intervals.sum()) / turned if agreement > CLEAR_AGREEMENT and abs(turned) > LEAST_TURNS else 0
