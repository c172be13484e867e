"""Biases, and what varies with a radar's range."""

import numpy as np
import pytest
from support.recorded_radar import AIRSPACE, geometry, link_f1, recorded, with_sensor

import glmbx
from glmbx.models.sensors.registration import only_significant

CAMERAS = {
    "frames": 30,
    "region": [[0, 1000]] * 2,
    "initial_objects": 40,
    "births": [],
    "birth_layout": "uniform",
    "sensors": [{"name": "left", "noise": 0.5}, {"name": "right", "noise": 0.5, "first_scan": 0.5}],
}


def fitted(scene, model=None):
    plots = recorded(scene)[0]
    tracks = glmbx.track(plots.drop(columns="id"), model or geometry(scene), smooth=True, threads=1)
    return {own["name"]: own for own in tracks.attrs["model"]["sensors"]}, link_f1(plots, tracks)


@pytest.mark.slow
def test_a_large_bias_and_the_curves_by_range_are_found_from_the_geometry_alone():
    curves = {
        "detection_by_range": [[20_000, 1], [70_000, 0.4]],
        "clutter_by_range": [[0, 1], [120_000, 0.002]],
    }
    scene = with_sensor(AIRSPACE, "A", clutter_rate=60, **curves)
    sensors, score = fitted(with_sensor(scene, "B", bias={"bearing": -0.8, "range": 400}))
    assert score > 0.98
    assert sensors["B"]["bias"] == pytest.approx({"bearing": -0.8, "range": 400}, rel=0.1)
    assert not {"bias", *curves} & sensors["C"].keys()
    assert "bias" not in sensors["A"]
    knots = (np.transpose(sensors["A"][key]) for key in curves)
    fading, clutter = (np.interp([20_000, 60_000], ranges, np.log(factors)) for ranges, factors in knots)
    assert np.exp(np.diff(fading)) == pytest.approx(0.52, abs=0.12)
    assert np.diff(clutter) == pytest.approx(np.log(0.002) / 3, rel=0.3)


@pytest.mark.parametrize("bias", [None, {"x": 1.0}, {"x": -6.0, "y": 8.0}])
def test_of_two_cameras_the_second_gets_any_offset(bias):
    sensors, score = fitted(with_sensor(CAMERAS, "right", bias=bias))
    assert score > 0.99
    assert "bias" not in sensors["left"]
    assert sensors["right"].get("bias") == (bias and pytest.approx(bias, rel=0.15))


def test_a_given_bias_is_kept_and_the_other_sensor_is_fitted_against_it():
    scene = with_sensor(CAMERAS, "right", bias={"x": 2.0})
    sensors, _ = fitted(scene, with_sensor(geometry(scene), "right", bias={}))
    assert sensors["right"]["bias"] == {}
    assert sensors["left"]["bias"] == pytest.approx({"x": -2}, rel=0.1)


def test_dropping_a_value_refits_the_others():
    random = np.random.default_rng(0)
    design = random.normal(size=(200, 4)) + random.normal(size=(200, 1))
    observed = design @ [3, 0, -2, 0] + random.normal(size=200)
    found = only_significant(np.linalg.lstsq(design, observed)[0], design.T @ design, 16)
    assert found[1::2].tolist() == [0, 0]
    np.testing.assert_allclose(found[::2], np.linalg.lstsq(design[:, ::2], observed)[0])
