"""The live tracker: its times, its refusals, and its likeness to `track`."""

import logging

import numpy as np
import pandas as pd
import pytest
from support.full_models import Glide, Speedometer
from support.model_kinds import PLAIN, SCORED, SPEEDOMETER, drifting_frames

import glmbx
from glmbx import InputError
from glmbx.core.attributes import SCORE

FRAMES = drifting_frames(objects=40, shift=(0, 0))[:10]
SLOW = PLAIN | {"process_noise": 0.001, "birth_speed": 0.3, "birth_rate": 0.3, "survival_probability": 0.995}


@pytest.mark.parametrize("origin", [0, -35.5, np.int64(1_700_000_000_000_000_001)])
@pytest.mark.parametrize("keys", [{}, {"time_step": 10}, {"sensors": [{}]}])
def test_without_dt_the_step_is_the_time_since_the_last_call(origin, keys):
    timed, stepped = glmbx.Tracker(SLOW | keys), glmbx.Tracker(SLOW | keys)
    last = None
    for frame in FRAMES[:5] + FRAMES[6:]:
        found = timed.step(frame.position, time=origin + 10 * frame.time)
        expected = stepped.step(frame.position, None if last is None else 10 * (frame.time - last))
        np.testing.assert_equal(vars(found), vars(expected))
        last = frame.time
    assert np.median(found.velocity, axis=0) == pytest.approx([0.3, 0.1], abs=0.02)


def test_a_dt_beside_the_time_is_the_step():
    timed, stepped = glmbx.Tracker(PLAIN), glmbx.Tracker(PLAIN)
    for frame in FRAMES:
        found = timed.step(frame.position, 1, 7 * frame.time)
        np.testing.assert_equal(vars(found), vars(stepped.step(frame.position)))
    assert len(found)


class Fragile(Glide):
    """It fails on request, as does the sensor below."""

    fails = None

    def move(self, states, dt):
        return super().move(states, dt) * (np.nan if self.fails == "move" else 1)


class FragileSensor(Speedometer):
    fails = None

    def measure(self, states, time):
        return super().measure(states, time) * (np.nan if self.fails == "measure" else 1)

    def locate(self, measurements, time):
        return super().locate(measurements, time) * (np.nan if self.fails == "locate" else 1)


def assert_no_trace(model, refuse, scans=lambda frame: frame.position, before=(0, 1, 2, 6)):
    """`refuse` is given the tracker and a frame ahead of each step in `before`."""
    troubled, calm = glmbx.Tracker(model, 1, covariance=True), glmbx.Tracker(model, 1, covariance=True)
    for frame in FRAMES:
        # Twice, since two steps that agree would settle the usual one.
        for _ in range(2 * (frame.time in before)):
            refuse(troubled, frame)
        expected = calm.step(scans(frame))
        np.testing.assert_equal(vars(troubled.step(scans(frame))), vars(expected))
    np.testing.assert_equal(troubled._glmb.state(), calm._glmb.state())
    assert len(expected) > 5


@pytest.mark.parametrize("keys", [{}, {"sensors": [{}]}], ids=["separable", "dense"])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"points": [[0, np.nan]], "dt": 50}, "not a finite number"),
        ({"points": [[0, 0, 0]], "dt": 50}, "shape"),
        ({"dt": 0}, "a time step must lie between"),
        ({"dt": "1"}, "dt must be a finite number"),
        ({"time": np.nan}, "time must be a finite number"),
        ({"time": np.datetime64("2024-05-31")}, "time must be a finite number"),
        ({"score": [1]}, "needs score_odds"),
    ],
)
def test_a_faulty_frame_leaves_no_trace(keys, arguments, message):
    def refuse(tracker, frame):
        with pytest.raises(InputError, match=message):
            tracker.step(**{"points": frame.position} | arguments)

    assert_no_trace(PLAIN | keys, refuse)


