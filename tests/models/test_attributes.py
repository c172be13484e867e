"""Outliers, uncertainties, misses in runs, features, scores, patches and periodic axes, all given."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from support.density import NO_TRUNCATION, small_model
from support.field_scenes import table_of, walks
from support.full_models import RADAR
from support.links import run, tight_crowd
from support.naive_attributes import NaiveObject, Seen

import glmbx
from glmbx.config.filter import Filter
from glmbx.core.attributes import FEATURE, SCORE, UNCERTAINTY
from glmbx.filtering import glmb
from glmbx.filtering.glmb import GlmbFilter
from glmbx.smoothing.window import lag_buffer
from glmbx.tracking.stream import TrackStream

SIZE = {"mean": 10, "spread": 3, "noise": 0.5, "drift": 0.2, "outlier_share": 0.05}
HIDING = {
    "detection_modes": [{"scale": 0.01, "share": 0.1}, {"scale": 1.11, "share": 0.9}],
    "detection_persistence": 0.95,
}
ATTRIBUTES = HIDING | {
    "motion_modes": [{"scale": 0.5, "share": 0.7}, {"scale": 2, "share": 0.3}],
    "mode_persistence": 0.6,
    "outlier_share": 0.1,
    "outlier_noise": (1.5, 2),
    "uncertainty_scale": 0.7,
    "time_noise": 0.4,
    "features": {"size": SIZE},
}
SPARSE = {"region": ((0, 100),) * 2, "process_noise": 0.02, "measurement_noise": 0.1, "clutter_rate": 0.01}


@pytest.mark.parametrize("freedom", [None, 1.5])
@pytest.mark.parametrize("seed", range(4))
def test_the_weights_of_an_objects_histories_equal_those_of_a_naive_filter(seed, freedom):
    keys = ATTRIBUTES | {"features": {"size": SIZE | {"degrees_of_freedom": freedom}}}
    random, model = np.random.default_rng(seed), small_model(**keys)
    rows = [Seen(random.normal(size=2), random.random(), random.normal(10, 1)) for _ in range(5)]
    tracker = GlmbFilter(model, filter=Filter(**NO_TRUNCATION))
    histories = [(1.0, NaiveObject(model, rows[0]))]
    # Only the first detection may be a birth, so that one label holds all histories.
    later = small_model(**keys, birth_rate=0)
    for number, seen in enumerate(rows):
        attributes = {UNCERTAINTY: [seen.uncertainty], FEATURE + "size": [seen.size]}
        tracker.step([seen.point], attributes=attributes)
        if not number:
            state = tracker.state()
            tracker = GlmbFilter(later, filter=Filter(**NO_TRUNCATION | {"prune_threshold": 1e-8}))
            tracker.restore(state | {"undetected": np.zeros((2, 1))})
            continue
        children = []
        for weight, prior in histories:
            for outcome, intensity in ((None, 1), (seen, model.clutter_rate / 64)):
                posterior = pickle.loads(pickle.dumps(prior))
                children.append((weight * posterior.step(outcome) / intensity, posterior))
        histories = children
    total = sum(weight for weight, _ in histories)
    expected = sorted(([weight / total, *own.mean[:2]] for weight, own in histories), reverse=True)[:8]
    state = tracker.state()
    found = state["components"][state["components"][:, 0].argsort()[::-1][:8]][:, [0, 1, 6]]
    found[:, 0] /= state["existence"].max()
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-6)


def test_a_score_and_a_patch_set_the_odds_of_a_new_object():
    patch = {"centre": (1, 1), "sd": 2, "share": 0.5}
    model = small_model(clutter_rate=9, score_odds=[(0, 0.1), (1, 10)], clutter_patches=[patch])
    tracker, point = GlmbFilter(model, filter=Filter(**NO_TRUNCATION)), np.array([2.0, 0.5])
    tracker.step([point], attributes={SCORE: [0.75]})
    clutter = 9 * (0.5 / 64 + 0.5 * norm.pdf(point, 1, 2).prod()) / 10**0.5
    newborn = 0.8 * 0.4 / 64
    assert tracker.state()["existence"] == pytest.approx([newborn / (newborn + clutter)])


@pytest.mark.parametrize("smooth", [False, True])
def test_a_score_that_objects_keep_acts_as_a_feature_does_and_may_be_absent(smooth):
    random = np.random.default_rng(0)
    table = table_of(random, walks(random, 12, 10, 8, 1), 0.1, seen=1)
    table["score"] = random.normal(random.normal(10, 3, 10)[table["id"]], 0.5)
    plain, table = {"motion": "random_walk", "process_noise": 1, "score_odds": []}, table.drop(columns="id")
    kept, named = small_model(**plain, score_feature=SIZE), small_model(**plain, features={"size": SIZE})
    scored, unscored = (glmbx.track(own, kept, smooth) for own in (table, table.drop(columns="score")))
    assert not scored.equals(unscored)
    for found, sizes in ((scored, table["score"]), (unscored, np.nan)):
        pd.testing.assert_frame_equal(found, glmbx.track(table.assign(size=sizes), named, smooth))


def test_a_score_feature_must_be_whole_and_have_room():
    with pytest.raises(ValueError, match=r"give score_feature\.noise"):
        small_model(score_feature=SIZE | {"noise": None})
    with pytest.raises(ValueError, match="cannot go with 6 features"):
        small_model(score_feature=SIZE, features=dict.fromkeys("abcdef", SIZE))


def test_the_plain_kernels_give_the_bits_of_the_general_ones(monkeypatch):
    model, frames, _ = tight_crowd(0, 0.03, 80, frames=8)
    plain = run(TrackStream(model, smooth=True), frames)
    monkeypatch.setattr(glmb, "PLAIN_KERNELS", glmb.KERNELS)
    monkeypatch.setattr(lag_buffer, "revision_plain", lag_buffer.revision)
    monkeypatch.setattr(lag_buffer, "trajectories_plain", lag_buffer.trajectories)
    general = run(TrackStream(model, smooth=True), frames)
    for ours, theirs in zip(plain, general, strict=True):
        assert len(ours[-1]) > 100
        np.testing.assert_equal([vars(frame) for frame in ours], [vars(frame) for frame in theirs])


def line(times):
    return pd.DataFrame({"frame": times, "x": 20 + 0.3 * np.array(times), "y": 50.0})


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize(
    ("keys", "tracks"),
    [({}, 2), (HIDING, 1), (HIDING | {"longest_gap": 30}, 1), (HIDING | {"longest_gap": 29}, 2)],
)
def test_an_object_that_hides_is_rejoined_up_to_the_longest_gap(keys, tracks, smooth):
    model = small_model(**SPARSE | keys, survival_probability=0.99, birth_rate=0.01)
    found = glmbx.track(line([*range(20), *range(50, 70)]), model, smooth, skipped_frames="empty")
    # A model that says nothing of gaps leaves them to the pass over the whole recording.
    assert found["track"].nunique() == (1 if smooth and not keys else tracks)


@pytest.mark.parametrize("smooth", [False, True])
def test_objects_cross_the_seams_of_periodic_axes(smooth):
    random, times = np.random.default_rng(0), np.arange(60)
    paths = random.uniform(0, 100, (20, 2)) + times[:, None, None] * random.normal(0, 2, (20, 2))
    paths[:, 0] = 70.3 + 1.5 * times[:, None]  # through a corner
    points = random.normal(paths, 0.1).reshape(-1, 2) % 100
    table = pd.DataFrame({"frame": times.repeat(20), "x": points[:, 0], "y": points[:, 1]})
    model = small_model(
        **SPARSE, periodic=(True, True), birth_speed=2, birth_rate=0.01, survival_probability=0.999
    )
    tracks = glmbx.track(table, model, smooth).query("frame > 4 and detection >= 0")
    assert len(tracks) > 0.99 * 20 * 55
    assert (tracks["detection"] % 20).groupby(tracks["track"]).nunique().tolist() == [1] * 20
    errors = tracks[["x", "y"]].to_numpy() - paths.reshape(-1, 2)[tracks["detection"]]
    assert np.abs((errors + 50) % 100 - 50).max() < 0.4
    assert tracks[["x", "y"]].stack().between(0, 100).all()


def test_an_uncertain_detection_is_taken_but_hardly_moves_its_track():
    table = line(range(20)).assign(uncertainty=0.0)
    table.loc[10, ["y", "uncertainty"]] = 53, 3
    tracks = glmbx.track(table, small_model(**SPARSE, uncertainty_scale=1), smooth=True)
    assert tracks["detection"].tolist() == list(range(20))
    assert tracks["y"].to_numpy() == pytest.approx(50, abs=0.01)


def test_threads_and_a_checkpoint_change_nothing():
    model, frames, _ = tight_crowd(0, 0.01, 400, frames=12)
    model = glmbx.Model(
        **dict(model) | ATTRIBUTES | {"outlier_share": 0.01, "outlier_noise": 0.5, "time_noise": 0.01}
    )
    random = np.random.default_rng(0)
    for frame in frames:
        frame.columns.update(
            {UNCERTAINTY: 0.1 * random.random(len(frame)), FEATURE + "size": np.full(len(frame), np.nan)}
        )
    whole = run(TrackStream(model, smooth=True, threads=1), frames)[1]
    first, second = (TrackStream(model, smooth=True, threads=2) for _ in range(2))
    for frame in frames[:6]:
        first.push(frame)
    second.restore(first.state())
    for ours, expected in zip(run(second, frames[6:])[1], whole, strict=True):
        assert len(ours) > 1000
        np.testing.assert_array_equal(ours.position, expected.position)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"periodic": [True, True], "sensors": [RADAR]}, "periodic"),
        ({"periodic": [True]}, "periodic needs region"),
        ({"score_odds": [(1, 2), (0, 3)]}, "scores should rise"),
        ({"detection_modes": [{"scale": 1, "share": 0.5}]}, "shares of detection_modes"),
        ({"clutter_patches": [{"centre": [1], "sd": 1, "share": 0.5}]}, "one value an axis"),
    ],
)
def test_keys_that_do_not_fit_together_are_named(keys, words):
    with pytest.raises(glmbx.InputError, match=words):
        small_model(**keys)


def test_a_tracker_refuses_attributes_that_it_cannot_use():
    with pytest.raises(glmbx.InputError, match="needs score_odds"):
        glmbx.Tracker(small_model()).step([[0, 0]], score=[1])
    with pytest.raises(glmbx.InputError, match="feature size must have one value for each of the 1 points"):
        glmbx.Tracker(small_model(**ATTRIBUTES)).step([[0, 0]], features={"size": [1, 2]})
