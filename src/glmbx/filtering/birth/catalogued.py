"""A catalogue's objects, as the components that the filter and the smoother start with."""

import logging
import math
from itertools import combinations_with_replacement, pairwise

import numpy as np
from numpy.typing import NDArray

from glmbx.config.base import first_faulty_covariance
from glmbx.core.catalogue import Catalogue
from glmbx.core.frame import VELOCITIES, Floats
from glmbx.errors import InputError
from glmbx.filtering.estimation.estimate import state_columns
from glmbx.filtering.scans.inputs import Timing
from glmbx.models.attributes.parameters import wrapped_into_region
from glmbx.models.object_model import ObjectModel
from glmbx.models.states import States
from glmbx.models.step_model import Step, possible

# A motion class may be accurate only over about a usual step, so a longer way is gone in up to so many.
MOST_STEPS = 10_000

log = logging.getLogger("glmbx")


def catalogue_gaussians(catalogue: Catalogue, model: ObjectModel) -> Floats:
    """Each object's mean and then its covariance. An entry that has no column is that of any new object."""
    names, columns, source = model.names, dict(catalogue.columns), catalogue.source
    if missing := [name for name in names[: model.axes] if name not in columns]:
        raise InputError(f"{source}: needs the column {missing[0]!r}; the state is {', '.join(names)}")
    means, covariances = np.zeros((len(catalogue), len(names))), np.zeros((len(catalogue), *[len(names)] * 2))
    for index, name in enumerate(names):
        covariances[:, index, index] = 0 if name in columns else model.birth_sds[index] ** 2
        means[:, index] = columns.pop(name, 0)
    for (row, first), (column, second) in combinations_with_replacement(enumerate(names), 2):
        for name in columns.keys() & {f"cov_{first}_{second}", f"cov_{second}_{first}"}:
            covariances[:, row, column] = covariances[:, column, row] = np.nan_to_num(columns.pop(name))
    for name in columns:
        if name.startswith("cov_") and not set(name.split("_")[1:]) & {"z", *VELOCITIES} - set(names):
            raise InputError(f"{source}: {name!r} names no two entries of the state, {', '.join(names)}")
    if unused := [name for name in ("z", *VELOCITIES) if name in columns and np.any(columns[name])]:
        log.info("%s: the model's state has no %s, so that is not used", source, ", ".join(unused))
    if faulty := first_faulty_covariance(covariances):
        raise InputError(f"{source}: the covariance of track {catalogue.ids[faulty[0]]} {faulty[1]}")
    means[:, : model.axes] = wrapped_into_region(model.settings, means[:, : model.axes])
    return np.hstack([means, covariances.reshape(len(means), -1)])


def first_components(
    catalogue: Catalogue, gaussians: Floats, model: ObjectModel, timing: Timing
) -> tuple[Floats, NDArray[np.int32]]:
    """Those in the first frame, and their tracks. A tile has only the objects within its window."""
    rows = model.unseen(gaussians)
    if catalogue.times is not None:
        rows = _carried_to(timing, catalogue, rows, model)
    rows[:, 0] = possible(1)
    positions = state_columns(States(model.record(0, Step.lone(0, 1)), rows), False)["position"]
    low, high = np.where(model.window == model.settings.region, (-np.inf, np.inf), model.window).T
    tracks = np.flatnonzero(((low <= positions) & (positions < high)).all(axis=1))
    return rows[tracks], tracks.astype(np.int32)


def _carried_to(timing: Timing, catalogue: Catalogue, rows: Floats, model: ObjectModel) -> Floats:
    """Move each component on from its own time. The oldest go first, and the others join them."""
    assert catalogue.times is not None
    order = catalogue.times.argsort(kind="stable")
    times, rows = catalogue.times[order], rows[order]
    if times[-1] > timing.time:
        raise InputError(
            f"{catalogue.source}: the `frame` of track {catalogue.ids[order[-1]]} is after the first frame. "
            "Leave that column out if the states are those at the start"
        )
    # A placed state stays as it is in its first move.
    model.moved(rows, timing.usual_step, timing.usual_step)
    longest = max(timing.usual_step, (timing.time - times[0]) / MOST_STEPS)
    for start, stop in pairwise(np.unique([*times, timing.time]).tolist()):
        steps = math.ceil((stop - start) / longest)
        for _ in range(steps):
            model.moved(rows[: times.searchsorted(start, "right")], (stop - start) / steps, timing.usual_step)
    return model.unseen(model.gaussians_in(rows[order.argsort()]))
