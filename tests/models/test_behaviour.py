import inspect
import pickle
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from support.commands import run
from support.full_models import Compass, Glide
from support.sensor_scenes import (
    CAMERA,
    FRAMES,
    MODEL,
    RADAR,
    STARTS,
    assert_follows_the_truth,
    both,
    camera_rows,
    radar_rows,
    truth,
)

import glmbx
from glmbx.config.loading import load_experiment

GLIDE_FILE = f"import numpy as np\n{inspect.getsource(Glide)}"
PLAIN = MODEL | {"sensors": None, "measurement_noise": 0.2}


@pytest.mark.parametrize(
    ("keys", "written"),
    [
        ({}, lambda bearing: bearing),
        ({}, lambda bearing: bearing % (2 * np.pi)),
        ({"bearing": "anticlockwise_from_x"}, lambda bearing: np.pi / 2 - bearing),
        ({"angles": "degrees", "noise": {"bearing": 0.3, "range": 0.2}}, np.degrees),
    ],
)
@pytest.mark.parametrize("smooth", [False, True])
def test_a_track_goes_on_where_bearings_wrap(keys, written, smooth):
    table = radar_rows()
    assert np.abs(np.diff(table["bearing"][::3])).max() > 6
    table["bearing"] = written(table["bearing"])
    assert_follows_the_truth(glmbx.track(table, MODEL | {"sensors": [RADAR | keys]}, smooth))


def test_an_object_outside_a_view_is_not_missed():
    def existence(*others):
        tracker = glmbx.Tracker(MODEL | {"sensors": [CAMERA, *others]})
        for frame in range(6):
            seen = {"camera": [[0, 50]]} if frame < 5 else {}
            estimates = tracker.step(seen | {sensor["name"]: [] for sensor in others})
        return estimates.existence.sum()

    assert existence(RADAR | {"field_of_view": {"bearing": [2, 4]}}) == pytest.approx(existence(), abs=1e-6)
    assert existence() > 0.98
    assert existence(RADAR | {"field_of_view": {"bearing": [-1, 1]}}) < 0.9


@pytest.mark.parametrize("camera_times", [FRAMES + 0.3, FRAMES[::3] + 0.01, FRAMES[::4]])
@pytest.mark.parametrize("smooth", [False, True])
def test_sensors_may_scan_at_different_times(camera_times, smooth):
    tracks = glmbx.track(both(FRAMES, camera_times), MODEL, smooth)
    assert_follows_the_truth(tracks)
    assert set(tracks["frame"][tracks["frame"] >= 4]) == {t for t in (*FRAMES, *camera_times) if t >= 4}


def test_bearings_alone_follow_objects_from_birth_sites():
    places, true = {"south": (0, -90), "east": (90, 0)}, truth()
    table = pd.concat(
        true[["frame"]].assign(sensor=name, bearing=np.arctan2(true.y - y, true.x - x))
        for name, (x, y) in places.items()
    )
    keys = {
        "sensors": [{"name": name, "kind": Compass(at), "noise": 0.002} for name, at in places.items()],
        "birth_sites": [{"mean": {"x": x + 1, "y": y - 1}, "sd": 2, "probability": 0.02} for x, y in STARTS],
        "birth_rate": None,
    }
    assert_follows_the_truth(glmbx.track(table, MODEL | keys, smooth=True))


@dataclass
class Velocimeter:
    """Its columns have names that a table of tracks uses too."""

    columns: tuple = ("x", "y", "vx", "size")

    def measure(self, states, time):
        return states

    def locate(self, measurements, time):
        return measurements[:, :2]


def test_a_sensor_may_be_a_dataclass_and_name_its_columns_freely(tmp_path):
    table = truth().assign(vx=np.tile([1, -0.5, 0.5], 25), vy=np.tile([0, 1, -0.5], 25), note="a")
    table.to_csv(tmp_path / "seen.csv", index=False)
    sensor = {"kind": Velocimeter(), "noise": dict.fromkeys(Velocimeter.columns, 0.1)}
    model = glmbx.Model(**MODEL | {"sensors": [sensor], "clutter_rate": 0})
    read = glmbx.read(tmp_path / "seen.csv", "detections", model=model, columns={"size": "vy"})
    assert read["size"].tolist() == table["vy"].tolist()
    tracks = glmbx.track(read, model, carry=True)
    assert_follows_the_truth(tracks, tolerance=0.05)
    np.testing.assert_allclose(tracks["vx"], tracks["input_vx"], atol=0.05)


def test_a_pickled_tracker_with_a_class_from_a_file_goes_on_alike(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("glide.py").write_text(GLIDE_FILE)
    tracker = glmbx.Tracker(PLAIN | {"motion": "glide.py:Glide", "process_noise": None}, covariance=True)
    scans = truth()[["x", "y"]].to_numpy().reshape(-1, 3, 2)
    for scan in scans[:8]:
        tracker.step(scan)
    monkeypatch.chdir(tmp_path.parent)
    copy = pickle.loads(pickle.dumps(tracker))
    for scan in scans[8:12]:
        expected, found = tracker.step(scan), copy.step(scan)
        assert len(found) == 3
        np.testing.assert_array_equal(found.position, expected.position)
        np.testing.assert_array_equal(found.covariance, expected.covariance)


def test_a_class_is_found_beside_the_file_that_names_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("models").mkdir()
    Path("models/glide.py").write_text(GLIDE_FILE)
    sensors = [{"kind": "eye.py:Eye", "noise": 1}]
    sweep = {"model.motion": ["glide.py:Glide", "random_walk"], "scenario.sensors": [sensors]}
    model = PLAIN | {"motion": "glide.py:Glide", "process_noise": None}
    Path("models/base.yaml").write_text(yaml.safe_dump({"model": model, "sweep": sweep}))
    Path("mine.yaml").write_text("extends: models/base.yaml")
    swept = load_experiment("mine.yaml").sweep
    assert swept["model.motion"] == (f"{tmp_path}/models/glide.py:Glide", "random_walk")
    assert swept["scenario.sensors"][0][0]["kind"] == f"{tmp_path}/models/eye.py:Eye"

    camera_rows().to_csv("seen.csv", index=False)
    run("fit seen.csv --config mine.yaml -o elsewhere/fitted.yaml")
    run("track seen.csv --config elsewhere/fitted.yaml -o tracks.csv")
    assert_follows_the_truth(pd.read_csv("tracks.csv"))


class Heading:
    """It knows only the times of its own log, and cannot measure an object at rest."""

    columns = ("east", "north", "course")

    def measure(self, states, time):
        offset = dict.fromkeys(range(100, 200), 0.0)[time]
        return np.column_stack([states[:, :2] + offset, states[:, 2] / np.hypot(*states[:, 2:].T)])


@pytest.mark.filterwarnings("error::glmbx.InputWarning", "ignore:invalid value")
def test_a_class_need_not_measure_the_states_that_only_size_the_effort():
    times = np.arange(100, 200)
    table = pd.DataFrame(
        {"frame": times, "east": 0.6 * (times - 100), "north": 0.8 * (times - 100), "course": 0.6}
    )
    sensor = {"kind": Heading(), "noise": dict.fromkeys(Heading.columns, 0.1), "clutter_rate": 0}
    site = {"mean": {"vx": 0.6, "vy": 0.8}, "sd": 0.1, "probability": 0.1}
    model = MODEL | {"sensors": [sensor], "birth_sites": [site], "birth_rate": None, "birth_speed": None}
    assert glmbx.track(table, model, smooth=True)["detection"].tolist() == list(range(100))
