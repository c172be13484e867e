import json
import re
import warnings

import numpy as np
import pytest
from support.density import small_model
from support.fitting import detections, scenario
from support.recorded_radar import AIRSPACE, recorded, told, with_sensor

import glmbx
from glmbx.filtering.scan_tally import ScanTally
from glmbx.models.object_model import ObjectModel
from glmbx.tracking.diagnosis import Diagnosis
from glmbx.tracking.stream import TrackStream

WALK = {"motion": "random_walk", "process_noise": 1}


def caught(function, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as warned:
        result = function(*arguments, **options)
    return result, " ".join(str(warning.message) for warning in warned)


def findings(scene, **changes):
    model = scenario(**scene).nominal_model().model_copy(update=changes)
    stream = TrackStream(model, threads=1, tally=(tally := ScanTally(1)))
    diagnosis = Diagnosis(ObjectModel(model), 1)
    for frame in detections(**scene):
        stream.push(frame)
        diagnosis.observe(frame)
    return caught(diagnosis.warn, tally)[1]


@pytest.mark.parametrize("scene", [{}, WALK, {"clutter_rate": 800}, {"detection_probability": 0.6}])
def test_the_true_model_draws_no_warning(scene):
    assert findings(scene) == ""


@pytest.mark.parametrize(
    ("scene", "changes", "cause"),
    [
        ({}, {"measurement_noise": 0.07}, "innovations"),
        (WALK, {"process_noise": 0.55}, "innovations"),
        ({}, {"measurement_noise": 1e-4, "process_noise": 1e-4}, "in no track"),
        ({}, {"clutter_rate": 5000}, "clutter_rate (5000) is too high"),
        ({}, {"region": ((0, 25), (0, 25))}, "outside model.region"),
    ],
)
def test_a_wrong_model_is_told_its_likely_cause(scene, changes, cause):
    assert cause in findings(scene, **changes)


def radar_findings(name=None, **changes):
    model = with_sensor(told(AIRSPACE), name, **changes)
    return caught(glmbx.track, recorded(AIRSPACE)[0].drop(columns="id"), model, threads=1)


def test_each_radar_agrees_with_its_true_model():
    (tracks, warned), plots = radar_findings(), recorded(AIRSPACE)[0]
    assert warned == ""
    diagnostics = json.loads(json.dumps(tracks.attrs["diagnostics"]))
    assert list(diagnostics) == ["A", "B", "C"]
    for name, own in diagnostics.items():
        rows = plots[plots["sensor"] == name]
        assert own["detections"] == len(rows)
        assert own["unused"] == pytest.approx(len(rows.index.difference(tracks["detection"])), abs=1)
        assert own["detection_probability"] == pytest.approx(0.9, abs=0.04)
        assert own["normalised_innovation_squared"] == pytest.approx(len(own["mean_innovation"]), rel=0.15)
        assert abs(own["mean_innovation"]["range"]) < 20


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("A", {"noise": {"bearing": 0.05, "range": 15}}, "noise of model.sensors[A]"),
        ("B", {"bearing": "anticlockwise_from_x"}, "wrong convention"),
        ("C", {"bias": {"range": 250}}, "in range from the other sensors"),
        ("A", {"bias": {"range": 35}}, "probably has a bias"),
    ],
)
def test_a_wrong_radar_is_named_and_no_other(name, changes, cause):
    warned = radar_findings(name, **changes)[1]
    assert cause in warned
    assert re.findall(r"sensors\[(\w)\]", warned) == [name]


def test_innovations_equal_those_of_a_plain_kalman_filter():
    random, model = np.random.default_rng(0), small_model(1, "random_walk", region=[(-1e4, 1e4)])
    points = random.normal(0.2, 0.5, 40).cumsum()
    tracker = glmbx.Tracker(model.model_copy(update={"clutter_rate": 1e-6, "birth_rate": 1e-3}))
    mean, variance, innovations = points[0], 0.4**2, []
    tracker.step(points[:1])
    for point in points[1:]:
        tracker.step([point])
        spread = variance + 0.5**2 + 0.4**2
        innovations.append((point - mean, (point - mean) ** 2 / spread))
        mean, variance = point - (point - mean) * 0.4**2 / spread, 0.4**2 * (1 - 0.4**2 / spread)
    found, expected = tracker.diagnostics[""], np.mean(innovations, axis=0)
    assert found["mean_innovation"]["x"] == pytest.approx(expected[0], rel=1e-3)
    assert found["normalised_innovation_squared"] == pytest.approx(expected[1], rel=1e-3)
    assert (found["detections"], found["unused"]) == (40, 0)
