"""What a live tracker shows beside its estimates, and saving it."""

import copy
import pickle
from collections import defaultdict
from functools import partial

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom
from support.density import NO_TRUNCATION, small_model
from support.fitting import detections, scenario
from support.naive_glmb import NaiveGlmb
from support.sensor_scenes import MODEL as TWO_SENSORS
from support.sensor_scenes import both

import glmbx
from glmbx.filtering.density.marginals import _convolved

SCENE = {"frames": 45, "initial_objects": 40}


def scans():
    return [frame.position for frame in detections(**SCENE)]


def model():
    return scenario(**SCENE).nominal_model()


def label_rows(hypothesis):
    return {track[0]: -1 if track[-1][1] is None else track[-1][1] for track in hypothesis}


def misfit(marginals, found, label):
    return sum(abs(marginals.get((label, row), 0) - weight) for row, weight in found.items())


@pytest.mark.parametrize("seed", range(4))
def test_the_views_equal_the_brute_force_filters(seed):
    random, tiny = np.random.default_rng(seed), small_model()
    tracker, naive = glmbx.Tracker(tiny, 1, filter=NO_TRUNCATION | {"confirm_existence": 0}), NaiveGlmb(tiny)
    for count in (2, 1, 2):
        points = random.normal(size=(count, 2))
        naive.step(points)
        estimates = tracker.step(points)
        found = tracker.associations().set_index(["track", "detection"])["probability"]

        counts, marginals = np.zeros(20), defaultdict(float)
        for hypothesis, weight in naive.hypotheses.items():
            counts[len(hypothesis)] += weight
            for pair in label_rows(hypothesis).items():
                marginals[pair] += weight
        # Each track is known by its marginals. A label that has no track yet shows only in the cardinality.
        labels = {
            track: min(naive.labels(), key=partial(misfit, marginals, own[track]))
            for track, own in found.groupby("track")
        }
        marginals = {pair: weight for pair, weight in marginals.items() if pair[0] in labels.values()}
        assert set(estimates.track) <= labels.keys()
        np.testing.assert_allclose(tracker.cardinality(), np.trim_zeros(counts, "b"), rtol=1e-9)
        assert {(labels[track], row): p for (track, row), p in found.items()} == pytest.approx(marginals)
        for track in labels:
            joint, expected = tracker.hypotheses(track), defaultdict(float)
            for hypothesis, weight in naive.hypotheses.items():
                expected[tuple(label_rows(hypothesis).get(labels[m], -2) for m in joint.columns[1:])] += (
                    weight
                )
            assert {tuple(row): weight for weight, *row in joint.itertuples(False)} == pytest.approx(expected)
    assert tracker.hypotheses(0).shape[1] > 2


@pytest.mark.parametrize("count", [0, 1, 7, 3001])
def test_counts_are_convolved(count):
    found = _convolved(np.tile([0.3, 0.7], (count, 1)))
    np.testing.assert_allclose(found, binom.pmf(np.arange(len(found)), count, 0.7), atol=1e-12)
    assert found.sum() == pytest.approx(1)


def test_the_views_agree_with_the_estimates_in_every_lane():
    tracker = glmbx.Tracker(model())
    assert tracker.cardinality().tolist() == [1]
    assert tracker.associations().empty
    for points in scans():
        estimates = tracker.step(points)
    found, counts = tracker.associations(), tracker.cardinality()
    likeliest = found.sort_values("probability").groupby("track").last().loc[estimates.track]
    assert (likeliest["detection"] == estimates.detection).mean() > 0.9
    np.testing.assert_allclose(
        found.groupby("track")["probability"].sum()[estimates.track], estimates.existence
    )
    assert found["probability"].sum() < counts @ np.arange(len(counts)) < len(estimates) + 10
    for track in estimates.track:
        assert tracker.hypotheses(track)["weight"].sum() == pytest.approx(1)
    with pytest.raises(glmbx.InputError, match="holds no track 999"):
        tracker.hypotheses(999)


