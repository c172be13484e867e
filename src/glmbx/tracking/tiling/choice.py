"""How many tiles a scene gets where the user gives none. Tiles change results, so cores have no say."""

import math
from collections.abc import Sequence

import numpy as np

from glmbx.config.experiment import MAX_TILES
from glmbx.config.model import Model
from glmbx.errors import InputError
from glmbx.models.parts import missing_keys, sensors_of
from glmbx.native.grid import cell_counts
from glmbx.tracking.tiling.halo import check_can_be_tiled, default_halo

# With so many, a block's job is long beside its start, and a tile is some 200 spacings wide.
DETECTIONS_A_TILE = 60_000
HALOS_A_TILE = 20


def chosen_tiles(
    model: Model, halo: float | None, detections: float, extents: Sequence[float], most: int
) -> tuple[int, ...]:
    """Along each axis, for so many detections in a frame. The model may lack the keys that are fitted."""
    count = min(detections / DETECTIONS_A_TILE, most, MAX_TILES)
    if count < 2 or not _can_be_tiled(model):
        return (1,) * len(extents)
    halos = np.broadcast_to(halo or (0 if missing_keys(model) else default_halo(model)), len(extents))
    wraps = model.periodic or (False,) * len(extents)
    open_axes = {axis: side for axis, side in enumerate(extents) if side > 0 and not wraps[axis]}
    counts = cell_counts(open_axes, count)
    tiles = [
        max(1, int(min(counts.get(axis, 1), side / (HALOS_A_TILE * own) if own else math.inf)))
        for axis, (side, own) in enumerate(zip(extents, halos, strict=True))
    ]
    while math.prod(tiles) > min(most, MAX_TILES):  # by rounding
        tiles[tiles.index(max(tiles))] -= 1
    return tuple(tiles)


def _can_be_tiled(model: Model) -> bool:
    try:
        check_can_be_tiled(model)
    except InputError:
        return False
    return all(sensor.is_built_in for sensor in sensors_of(model))
