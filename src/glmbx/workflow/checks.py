"""Faults of a model that would otherwise show only once jobs are running."""

import math

from glmbx.config.experiment import Experiment
from glmbx.config.model import Model
from glmbx.errors import InputError
from glmbx.filtering.scans.preparation import check_view
from glmbx.joining.tags import check_can_be_tagged
from glmbx.models.object_model import ObjectModel
from glmbx.models.parts import missing_keys, sensors_of
from glmbx.tracking.measured import check_has_positions
from glmbx.tracking.tiling.halo import check_can_be_tiled
from glmbx.tracking.unlinked import check_can_keep_unlinked


def check_model(experiment: Experiment) -> None:
    """For an experiment whose model has taken what it can from the scenario."""
    model, scenario = experiment.model, experiment.scenario
    missing = missing_keys(model)
    check_view(model, experiment.filter)
    if experiment.keep_unlinked:
        check_can_keep_unlinked(model)
    if experiment.measured:
        check_has_positions(model)
    if experiment.known:
        check_can_be_tagged(model)
    for key in ("keep_unlinked", "measured", "known"):
        if getattr(experiment, key) and "detection" not in experiment.storage.columns:
            raise InputError(f"{key} needs `detection` among storage.columns")
    if scenario:
        for sensor in sensors_of(scenario.nominal_model(), "scenario") if scenario.sensors else ():
            sensor.check_complete()
        if missing:
            raise InputError(
                f"the scenario does not tell the tracker {', '.join(missing)}: give that in model"
                + (", or else birth_sites or birth_mixture" if "birth_rate" in missing else "")
            )
        if _measured(scenario.nominal_model(), "scenario") != _measured(model, "model"):
            raise InputError("model.sensors should have the names, columns and order of scenario.sensors")
    if not missing:
        ObjectModel(model, has_catalogue=bool(experiment.initial))
    if math.prod(experiment.tiling.tiles or ()) > 1:
        check_can_be_tiled(model)


def _measured(model: Model, section: str) -> list[tuple[str, tuple[str, ...]]]:
    """The name and the columns of each sensor. A lone sensor of positions is as good as none."""
    if len(model.sensors or ()) < 2 and all(sensor.kind == "position" for sensor in model.sensors or ()):
        return []
    return [(sensor.name, sensor.columns) for sensor in sensors_of(model, section)]
