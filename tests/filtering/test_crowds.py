"""Crowds: truncation that adapts to ambiguity, the flow, and shifts of the view."""

import logging
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from support.links import link_f1, observed, run, smoothed, tight_crowd

import glmbx
from glmbx.config.filter import Filter
from glmbx.config.model import Model
from glmbx.core.estimates import Estimates
from glmbx.core.frame import Frame
from glmbx.errors import InputWarning
from glmbx.filtering.birth.flow import Flow
from glmbx.filtering.birth.neighbours import neighbour_velocities
from glmbx.filtering.glmb import GlmbFilter
from glmbx.tracking.stream import TrackStream


def test_a_tentative_track_keeps_more_histories_only_in_a_crowd():
    def most_components(density, side):
        model, frames, _ = tight_crowd(0, density, side, frames=2)
        glmb = GlmbFilter(model)
        for frame in frames:
            glmb.step(frame.position)
        return np.quantile(glmb.state()["labels"][:, 0], 0.9)

    assert most_components(0.003, 300) < 8 < 25 < most_components(0.15, 60)


@pytest.mark.parametrize("cap", ["max_pairs", "max_components", "max_hypotheses"])
def test_a_cap_that_costs_accuracy_is_obeyed_and_named(cap):
    model, frames, _ = tight_crowd(0, 0.075, 60, frames=8)
    if cap == "max_hypotheses":  # objects with a velocity are rather split into groups that fit
        model = model.model_copy(update={"motion": "random_walk", "process_noise": 1.5})
    wide, narrow = TrackStream(model), TrackStream(model, Filter(**{cap: 2}))
    for stream in (wide, narrow):
        run(stream, frames)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if cap == "max_hypotheses" else "error")
        wide.warn()
    with pytest.warns(InputWarning, match=rf"filter\.{cap} \(2\)"):
        narrow.warn()


@pytest.mark.filterwarnings("ignore:.*in no track")
def test_a_tracker_names_such_a_cap_once():
    model, frames, _ = tight_crowd(0, 0.075, 50, frames=25)
    tracker = glmbx.Tracker(model, filter={"max_pairs": 1})
    with pytest.warns(InputWarning, match="max_pairs") as caught:
        for frame in frames:
            tracker.step(frame.position)
    assert sum("max_pairs" in str(warning.message) for warning in caught) == 1


def test_forty_times_the_papers_density_is_tracked_and_gains_from_revision():
    model, frames, ids = tight_crowd(0, 0.3, 40, frames=10)
    revised, unrevised = (link_f1(smoothed(model, frames, revise=revise), ids) for revise in (True, False))
    assert revised > max(0.3, unrevised + 0.03)


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_neighbours_velocities_equal_those_of_all_distances(axes):
    random = np.random.default_rng(axes)
    positions, velocities = random.normal(size=(2, 300, axes))
    points = np.vstack([positions[:20], random.normal(0, 3, (50, axes))])
    squares = cdist(points, positions, "sqeuclidean")
    squares[squares == 0] = np.inf
    nearest = squares.argsort(axis=1)[:, :6]
    weights = 1 / (np.take_along_axis(squares, nearest, 1) + squares.min(axis=1, keepdims=True))
    weights = (weights / weights.sum(axis=1, keepdims=True))[..., None]
    mean = (weights * velocities[nearest]).sum(axis=1)
    expected = np.hstack([mean, (weights * (velocities[nearest] - mean[:, None]) ** 2).sum(axis=1)])
    np.testing.assert_allclose(neighbour_velocities(positions, velocities, points, 2), expected)


def short_lives(is_flow):
    """Objects of five frames each, whose steps are longer than the distance between them."""
    random, count, frames = np.random.default_rng(0), 2400, 24
    positions, born = random.uniform(0, 100, (count, 2)), random.integers(-4, frames, count)
    own = random.uniform(0, 100, count)
    paths = np.full((frames + 8, count, 2), -1.0)
    for age in range(5):
        paths[born + age + 4, np.arange(count)] = positions
        course = (positions[:, 1] if is_flow else own) * 2 * np.pi / 100
        positions = positions + 6 * np.column_stack(
            [np.cos(course), 0 * course if is_flow else np.sin(course)]
        )
    paths = paths[4:-4]
    model = Model(
        motion="constant_velocity",
        process_noise=0.1,
        measurement_noise=0.2,
        detection_probability=0.95,
        survival_probability=0.8,
        clutter_rate=30,
        birth_rate=85,
        birth_speed=4.3,
        region=((0, 100),) * 2,
    )
    return model, *observed(random, paths, model)


@pytest.mark.parametrize("is_flow", [True, False])
def test_neighbours_inform_a_newborn_only_where_they_move_alike(is_flow, monkeypatch):
    model, frames, ids = short_lives(is_flow)
    informed = [link_f1(tracks, ids) for tracks in run(TrackStream(model, smooth=True), frames)]
    monkeypatch.setattr("glmbx.filtering.birth.flow.LEAST_GAIN", np.inf)
    ignorant = [link_f1(tracks, ids) for tracks in run(TrackStream(model, smooth=True), frames)]
    assert (np.subtract(informed, ignorant) > 0.01).all() if is_flow else informed == ignorant


