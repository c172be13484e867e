import numpy as np
import pytest
from support.crowds import crowd
from support.full_models import CAMERA, COUPLED, RADAR, TURNING
from support.links import run
from support.naive_models import NaiveMotion, naive_sensors

from glmbx.config.evaluation import Evaluation
from glmbx.config.filter import Filter
from glmbx.config.model import Model
from glmbx.core.clock import Clock
from glmbx.core.frame import Frame
from glmbx.metrics.ospa.scores import score_frames
from glmbx.models.parts import sensors_of
from glmbx.models.sensors.frames import join_sensors
from glmbx.tracking.stream import LONGEST_GAP, TrackStream

UNEVEN = Clock(regular=False, skipped="dropped")


def lone_model(motion="constant_velocity", dimensions=2, **changes):
    keys = {
        "motion": motion,
        "process_noise": 0.3,
        "measurement_noise": (0.2, 0.1, 0.3)[:dimensions],
        "detection_probability": 0.9,
        "survival_probability": 0.999,
        "clutter_rate": 10,
        "birth_rate": 0.1,
        "birth_speed": 1,
        "region": ((-100, 100),) * dimensions,
    }
    return Model(**keys | changes)


def naive_rts(model, times, scans):
    """The textbook smoother's Gaussians. A frame's scans are a point for each sensor that saw the object."""
    motion, sensors = NaiveMotion(model), naive_sensors(model)
    filtered, predicted, gaussian = [], [], None
    for dt, points in zip(np.diff(times, prepend=0), scans, strict=True):
        if gaussian:
            step, gaussian = motion.transition(gaussian[0], dt), motion.predict(*gaussian, dt)
            predicted.append((step, *gaussian))
        for index, point in points.items():
            sensor = sensors[index]
            gaussian = (sensor.correct(*gaussian, point) if gaussian else sensor.place(point, motion))[1]
        filtered.append(gaussian)
    smoothed = [gaussian]
    for (mean, covariance), (step, ahead, spread) in zip(filtered[-2::-1], predicted[::-1], strict=True):
        gain, (later, later_spread) = covariance @ step.T @ np.linalg.inv(spread), smoothed[-1]
        smoothed.append((mean + gain @ (later - ahead), covariance + gain @ (later_spread - spread) @ gain.T))
    return smoothed[::-1]


LONE_MODELS = {
    **{
        f"{motion} on {axes} axes": lone_model(motion, axes)
        for motion in ("constant_velocity", "random_walk")
        for axes in (1, 2, 3)
    },
    "coupled axes": lone_model(**COUPLED),
    "turn under two sensors": lone_model(
        **TURNING, sensors=[RADAR | {"position": (0, 19)}, CAMERA], clutter_rate=0.1
    ),
}


