"""The runs of a sweep, or of a comparison of trackers."""

import itertools
from collections import ChainMap
from collections.abc import Iterator
from typing import Any, NamedTuple

from glmbx.config.comparison import Command
from glmbx.config.experiment import RUN_AXES, Experiment
from glmbx.config.loading import Tree, laid_over, merged
from glmbx.config.validation import validated
from glmbx.errors import InputError

OWN_TRACKER = "glmbx"


class Point(NamedTuple):
    """One run."""

    values: dict[str, Any]
    """Those of the swept keys, after the names of any `dataset` and `tracker`."""
    experiment: Experiment
    command: Command | None


def sweep_points(experiment: Experiment, source: str) -> Iterator[Point]:
    """Each combination of a data set, a tracker and the swept values. A single run is one with no values."""
    for key in experiment.sweep:
        if (section := key.partition(".")[0]) in RUN_AXES:
            raise InputError(f"{source}: sweep: cannot vary {'itself' if section == 'sweep' else section}")
    for names, base, command in _entries(experiment, source):
        for parts in itertools.product(*_axes(experiment.sweep, source)):
            chosen = ChainMap(*parts)
            values = {key: chosen[key] for key in experiment.sweep}
            tree = base
            for key, value in values.items():
                for name in reversed(key.split(".")):
                    value = {name: value}
                tree = merged(tree, value)
            yield Point(names | values, validated(Experiment, tree, f"{source}: sweep"), command)


def _entries(experiment: Experiment, source: str) -> Iterator[tuple[dict[str, str], Tree, Command | None]]:
    """For each data set and tracker: their names, the keys, and any command."""
    base = experiment.model_dump(exclude=set(RUN_AXES), exclude_unset=True)
    if not experiment.is_comparison:
        yield {}, base, None
        return
    own_data = experiment.detections.name if experiment.detections else "scenario"
    for dataset, data_keys in (experiment.datasets or {own_data: {}}).items():
        data = _with_entry(base, data_keys, experiment, f"{source}: datasets.{dataset}")
        for tracker, keys in (experiment.trackers or {OWN_TRACKER: {}}).items():
            place = f"{source}: trackers.{tracker}"
            own = {key: value for key, value in keys.items() if key in Command.model_fields}
            tree = _with_entry(data, {key: keys[key] for key in keys if key not in own}, experiment, place)
            yield (
                {"dataset": dataset, "tracker": tracker},
                tree,
                validated(Command, own, place) if own else None,
            )


def _with_entry(tree: Tree, keys: Tree, experiment: Experiment, place: str) -> Tree:
    if nested := [key for key in (*RUN_AXES, "extends") if key in keys]:
        raise InputError(f"{place}: {nested[0]} belongs at the top of the file")
    if clashes := [key for key in experiment.sweep if _gives(keys, key.split("."))]:
        raise InputError(f"{place}: gives {clashes[0]}, which the sweep varies; give it in only one place")
    return laid_over(tree, keys, place)


def _gives(keys: Any, names: list[str]) -> bool:
    if not names:
        return True
    return isinstance(keys, dict) and names[0] in keys and _gives(keys[names[0]], names[1:])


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
