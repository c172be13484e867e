"""Estimate the flow from the smoother's links. Unlike the filter's, it is known from the first frame."""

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
    """Return the frames with the flow's velocity beside each detection, and mark track ends as dirty.

    `columns` is the width of a measurement without the flow. Returns None if neighbours do not move alike.
    """
    steps = list(zip(frames, frames[1:], dts[1:], strict=False))
    coherence = FlowCoherence(unit)
    for number, (frame, later, dt) in enumerate(steps):
        if len(frame.rows) >= LEAST_TRACKS:
            coherence.observe(
                *_links(frame, later, dt, len(unit), sampled_rows(len(frame.rows), number + 1, 1))
            )
    if not coherence:
        return None
    flowing = list(frames)
    for number, (frame, later, dt) in enumerate(steps):
        positions, velocities, _ = _links(frame, later, dt, len(unit), slice(None))
        if len(positions) >= LEAST_TRACKS:
            moments = coherence.at(frame.measurements[:, : len(unit)], positions, velocities, threads)
            flowing[number] = replace(
                frame, measurements=np.hstack([frame.measurements[:, :columns], moments])
            )
    for frame in flowing:
        frame.dirty[(frame.detection_nodes["earlier"] == NONE) | (frame.detection_nodes["later"] == NONE)] = 1
    return flowing


def _links(
    frame: PastFrame, later: PastFrame, dt: float, axes: int, some: slice | NDArray[np.intp]
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """Return each next-frame link's position, its velocity, and whether it starts its track.

    Tracks of a single link are left out.
    """
    detection_nodes, positions = frame.detection_nodes[some], frame.measurements[some, :axes]
    linked = np.flatnonzero((detection_nodes["later"] != NONE) & (detection_nodes["later_gap"] == 1))
    ends, is_first = detection_nodes["later"][linked], detection_nodes["earlier"][linked] == NONE
    long = ~is_first | (later.detection_nodes["later"][ends] != NONE)
    starts = positions[linked[long]]
    return starts, (later.measurements[ends[long], :axes] - later.shift[:axes] - starts) / dt, is_first[long]