def test_with_several_sensors_a_track_names_the_row_of_the_last_that_saw_it():
    tracker = glmbx.Tracker(TWO_SENSORS)
    for _, rows in both().groupby("frame"):
        points = {"camera": rows[["x", "y"]].dropna()[:2], "radar": rows[["bearing", "range"]].dropna()}
        estimates = tracker.step(points)
    likeliest = tracker.associations().query("probability > 0.5").set_index("track")["detection"]
    assert likeliest[estimates.track].tolist() == estimates.detection.tolist()
    assert sorted(estimates.detection) == [0, 1, 4]


def test_smoothed_frames_equal_those_of_track():
    tracker, parts = glmbx.Tracker(model(), smooth=True, covariance=True), []
    for time, points in enumerate(scans()):
        with pytest.raises(glmbx.InputError):
            tracker.step(np.full((3, 2), np.nan), time=time)
        tracker.step(points, time=time)
        parts.append(tracker.smoothed())
    assert sum(map(len, parts)) > 0
    table = pd.concat(
        pd.DataFrame(points, columns=["x", "y"]).assign(frame=k) for k, points in enumerate(scans())
    )
    expected = glmbx.track(table, model(), smooth=True, covariance=True)
    pd.testing.assert_frame_equal(pd.concat([*parts, tracker.finish()], ignore_index=True), expected)
    assert tracker.finish().empty
    with pytest.raises(glmbx.InputError, match="smooth=True"):
        glmbx.Tracker(model()).smoothed()


def test_a_prediction_moves_the_estimates_and_changes_nothing():
    tracker = glmbx.Tracker(model(), covariance=True)
    assert not len(tracker.predict(3))
    *earlier, last = scans()
    for points in earlier:
        estimates = tracker.step(points)
    untouched, now = copy.deepcopy(tracker), len(earlier) - 1
    np.testing.assert_array_equal(tracker.predict(now).covariance, estimates.covariance)
    later, move = tracker.predict(now + 1), np.eye(4) + np.eye(4, k=2)
    noise = 0.1**2 * np.kron([[1 / 4, 1 / 2], [1 / 2, 1]], np.eye(2))
    assert later.track.tolist() == estimates.track.tolist()
    assert (later.detection == -1).all()
    np.testing.assert_allclose(later.position, estimates.position + estimates.velocity)
    np.testing.assert_allclose(later.covariance, move @ estimates.covariance @ move.T + noise)
    np.testing.assert_allclose(later.existence, estimates.existence * model().survival_probability)
    np.testing.assert_array_equal(tracker.step(last).position, untouched.step(last).position)
    with pytest.raises(glmbx.InputError, match="not at or after"):
        tracker.predict(now)


def test_a_restored_tracker_goes_on_as_if_nothing_had_happened(tmp_path):
    whole, tracker = (glmbx.Tracker(model(), smooth=True) for _ in range(2))
    for number, points in enumerate(scans()):
        if number % 11 == 0:
            tracker.save(tmp_path / "state.h5")
            tracker = glmbx.Tracker(model(), 1, smooth=True)
            tracker.restore(tmp_path / "state.h5")
            tracker = pickle.loads(pickle.dumps(tracker))
            pd.testing.assert_frame_equal(tracker.associations(), whole.associations())
            np.testing.assert_array_equal(tracker.predict(50).position, whole.predict(50).position)
        np.testing.assert_array_equal(tracker.step(points).position, whole.step(points).position)
    pd.testing.assert_frame_equal(tracker.finish(), whole.finish())
    assert tracker.diagnostics == whole.diagnostics


def test_a_state_of_other_settings_or_another_version_is_refused(tmp_path):
    glmbx.Tracker(model()).save(path := tmp_path / "state.h5")
    with pytest.raises(glmbx.InputError, match="had another model"):
        glmbx.Tracker(model(), seed=1).restore(path)
    with h5py.File(path, "r+") as file:
        file["version"][0] = 99
    with pytest.raises(glmbx.InputError, match="version 99"):
        glmbx.Tracker(model()).restore(path)
