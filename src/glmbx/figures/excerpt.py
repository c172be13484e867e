"""What a page can hold of a result of any size: maps of the whole scene, and the rows of some parts of it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Floats, Frame, Recording
from glmbx.figures.plane import cells_of, counts_in_cells, inside, plane
from glmbx.io.formats.blocks.coordinates import rows_within

# These keep a page under 50 MB.
MOST_TRACK_ROWS, MOST_DETECTION_ROWS, MOST_FRAMES = 900_000, 1_300_000, 20_000
MAPS, MOST_CELLS, OBJECTS_A_CELL = 16, 360, 8
LEAST_FRAMES = 60
# The parts lie where the density has these ranks among the objects.
DENSITY_RANKS = (0.999, 0.7, 0.35, 0.05)
# A part is sized in one frame, and may be fuller in others.
FILLED_SHARE = 0.8
SAMPLE_FRAMES, WILD_SHARE, MARGIN = 20, 1e-5, 0.02


@dataclass(frozen=True)
class Excerpt:
    bounds: Floats
    """A row for each axis, as in each box of `parts`."""
    maps: dict[float, NDArray[Any]]
    """The objects in each cell, at some times. None where the rows are all there."""
    parts: list[Floats]
    """None where the rows cover the whole scene."""
    tracks: list[Frame]
    detections: list[Frame]


def _points(source: Recording, time: float) -> Floats:
    return next(map(plane, filter(len, source.between(time, time))), np.empty((0, 2)))


def bulk_bounds(source: Recording) -> Floats:
    """From some frames that are spread over the rows."""
    if not source.counts.any():
        return np.array([[0.0, 1.0]] * 2)
    totals = source.counts.cumsum()
    times = source.times[np.unique(totals.searchsorted(np.linspace(1, totals[-1], SAMPLE_FRAMES)))]
    sample = (points[:: 1 + len(points) // 100_000] for points in (_points(source, t) for t in times))
    ranges = np.array(
        [np.quantile(p, [WILD_SHARE, 1 - WILD_SHARE], axis=0, method="nearest") for p in sample]
    )
    low, high = ranges[:, 0].min(axis=0), ranges[:, 1].max(axis=0)
    return np.column_stack([low, high]) + MARGIN * np.outer(high - low, (-1, 1))


def excerpt_of(tracks: Recording, detections: Recording | None, is_map: bool, view: Floats | None) -> Excerpt:
    """Reads only the frames that it keeps. `view` is the one part to hold. Without `is_map`, x is time."""
    main = detections if detections and not tracks.counts.any() else tracks
    bounds = bulk_bounds(main)
    bounds[:, 1] += (np.ptp(bounds, axis=1) == 0) * (np.ptp(bounds, axis=1).max() / 4 or 1)
    if not main.counts.any():
        return Excerpt(bounds, {}, [], [], [])
    busiest = int(main.counts.argmax())
    points = _points(main, main.times[busiest])
    rows_an_object = detections.counts.max(initial=0) / len(points) if detections else 0
    most_rows = min(MOST_TRACK_ROWS, MOST_DETECTION_ROWS / (rows_an_object or 1))
    shown_share = 1 if view is None else inside(points, view if is_map else _at_any_time(view)).mean()
    span = _span(main.counts * shown_share, busiest, most_rows, LEAST_FRAMES if view is None else 1)
    parts = [] if view is None else [view]
    if view is None and main.counts[span].sum() > most_rows:
        objects = int(FILLED_SHARE * most_rows / (span.stop - span.start) / len(DENSITY_RANKS))
        parts = _chosen_parts(points, bounds, objects, is_map)
    first = main.times[span.start] if span.start else -math.inf
    last = main.times[span.stop - 1] if span.stop < len(main.times) else math.inf
    held = _held(tracks.between(first, last), parts, MOST_TRACK_ROWS)
    under = _held(detections.between(first, last), parts, MOST_DETECTION_ROWS) if detections else []
    is_whole = sum(map(len, held)) == tracks.counts.sum() and not parts
    return Excerpt(bounds, {} if is_whole else _maps(main, bounds, is_map), parts, held, under)


def _at_any_time(box: Floats) -> Floats:
    return np.array([(-np.inf, np.inf), box[1]])


def _span(counts: Floats, busiest: int, most_rows: float, least_frames: int) -> slice:
    """As many frames about the busiest as fit, or else the fewest."""
    if counts.sum() <= most_rows and len(counts) <= MOST_FRAMES:
        return slice(0, len(counts))
    fitting = int(FILLED_SHARE * most_rows / max(counts[busiest], 1))
    length = min(max(fitting, least_frames), MOST_FRAMES, len(counts))
    start = min(max(busiest - length // 2, 0), len(counts) - length)
    return slice(start, start + length)


def _shape(bounds: Floats, objects: int, is_map: bool) -> list[int]:
    sides = np.ptp(bounds, axis=1) / np.ptp(bounds, axis=1).max() if is_map else np.array([0, 1])
    longest = (objects / OBJECTS_A_CELL / (sides.prod() or 1)) ** (1 / 2 if is_map else 1)
    return [max(math.ceil(cells), 1) for cells in np.clip(longest, 16, MOST_CELLS) * sides]


def _chosen_parts(points: Floats, bounds: Floats, objects: int, is_map: bool) -> list[Floats]:
    """Squares that do not overlap, from the densest place to a sparse one."""
    step = 1 + len(points) // 1_000_000
    points, objects = points[::step], min(objects, len(points) - 1) // step
    cells = cells_of(points, bounds, _shape(bounds, len(points) // 10, is_map))
    ranked = np.argsort(np.bincount(cells).take(cells), kind="stable")
    parts: list[Floats] = []
    for rank in DENSITY_RANKS:
        centre = points[ranked[int(rank * len(points))]]
        reach = np.partition(np.abs(points - centre).max(axis=1), objects)[objects]
        box = centre[:, None] + (-reach, reach)
        box[0] = box[0] if is_map else bounds[0]
        if all(((box[:, 0] > other[:, 1]) | (box[:, 1] < other[:, 0])).any() for other in parts):
            parts.append(box)
    return parts


def _maps(source: Recording, bounds: Floats, is_map: bool) -> dict[float, NDArray[Any]]:
    shape = _shape(bounds, source.counts.max(), is_map)
    times = source.times[np.unique(np.linspace(0, len(source.times) - 1, MAPS).round().astype(int))]
    return {time: counts_in_cells(_points(source, time), bounds, shape) for time in times.tolist()}


def _held(frames: Iterable[Frame], parts: list[Floats], room: int) -> list[Frame]:
    """The rows in the parts, of as many whole frames as there is room for."""
    held: list[Frame] = []
    for frame in frames:
        names = {"track", "link_probability"} & frame.columns.keys()
        is_map = frame.position.shape[1] > 1
        points = np.ascontiguousarray(frame.position if is_map else plane(frame), np.float64)
        closed = ([(low, np.nextafter(high, np.inf)) for low, high in box] for box in parts)
        found = [rows_within(points, box) for box in closed]
        kept = np.unique(np.concatenate(found)) if parts else np.arange(len(frame))
        frame = Frame(frame.time, points[kept, :2], {name: frame.columns[name].take(kept) for name in names})
        if (room := room - len(frame)) < 0 or len(held) == MOST_FRAMES:
            break
        held.append(frame)
    return held
