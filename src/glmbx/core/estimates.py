"""What a tracker gives for one frame."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from glmbx.core.frame import AXES, VELOCITIES, Arrays, Floats, Frame


@dataclass(frozen=True)
class Estimates:
    """The objects of one frame, one row each."""

    track: NDArray[np.int32]
    position: Floats
    velocity: Floats
    existence: Floats
    detection: NDArray[np.int64]
    """The row of `points` that the object took, or -1. With several sensors, that of the last to see it."""
    link_probability: Floats = field(default_factory=lambda: np.empty(0))
    """The chance that this detection and the track's last are successive ones of one object, or NaN."""
    further: Floats | None = None
    """The entries of the state after the position and the velocity, such as a turn rate, if it has any."""
    covariance: Floats | None = None
    """On request, a matrix over the state: the position, any velocity, and any further entries."""
    parent: NDArray[np.int32] | None = None
    """Where objects divide: the mother's track, or -1."""

    def __len__(self) -> int:
        return len(self.track)


def track_frame(time: int | float, estimates: Estimates, names: Sequence[str]) -> Frame:
    """As a frame of a table of tracks. `names` are those of the state's entries."""
    columns: Arrays = {"track": estimates.track}
    for axis in range(estimates.velocity.shape[1]):
        columns[VELOCITIES[axis]] = estimates.velocity[:, axis]
    if estimates.further is not None:
        columns |= zip(further_names(names), estimates.further.T, strict=True)
    columns |= {"existence": estimates.existence, "detection": estimates.detection}
    columns["link_probability"] = estimates.link_probability
    if estimates.parent is not None:
        columns["parent"] = estimates.parent
    if estimates.covariance is not None:
        for row, column in itertools.combinations_with_replacement(range(len(names)), 2):
            columns[f"cov_{names[row]}_{names[column]}"] = estimates.covariance[:, row, column]
    return Frame(time, estimates.position, columns)


def further_names(names: Sequence[str]) -> list[str]:
    return [name for name in names if name not in AXES + VELOCITIES]


def no_tracks(names: Sequence[str], covariance: bool = False, divisions: bool = False) -> Frame:
    """A frame with the columns of the tracker's output for such a state, and no rows."""
    points, further = np.empty((0, len(set(names) & set(AXES)))), len(further_names(names))
    estimates = Estimates(
        np.empty(0, np.int32),
        points,
        points,
        np.empty(0),
        np.empty(0, np.int64),
        np.empty(0),
        np.empty((0, further)) if further else None,
        np.empty((0, len(names), len(names))) if covariance else None,
        np.empty(0, np.int32) if divisions else None,
    )
    return track_frame(0, estimates, names)