@pytest.mark.parametrize("name", LONE_MODELS)
def test_states_equal_a_textbook_rts_smoother_over_the_frames_seen(name):
    random, lag, batch, model = np.random.default_rng(3), 4, 6, LONE_MODELS[name]
    times, axes, sensors = np.cumsum(random.uniform(0.6, 1.4, 27)), len(model.region), naive_sensors(model)
    scans = [
        {
            index: sensor.measure(0.2 * time + random.normal(0, 0.1, axes))
            for index, sensor in enumerate(sensors)
            if (k + index) % 12 not in (5, 6)
        }
        for k, time in enumerate(times)
    ]
    frames = [
        join_sensors(time, {k: point[None] for k, point in points.items()}, sensors_of(model), model.region)
        for time, points in zip(times.tolist(), scans, strict=True)
    ]
    filter = Filter(smoothing_lag=lag, merge_distance=0)
    stream = TrackStream(model, filter, smooth=True, clock=UNEVEN, covariance=True)
    _, smoothed = run(stream, frames)
    assert [frame.time for frame in smoothed] == times.tolist()
    names = NaiveMotion(model).names
    for k, frame in enumerate(smoothed):
        seen = (k // batch + 1) * batch + lag
        mean, covariance = naive_rts(model, times[:seen], scans[:seen])[k]
        assert frame.columns.keys() == stream.template.columns.keys()
        found = [*frame.position[0], *(frame.columns[entry][0] for entry in names[axes:])]
        np.testing.assert_allclose(found, mean, atol=1e-7)
        for (row, column), expected in np.ndenumerate(covariance):
            if row <= column:
                assert frame.columns[f"cov_{names[row]}_{names[column]}"] == pytest.approx(
                    [expected], abs=1e-7
                )
        assert frame.columns["detection"] == len(scans[k]) - 1


def moving_point(seen, last):
    return [Frame(t, np.array([[t, 0.0]] if t in seen else np.empty((0, 2)))) for t in range(last + 1)]


def test_a_track_runs_from_its_first_detection_to_its_last_with_gaps_filled():
    seen = {*range(7, 18), *range(21, 34)}
    filtered, smoothed = run(TrackStream(lone_model(), smooth=True), moving_point(seen, 60))
    reported = [frame.time for frame in filtered if len(frame)]
    assert reported[0] > 7 and reported[-1] > 33 and 20 not in reported
    assert [frame.time for frame in smoothed if len(frame)] == list(range(7, 34))
    assert {int(track) for frame in smoothed for track in frame.columns["track"]} == {0}


def test_a_false_start_is_removed():
    model = lone_model(clutter_rate=200, birth_rate=20)
    filtered, smoothed = run(TrackStream(model, smooth=True), moving_point({3, 4, 5}, 30))
    assert any(map(len, filtered))
    assert not any(map(len, smoothed))


def test_later_frames_settle_an_ambiguous_detection():
    frames = moving_point({*range(10), *range(11, 20)}, 19)
    frames[10] = Frame(10, np.array([[10, 0.25], [10, -0.2]]))
    frames[11:] = [Frame(t, np.array([[t, 0.25 + 0.4 * (t - 10)]])) for t in range(11, 20)]
    filtered, smoothed = run(TrackStream(lone_model(), smooth=True), frames)
    assert (filtered[10].columns["detection"], smoothed[10].columns["detection"]) == (1, 0)


def test_smoothing_a_crowd_lowers_the_error_and_uses_each_detection_once():
    model, truth, detections = crowd(frames=60)
    filtered, smoothed = run(TrackStream(model, smooth=True, threads=1), detections)
    errors = [
        score_frames(truth, tracks, Evaluation(cutoff=2, window=20)).ospa2 for tracks in (filtered, smoothed)
    ]
    assert errors[1][30:50].mean() < 0.65 * errors[0][30:50].mean()
    for frame in smoothed:
        taken = frame.columns["detection"][frame.columns["detection"] >= 0]
        assert len(set(taken)) == len(taken)
        assert len(set(frame.columns["track"])) == len(frame)


@pytest.mark.parametrize("cut", [0, 1, 20, 31])
@pytest.mark.parametrize(
    "keys", [{}, TURNING | {"birth_mixture": [{"mean": {"x": 50}, "sd": 2, "rate": 0.1}]}]
)
def test_a_restored_stream_goes_on_as_an_unbroken_one(cut, keys, monkeypatch):
    monkeypatch.setattr("glmbx.filtering.glmb.usable_threads", lambda requested: requested)
    model, _, detections = crowd(objects=1200, side=600, frames=35)
    model = Model(**model.model_dump() | keys)
    unbroken, resumed = TrackStream(model, smooth=True, threads=1), TrackStream(model, smooth=True, threads=2)
    for frame in detections[:cut]:
        unbroken.push(frame)
    resumed.restore(unbroken.state())
    for expected, found in zip(run(unbroken, detections[cut:]), run(resumed, detections[cut:]), strict=True):
        np.testing.assert_equal([vars(frame) for frame in found], [vars(frame) for frame in expected])


@pytest.mark.parametrize(("gap", "tracks"), [(LONGEST_GAP, 1), (LONGEST_GAP + 1, 2), (100_000, 2)])
@pytest.mark.parametrize("lag", [None, 8])
def test_no_link_crosses_more_empty_frames_than_the_filter_follows(gap, tracks, lag):
    hiding = [{"scale": 1e-4, "share": 0.5}, {"scale": 2, "share": 0.5}]
    keys = {"detection_probability": 0.49, "detection_modes": hiding, "detection_persistence": 0.99}
    model = lone_model("random_walk", process_noise=0.01, survival_probability=1 - 1e-6, **keys)
    frames = [Frame(time, np.zeros((1, 2))) for time in (*range(30), *range(30 + gap, 60 + gap))]
    _, smoothed = run(TrackStream(model, Filter(smoothing_lag=lag), smooth=True), frames)
    seen = [frame.columns["track"][0] for frame in smoothed if (frame.columns["detection"] >= 0).any()]
    assert seen == [0] * 30 + [tracks - 1] * 30
