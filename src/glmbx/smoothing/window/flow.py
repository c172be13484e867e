"""Estimate the flow from the smoother's links. Unlike the filter's, it is known from the first frame."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Floats
from glmbx.filtering.birth.flow import LEAST_TRACKS, FlowCoherence, sampled_rows
from glmbx.models.motion.displacement import displacements
from glmbx.models.object_model import ObjectModel
from glmbx.smoothing.output.track_table import NONE
from glmbx.smoothing.window.scan_arrays import PastScan


def with_flow(
    scans: Sequence[PastScan], model: ObjectModel, unit: Floats, threads: int
) -> list[PastScan] | None:
    """Return the scans with the flow's velocity beside each detection, and mark track ends as dirty.

    Only a frame's last scan gets one, from its links into the next scan. Returns None if neighbours do not
    move alike.
    """
    steps = [
        (number, scan, later)
        for number, (scan, later) in enumerate(itertools.pairwise(scans))
        if later.step.dt and model.sensors[scan.sensor].can_locate and model.sensors[later.sensor].can_locate
    ]
    coherence = FlowCoherence(unit)
    for number, scan, later in steps:
        if len(scan.rows) >= LEAST_TRACKS:
            coherence.observe(*_links(model, scan, later, sampled_rows(len(scan.rows), number + 1, 1)))
    if not coherence:
        return None
    flowing = list(scans)
    for number, scan, later in steps:
        positions, velocities, _ = _links(model, scan, later, slice(None))
        if len(positions) >= LEAST_TRACKS:
            moments = coherence.at(_positions(model, scan), positions, velocities, threads)
            measurements = scan.measurements[:, : model.columns(scan.sensor)["width"]]
            flowing[number] = replace(scan, measurements=np.hstack([measurements, moments]))
    for scan in flowing:
        scan.dirty[(scan.detection_nodes["earlier"] == NONE) | (scan.detection_nodes["later"] == NONE)] = 1
    return flowing


def _positions(model: ObjectModel, scan: PastScan) -> Floats:
    return model.located(scan.sensor, scan.measurements)[0]


def _links(
    model: ObjectModel, scan: PastScan, later: PastScan, some: slice | NDArray[np.intp]
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """Return each next-scan link's position, its velocity, and whether it starts its track.

    Tracks of a single link are left out.
    """
    detection_nodes, positions = scan.detection_nodes[some], _positions(model, scan)[some]
    linked = np.flatnonzero((detection_nodes["later"] != NONE) & (detection_nodes["later_gap"] == 1))
    ends, is_first = detection_nodes["later"][linked], detection_nodes["earlier"][linked] == NONE
    long = ~is_first | (later.detection_nodes["later"][ends] != NONE)
    starts = positions[linked[long]]
    steps = _positions(model, later)[ends[long]] - displacements(later.field, starts) - starts
    return starts, steps / later.step.dt, is_first[long]
