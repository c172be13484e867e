"""What the filter is given in a step."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from glmbx.core.attributes import OWN_TIME, UNCERTAINTY
from glmbx.core.frame import Arrays, Floats
from glmbx.errors import InputError
from glmbx.models.attributes.parameters import wrapped_into_region
from glmbx.models.object_model import Atlases, ObjectModel
from glmbx.models.sensors.frames import scan_columns
from glmbx.models.step_model import Step


class Timing(NamedTuple):
    time: float
    dt: float
    usual_step: float
    is_first_frame: bool

    @property
    def steps(self) -> float:
        """`dt` in usual steps. The first frame counts as one."""
        return 1.0 if self.is_first_frame else self.dt / self.usual_step


class Scan(NamedTuple):
    """One sensor's detections in a frame."""

    values: Floats
    attributes: Arrays
    first_row: int
    """How many of the frame's detections come before them."""


Catalogued = tuple[Floats, NDArray[np.int32]]
"""The components of a catalogue's objects, and their tracks."""


class ReadyScan(NamedTuple):
    sensor: int
    step: Step
    timing: Timing
    first_row: int
    present: float
    """The density of undetected objects that were there from the start."""
    atlases: Atlases
    """With a row for each of the prior's components."""
    catalogued: Catalogued | None
    """In the first scan of all."""


def checked_scans(model: ObjectModel, points: Any, attributes: Arrays) -> dict[int, Scan]:
    """Check a dict of arrays by sensor name. A model with one sensor also takes a bare array.

    Each of the `attributes` has a value for each row, in the dict's order. A rotating radar's last column,
    each plot's own time, becomes one more of its attributes.
    """
    names = [sensor.name for sensor in model.sensors]
    if not isinstance(points, Mapping):
        if len(names) > 1:
            raise InputError(f"points must be a dict of arrays by sensor, as in {{{names[0]!r}: array}}")
        points = {names[0]: points}
    arrays, timing = {}, {}
    for name, values in points.items():
        if str(name) not in names:
            raise InputError(f"unknown sensor {name!r}; the model has {', '.join(map(repr, names))}")
        index = names.index(str(name))
        arrays[index], timing[index] = _checked_values(model, index, values)
    starts = list(accumulate(map(len, arrays.values()), initial=0))
    checked = {key: checked_attributes(key, values, starts[-1]) for key, values in attributes.items()}
    return {
        index: Scan(
            values,
            {key: each[start : start + len(values)] for key, each in checked.items()} | timing[index],
            start,
        )
        for (index, values), start in zip(arrays.items(), starts, strict=False)
    }


def _checked_values(model: ObjectModel, sensor: int, values: ArrayLike) -> tuple[Floats, Arrays]:
    """The measurements, less any bias; and any times."""
    own, timing = model.sensors[sensor], {}
    if model.settings.sensors:
        reason = f"{own.key} measures {', '.join(own.columns)}" + ", and each plot's time" * own.rotates
        array = checked_points(values, scan_columns(own), reason)
        if own.rotates:
            array, timing = array[:, :-1], {OWN_TIME: array[:, -1]}
        own.check(array)
        array = own.unbiased(array)
    else:  # the grid checks these as it sorts them
        array = checked_points(values, own.columns, f"the model's region has {model.axes} axes")
    return wrapped_into_region(model.settings, array) if own.measures_position else own.wrapped(array), timing


def checked_points(points: ArrayLike, columns: Sequence[str], reason: str) -> Floats:
    """Return the points as a row for each detection. `reason` explains the columns in an error."""
    try:
        array = np.ascontiguousarray(points, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"points must be numbers: {error}") from None
    if array.ndim and not len(array):
        return np.empty((0, len(columns)))
    if array.ndim == 1 and len(columns) == 1:
        return array[:, None]
    if array.ndim != 2 or array.shape[1] != len(columns):
        raise InputError(f"{reason}, so points must have shape (n, {len(columns)}), not {array.shape}")
    return array


def checked_attributes(key: str, values: ArrayLike, count: int) -> Floats:
    """Return one of a frame's `glmbx.core.attributes` as a checked array."""
    name = key.replace("<", "").replace(">", " ").strip()
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}") from None
    if array.shape != (count,):
        raise InputError(
            f"{name} must have one value for each of the {count} points, not the shape {array.shape}"
        )
    if np.isinf(array).any() or (key == UNCERTAINTY and (array < 0).any()):
        raise InputError(
            f"{name} must be finite{' and not negative' * (key == UNCERTAINTY)}, or NaN if unknown"
        )
    return array
