"""The flow, as the smoother's links show it. Unlike the filter's, it is known from the very first frame."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Floats
from glmbx.filtering.birth.flow import LEAST_TRACKS, FlowCoherence, sampled_rows
from glmbx.smoothing.output.track_table import NONE
from glmbx.smoothing.window.frame_arrays import PastFrame


def with_flow(
    frames: Sequence[PastFrame], dts: Sequence[float], unit: Floats, columns: int, threads: int
) -> list[PastFrame] | None:
    """The frames with a new object's velocity beside each detection, and the tracks' ends due again.

    `columns` is the width of a measurement without it. None where the neighbours tell nothing.
    """
    steps = list(zip(frames, frames[1:], dts[1:], strict=False))
    likeness = FlowCoherence(unit)
    for number, (frame, later, dt) in enumerate(steps):
        if len(frame.rows) >= LEAST_TRACKS:
            likeness.observe(
                *_links(frame, later, dt, len(unit), sampled_rows(len(frame.rows), number + 1, 1))
            )
    if not likeness:
        return None
    flowing = list(frames)
    for number, (frame, later, dt) in enumerate(steps):
        positions, velocities, _ = _links(frame, later, dt, len(unit), slice(None))
        if len(positions) >= LEAST_TRACKS:
            moments = likeness.at(frame.measurements[:, : len(unit)], positions, velocities, threads)
            flowing[number] = replace(
                frame, measurements=np.hstack([frame.measurements[:, :columns], moments])
            )
    for frame in flowing:
        frame.due[(frame.sightings["earlier"] == NONE) | (frame.sightings["later"] == NONE)] = 1
    return flowing


def _links(
    frame: PastFrame, later: PastFrame, dt: float, axes: int, some: slice | NDArray[np.intp]
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """The position and velocity of each link to the next frame, but for lone ones, and if it is a first."""
    sightings, positions = frame.sightings[some], frame.measurements[some, :axes]
    linked = np.flatnonzero((sightings["later"] != NONE) & (sightings["later_gap"] == 1))
    ends, is_first = sightings["later"][linked], sightings["earlier"][linked] == NONE
    long = ~is_first | (later.sightings["later"][ends] != NONE)
    starts = positions[linked[long]]
    return starts, (later.measurements[ends[long], :axes] - later.shift[:axes] - starts) / dt, is_first[long]
