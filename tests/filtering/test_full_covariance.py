"""With truncation off, a full-covariance model must agree with the equations and with a per-axis model."""

import numpy as np
import pytest
from support.crowds import crowd
from support.density import OpenTracker, assert_same_density, small_model
from support.full_models import (
    CAMERA,
    COUPLED,
    IN_DEGREES,
    MODES_AND_SCORES,
    RADAR,
    TURNING,
    Glide,
    Speedometer,
)
from support.links import run
from support.naive_glmb import NaiveGlmb
from support.naive_modes import NaiveModalGlmb

from glmbx.config.filter import Filter
from glmbx.config.model import Model
from glmbx.core.attributes import SCORE
from glmbx.io.output import to_dataframe
from glmbx.tracking.stream import TrackStream

SITE = {"mean": {"x": 0.5, "vy": -0.2}, "sd": {"x": 1, "y": 0.8, "vx": 0.5, "vy": 0.4}}
MIXTURE = [SITE | {"rate": 0.1, "initial": 2}, {"mean": {"y": 1}, "covariance": np.eye(4) + 0.3, "rate": 0.3}]
NO_UNIFORM = {"birth_rate": None, "birth_speed": None}
MODELS = {
    "coupled axes": COUPLED,
    "coupled walk": COUPLED | {"motion": "random_walk"},
    "coupled white acceleration": COUPLED | {"motion": "white_acceleration"},
    "coupled axes that wander": COUPLED | {"wander": (0.3, 0.6)},
    "turn": TURNING,
    "turn that wanders": TURNING | {"wander": 0.4},
    "turn in 3-D": TURNING | {"dimensions": 3},
    "radar": {"sensors": [RADAR]},
    "turn under a radar in degrees": TURNING | {"sensors": [IN_DEGREES]},
    "site": NO_UNIFORM | {"birth_sites": [SITE | {"probability": 0.95}]},
    "mixture": NO_UNIFORM | {"birth_mixture": MIXTURE},
    "mixture and uniform births": {"birth_mixture": MIXTURE, "clutter_rate": 5},
    "edge of a view": NO_UNIFORM
    | {"birth_mixture": MIXTURE, "sensors": [CAMERA | {"field_of_view": {"x": (-9, 0.4)}}]},
}


def measured(sensor, random, count):
    states = random.normal(size=(count, sensor.axes))
    return np.reshape([sensor.measure(state) for state in states], (count, sensor.axes))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("counts", [(2, 1, 2), (1, 1, 0, 1)])
def test_weights_and_states_equal_the_brute_force_filter(name, counts):
    random, model = np.random.default_rng(counts), small_model(**MODELS[name])
    tracker, naive = OpenTracker(model), NaiveGlmb(model)
    for count, dt in zip(counts, (1, 1, 0.6, 1.5), strict=False):
        points = measured(naive.sensors[0], random, count)
        tracker.step(points, dt)
        naive.step(points, dt)
        assert_same_density(tracker, naive, 1e-7)


@pytest.mark.parametrize("name", ["coupled axes", "radar", "turn under a radar in degrees"])
@pytest.mark.parametrize("counts", [(2, 1, 2), (1, 1, 0, 1)])
def test_modes_and_scores_equal_the_brute_force_filter(name, counts):
    random, model = np.random.default_rng(counts), small_model(**MODELS[name], **MODES_AND_SCORES)
    tracker, naive = OpenTracker(model), NaiveModalGlmb(model)
    for count, dt in zip(counts, (1, 1, 0.6, 1.5), strict=False):
        points, scores = measured(naive.sensors[0], random, count), random.random(count)
        tracker.step(points, dt, {SCORE: scores})
        naive.step(points, dt, scores)
        assert_same_density(tracker, naive, 1e-7)


@pytest.mark.parametrize("sensors", [(RADAR, CAMERA), (RADAR, IN_DEGREES)])
@pytest.mark.parametrize("counts", [[(2, 1), (1, 1)], [(1, None), (None, 2), (1, 0)]])
def test_two_sensors_equal_the_brute_force_filter(sensors, counts):
    random, model = np.random.default_rng(1), small_model(sensors=sensors, **TURNING)
    tracker, naive = OpenTracker(model), NaiveGlmb(model)
    for own, dt in zip(counts, (1, 1, 0.5), strict=False):
        scans = {
            s.name: measured(s, random, n) for s, n in zip(naive.sensors, own, strict=True) if n is not None
        }
        tracker.step(scans, dt)
        naive.step(scans, dt)
        assert_same_density(tracker, naive, 1e-7)