@pytest.mark.parametrize("back", [1, 5])
@pytest.mark.parametrize("dt", [None, 1])
def test_a_time_that_does_not_rise_is_refused(back, dt):
    def refuse(tracker, frame):
        with pytest.raises(InputError, match="times must rise"):
            tracker.step(frame.position, dt, frame.time - back)

    assert_no_trace(PLAIN, refuse, before=(1, 6))


@pytest.mark.parametrize("keys", [{}, {"sensors": [{}]}], ids=["separable", "dense"])
def test_a_frame_that_is_too_crowded_leaves_no_trace(keys):
    points = np.random.default_rng(0).uniform(0, 200, (30_000, 2))
    model = PLAIN | {"motion": "random_walk", "process_noise": 0.01, "clutter_rate": 0} | keys
    troubled, calm = glmbx.Tracker(model, 1), glmbx.Tracker(model, 1)
    for tracker in (troubled, calm):
        tracker.step(points[:6000])
    with pytest.raises(InputError, match="a gate holds more than"):
        troubled.step(points[0] + 1e-6 * points, dt=3)
    np.testing.assert_equal(troubled._glmb.state(), calm._glmb.state())
    np.testing.assert_equal(vars(troubled.step(points[:6000])), vars(calm.step(points[:6000])))


@pytest.mark.parametrize("method", ["move", "measure", "locate"])
def test_a_class_that_fails_in_any_stage_leaves_no_trace(method):
    """The faulty sensor scans second, after the first has updated the density."""
    motion, sensor = Fragile((0.1, 0.1)), FragileSensor()
    place = {"mean": {"x": 100, "y": 100}, "sd": 50}
    model = PLAIN | {
        "motion": motion,
        "process_noise": None,
        "sensors": [{"name": "camera"}, SPEEDOMETER | {"name": "own", "kind": sensor}],
        "birth_sites": [place | {"probability": 0.1}],
        "birth_mixture": [place | {"rate": 0.1}],
    }

    def scans(frame):
        return {"camera": frame.position, "own": np.pad(frame.position - (frame.time, 0), ((0, 0), (0, 1)))}

    def refuse(tracker, frame):
        motion.fails = sensor.fails = method
        with pytest.raises(InputError, match=f"`{method}` returned NaN"):
            tracker.step(scans(frame), dt=3)
        motion.fails = sensor.fails = None

    assert_no_trace(model, refuse, scans, before=(1, 6) if method == "move" else (0, 1, 6))


def test_a_frame_past_the_limit_of_tracks_leaves_no_trace():
    tracker = glmbx.Tracker(PLAIN | {"clutter_rate": 0})
    tracker._glmb.density.tracks_confirmed = 2**31 - 2
    with pytest.raises(InputError, match="tracks in a run"):
        tracker.step([[10, 10], [90, 90]])
    assert tracker.step([[10, 10]]).track.tolist() == [2**31 - 2]


def test_recurring_clutter_is_withheld_as_track_withholds_it(caplog):
    frames = [frame.take(np.arange(len(frame) * (frame.time != 7))) for frame in drifting_frames()]
    table = pd.concat(
        pd.DataFrame(frame.position, columns=["x", "y"]).assign(frame=frame.time, score=frame.columns[SCORE])
        for frame in frames
    )
    model = PLAIN | SCORED | {"detection_probability": 0.7}
    expected = glmbx.track(table, model, skipped_frames="empty")
    assert (
        len(expected) < len(glmbx.track(table, model | {"recurring_clutter": 0}, skipped_frames="empty")) - 20
    )
    tracker = glmbx.Tracker(model)
    with caplog.at_level(logging.INFO, "glmbx"):
        found = [tracker.step(frame.position, score=frame.columns[SCORE].tolist()) for frame in frames]
    assert np.concatenate([each.track for each in found]).tolist() == expected["track"].tolist()
    np.testing.assert_array_equal(np.vstack([each.position for each in found]), expected[["x", "y"]])
    assert caplog.text.count("are left out") == 1
