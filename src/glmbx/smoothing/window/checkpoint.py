"""Flatten a list of dataclasses of arrays into a checkpoint's arrays, and restore it."""

import itertools
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from glmbx.core.frame import Arrays
from glmbx.models.step_model import Step

Past = TypeVar("Past")


def export_past(prefix: str, records: Sequence[Any]) -> Arrays:
    return {
        f"{prefix}_{index}_{name}": values.numbers() if isinstance(values, Step) else np.asarray(values)
        for index, record in enumerate(records)
        for name, values in vars(record).items()
    }


def import_past(prefix: str, kind: type[Past], state: Arrays) -> list[Past]:
    names = list(kind.__annotations__)
    indices = itertools.takewhile(lambda index: f"{prefix}_{index}_{names[0]}" in state, itertools.count())
    return [kind(*(state[f"{prefix}_{index}_{name}"][()].copy() for name in names)) for index in indices]
