"""Motion that is far from Gaussian, as in annotations of people."""

from itertools import pairwise

import numpy as np
import pytest
from support.fitting import chains, fit, frames_of

from glmbx.errors import InputError

FRAMES, PEOPLE = 50, 40


def walkers(random, jitter):
    """Positions by frame and person, in metres, at 2.5 frames a second."""
    velocity = random.normal(0, 0.2, (PEOPLE, 2)) + random.normal(0, 0.02, (FRAMES, PEOPLE, 2)).cumsum(axis=0)
    return (
        random.uniform(0, 15, (PEOPLE, 2))
        + velocity.cumsum(axis=0)
        + random.normal(0, jitter, velocity.shape)
    )


def fitted_with_recall(paths, random, degrade):
    rows = [(t, *paths[t, person], person) for t in range(FRAMES) for person in range(PEOPLE)]
    if degrade:
        rows = [row for row in rows if random.random() > 0.1]
        rows += [(t, *random.uniform(0, 15, 2), -1) for t in range(FRAMES) for _ in range(PEOPLE // 4)]
    frames = frames_of([row[:3] for row in rows])
    model = fit(frames)
    true = [[k for k, row in enumerate(rows) if row[3] == person] for person in range(PEOPLE)]
    wanted, found = (
        {link for chain in found for link in pairwise(chain)} for found in (true, chains(frames, model))
    )
    return model, len(wanted & found) / len(wanted)


@pytest.mark.parametrize("seed", [1, 2])
def test_interpolated_tracks_are_followed_round_their_corners(seed):
    random = np.random.default_rng(seed)
    paths, times = walkers(random, 0.05), np.arange(FRAMES)
    for person in range(PEOPLE):
        keys = np.union1d([0, FRAMES - 1], times[random.random(FRAMES) < 0.2])
        for axis in range(2):
            paths[:, person, axis] = np.interp(times, keys, paths[keys, person, axis])
    assert fitted_with_recall(paths, random, degrade=True)[1] > 0.98


@pytest.mark.parametrize("seed", [1, 2])
def test_frozen_people_do_not_make_walkers_a_random_walk(seed):
    random = np.random.default_rng(seed)
    paths = walkers(random, 0.02)
    paths[:, : PEOPLE // 2] = paths[0, : PEOPLE // 2]
    model, recall = fitted_with_recall(paths, random, degrade=True)
    assert model.motion == "constant_velocity"
    assert recall > 0.99


@pytest.mark.parametrize("seed", [1, 2])
def test_rare_jumps_do_not_break_tracks(seed):
    random = np.random.default_rng(seed)
    paths = walkers(random, 0.01)
    paths[random.random((FRAMES, PEOPLE)) < 0.005] += (0.2, 0)
    assert fitted_with_recall(paths, random, degrade=False)[1] > 0.995


def test_rows_at_one_point_count_once():
    frames = frames_of([(t, 1, 1) for t in range(3) for _ in range(1000)])
    with pytest.raises(InputError, match=r"too few rows.*count once"):
        fit(frames)
    assert (
        len(chains(frames, fit(frames, motion="random_walk", process_noise=0.1, measurement_noise=0.1))) == 1
    )
