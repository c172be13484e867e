"""Frames of truth, and of any sensors' detections."""

from collections.abc import Iterator

import numpy as np

from glmbx.config.scenario import Scenario
from glmbx.core.frame import Arrays, Floats, Frame
from glmbx.models.parts import AnyMotion, motion_of, sensors_of
from glmbx.models.sensors.base import SensorModel
from glmbx.models.sensors.frames import join_sensors
from glmbx.models.sensors.range_bearing import RangeBearingSensor
from glmbx.simulation.any_model.population import AnyModelPopulation, inside
from glmbx.simulation.streams import Purpose, generator

CLUTTER = -1
# The beam meets an object at a bearing that depends on when it does.
BEAM_ROUNDS = 4
RANGE_BINS = 1000


def any_model_frames(
    scenario: Scenario, seed: int, start: int, stop: int, state: Arrays | None = None
) -> Iterator[tuple[Frame, Frame, np.ndarray]]:
    """Yield the truth, the detections, and the track that made each detection or else CLUTTER."""
    region, sensors = scenario.observed_region, sensors_of(scenario.nominal_model(), "scenario")
    for sensor in sensors:
        sensor.check_complete()
    population = AnyModelPopulation(scenario, seed, state)
    population.advance_to(start - 1)
    motion = motion_of(scenario.nominal_model(), "scenario")
    rows_before = 0
    for frame in range(start, stop):
        random = generator(seed, Purpose.SENSOR, frame)
        for time, _, scanning in population.steps():
            # A table with uneven times cannot show a frame in which nothing was measured.
            if not (scanning or scenario.has_whole_times):
                continue
            shown = inside(population.states, region) if scenario.crop else slice(None)
            states, track = population.states[shown], population.track[shown]
            axes, scans = np.ascontiguousarray(states[:, :2].T), {}
            for index in scanning:
                if isinstance(radar := sensors[index], RangeBearingSensor) and radar.rotates:
                    scans[index] = _sweep(radar, motion, states, track, time, random)
                else:
                    near = _within_range(sensors[index], axes)
                    scans[index] = _scan(sensors[index], states[near], track[near], time, random)
            joined = join_sensors(time, {index: scan[0] for index, scan in scans.items()}, sensors, region)
            columns = {"row": np.arange(rows_before, rows_before + len(joined))}
            rows_before += len(joined)
            yield (
                Frame(time, states[:, : len(region)].copy(), {"track": track}),
                Frame(time, joined.position, columns | (joined.columns if scenario.sensors else {})),
                np.concatenate([track[:0], *(scan[1] for scan in scans.values())]),
            )


def _within_range(sensor: SensorModel, axes: Floats) -> np.ndarray | slice:
    """Rows that include all which the sensor can see, so that no other needs a bearing."""
    if not isinstance(sensor, RangeBearingSensor):
        return slice(None)
    (x, y, _), column = sensor.origin, sensor.range_column
    reach = abs(sensor.view_centre[column]) + sensor.view_reach[column]
    return np.flatnonzero(np.sqrt((axes[0] - x) ** 2 + (axes[1] - y) ** 2) <= reach * (1 + 1e-9))


def _scan(
    sensor: SensorModel, states: Floats, track: np.ndarray, time: float, random: np.random.Generator
) -> tuple[Floats, np.ndarray]:
    """Measurements and their tracks, in an order that does not tell objects from clutter."""
    measurements, rows = _detect(sensor, sensor.measure(states, time), random)
    return _mixed(measurements, _clutter(sensor, random), track[rows])


def _sweep(
    radar: RangeBearingSensor,
    motion: AnyMotion,
    states: Floats,
    track: np.ndarray,
    time: float,
    random: np.random.Generator,
) -> tuple[Floats, np.ndarray]:
    """As `_scan`, for the sector that the beam sweeps about this time. The last column has each plot's time.

    Within a sweep an object follows a parabola through three of its states, with no process noise.
    """
    assert radar.rotation
    half, beam = radar.rotation.span / 2, radar.turn_rate * (time - radar.first_scan)

    def delays_of(measurements: Floats) -> Floats:
        return radar.wrapped(measurements - beam)[:, radar.bearing_column] / radar.turn_rate

    middle, end = (motion.move(states.copy(), dt) - states for dt in (half / 2, half))
    delays = np.zeros(len(states))
    for _ in range(BEAM_ROUNDS):
        share = delays[:, None].clip(-2 * half, 2 * half) / half
        exact = radar.measure(states + share * (4 * middle - end + share * (2 * end - 4 * middle)), time)
        delays = delays_of(exact)
    swept = np.flatnonzero((-half <= delays) & (delays < half))
    measurements, rows = _detect(radar, exact[swept], random)
    clutter = _clutter(radar, random)
    late = delays_of(radar.unbiased(clutter))
    return _mixed(
        np.column_stack([measurements, time + delays[swept[rows]]]),
        np.column_stack([clutter, time + late])[(-half <= late) & (late < half)],
        track[swept[rows]],
    )


def _detect(sensor: SensorModel, exact: Floats, random: np.random.Generator) -> tuple[Floats, np.ndarray]:
    """The measurements that are made, and their rows."""
    rows = np.flatnonzero(sensor.sees(exact))
    rows = rows[random.random(len(rows)) < sensor.detection * sensor.fading(exact[rows])]
    noise = random.standard_normal((len(rows), exact.shape[1])) @ np.linalg.cholesky(sensor.covariance).T
    return sensor.wrapped(exact.take(rows, axis=0) + noise + sensor.bias), rows


def _clutter(sensor: SensorModel, random: np.random.Generator) -> Floats:
    low, high = sensor.clutter_bounds.T
    clutter = random.uniform(low, high, (random.poisson(sensor.clutter_rate), len(low)))
    if isinstance(sensor, RangeBearingSensor) and sensor.has_uneven_clutter:
        edges, column = np.linspace(low, high, RANGE_BINS + 1), sensor.range_column
        shares = np.append(0, sensor.clutter_shape((edges[1:] + edges[:-1]) / 2).cumsum())
        uniform = low[column] + (high - low)[column] * shares / shares[-1]
        clutter[:, column] = np.interp(clutter[:, column], uniform, edges[:, column])
    return sensor.wrapped(clutter + sensor.bias)


def _mixed(measurements: Floats, clutter: Floats, track: np.ndarray) -> tuple[Floats, np.ndarray]:
    rows, track = (
        np.concatenate([measurements, clutter]),
        np.concatenate([track, np.full(len(clutter), CLUTTER)]),
    )
    order = rows[:, 0].argsort()
    return rows.take(order, axis=0), track[order]
