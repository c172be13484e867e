"""Neighbours that are carried along together."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from support.field_scenes import table_of, tracked, walks

import glmbx
from glmbx.filtering.scans.local_drift import local_drift
from glmbx.metrics.identity.links import link_scores
from glmbx.models.motion.displacement import displacements, field_of

SIDE = 12
MODEL = {
    "motion": "random_walk",
    "process_noise": 0.03,
    "detection_probability": 0.99,
    "survival_probability": 0.999,
    "clutter_rate": 0.01,
    "birth_rate": 0.1,
    "region": [[-4, SIDE + 4]] * 2,
}


def slide(random, points):
    nearness = np.exp(-np.square(points - random.uniform(2, SIDE - 2, 2)).sum(axis=1) / 24)
    angle = random.uniform(0, 7)
    return np.outer(nearness, [np.cos(angle), np.sin(angle)])


def packed_cells(seed, frames=12):
    """They are a unit apart, and in every fourth frame a part of them slides by as much."""
    random = np.random.default_rng(seed)
    paths = [np.indices((SIDE, SIDE)).reshape(2, -1).T + random.uniform(-0.3, 0.3, (SIDE**2, 2))]
    for frame in range(1, frames):
        paths.append(random.normal(paths[-1], 0.03) + (frame % 4 == 3) * slide(random, paths[-1]))
    return table_of(random, np.array(paths), 0.02, 1)


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_a_field_is_linear_between_its_nodes_and_constant_beyond(axes):
    random = np.random.default_rng(axes)
    low, spacing, counts = random.normal(size=axes), random.uniform(1, 2, axes), random.integers(2, 5, axes)
    values, points = random.normal(size=(*counts, axes)), random.uniform(-3, 9, (200, axes))
    nodes = [first + step * np.arange(count) for first, step, count in zip(low, spacing, counts, strict=True)]
    expected = RegularGridInterpolator(nodes, values)(points.clip(low, [own[-1] for own in nodes]))
    assert np.allclose(displacements(field_of(low, spacing, values), points), expected)


@pytest.mark.parametrize("step", [0.02, 0.2, 0.5, 5])
def test_independent_steps_show_no_field(step):
    paths = walks(np.random.default_rng(0), 20, 150, SIDE, step)
    assert not any(len(local_drift(*paths[k : k + 2], np.ones(2), np.zeros(2))) for k in range(19))


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("noise", [{"measurement_noise": 0.02}, {"measurement_covariance": np.eye(2) / 2500}])
def test_tracks_follow_their_neighbours_with_either_algebra(noise, smooth):
    table = packed_cells(0)
    truth = table.assign(track=table["id"], detection=table.index)
    tracks = glmbx.track(table.drop(columns="id"), MODEL | noise | {"local_drift": True}, smooth)
    assert link_scores(truth, tracks).f1 > 0.985
    assert link_scores(truth, glmbx.track(table.drop(columns="id"), MODEL | noise)).f1 < 0.93


def test_the_fit_finds_the_drift_and_leaves_it_out_of_the_noise():
    model, f1, _ = tracked(packed_cells(1))
    assert model["local_drift"]
    assert np.max(model["process_noise"]) < 0.06
    assert f1 > 0.99


def test_it_is_refused_without_a_view_to_follow():
    with pytest.raises(glmbx.InputError, match="local_drift needs"):
        sensors = [{"name": "left"}, {"name": "right"}]
        glmbx.Tracker(MODEL | {"measurement_noise": 0.02, "local_drift": True, "sensors": sensors})
