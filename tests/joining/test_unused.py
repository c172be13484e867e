"""Unused detections count as missed links where they persist, and never where they are clutter."""

import numpy as np
import pandas as pd
import pytest

import glmbx
from glmbx.joining import unused
from glmbx.joining.unused import persistent_share

FRAMES = 60
MODEL = {
    "motion": "random_walk",
    "process_noise": 1,
    "measurement_noise": 0.1,
    "detection_probability": 0.95,
    "survival_probability": 0.99,
    "clutter_rate": 60,
    "birth_rate": 0.01,
    "region": [[0, 5000], [0, 5000]],
}


def walkers(random, count, step):
    paths = random.uniform(500, 4500, (count, 2)) + random.normal(0, step, (FRAMES, count, 2)).cumsum(axis=0)
    return paths.reshape(-1, 2), np.arange(FRAMES).repeat(count)


def clutter(random, kind):
    frames = random.integers(FRAMES, size=3000)
    if kind == "patches":
        return random.uniform(0, 5000, (4, 2))[random.integers(4, size=3000)] + random.normal(
            0, 5, (3000, 2)
        ), frames
    return random.uniform(0, 5000, (3000, 2)), frames % 5 + 20 if kind == "bursts" else frames


@pytest.mark.parametrize("kind", ["uniform", "patches", "bursts"])
@pytest.mark.parametrize("seed", range(5))
def test_clutter_does_not_persist(kind, seed):
    points, frames = clutter(np.random.default_rng(seed), kind)
    assert persistent_share(points, frames, 0 * frames) == 0


@pytest.mark.parametrize("seed", range(3))
def test_the_share_of_objects_among_clutter_is_found_in_any_order_but_not_across_groups(seed):
    random = np.random.default_rng(seed)
    points, frames = map(
        np.concatenate, zip(walkers(random, 20, 30), clutter(random, "uniform"), strict=True)
    )
    share = persistent_share(points, frames, 0 * frames)
    assert share * len(points) == pytest.approx(20 * (FRAMES - 1), rel=0.3)
    order = random.permutation(len(points))
    assert persistent_share(points[order], frames[order], 0 * frames) == share
    assert persistent_share(points, frames, frames % 2) == 0


@pytest.mark.filterwarnings("ignore::glmbx.InputWarning")
@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("sampled_rows", [unused.SAMPLED_ROWS, 900])
def test_objects_that_the_model_cannot_follow_count_as_missed(smooth, sampled_rows, monkeypatch):
    monkeypatch.setattr(unused, "SAMPLED_ROWS", sampled_rows)
    random = np.random.default_rng(1)
    parts = walkers(random, 20, 1), walkers(random, 40, 30), clutter(random, "uniform")
    points, frames = map(np.concatenate, zip(*parts, strict=True))
    table = pd.DataFrame({"frame": frames, "x": points[:, 0], "y": points[:, 1]})
    tracks = glmbx.track(table, MODEL | {"clutter_rate": 90}, smooth=smooth)
    assert 0.5 < tracks.attrs["expected_missed_links"] / (40 * (FRAMES - 1)) < 1.5
