"""A per-axis model's frame is one scan of positions. The kernels predict each state as they need it."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from glmbx.config.filter import Filter
from glmbx.config.model import Model
from glmbx.core.estimates import Estimates
from glmbx.core.frame import AXES, VELOCITIES, Arrays, Floats
from glmbx.filtering.birth.flow import Flow, flow_unit
from glmbx.filtering.birth.intensity import BirthIntensity
from glmbx.filtering.birth.newborns import weigh_detections
from glmbx.filtering.birth.poisson_intensity import PoissonIntensity, stands_out
from glmbx.filtering.density.product import Density
from glmbx.filtering.limits import limits_of
from glmbx.filtering.scans.haste import Haste
from glmbx.filtering.scans.inputs import ReadyScan, Timing, checked_attributes, checked_points
from glmbx.filtering.scans.view_shift import follow_view
from glmbx.filtering.stopwatch import Stopwatch
from glmbx.models.attributes.parameters import (
    Clutter,
    attribute_columns,
    preference_keys,
    used_features,
    wide_uncertainty,
    wrapped_into_region,
)
from glmbx.models.step_model import Record, per_axis_record, possible


class PerAxisScans:
    changes_prior = False

    def __init__(
        self, model: Model, filter: Filter, window: Sequence[Sequence[float]], timed: Stopwatch
    ) -> None:
        self._model, self._window, self._timed = model, window, timed
        self._axes = AXES[: len(window)]
        self.names = self._axes + (() if model.motion == "random_walk" else VELOCITIES[: len(window)])
        self._clutter = Clutter(model)
        self._is_wide = bool(model.uncertainty_scale or used_features(model))
        self._undetected, self._haste = PoissonIntensity(), Haste(model, filter, window)
        self._follows_view, self._extents = filter.follow_view, np.diff(window)[:, 0]
        self.shift = np.zeros(len(window))
        """The shift of the whole view between the last two frames."""
        unit = flow_unit(model)
        self._flow = (
            Flow(unit, filter.learning_memory) if unit is not None and filter.learning_memory else None
        )
        self._loaded: tuple[Density, float, float, bool] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_loaded": None}

    def record(self, dt: float, usual_step: float) -> Record:
        return per_axis_record(self._model, self._window, dt, usual_step)

    def checked(self, points: Any, attributes: Arrays) -> tuple[Floats, Arrays]:
        points = checked_points(points, self._axes, f"the model's region has {len(self._axes)} axes")
        checked = {key: checked_attributes(key, values, len(points)) for key, values in attributes.items()}
        return wrapped_into_region(self._model, points), checked

    def prepare(
        self, density: Density, scan: tuple[Floats, Arrays], timing: Timing, births: BirthIntensity, seed: int
    ) -> Iterator[ReadyScan]:
        model, (points, attributes) = self._model, scan
        is_hasty = self._haste.is_on
        if self._loaded != (wanted := (density, timing.dt, timing.usual_step, is_hasty)):
            density.set_model(record := self.record(timing.dt, timing.usual_step))
            density.set_limits(limits_of(self._haste.filter(), record["sensor"]["columns"]))
            self._loaded = wanted
        self._timed(density.load_scan, points, self._window, seed)
        if attributes:
            _order_repeats(density, attributes)
        measurements, clutter, uncertainty = self._measure(density, attributes)

        # A copy, so that a scan that the gating refuses leaves no trace.
        undetected = copy.copy(self._undetected)
        undetected.predict(possible(model.lasts(model.survival_probability, timing.usual_step)), timing.steps)
        detection = possible(model.detection_probability)
        expected = (self._clutter.mean + births.nominal * undetected.backlog * detection) * births.volume
        starts_full = not len(density) and stands_out(len(points), expected, timing.is_first_frame)
        if starts_full:
            undetected.present = (len(points) - expected) / detection / births.volume
        self._timed(weigh_detections, density, births, clutter, undetected.backlog, undetected.present)
        if self._follows_view and not is_hasty:
            self.shift = self._timed(follow_view, density, detection, self._extents)
        if self._flow:
            positions = density.sorted_positions()
            velocities = self._timed(self._flow.at, positions, self.shift, timing.dt, density.threads)
            density.widen_scan(np.hstack([measurements, velocities]), uncertainty)
        yield ReadyScan(0, True, undetected.present, is_hasty)
        undetected.miss(1 - detection)
        if is_hasty:  # the objects whose histories were dropped are still there to be found
            undetected.present += self._haste.filter().prune_threshold * len(points) / births.volume
        self._undetected = undetected
        if starts_full and len(points) > 2 * expected:
            self._haste.start(len(points), timing.usual_step)
        else:
            self._haste.go_on()

    def _measure(self, density: Density, attributes: Arrays) -> tuple[Floats, Floats, float]:
        """The sorted measurements, the clutter at each or at all, and the uncertainty for the gates."""
        measurements, clutter, uncertainty = (
            density.sorted_positions(),
            np.array([[self._clutter.mean, 1]]),
            0.0,
        )
        if attributes and (self._is_wide or self._clutter.varies):
            rows = density.sorted_rows()
            attributes = {key: values.take(rows) for key, values in attributes.items()}
        if self._clutter.varies and len(measurements):
            clutter = self._clutter.at(measurements, attributes)
        if self._is_wide:
            further = attribute_columns(self._model, attributes, len(measurements))
            uncertainty = wide_uncertainty(further[:, 0]) if self._model.uncertainty_scale else 0.0
            measurements = np.hstack([measurements, further])
            density.widen_scan(measurements, uncertainty)
        return measurements, clutter, uncertainty

    def learn(self, estimates: Estimates, newest_track: int, timing: Timing) -> None:
        if self._flow is not None:
            self._flow.learn(estimates, newest_track, timing.steps)

    def state(self) -> Arrays:
        return (
            self._undetected.state()
            | self._haste.state()
            | ({} if self._flow is None else self._flow.state())
        )

    def restore(self, state: Arrays) -> None:
        self._undetected.restore(state)
        self._haste.restore(state)
        if self._flow is not None:
            self._flow.restore(state)


def _order_repeats(density: Density, attributes: Arrays) -> None:
    """Only the first of the rows at one point counts, so their attributes must decide which that is."""
    positions = density.sorted_positions()
    is_repeat = np.append(False, (positions[1:] == positions[:-1]).all(axis=1))
    if is_repeat.any():
        rows, tied = density.sorted_rows(), np.flatnonzero(is_repeat | np.roll(is_repeat, -1))
        keys = preference_keys({key: values.take(rows[tied]) for key, values in attributes.items()})
        rows[tied] = rows[tied[np.lexsort([*keys, np.cumsum(~is_repeat[tied])])]]
        density.set_sorted_rows(rows)
