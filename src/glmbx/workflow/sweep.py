"""The runs of a sweep."""

import itertools
from collections import ChainMap
from collections.abc import Iterator
from typing import Any

from glmbx.config.experiment import Experiment
from glmbx.config.loading import merged
from glmbx.config.validation import validated
from glmbx.errors import InputError


def sweep_points(experiment: Experiment, source: str) -> Iterator[tuple[dict[str, Any], Experiment]]:
    """Each combination of the swept values, with its settings. Without a sweep there is one, empty."""
    if any(key.partition(".")[0] == "sweep" for key in experiment.sweep):
        raise InputError(f"{source}: sweep: cannot vary itself")
    base = experiment.model_dump(exclude={"sweep"}, exclude_unset=True)
    for parts in itertools.product(*_axes(experiment.sweep, source)):
        chosen = ChainMap(*parts)
        point = {key: chosen[key] for key in experiment.sweep}
        tree = base
        for key, value in point.items():
            for name in reversed(key.split(".")):
                value = {name: value}
            tree = merged(tree, value)
        yield point, validated(Experiment, tree, f"{source}: sweep")


def _axes(sweep: dict[str, tuple[Any, ...]], source: str) -> list[list[dict[str, Any]]]:
    """The choices that vary apart. Several tables and several truths are one such axis, of pairs."""
    axes = {key: [{key: value} for value in values] for key, values in sweep.items()}
    tables, truths = (len(sweep.get(key, ())) for key in ("detections", "truth"))
    if tables > 1 and truths > 1:
        if tables != truths:
            raise InputError(
                f"{source}: sweep: detections and truth are paired in order, but there are {tables} and "
                f"{truths} of them; give a truth for each table, or one for all"
            )
        axes["detections"] = [a | b for a, b in zip(axes["detections"], axes.pop("truth"), strict=True)]
    return list(axes.values())
