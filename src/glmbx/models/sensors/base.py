"""What all sensors share: noise, a field of view, clutter and a schedule."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from glmbx.config.base import covariance_fault
from glmbx.config.model import Model
from glmbx.config.sensors import Sensor
from glmbx.core.frame import Floats
from glmbx.errors import InputError
from glmbx.models.sensors.rotation import Rotation, Sweep

# A time this near a scheduled scan, as a share of the period or of a frame, is that scan's.
SCHEDULE_TOLERANCE = 0.01
# These are the kinds of sensor in models/records.pxd.
POSITION_SENSOR, RANGE_BEARING_SENSOR, CUSTOM_SENSOR = range(3)


class SensorModel(ABC):
    """The base of all sensors.

    `key` names its settings in messages. `natural` has default bounds of the clutter, by column.
    """

    can_locate = True
    can_start = False
    """Whether it gives a new object's whole Gaussian itself."""
    has_plain_start = True
    """Whether the kernels can start an object from its measurement, as a position and its noise."""
    rotates = False
    rotation: Rotation | None = None
    is_built_in = True
    """Whether the kernels have its equations. If not, it may also see other places at other times."""
    measures_position = False

    def __init__(
        self,
        key: str,
        settings: Sensor,
        model: Model,
        columns: tuple[str, ...],
        periods: Mapping[str, float],
        natural: Mapping[str, tuple[float, float]],
    ) -> None:
        self.key, self.name, self.columns = key, settings.name, columns
        self.period, self.first_scan, self._frame_time = (
            settings.period,
            settings.first_scan,
            model.time_step or 1,
        )
        self.periods = np.array([periods.get(column, 0.0) for column in columns])
        self._adopt(settings, model)

        view = self._by_column("field_of_view", settings.field_of_view)
        low, high = np.transpose([view.get(column, (-1, 1)) for column in columns])
        bounded = np.isin(columns, list(view)) & (
            (self.periods == 0) | (high - low < self.periods * (1 - 1e-6))
        )
        self.view_centre, self.view_reach = (low + high) / 2, np.where(bounded, (high - low) / 2, np.inf)

        turns = {column: (-period / 2, period / 2) for column, period in periods.items()}
        self.bounded = {**natural, **view, **self._by_column("clutter_region", settings.clutter_region)}
        bounds = turns | self.bounded
        self.open_ended = [column for column in columns if column not in bounds]
        """The columns on which its clutter has no bounds yet."""
        self.clutter_bounds = np.array([bounds.get(column, (0, 1)) for column in columns], float)
        widths = np.diff(self.clutter_bounds)[:, 0]
        if too_wide := np.compress((self.periods > 0) & (widths > self.periods * 1.001), columns).tolist():
            raise InputError(
                f"{key}: the bounds of {too_wide[0]} span more than a turn; are they in degrees?"
            )
        self.clutter_volume, self.is_bounded = float(widths.prod()), bool(bounded.any())

    def _adopt(self, settings: Sensor, model: Model) -> None:
        self._settings, self._model = settings, model
        self.detection = settings.detection_probability or model.detection_probability or 0
        own_rate = settings.clutter_rate
        self.clutter_rate = (model.clutter_rate or 0) if own_rate is None else own_rate
        bias = self._by_column("bias", settings.bias)
        self.bias = np.array([bias.get(column, 0.0) for column in self.columns])
        self.has_bias = any(bias.values())
        self.fades, self.has_uneven_clutter = (
            bool(settings.detection_by_range),
            bool(settings.clutter_by_range),
        )

    @property
    def has_view(self) -> bool:
        """Whether its chance of detecting an object depends on where that is."""
        return self.is_bounded or self.rotates or self.fades

    def with_settings(self, settings: Sensor, model: Model) -> Self:
        """The same sensor with other values of the keys that a fit may change."""
        other = copy.copy(self)
        vars(other).pop("covariance", None)
        other._adopt(settings, model)
        return other

    def missing_keys(self) -> list[str]:
        """Its own keys that must be given or fitted before tracking."""
        settings, missing = self._settings, []
        if settings.covariance is None and (settings.kind != "position" or isinstance(settings.noise, dict)):
            named = (
                self._by_column("noise", settings.noise) if isinstance(settings.noise, dict) else self.columns
            )
            missing += ["noise"] * (settings.noise is None or len(named) < len(self.columns))
        return missing + ["clutter_region"] * self._lacks_bounds

    @property
    def _lacks_bounds(self) -> bool:
        return bool(self.open_ended and (self.clutter_rate or (self.can_start and not self.can_locate)))

    def check_complete(self) -> None:
        """For a sensor that no fit will complete."""
        if self._lacks_bounds:
            what = "clutter needs" if self.clutter_rate else "new objects need"
            raise InputError(
                f"{self.key}: its {what} bounds on {' and '.join(self.open_ended)}: "
                "give them in field_of_view or clutter_region"
            )
        _ = self.covariance

    @property
    def clutter_density(self) -> float:
        return self.clutter_rate / self.clutter_volume

    @property
    def is_per_axis(self) -> bool:
        """Whether it measures each axis apart from the others, everywhere."""
        is_diagonal = np.count_nonzero(self.covariance) == len(self.columns)
        return self.measures_position and is_diagonal and not self.has_view

    @abstractmethod
    def fields(self) -> dict[str, Any]:
        """The fields of `Sensor` in models/records.pxd that belong to its kind."""

    @abstractmethod
    def measure(self, states: Floats, time: float) -> Floats:
        """The measurement of each state, without noise."""

    @abstractmethod
    def locate(self, measurements: Floats, time: float) -> Floats:
        """The position that each measurement points to."""

    @abstractmethod
    def linearise(self, states: Floats, time: float, steps: Floats) -> tuple[Floats, Floats]:
        """The measurement of each state, and its Jacobian. `steps` are small changes of each entry."""

    def volumes(self, positions: Floats) -> Floats:
        """For a built-in sensor: the space that a unit of measurements covers at each position."""
        return np.ones(len(positions))

    def start(self, measurements: Floats, time: float, entries: int) -> Floats:
        """If it `can_start`: each new object's mean, followed by its covariance."""
        raise NotImplementedError

    def fading(self, measurements: Floats) -> Floats:
        """The factor on the detection probability."""
        return np.ones(len(measurements))

    def clutter_shape(self, measurements: Floats) -> Floats:
        """The density of its clutter, over the mean density."""
        return np.ones(len(measurements))

    def swept_share(self, sweep: Sweep | None) -> float:
        """The share of a rotating radar's turn that a scan covers. It is 1 for any other sensor."""
        return (sweep.stop - sweep.start) / self.period if sweep and self.period else 1

    @property
    def scan_share(self) -> float:
        """`swept_share`, for each of its scans in a table."""
        return self.swept_share(self.rotation and self.rotation.sweep)

    def unbiased(self, measurements: Floats) -> Floats:
        return measurements - self.bias if self.has_bias else measurements

    def wrapped(self, measurements: Floats) -> Floats:
        """Return a copy with each periodic column wrapped to within half a period of 0."""
        measurements = measurements.copy()
        for column in np.flatnonzero(self.periods):
            period = self.periods[column]
            measurements[..., column] -= period * np.rint(measurements[..., column] / period)
        return measurements

    def sees(self, measurements: Floats) -> NDArray[np.bool_]:
        return np.all(np.abs(self.wrapped(measurements - self.view_centre)) <= self.view_reach, axis=1)

    def is_scheduled(self, time: float) -> bool:
        if self.period is None:
            return False
        late = math.remainder(time - self.first_scan, self.period)
        return abs(late) <= SCHEDULE_TOLERANCE * min(self.period, self._frame_time)

    def check(self, measurements: Floats) -> None:
        """Refuse what this sensor cannot have measured."""
        if not np.isfinite(measurements).all():
            column = self.columns[np.argwhere(~np.isfinite(measurements))[0, 1]]
            raise InputError(f"{self.key}: a detection's {column} is not a finite number")

    @cached_property
    def covariance(self) -> Floats:
        settings, model, columns = self._settings, self._model, self.columns
        noise: Any = settings.noise
        matrix, key = settings.covariance, f"{self.key}.covariance"
        if noise is None and matrix is None and settings.kind == "position":
            noise, matrix, key = (
                model.measurement_noise,
                model.measurement_covariance,
                "model.measurement_covariance",
            )
        if matrix is not None:
            if len(matrix) != len(columns):
                raise InputError(
                    f"{key} has {len(matrix)} rows, but the sensor measures {', '.join(columns)}"
                )
            if fault := covariance_fault(np.array(matrix), definite=True):
                raise InputError(f"{key}: {fault}")
            return np.array(matrix, float)
        if isinstance(noise, dict) and len(self._by_column("noise", noise)) == len(columns):
            noise = [noise[column] for column in columns]
        elif isinstance(noise, dict | None) or (settings.kind != "position" and len(columns) > 1):
            raise InputError(f"{self.key}.noise needs an sd for each of {', '.join(columns)}, by name")
        return np.eye(len(columns)) * np.square(noise)

    def _by_column(self, key: str, values: dict[str, Any] | None) -> dict[str, Any]:
        if unknown := set(values or ()) - set(self.columns):
            raise InputError(
                f"{self.key}.{key}: unknown column {min(unknown)!r}; "
                f"the sensor measures {', '.join(self.columns)}"
            )
        return values or {}
