"""The smoother's revision of the links, against the exact posterior and on crowds."""

from functools import cache

import numpy as np
import pytest
from support.full_models import MODES_AND_SCORES, RADAR
from support.links import link_f1, links_in, observed, run, smoothed, tight_crowd, true_links
from support.multi_scan import link_marginals, posterior

from glmbx.config.filter import Filter
from glmbx.config.model import Model
from glmbx.core.attributes import SCORE
from glmbx.core.frame import Frame
from glmbx.models.parts import sensors_of
from glmbx.models.sensors.frames import join_sensors
from glmbx.tracking.stream import TrackStream

# So poor a filter leaves all the work to the smoother.
GREEDY = Filter(max_group_size=1, max_components=1, max_pairs=1, learning_memory=0)
DISTANT_RADAR = RADAR | {
    "position": (0, 30),
    "noise": {"bearing": 0.007, "range": 0.2},
    "clutter_region": {"range": (0, 60)},
}


def tiny_scene(seed, motion):
    model = Model(
        motion=motion,
        process_noise=0.5 if motion == "random_walk" else 0.3,
        measurement_noise=0.2,
        detection_probability=0.85,
        survival_probability=0.95,
        clutter_rate=0.5,
        birth_rate=0.3,
        birth_speed=0.7,
        region=((-25, 25),) * 2,
    )
    random = np.random.default_rng(seed)
    steps = random.normal(0, model.process_noise, (4, 2, 2))
    steps = steps if motion == "random_walk" else random.normal(0, 0.7, (2, 2)) + steps.cumsum(axis=0)
    paths = random.normal(0, 0.6, (2, 2)) + steps.cumsum(axis=0)
    frames = [random.normal(points[random.random(2) < 0.85], 0.2) for points in paths]
    frames[seed % 4] = np.vstack([frames[seed % 4], random.normal(0, 1.5, 2)])
    return model, frames


@cache
def tiny_frames(seed, kind):
    """The model, the frames, and the exact posterior."""
    model, scans = tiny_scene(seed, "random_walk" if kind == "random_walk" else "constant_velocity")
    frames, scores = [Frame(t, points) for t, points in enumerate(scans)], None
    if kind == "radar with modes and scores":
        model = Model(**dict(model) | MODES_AND_SCORES | {"sensors": [DISTANT_RADAR], "clutter_rate": 2})
        sensors, random = sensors_of(model), np.random.default_rng(seed)
        scans, scores = (
            [sensors[0].measure(points, 0) for points in scans],
            [random.random(len(s)) for s in scans],
        )
        frames = [join_sensors(t, {0: points}, sensors, model.region) for t, points in enumerate(scans)]
    for frame in frames:
        frame.columns["row"] = 10 * frame.time + np.arange(len(frame))
        frame.columns.update({SCORE: scores[frame.time]} if scores else {})
    return model, frames, posterior(model, scans, scores)


@pytest.mark.parametrize(
    "kind",
    ["constant_velocity", "random_walk", pytest.param("radar with modes and scores", marks=pytest.mark.slow)],
)
@pytest.mark.parametrize("filter", [Filter(learning_memory=0), GREEDY], ids=["default", "greedy"])
def test_links_and_their_probabilities_follow_the_exact_posterior(kind, filter):
    shortfalls, errors, doubtful = [], [], 0
    for seed in range(20):
        model, frames, exact = tiny_frames(seed, kind)
        found = {
            tuple(divmod(row, 10) for row in link): p
            for link, p in links_in(smoothed(model, frames, filter)).items()
        }
        marginals = link_marginals(exact)
        shortfalls.append(exact[frozenset(found)] / max(exact.values()))
        errors += [abs(probability - marginals[link]) for link, probability in found.items()]
        doubtful += sum(marginals[link] < 0.9 for link in found)
    assert doubtful > 10
    assert np.mean(np.isclose(shortfalls, 1)) >= 0.85
    assert np.mean(errors) < 0.05


@pytest.fixture(scope="module")
def crowd():
    model, frames, ids = tight_crowd(1, 0.075, 100)
    return model, frames, ids, *run(TrackStream(model, smooth=True, threads=1), frames)


def test_revising_mends_a_crowds_links(crowd):
    model, frames, ids, _, revised = crowd
    assert link_f1(revised, ids) > 0.92 > link_f1(smoothed(model, frames, revise=False), ids) + 0.02


def test_tracks_reach_back_to_the_first_frame(crowd):
    _, frames, ids, _, revised = crowd
    first_links = {link for link in true_links(ids) if link[0] < len(frames[0])}
    assert len(first_links & set(links_in(revised))) > 0.8 * len(first_links)


def assert_calibrated(tracks, ids):
    links, true = links_in(tracks), true_links(ids)
    probabilities, right = np.array(list(links.values())), np.array([link in true for link in links])
    bands = np.digitize(probabilities, [0.7, 0.9, 0.99])
    for band in range(4):
        assert (bands == band).sum() > 100
        assert right[bands == band].mean() == pytest.approx(probabilities[bands == band].mean(), abs=0.1)


def test_link_probabilities_are_calibrated_in_a_crowd(crowd):
    *_, ids, filtered, revised = crowd
    assert_calibrated(filtered, ids)
    assert_calibrated(revised, ids)


def test_link_probabilities_are_calibrated_among_random_walks():
    random = np.random.default_rng(0)
    model = Model(
        motion="random_walk",
        process_noise=1,
        measurement_noise=0.1,
        detection_probability=0.99,
        survival_probability=0.999,
        clutter_rate=0.1,
        birth_rate=0.1,
        region=((-30, 130),) * 2,
    )
    frames, ids = observed(
        random, random.uniform(0, 100, (200, 2)) + random.normal(size=(30, 200, 2)).cumsum(0), model
    )
    assert_calibrated(smoothed(model, frames), ids)


def test_any_thread_count_revises_alike(crowd, monkeypatch):
    monkeypatch.setattr("glmbx.filtering.glmb.usable_threads", lambda requested: requested)
    model, frames, _, _, revised = crowd
    np.testing.assert_equal(list(map(vars, smoothed(model, frames, threads=5))), list(map(vars, revised)))


def test_a_gap_that_the_filter_gave_up_on_is_joined_across_a_batch():
    model = Model(
        motion="constant_velocity",
        process_noise=0.02,
        measurement_noise=0.1,
        detection_probability=0.9,
        survival_probability=0.999,
        clutter_rate=0.5,
        birth_rate=0.1,
        birth_speed=1,
        region=((-100, 100),) * 2,
    )
    frames = [Frame(t, np.array([[t, 0.0]])[: t not in (10, 11, 12, 13)]) for t in range(40)]
    filtered, revised = run(
        TrackStream(model, Filter(prune_threshold=0.1, learning_memory=0), smooth=True), frames
    )
    tracks = [{track for frame in each for track in frame.columns["track"]} for each in (filtered, revised)]
    assert list(map(len, tracks)) == [2, 1]
    assert all(len(frame) == 1 for frame in revised)
