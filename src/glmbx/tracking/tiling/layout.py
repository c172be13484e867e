"""Where the tiles lie: cores that divide all of space, and halos that overlap."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmbx.config.base import Region
from glmbx.config.experiment import Tiling
from glmbx.config.model import Model
from glmbx.core.clock import Clock
from glmbx.core.frame import Floats
from glmbx.errors import InputError
from glmbx.tracking.tiling.halo import check_can_be_tiled, default_halo


class TileLayout:
    """Equal tiles over the model's region, numbered with the last axis fastest.

    The outer cores reach to infinity, so every point lies in exactly one core.
    """

    def __init__(self, tiling: Tiling, model: Model, clock: Clock | None = None) -> None:
        assert model.region is not None
        self.region = model.region
        tiles = tiling.tiles or (1,)
        self.shape = (*tiles, 1, 1)[: len(self.region)]
        self.count = math.prod(self.shape)
        if self.count != math.prod(tiles):
            raise InputError(f"tiling.tiles has {len(tiles)} axes, but the data has {len(self.region)}")
        self.halo = np.zeros(len(self.region))
        if self.count > 1:
            check_can_be_tiled(model)
            if any(
                wraps and count > 1 for wraps, count in zip(model.periodic or (), self.shape, strict=False)
            ):
                raise InputError("tiling.tiles should be 1 along each axis that model.periodic names")
            self.halo += tiling.halo or default_halo(model, clock)
        self.seams = [
            np.linspace(low, high, count + 1)[1:-1]
            for (low, high), count in zip(self.region, self.shape, strict=True)
        ]

    def core(self, tile: int) -> Region:
        return self._core(tile, 0 * self.halo)

    def reach(self, tile: int) -> Region:
        """The core and its halo: the detections that the tile reads."""
        return self._core(tile, self.halo)

    def window(self, tile: int) -> Region:
        """The part of the reach that is inside the region."""
        sides = zip(self.reach(tile), self.region, strict=True)
        return tuple((max(reach[0], region[0]), min(reach[1], region[1])) for reach, region in sides)

    def near_seam(self, tile: int, position: Floats) -> NDArray[np.bool_]:
        """Which of a tile's points some other tile may see too."""
        near = np.zeros(len(position), dtype=bool)
        for axis, (low, high) in enumerate(self._core(tile, -self.halo)):
            if math.isfinite(low):
                near |= position[:, axis] < low
            if math.isfinite(high):
                near |= position[:, axis] >= high
        return near

    def owner(self, position: Floats) -> NDArray[Any]:
        """The tile whose core holds each point."""
        tile = np.zeros(len(position), dtype=np.intp)
        for axis, seams in enumerate(self.seams):
            tile = tile * (len(seams) + 1) + seams.searchsorted(position[:, axis], side="right")
        return tile

    def _core(self, tile: int, margin: Floats) -> Region:
        bounds = []
        for seams, index, extra in zip(self.seams, np.unravel_index(tile, self.shape), margin, strict=True):
            edges = [-math.inf, *seams, math.inf]
            bounds.append((float(edges[index] - extra), float(edges[index + 1] + extra)))
        return tuple(bounds)
