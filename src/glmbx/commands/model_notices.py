"""What a command and the workflow both make of a table's attributes and of its map."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from glmbx.config.model import Model
from glmbx.core.attributes import FEATURE, GROUP, SCORE, UNCERTAINTY
from glmbx.io.degrees import Projection
from glmbx.io.sheets.names import TRACK_COLUMNS, free_name
from glmbx.models.attributes.parameters import used_features
from glmbx.models.parts import motion_of
from glmbx.tracking.subsets import Groups

log = logging.getLogger("glmbx")


def groups_of(attributes: Mapping[str, str], values: Any, model: Model) -> Groups | None:
    """The group's column leaves the tracker's own their names."""
    if GROUP not in attributes or not len(values):
        return None
    name = attributes[GROUP]
    state = motion_of(model).names
    reserved = {*TRACK_COLUMNS, "parent", *state, *([name] if name.startswith("cov_") else [])}
    return Groups(free_name(name, (), reserved), values)


def announce_attributes(model: Model, attributes: Mapping[str, str], source: object) -> None:
    """Say which of the columns the model uses."""
    uses = {SCORE: model.score_odds or model.score_feature, UNCERTAINTY: model.uncertainty_scale}
    for key, name in attributes.items():
        if uses.get(key):
            role = key[1:-1]
            log.info(
                "%s: %r is used as each detection's %s; --column %s=none leaves it out",
                source,
                name,
                role,
                role,
            )
        elif key in uses or (key.startswith(FEATURE) and key not in used_features(model)):
            log.info("%s: the model makes no use of the column %r", source, name)


def on_map(model: Model, projection: Projection | None, source: object) -> Model:
    """With the origin of its metres, for a table in degrees."""
    if not projection:
        return model
    log.info(
        "%s: the model is in metres east and north of latitude %g, longitude %g", source, *projection.origin
    )
    projection.warn_of_stretch(np.array(model.region), source)
    return model.model_copy(update={"origin": projection.origin})
