"""The fit completes every model, and the warnings about a given one apply to all."""

import warnings

import numpy as np
import pandas as pd
import pytest
import yaml
from support.full_models import Compass, Glide
from support.radar_crowds import RANGE, as_class, sensed_crowd, south, west

import glmbx
from glmbx.fitting.fit import fit_model
from glmbx.fitting.report import model_yaml
from glmbx.io.output import to_dataframe

SIDE = 300
FITTED = ("noise", "detection_probability", "clutter_rate", "clutter_region")
SHARP, BLUNT = (
    south(SIDE, noise=0.2, detection_probability=0.9, clutter_rate=10),
    west(SIDE, noise=0.6, detection_probability=0.7, clutter_rate=30),
)


def placed(sensor):
    return {key: value for key, value in sensor.items() if key not in FITTED}


@pytest.mark.parametrize(
    "sensors",
    [[SHARP], [as_class(SHARP)], pytest.param([SHARP, BLUNT], marks=pytest.mark.slow)],
    ids=["radar", "own sensor", "two radars"],
)
def test_each_sensor_gets_back_its_noises_detection_and_clutter(sensors):
    _, frames, _ = sensed_crowd(0, 6e-4, SIDE, sensors)
    fitted = fit_model(frames.__iter__, glmbx.Model(sensors=[*map(placed, sensors)]), threads=1)
    assert fitted.process_noise == pytest.approx(0.1, rel=0.3)
    for found, true in zip(fitted.sensors, sensors, strict=True):
        assert found.noise == pytest.approx(true["noise"], rel=0.15)
        assert found.detection_probability == pytest.approx(true["detection_probability"], abs=0.05)
        assert found.clutter_rate == pytest.approx(true["clutter_rate"], rel=0.25)


def test_a_given_key_of_a_sensor_is_held_and_the_printed_model_reads_back():
    _, frames, _ = sensed_crowd(0, 6e-4, SIDE, [SHARP])
    given = glmbx.Model(sensors=[placed(SHARP) | {"noise": {"range": 0.25}, "clutter_rate": 11}])
    fitted = fit_model(frames.__iter__, given, threads=1)
    assert fitted.sensors[0].noise == {"range": 0.25, "bearing": pytest.approx(0.2 / RANGE, rel=0.15)}
    assert fitted.sensors[0].clutter_rate == 11
    assert glmbx.Model(**yaml.safe_load(model_yaml(fitted, given))["model"]) == fitted


@pytest.mark.parametrize("step", [1, 0.04])
def test_a_turn_gets_back_its_noise(step):
    random = np.random.default_rng(0)
    rates = random.normal(0, 0.08, 30) + random.normal(0, 0.02, (40, 30)).cumsum(axis=0)
    paths = (5 * np.exp(1j * (random.uniform(0, 7, 30) + rates.cumsum(axis=0)))).cumsum(axis=0)
    x, y = random.normal(
        [paths.real + random.uniform(0, 2000, 30), paths.imag + random.uniform(0, 2000, 30)], 0.05
    )
    table = pd.DataFrame({"frame": step * np.arange(40).repeat(30), "x": x.ravel(), "y": y.ravel()})
    fitted = glmbx.fit(table, {"motion": "coordinated_turn"})
    assert fitted.turn_noise * step**2 == pytest.approx(0.02, rel=0.3)
    assert fitted.birth_spread["turn_rate"] * step == pytest.approx(0.09, rel=0.4)


def test_a_motion_class_gets_the_rest_of_its_model():
    _, frames, _ = sensed_crowd(0, 6e-4, SIDE, [SHARP])
    fitted = fit_model(
        frames.__iter__, glmbx.Model(motion=Glide((0.1, 0.1)), sensors=[placed(SHARP)]), threads=1
    )
    assert fitted.process_noise is None
    assert fitted.sensors[0].noise == pytest.approx(SHARP["noise"], rel=0.15)


def test_a_fit_is_refused_where_no_sensor_can_place_a_detection():
    table = pd.DataFrame({"frame": range(20), "bearing": 0.1})
    with pytest.raises(glmbx.InputError, match="a fit needs a sensor that can place its detections"):
        glmbx.fit(table, {"sensors": [{"kind": Compass((0, 0))}]})


def test_a_sensor_with_no_detections_is_not_fitted():
    _, frames, _ = sensed_crowd(0, 6e-4, SIDE, [SHARP])
    with pytest.raises(glmbx.InputError, match=r"sensors\[west\] has no detections to fit its clutter_rate"):
        fit_model(frames.__iter__, glmbx.Model(sensors=[placed(SHARP), placed(BLUNT)]))


def test_sensors_of_positions_do_not_drop_a_third_axis_in_silence():
    table = pd.DataFrame({"frame": range(20), "x": 1.0, "y": 2.0, "z": np.arange(20.0)})
    with pytest.raises(glmbx.InputError, match="has a column z"):
        glmbx.fit(table, {"sensors": [{"kind": "position"}]})


def track_table(model, frames):
    glmbx.track(
        to_dataframe(frames, frames[0]).drop(columns=["x", "y", "sensor", "row"], errors="ignore"), model
    )


def track_live(model, frames):
    tracker = glmbx.Tracker(model)
    for frame in frames:
        tracker.step(np.column_stack([frame.columns["bearing"], frame.columns["range"]]))


@pytest.mark.parametrize("track", [track_table, track_live])
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({}, None),
        ({"noise": SHARP["noise"] | {"range": 0.1}}, "the innovations along range"),
        ({"clutter_rate": 500}, "model.sensors[south].clutter_rate (500) is too high"),
    ],
)
def test_a_wrong_radar_is_told_its_likely_cause(track, changes, cause):
    model, frames, _ = sensed_crowd(0, 6e-4, SIDE, [SHARP], frames=35)
    with warnings.catch_warnings(record=True, action="always") as caught:
        track(dict(model) | {"sensors": [SHARP | changes]}, frames)
    assert [cause in str(warning.message) for warning in caught] == ([True] if cause else [])
