"""The ends and starts that a join could connect, in units of a typical step.

The groups lie one after another in time, so that one model of breaks serves them all.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

from glmbx.core.frame import Floats
from glmbx.joining.fragments import LEAVING_STEPS, NONE, Fragments, Indices
from glmbx.joining.terminals import REMEMBERED

# A typical step is at least this share of the scene's width.
LEAST_STEP = 1e-5
MOST_CHANCE, STRAYS = 0.01, 0.02


@dataclass(frozen=True)
class Terminals:
    """Ends, or starts."""

    fragment: Indices
    group: NDArray[np.int32]
    time: Floats
    margin: Floats
    """The time from an end to that of its group's recording, or to a start from the beginning of that."""
    duration: Floats
    position: Floats
    velocity: Floats
    features: Floats

    def __len__(self) -> int:
        return len(self.fragment)

    def take(self, rows: NDArray[Any]) -> "Terminals":
        return Terminals(*(values[rows] for values in vars(self).values()))


@dataclass(frozen=True)
class LooseEnds:
    ends: Terminals
    starts: Terminals
    """In the order of time."""
    bounds: Floats
    """Of each axis, and then of time."""
    periods: Floats
    spacing: Floats
    """The usual distance between objects along each axis, and then the usual duration of a fragment."""

    def only(self, ends: NDArray[Any], starts: NDArray[Any]) -> "LooseEnds":
        return replace(self, ends=self.ends.take(ends), starts=self.starts.take(starts))

    def sample(self, count: int) -> "LooseEnds":
        """A box of space and time that holds about so many ends, with the starts in it."""
        if len(self.ends) <= count:
            return self
        ends, starts = (np.column_stack([own.position, own.time]) for own in (self.ends, self.starts))
        centre = ends[(np.abs(ends - np.median(ends, axis=0)) / self.spacing).max(axis=1).argmin()]
        distances = (np.abs(ends - centre) / self.spacing).max(axis=1)
        reach = np.partition(distances, count)[count]
        box = (centre[:, None] + reach * self.spacing[:, None] * (-1, 1)).clip(*np.hsplit(self.bounds, 2))
        part = self.only(distances <= reach, (np.abs(starts - centre) / self.spacing).max(axis=1) <= reach)
        margin = np.minimum(part.ends.margin, box[-1, 1] - part.ends.time)
        return replace(part, ends=replace(part.ends, margin=margin), bounds=box)

    def within_border(self) -> "LooseEnds":
        """Leave out the objects that cross the border, if far more end by leaving than chance gives."""
        ends, starts = self.ends, self.starts
        if not (len(ends) and len(starts)):
            return self
        # Tracks pile up at an open border, so a few stray ones beyond it do not move this.
        low, high = np.quantile(np.vstack([ends.position, starts.position]), [STRAYS, 1 - STRAYS], axis=0)
        # An axis along which the scene is only a few steps deep has no border to speak of.
        has_border = (self.periods == 0) & (high - low > 4 * LEAVING_STEPS)

        def crosses(terminals: Terminals, steps: float, margin: float = 0) -> NDArray[np.bool_]:
            onward = terminals.position + steps * terminals.velocity
            return (((onward < low + margin) | (onward > high - margin)) & has_border).any(axis=1)

        leaving, entering = crosses(ends, LEAVING_STEPS), crosses(starts, -LEAVING_STEPS)
        # Chance is the mirror image, about where the steps that gave the velocity began.
        back = LEAVING_STEPS + 2 * REMEMBERED
        crossing, by_chance = (
            leaving.sum() + entering.sum(),
            crosses(ends, -back).sum() + crosses(starts, back).sum(),
        )
        if not crossing or bdtrc(crossing - 1, crossing + by_chance, 0.5) > MOST_CHANCE:
            return self
        # A track of a row or two shows no course, so any within a step of the border may be crossing it.
        return self.only(~(leaving | crosses(ends, 0, 1)), ~(entering | crosses(starts, 0, 1)))


def loose_ends(fragments: Fragments, is_closed: bool = False) -> LooseEnds:
    """Those of mothers and daughters are no loose ends, and nor are those at the ends of the recording.

    Nor are those at the edge of the sensors' view, unless the scene `is_closed`: the model explains them.
    """
    axes, identity = len(fragments.bounds), fragments.identity
    widths = np.diff(fragments.bounds)[:, 0]
    speeds = np.concatenate([own["velocity"][:, :axes] for own in (fragments.starts, fragments.ends)])
    unit = np.sqrt(np.square(speeds, dtype=float).mean(axis=0))
    unit = np.maximum(unit, LEAST_STEP * np.where(widths > 0, widths, widths.max() or 1))
    group, began, ended = identity["group"], fragments.starts["time"], fragments.ends["time"]
    first, last = np.full(group.max() + 1, ended.max()), np.zeros(group.max() + 1)
    np.minimum.at(first, group, began)
    np.maximum.at(last, group, ended)
    lengths = np.maximum(last - first + 1, 0)
    offset = lengths.cumsum() - lengths - first

    def terminals(
        records: NDArray[np.void], side: int, margin: Floats, is_free: NDArray[np.bool_]
    ) -> Terminals:
        rows = np.flatnonzero(is_free & (margin > 0))
        time = records["time"][rows] + offset[group[rows]]
        order = time.argsort(kind="stable")
        rows = rows[order]
        return Terminals(
            rows,
            group[rows],
            time[order],
            margin[rows],
            (ended - began)[rows],
            (records["position"][rows, :axes] - fragments.bounds[:, 0]) / unit,
            records["velocity"][rows, :axes] / unit,
            fragments.features[rows, side],
        )

    mothers = fragments.index_of(identity["parent"])
    is_mother = np.bincount(mothers[mothers != NONE], minlength=len(fragments)) > 0
    is_within = ~fragments.crosses_view | is_closed
    extents = np.append(np.maximum(widths / unit, 1), lengths.sum())
    present = max((ended - began + 1).sum() / extents[-1], 1)
    return LooseEnds(
        terminals(fragments.ends, 1, last[group] - ended, ~is_mother & is_within[:, 1]),
        terminals(fragments.starts, 0, began - first[group], (mothers == NONE) & is_within[:, 0]),
        np.column_stack([np.zeros(axes + 1), extents]),
        fragments.periods / unit,
        np.append(extents[:-1] / present ** (1 / axes), (ended - began + 1).mean()),
    )
