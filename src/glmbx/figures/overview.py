"""A result that is too large for single tracks to be seen, as a map of its density and its flow."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import FuncFormatter, LogLocator

from glmbx.core.frame import Floats
from glmbx.figures.canvas import label_times, plain_number, save, styled
from glmbx.figures.plane import cells_of, counts_in_cells, inside
from glmbx.io.time.calendar import Calendar

MOST_CELLS, ROWS_A_CELL = 600, 30
ARROWS = 24
# An arrow is drawn where the mean velocity is at least this share of the rms one, of so many rows.
LEAST_ORDER, LEAST_ARROW_ROWS = 0.3, 50


class Overview:
    """Sums over cells, in memory that does not grow with the rows. `bounds` has a row an axis."""

    def __init__(self, bounds: Floats, rows: int, same_unit: bool) -> None:
        sides = np.maximum(np.diff(bounds)[:, 0], 1e-3 * np.ptp(bounds, axis=1).max() or 1)
        shape = sides / sides.max() if same_unit else np.ones(2)
        self._bounds, self._same_unit = np.column_stack([bounds[:, 0], bounds[:, 0] + sides]), same_unit
        longest = min(np.sqrt(rows / ROWS_A_CELL / shape.prod()), MOST_CELLS)
        self._counts = np.zeros(np.ceil(longest * shape).astype(int))
        self._flow = np.zeros((4, *np.ceil(ARROWS * shape).astype(int)))
        self.outside = 0

    def add(self, points: Floats, velocities: Floats | None) -> None:
        is_shown = inside(points, self._bounds)
        self.outside += len(points) - int(is_shown.sum())
        self._counts += counts_in_cells(points, self._bounds, self._counts.shape)
        if velocities is not None:
            known = is_shown & np.isfinite(velocities).all(axis=1)
            cells, (across, upwards) = (
                cells_of(points, self._bounds, self._flow.shape[1:])[known],
                velocities[known].T,
            )
            for sums, each in zip(self._flow, [None, across, upwards, across**2 + upwards**2], strict=True):
                sums += np.bincount(cells, each, sums.size).reshape(sums.shape)

    def draw(self, path: Path, title: str, frames: int, calendar: Calendar | None) -> None:
        sides = np.diff(self._bounds)[:, 0]
        width, height = 7 * np.maximum(sides / sides.max(), 0.3) if self._same_unit else (7, 4.5)
        # Against time, a cell has only its own frames.
        scale = np.prod(self._counts.shape) / (sides.prod() if self._same_unit else sides[1]) / frames
        with styled(width + 1.8, height + 1.1) as figure:
            axes = figure.subplots()
            density = np.ma.masked_equal(self._counts.T, 0) * scale
            low, high = np.quantile(density.compressed() if density.count() else 1, (0.02, 0.9999))
            low = min(low, high / 3)
            (left, right), (bottom, top) = self._bounds
            image = axes.imshow(density, "YlGnBu", LogNorm(low, high), origin="lower")
            image.set_extent((left, right, bottom, top))
            axes.set_aspect("equal" if self._same_unit else "auto")
            unit = "area" if self._same_unit else "length"
            label = f"Mean objects in a unit of {unit}"
            bar = figure.colorbar(image, ax=axes, label=label, shrink=0.8, format=FuncFormatter(plain_number))
            bar.set_ticks(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
            bar.minorticks_off()
            notes = ["--view or --frames shows single tracks"]
            notes += [f"{self.outside:,} far rows are outside the view"] * bool(self.outside)
            notes += ["arrows are the mean velocity"] * self._draw_arrows(axes)
            axes.set(title=f"{title}\n{'; '.join(notes)}", xlabel="x", ylabel="y" if self._same_unit else "x")
            axes.yaxis.set_major_formatter(plain_number)
            axes.xaxis.set_major_formatter(plain_number)
            if not self._same_unit:
                label_times(axes, calendar)
            save(figure, path)

    def _draw_arrows(self, axes: Axes) -> bool:
        count, across, upwards, squares = self._flow
        shown = (count >= LEAST_ARROW_ROWS) & (across**2 + upwards**2 > LEAST_ORDER**2 * count * squares)
        if shown.any():
            x, y = (
                self._bounds[:, 0] + (np.argwhere(shown) + 0.5) / count.shape * np.diff(self._bounds)[:, 0]
            ).T
            means = across[shown] / count[shown], upwards[shown] / count[shown]
            scale = np.hypot(*means).max() * len(count) / np.ptp(self._bounds[0])
            axes.quiver(x, y, *means, color="C1", angles="xy", scale_units="xy", scale=scale, pivot="middle")
        return bool(shown.any())
