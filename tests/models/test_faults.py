"""A model that does not fit together gets a message that names the cause."""

import re

import numpy as np
import pytest
from support.full_models import Compass, Glide, Speedometer
from support.sensor_scenes import CAMERA, MODEL, RADAR, both, camera_rows

import glmbx
from glmbx import InputError

PLAIN = MODEL | {"sensors": None, "measurement_noise": 0.2}
SITE = {"mean": {"x": 1}, "sd": 1, "probability": 0.1}
TURN = {"motion": "coordinated_turn"}


def with_motion(**members):
    return {"motion": type("Mine", (Glide,), members)(), "process_noise": None}


def with_sensor(**members):
    members = {"columns": ("x", "y"), "measure": lambda _, states, time: states[:, :2]} | members
    kind = type("Mine", (Speedometer,), members)()
    return {"sensors": [{"kind": kind, "noise": dict.fromkeys(kind.columns, 0.2)}], "clutter_rate": 0}


def without(keys, name):
    return {key: value for key, value in keys.items() if key != name}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"motion": "coordinated_tern"}, "is it coordinated_turn?"),
        (TURN | {"turn_noise": 1, "birth_spread": {"turn": 1}}, "birth_spread: unknown name 'turn'"),
        ({"measurement_noise": None, "measurement_covariance": [[1, 2], [2, 1]]}, "positive semi-definite"),
        ({"measurement_noise": None, "measurement_covariance": [[1, 1], [1, 1]]}, "positive definite"),
        ({"process_noise": None, "process_covariance": [[1, 0.5], [0, 1]]}, "should be symmetric"),
        ({"process_noise": None, "process_covariance": np.eye(3)}, "process_covariance has 3 rows"),
        ({"sensors": [{"covariance": np.eye(3)}]}, "covariance has 3 rows, but the sensor measures x, y"),
        ({"sensors": [without(RADAR, "bearing")]}, "bearing is needed"),
        ({"sensors": [RADAR | {"noise": 1}]}, "an sd for each of bearing, range"),
        ({"sensors": [RADAR | {"field_of_view": {"bearing": [0, 90]}}]}, "are they in degrees?"),
        ({"sensors": [RADAR | {"field_of_view": {"x": [0, 9]}}]}, "unknown column 'x'"),
        ({"sensors": [RADAR], "region": [[0, 1]] * 3}, "or a radar in 3-D its elevation"),
        ({"sensors": [RADAR], "region": [[0, 1]]}, "needs a region of two or three axes"),
        ({"sensors": [RADAR | {"measures": ["bearing", "range", "elevation"]}]}, "three axes, to measure"),
        ({"sensors": [RADAR | {"measures": ["bearing", "range_rate"]}]}, "should have bearing and range"),
        ({"sensors": [RADAR | {"rotating": True}]}, "rotating needs period"),
        ({"sensors": [{"rotating": True, "period": 1}]}, "rotating is a key of a sensor whose kind is"),
        ({"sensors": [RADAR | {"bias": {"x": 1}}]}, "bias: unknown column 'x'"),
        ({"sensors": [RADAR | {"detection_by_range": [[0, 1], [9, 2]]}]}, "should be at most 1"),
        ({"sensors": [RADAR | {"clutter_by_range": [[9, 1], [0, 2]]}]}, "by rising range"),
        ({"sensors": [CAMERA, CAMERA]}, "two sensors are named 'camera'"),
        ({"sensors": [CAMERA, {}]}, "needs a name"),
        ({"birth_sites": [SITE | {"mean": {"u": 1}}]}, "birth_sites[0].mean: unknown name 'u'"),
        ({"birth_sites": [SITE | {"sd": {"x": 1}}]}, "needs a value for y, vx, vy"),
        ({"birth_sites": [without(SITE, "sd") | {"covariance": np.eye(2)}]}, "the state is x, y, vx, vy"),
        (with_motion() | {"wander": 1}, "wander cannot go with a motion class"),
        ({"motion": Glide}, "an instance of the class"),
        (with_motion(state=("y", "x")), "`state` should start with x, y"),
        (with_motion(state=None), "needs the attribute `state`"),
        (with_motion(state=property(lambda _: 1 / 0)), "state raised ZeroDivisionError"),
        (with_motion(noise=None), "needs the method `noise`"),
        (with_motion(noise=lambda *_: np.eye(2)), "`noise` should return the shape (4, 4), not (2, 2)"),
        (with_motion(noise=lambda *_: -np.eye(4)), "what `noise` returns should be positive"),
        (with_motion(move=lambda _, states, dt: states[:, :2]), "`move` should return the shape"),
        (with_motion(move=lambda _, states, dt: np.sqrt(states)), "`move` returned NaN or infinity, given ["),
        (with_motion(move=lambda *_: None), "real numbers, not None"),
        (with_motion(move=lambda _, states, dt: states * 1j), "should return real numbers"),
        (with_motion(move=lambda _, states, dt: np.linalg.inv(states)), "test_faults.py, line"),
        (with_sensor(measure=lambda _, states, time: states), "`measure` should return the shape"),
        (with_sensor(measure=lambda _, states, time: states[:, :2] / 0), "`measure` returned NaN"),
        (with_sensor(locate=lambda *_: {}["site"]), "locate raised KeyError: 'site'"),
        (with_sensor(locate=None), "give its class the method `locate`"),
        (with_sensor(columns=("x", "z")), "a column cannot be named 'z'"),
        (with_sensor(periods={"angle": 1}), "`periods` should give some of its columns"),
        ({"sensors": [{"kind": Compass((0, 0)), "noise": 1}]}, "missing column 'bearing'"),
    ],
)
def test_a_faulty_model_is_refused(keys, message):
    table = camera_rows(np.arange(4)).drop(columns="sensor")
    is_radar = keys.get("sensors", [{}])[0].get("kind") == "range_bearing"
    with pytest.raises(InputError, match=re.escape(message)):
        glmbx.track(table.assign(bearing=0.1, range=5) if is_radar else table, PLAIN | keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (TURN, "turn_noise, birth_spread"),
        ({"sensors": [CAMERA], "region": None, "birth_rate": None}, "birth_rate, region"),
        ({"sensors": [without(RADAR, "noise")]}, "noise needs an sd for each of bearing, range"),
        ({"sensors": [without(RADAR, "clutter_region")]}, "clutter needs bounds on range"),
    ],
)
def test_a_tracker_names_the_keys_that_only_a_fit_could_give(keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        glmbx.Tracker(PLAIN | keys)


@pytest.mark.parametrize("sensors", [[RADAR], [CAMERA, CAMERA | {"name": "other"}]])
def test_a_shift_of_the_view_is_refused_only_if_it_is_asked_for(sensors):
    model, asked = PLAIN | {"sensors": sensors}, {"follow_view": True}
    with pytest.raises(InputError, match="follow_view needs a lone sensor of positions"):
        glmbx.Tracker(model, filter=asked)
    with pytest.raises(InputError, match="follow_view needs a lone sensor of positions"):
        glmbx.track(
            camera_rows(np.arange(4)).assign(bearing=0.1, range=5, sensor=sensors[0]["name"]),
            model,
            filter=asked,
        )
    # The settings that a run stores spell out every default.
    assert glmbx.Tracker(model, filter=glmbx.Filter().model_dump()).filter.follow_view


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (None, "no such file"),
        ("Mine = 3", "has no class Mine"),
        ("class Mine(", "SyntaxError"),
        ("import sys\nsys.exit()", "SystemExit.*mine.py, line 2"),
        ("import not_installed", "No module named 'not_installed'"),
        ("class Mine:\n    def __init__(self, mass): ...", "__init__ raised TypeError.*'mass'"),
    ],
)
def test_a_faulty_file_is_refused(tmp_path, code, message):
    if code:
        (tmp_path / "mine.py").write_text(code)
    with pytest.raises(InputError, match=rf"model\.motion .*{message}"):
        glmbx.Tracker(PLAIN | {"motion": f"{tmp_path}/mine.py:Mine", "process_noise": None})


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (np.zeros((1, 2)), "a dict of arrays by sensor"),
        ({"lidar": np.zeros((1, 2))}, "unknown sensor 'lidar'"),
        ({"radar": np.zeros((1, 3))}, "measures bearing, range, so points must have shape"),
        ({"radar": [[0, np.nan]]}, "range is not a finite number"),
    ],
)
def test_faulty_points_are_refused_and_leave_the_tracker_usable(points, message):
    tracker = glmbx.Tracker(MODEL)
    with pytest.raises(InputError, match=message):
        tracker.step(points)
    for _, rows in both().query("sensor == 'camera'").groupby("frame"):
        estimates = tracker.step({"camera": rows[["x", "y"]]})
    assert len(estimates) == 3
