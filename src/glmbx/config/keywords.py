"""The keyword arguments of a Python call, as settings."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from glmbx.config.base import Settings
from glmbx.config.experiment import Experiment
from glmbx.config.validation import validated

Keys = Mapping[str, Any]


def settings_of(caller: str, **keys: Any) -> Experiment:
    """A key that is None keeps its default. Messages name the `caller`."""
    return validated(
        Experiment, {key: _plain(value) for key, value in keys.items() if value is not None}, caller
    )


def _plain(value: Any) -> Any:
    if isinstance(value, Settings):
        return {
            key: each for key, each in value if key in value.model_fields_set
        }  # a dump would take a user's dataclass apart
    return value.tolist() if isinstance(value, np.ndarray) else value
