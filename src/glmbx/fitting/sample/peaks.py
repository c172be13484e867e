"""Clips about the places where detections pile up, for a scene too large to be sampled whole."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from glmbx.core.frame import Floats, Frame
from glmbx.fitting.sample import clips
from glmbx.native.grid import cell_counts

CELLS, MOST_PEAKS = 1 << 16, 12
# A peak is sought in boxes that reach so many cells to each side of one, against a box three times as wide.
REACHES = (0, 1, 2, 4, 8, 16, 32)
# Its excess must be so many sds of one frame's count. A still object's is one at most.
LEAST_SDS = 2
LEAST_FRAMES = 8


class Peak(NamedTuple):
    window: Floats
    """Twice as wide as its box, which is about three sds to each side."""
    excess: float
    """In detections a frame."""


def peak_clips(
    frames: Callable[[], Iterable[Frame]], region: Floats, measured: Sequence[str]
) -> tuple[list[Peak], list[clips.Clip]]:
    """The table's first frames serve, since they are the quickest to read and a patch stays where it is."""

    def early() -> Iterator[Frame]:
        return islice(filter(len, frames()), clips.LEAST_CLIP_FRAMES)

    peaks = _peaks(_mean_counts(early(), region), region)
    kept: list[list[Frame]] = [[] for _ in peaks]
    budget = clips.MAX_ROWS / max(len(peaks), 1)
    for frame in early() if peaks else ():
        for peak, own in zip(peaks, kept, strict=True):
            if len(own) < LEAST_FRAMES or sum(map(len, own)) < budget:
                own.append(clips.within(frame, peak.window, measured))
    return peaks, clips.by_group(
        [clips.cropped(own, p.window, region) for p, own in zip(peaks, kept, strict=True)]
    )


def _mean_counts(frames: Iterable[Frame], region: Floats) -> Floats:
    extents = np.diff(region)[:, 0]
    along = cell_counts(dict(enumerate(extents.tolist())), CELLS)
    shape = tuple(along[axis] for axis in range(len(region)))
    counts, number = np.zeros(np.prod(shape)), 0
    for frame in frames:
        cells, inside = np.zeros(len(frame), np.intp), np.ones(len(frame), bool)
        for values, low, extent, count in zip(frame.position.T, region[:, 0], extents, shape, strict=True):
            share = (values - low) / extent
            inside &= (share >= 0) & (share < 1)
            cells = cells * count + (np.where(inside, share, 0) * count).astype(np.intp)
        counts += np.bincount(cells, inside, len(counts))
        number += 1
    return counts.reshape(shape) / max(number, 1)


def _peaks(counts: Floats, region: Floats) -> list[Peak]:
    """The clearest first. None overlaps another, nor holds more rows than a sample may."""

    def sums(values: Floats, side: int) -> Floats:
        return np.maximum(uniform_filter(values, side, mode="constant") * side**counts.ndim, 0)

    excesses, sds = np.zeros((2, len(REACHES), *counts.shape))
    for index, reach in enumerate(REACHES):
        (inner, inner_cells), (outer, outer_cells) = (
            [sums(values, side) for values in (counts, np.ones(counts.shape))]
            for side in (2 * reach + 1, 6 * reach + 3)
        )
        excesses[index] = inner - (outer - inner) * inner_cells / np.maximum(outer_cells - inner_cells, 0.5)
        is_small = LEAST_FRAMES * sums(counts, 4 * reach + 3) <= clips.MAX_ROWS
        sds[index] = is_small * excesses[index] / np.sqrt(inner + 1)
    side, peaks = np.diff(region)[:, 0] / counts.shape, list[Peak]()
    while len(peaks) < MOST_PEAKS and sds.max() > LEAST_SDS:
        index, *cell = best = np.unravel_index(sds.argmax(), sds.shape)
        half = 2 * REACHES[index] + 1.5
        window = region[:, :1] + side[:, None] * (np.add(cell, 0.5)[:, None] + (-half, half))
        peaks.append(Peak(window.clip(region[:, :1], region[:, 1:]), float(excesses[best])))
        for other, reach in enumerate(REACHES):
            apart = int(half + 2 * reach + 1.5)
            sds[other][tuple(slice(max(at - apart, 0), at + apart + 1) for at in cell)] = 0
    return peaks