def test_a_linear_motion_class_equals_the_brute_force_filter():
    random = np.random.default_rng(2)
    tracker = OpenTracker(small_model(motion=Glide(), process_noise=None))
    naive = NaiveGlmb(small_model(motion="white_acceleration"))
    for dt in (1, 1, 0.6):
        points = random.normal(size=(2, 2))
        tracker.step(points, dt)
        naive.step(points, dt)
        assert_same_density(tracker, naive)


def test_a_sensor_class_that_measures_more_than_a_position_gives_the_limit_of_a_wide_prior():
    sensor = {"kind": Speedometer(), "noise": {"east": 0.3, "north": 0.2, "rate": 0.5}}
    sensor["detection_probability"] = 1
    sensor["clutter_region"] = dict.fromkeys(Speedometer.columns, (-1, 1))
    wide = {"mean": {}, "sd": {"x": 1e4, "y": 1e4, "vx": 0.8, "vy": 0.8}, "rate": 0.4 / 64 * 2 * np.pi * 1e8}
    uniform = OpenTracker(small_model(sensors=[sensor], clutter_rate=3))
    gaussian = OpenTracker(small_model(sensors=[sensor], clutter_rate=3, birth_mixture=[wide], **NO_UNIFORM))
    for points in ([[0.3, 0.2, 0.9]], [[-0.2, 0.5, 0.7], [0, 0, -1]]):
        for tracker in (uniform, gaussian):
            tracker.step(points)
        assert uniform.track_weights() == pytest.approx(gaussian.track_weights(), rel=1e-5)
        for track, (mean, covariance) in uniform.gaussians().items():
            np.testing.assert_allclose(mean, gaussian.gaussians()[track][0], atol=1e-5)
            np.testing.assert_allclose(covariance, gaussian.gaussians()[track][1], atol=1e-5)


@pytest.mark.parametrize("motion", ["constant_velocity", "random_walk"])
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_the_full_covariance_path_equals_the_per_axis_one(motion, dimensions):
    side = {1: 3000, 2: 150, 3: 60}[dimensions]
    model, _, frames = crowd(objects=60, side=side, motion=motion, dimensions=dimensions)
    # The least correlation needs the full algebra. On one axis, a field of view does.
    covariance = np.eye(dimensions) * np.square(model.measurement_noise) + 1e-15
    view = {"field_of_view": {"x": (-1e6, 1e6)}, "clutter_region": {"x": model.region[0]}}
    full = Model(**model.model_dump() | {"sensors": [{"covariance": covariance} if dimensions > 1 else view]})
    # Only a full-covariance Gaussian keeps the correlation between axes that merging makes.
    filter = Filter(merge_distance=0, smoothing_lag=40)
    streams = [TrackStream(each, filter, smooth=True, covariance=True) for each in (model, full)]
    assert [stream.glmb.object_model.has_full_covariance for stream in streams] == [False, True]
    filtered, smoothed = zip(*(run(stream, frames) for stream in streams), strict=True)

    tables = []
    for tracks in filtered:
        # A filtered covariance is that of a merged mixture, so it is left out.
        table = to_dataframe(tracks, tracks[0]).filter(regex="^(?!track|cov_)")
        tables.append(table.sort_values(["frame", "x"]).to_numpy())
    assert len(tables[0]) > 900
    # A tentative track's gates are narrowed only where the sensor has no field of view.
    np.testing.assert_allclose(*tables, rtol=0, atol=1e-6 if dimensions > 1 else 1e-4)

    expected, found = map(states_by_detections, smoothed)
    assert expected.keys() == found.keys() and len(found) > 50
    for detections in found:
        np.testing.assert_allclose(found[detections], expected[detections], rtol=0, atol=1e-6)


def states_by_detections(frames):
    """Each track's positions, velocities and covariances, by the detections that it took."""
    table = to_dataframe(frames, frames[0])
    states = table.drop(columns=["track", "existence", "link_probability"])
    return {tuple(rows["detection"]): rows.to_numpy() for _, rows in states.groupby(table["track"])}
