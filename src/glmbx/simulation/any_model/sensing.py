"""Frames of truth, and of any sensors' detections."""

from collections.abc import Iterator

import numpy as np

from glmbx.config.scenario import Scenario
from glmbx.core.frame import Arrays, Floats, Frame
from glmbx.models.parts import sensors_of
from glmbx.models.sensors.base import SensorModel
from glmbx.models.sensors.frames import join_sensors
from glmbx.simulation.any_model.population import AnyModelPopulation, inside
from glmbx.simulation.streams import Purpose, generator

CLUTTER = -1


def any_model_frames(
    scenario: Scenario, seed: int, start: int, stop: int, state: Arrays | None = None
) -> Iterator[tuple[Frame, Frame, np.ndarray]]:
    """Yield the truth, the detections, and the track that made each detection or else CLUTTER."""
    region, sensors = scenario.observed_region, sensors_of(scenario.nominal_model(), "scenario")
    for sensor in sensors:
        sensor.check_complete()
    population = AnyModelPopulation(scenario, seed, state)
    population.advance_to(start - 1)
    rows_before = 0
    for frame in range(start, stop):
        random = generator(seed, Purpose.SENSOR, frame)
        for time, _, scanning in population.steps():
            # A table with uneven times cannot show a frame in which nothing was measured.
            if not (scanning or scenario.has_whole_times):
                continue
            shown = inside(population.states, region) if scenario.crop else slice(None)
            states, track = population.states[shown], population.track[shown]
            scans = {index: _scan(sensors[index], states, track, time, random) for index in scanning}
            joined = join_sensors(time, {index: scan[0] for index, scan in scans.items()}, sensors, region)
            columns = {"row": np.arange(rows_before, rows_before + len(joined))}
            rows_before += len(joined)
            yield (
                Frame(time, states[:, : len(region)].copy(), {"track": track}),
                Frame(time, joined.position, columns | (joined.columns if scenario.sensors else {})),
                np.concatenate([track[:0], *(scan[1] for scan in scans.values())]),
            )


def _scan(
    sensor: SensorModel, states: Floats, track: np.ndarray, time: float, random: np.random.Generator
) -> tuple[Floats, np.ndarray]:
    """Measurements and their tracks, in an order that does not tell objects from clutter."""
    exact = sensor.measure(states, time)
    rows = np.flatnonzero(sensor.sees(exact))
    rows = rows[random.random(len(rows)) < sensor.detection]
    noise = random.standard_normal((len(rows), exact.shape[1])) @ np.linalg.cholesky(sensor.covariance).T
    low, high = sensor.clutter_bounds.T
    clutter = random.uniform(low, high, (random.poisson(sensor.clutter_rate), exact.shape[1]))
    measurements = sensor.wrapped(np.concatenate([exact[rows] + noise, clutter]))
    order = measurements[:, 0].argsort()
    return measurements[order], np.concatenate([track[rows], np.full(len(clutter), CLUTTER)])[order]
