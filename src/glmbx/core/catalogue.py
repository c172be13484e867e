"""Objects that are known to be there at the start."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import Arrays, Floats, Frame
from glmbx.core.ids import ID_COLUMNS, NO_PARENT, check_track_limit


@dataclass(frozen=True)
class Catalogue:
    """Inside a tracker, the object in row k is track k."""

    source: str
    ids: NDArray[np.int64]
    columns: Arrays
    """The entries of the state and of its covariance, by their names in a table of tracks."""
    times: Floats | None = None
    """When each had that state, if not in the first frame."""

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def next_id(self) -> int:
        """That of the first track which is not in the catalogue."""
        return int(self.ids.max()) + 1


class CatalogueIds:
    """Gives tracks the catalogue's ids, and the others those after it.

    Several tiles may start one object. Its id then goes to the first of their tracks that is reported.
    """

    def __init__(self, catalogue: Catalogue, tiles: int = 1) -> None:
        self._catalogue, self._tiles = catalogue, tiles
        self._holders = np.arange(len(catalogue)) if tiles == 1 else np.full(len(catalogue), NO_PARENT)

    def of(self, tracks: NDArray[np.int32]) -> NDArray[np.int32]:
        """NO_PARENT stays as it is."""
        catalogue, rows = self._catalogue, tracks // self._tiles
        others = tracks.astype(np.int64) + catalogue.next_id - len(catalogue) * (self._tiles == 1)
        ids = np.where(
            self._holders.take(rows, mode="clip") == tracks, catalogue.ids.take(rows, mode="clip"), others
        )
        check_track_limit(ids.max(initial=0), ": give `initial` lower ones")
        return np.where(tracks == NO_PARENT, NO_PARENT, ids).astype(np.int32)

    def named(self, tracks: Frame) -> Frame:
        own = tracks.columns["track"][tracks.columns["track"] < self._tiles * len(self._holders)]
        new = own[self._holders[own // self._tiles] == NO_PARENT]
        self._holders[new // self._tiles] = new
        ids = {name: self.of(tracks.columns[name]) for name in ID_COLUMNS if name in tracks.columns}
        return Frame(tracks.time, tracks.position, tracks.columns | ids)
