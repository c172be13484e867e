"""Frames of truth and detections. They are the same for any block boundaries and any thread count."""

from collections.abc import Iterable, Iterator

import numpy as np

from glmbx.config.scenario import Scenario
from glmbx.core.frame import Arrays, Floats, Frame
from glmbx.core.ids import ID_COLUMNS
from glmbx.errors import InputError
from glmbx.native.threads import usable_threads
from glmbx.simulation import kernels
from glmbx.simulation.any_model.population import AnyModelPopulation
from glmbx.simulation.any_model.sensing import any_model_frames
from glmbx.simulation.colony import Colony
from glmbx.simulation.ordering import in_spatial_order
from glmbx.simulation.population import Population
from glmbx.simulation.streams import Purpose, generator, kernel_key


def simulate(
    scenario: Scenario,
    seed: int,
    *,
    start: int | None = None,
    stop: int | None = None,
    state: Arrays | None = None,
    threads: int | None = None,
) -> Iterator[tuple[Frame, Frame]]:
    """Yield (truth, detections) for start <= frame < stop, each in an order that only positions decide.

    `state`, from `block_states`, saves moving the objects through the frames before `start`.
    The detections' `row` counts from 0 at `start`. Scans between frames come with the frame after them.
    """
    threads = usable_threads(threads)
    if start is None:
        start = 1 if state is None else int(state["frame"][0]) + 1
    stop = scenario.frames + 1 if stop is None else min(stop, scenario.frames + 1)
    _check_start(scenario, start)
    if scenario.is_compiled:
        yield from _compiled_frames(scenario, seed, start, stop, state, threads)
    else:
        for truth, detections, _ in any_model_frames(scenario, seed, start, stop, state):
            yield truth, detections


def _population(
    scenario: Scenario, seed: int, horizon: int, threads: int, state: Arrays | None = None
) -> Population | Colony:
    if scenario.divisions:
        return Colony(scenario, seed, threads, state)
    return Population(scenario, seed, horizon, threads, state)


def truth_columns(scenario: Scenario) -> list[str]:
    return list(ID_COLUMNS) if scenario.divisions else ["track"]


def _compiled_frames(
    scenario: Scenario, seed: int, start: int, stop: int, state: Arrays | None, threads: int
) -> Iterator[tuple[Frame, Frame]]:
    population = _population(scenario, seed, stop - 1, threads, state)
    population.advance_to(start - 1)
    sensor_key = kernel_key(seed, Purpose.SENSOR)
    everywhere = [(-np.inf, np.inf)] * len(scenario.region)
    rows_before = 0
    for time in range(start, stop):
        population.advance_to(time, keep_sorted=True)
        objects = population.objects
        position, rows = in_spatial_order(objects["position"], scenario.observed_region, threads)
        truth = Frame(time, position, {name: objects[name].take(rows) for name in truth_columns(scenario)})

        points = _detect(scenario, truth, sensor_key, generator(seed, Purpose.CLUTTER, time), threads)
        row = np.arange(rows_before, rows_before + len(points))
        rows_before += len(points)
        yield truth, Frame(time, in_spatial_order(points, everywhere, threads)[0], {"row": row})


def block_states(
    scenario: Scenario, seed: int, starts: Iterable[int], threads: int | None = None
) -> Iterator[Arrays]:
    """For each of the rising frames `starts`, the `state` from which `simulate` begins there."""
    population = (
        _population(scenario, seed, scenario.frames, usable_threads(threads))
        if scenario.is_compiled
        else AnyModelPopulation(scenario, seed)
    )
    for start in starts:
        _check_start(scenario, start)
        population.advance_to(start - 1)
        yield population.state()


def _check_start(scenario: Scenario, start: int) -> None:
    if not 1 <= start <= scenario.frames:
        raise InputError(f"cannot start at frame {start}: the scenario has frames 1 to {scenario.frames}")


def _detect(scenario: Scenario, truth: Frame, key: int, random: np.random.Generator, threads: int) -> Floats:
    """True detections, then false ones."""
    region = scenario.observed_region
    clutter = random.poisson(scenario.expected_clutter())
    points = np.empty((len(truth) + clutter, len(region)))
    detected = kernels.measure(
        truth.position,
        truth.columns["track"],
        int(truth.time),
        key,
        region,
        scenario.measurement_noise or 0,
        scenario.detection_probability,
        points,
        threads,
    )
    for axis, (low, high) in enumerate(region):
        values = random.uniform(low, high, clutter)
        if axis == len(region) - 1:
            values.sort()  # the same point set in law, and kinder to the cache when the frame is sorted
        points[detected : detected + clutter, axis] = values
    return points[: detected + clutter]