def test_a_restored_stream_keeps_the_flow():
    model, frames, _ = short_lives(is_flow=True)
    unbroken, resumed = (TrackStream(model, smooth=True) for _ in range(2))
    for frame in frames[:21]:
        unbroken.push(frame)
    assert len(unbroken.state()["flow_tracks"][0]) > 50
    resumed.restore(unbroken.state())
    np.testing.assert_equal(
        *([list(map(vars, each)) for each in run(s, frames[21:])] for s in (resumed, unbroken))
    )


def jolted_table(motion, jolts):
    random = np.random.default_rng(0)
    steps = random.normal(size=(30, 60, 2))
    steps = steps if motion == "random_walk" else steps[0] + 0.1 * steps.cumsum(axis=0)
    paths = random.uniform(0, 400, (60, 2)) + steps.cumsum(axis=0) + random.normal(0, 0.1, steps.shape)
    for frame, jolt in jolts.items():
        paths[frame:] += jolt
    return pd.DataFrame(
        {"frame": np.arange(30).repeat(60), "x": paths[..., 0].ravel(), "y": paths[..., 1].ravel()}
    )


@pytest.mark.parametrize("motion", ["random_walk", "constant_velocity"])
@pytest.mark.parametrize("smooth", [False, True])
def test_tracks_follow_a_shift_of_the_whole_view(motion, smooth, caplog):
    table = jolted_table(motion, {12: (35, -20), 20: (-4, 3)})
    with caplog.at_level(logging.INFO, "glmbx"):
        tracks = glmbx.track(table, smooth=smooth)
    assert tracks["track"].nunique() == 60
    assert "view shifted in 2 frame(s)" in caplog.text
    seen = tracks[tracks["detection"] >= 0]
    assert (
        np.abs(seen[["x", "y"]].to_numpy() - table.loc[seen["detection"], ["x", "y"]].to_numpy()).max() < 1.5
    )
    unfollowed = glmbx.track(table, tracks.attrs["model"], filter={"follow_view": False})
    assert unfollowed["track"].nunique() > 90


def test_new_objects_in_other_places_are_no_shift():
    table = jolted_table("random_walk", {})
    model = glmbx.fit(table)
    table.loc[table["frame"] >= 15, ["x", "y"]] = table.loc[table["frame"] >= 15, ["y", "x"]].to_numpy()
    followed, fixed = (glmbx.track(table, model, filter={"follow_view": on}) for on in (True, False))
    pd.testing.assert_frame_equal(followed, fixed)


def test_false_tracks_in_a_crowd_show_no_shift():
    """Some shift of a few dozen tracks always fits so many detections."""
    model, frames, _ = tight_crowd(0, 0.075, 200, frames=3)
    for seed in range(6):
        stream = TrackStream(model)
        run(stream, [*frames[:2], Frame(2, np.random.default_rng(seed).uniform(0, 200, (3400, 2)))])
        assert not stream.shifts


def test_labels_that_share_fewer_objects_report_their_likeliest_count():
    """Three objects stand on one spot, and one of them ends. Each is then likely to be there, but not all."""
    model = Model(
        motion="random_walk",
        process_noise=0,
        measurement_noise=1,
        detection_probability=0.99,
        survival_probability=0.9,
        clutter_rate=0.01,
        birth_rate=0.01,
        region=((-100, 100),) * 2,
    )
    corners = np.exp(2j * np.pi * np.arange(3) / 3)
    glmb = GlmbFilter(model, filter=Filter(merge_distance=0, max_hypotheses=1000, learning_memory=0))
    assert len(glmb.step(0.1 * np.column_stack([corners.real, corners.imag]))) == 3
    assert len(glmb.step([[0, 0.01], [0.01, 0]])) == 2
    assert np.count_nonzero(glmb.state()["existence"] > 0.6) == 3


def test_a_flow_at_the_rim_of_a_large_scene_is_not_taken_for_the_whole():
    random, count, flow = np.random.default_rng(0), 40_000, Flow(np.ones(2), memory=20)
    positions = random.uniform(0, 200, (count, 2))
    positions = positions[np.lexsort([positions[:, 0], positions[:, 1] // 4])]
    tracks, sure = np.arange(count, dtype=np.int32), np.ones(count)
    for rim, flows in ((40, False), (200, True)):
        velocities = random.normal(size=(count, 2))
        velocities[positions[:, 1] < rim] = (0, -1.4) + 0.05 * velocities[positions[:, 1] < rim]
        for _ in range(60):
            tracks = tracks + count
            flow.learn(Estimates(tracks, positions, velocities, sure, tracks, sure), tracks[-1], 1)
            assert flows or not flow
        assert bool(flow) == flows
