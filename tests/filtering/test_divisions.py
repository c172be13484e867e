"""The filter where objects divide: its weights against brute force, and the lineages that it reports."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from support.density import NO_TRUNCATION, OpenTracker, joint_tables, small_model
from support.naive_divisions import NaiveDividingGlmb

import glmbx
from glmbx.config.filter import Filter
from glmbx.core.attributes import FEATURE
from glmbx.filtering.glmb import GlmbFilter

DIVISIONS = {"rate": 0.3, "maturity": 0, "separation": 1.5, "separation_spread": 0.4, "centre_noise": 0.3}
CELLS = {
    "region": ((-50, 50),) * 2,
    "process_noise": 0.3,
    "measurement_noise": 0.1,
    "clutter_rate": 0.01,
    "birth_rate": 0.01,
    "survival_probability": 0.99,
    "divisions": DIVISIONS | {"rate": 0.05, "separation": 4, "separation_spread": 0.2},
}


def in_order(rows):
    return sorted(map(tuple, rows), key=lambda row: [float(f"{value:.5g}") for value in row])


def factor_weights(state):
    """The hypothesis weights of each factor of the density."""
    counts, groups = state["labels"][:, 0], state["labels"][:, 3]
    own = np.split(state["components"][:, 0], counts.cumsum()[:-1])
    singletons = [np.append(own[label], 1 - own[label].sum()) for label in np.flatnonzero(groups < 0)]
    return [weights[weights > 1e-14] for weights in singletons] + [
        weights for weights, _ in joint_tables(state)
    ]


@pytest.mark.parametrize(
    ("dimensions", "motion", "counts", "changes"),
    [
        (2, "random_walk", (2, 3), {}),
        (2, "constant_velocity", (1, 2, 1), {"maturity": 2}),
        (3, "random_walk", (1, 2, 0), {"separation": (1, 2, 1.5), "centre_noise": (0.1, 0.5, 0)}),
        (1, "constant_velocity", (1, 0, 2), {"maturity": 1.5}),
    ],
)
def test_weights_and_states_equal_the_brute_force_filter(dimensions, motion, counts, changes):
    random, model = (
        np.random.default_rng(counts),
        small_model(dimensions, motion, divisions=DIVISIONS | changes),
    )
    tracker, naive = OpenTracker(model, max_pairs=1000), NaiveDividingGlmb(model)
    for count in counts:
        points = random.normal(size=(count, dimensions))
        tracker.step(points)
        naive.step(points)
        weights, found = (
            naive.track_weights().items(),
            tracker.state["components"][:, [0, *range(1, 5 * dimensions, 5)]],
        )
        expected = [[weight, *naive.gaussians[track][0][:dimensions]] for track, weight in weights]
        np.testing.assert_allclose(in_order(found), in_order(expected), rtol=1e-6, atol=1e-12)
        joint = np.ones(1)
        for group in factor_weights(tracker.state):
            joint = np.sort(np.outer(joint, group).ravel())[-200:]
        np.testing.assert_allclose(joint, sorted(naive.hypotheses.values())[-200:], rtol=1e-6)


@pytest.mark.parametrize("sizes", [(0.7, 0.8), (0.2, 0.9)])
def test_the_features_of_two_sisters_are_weighed_by_their_joint_gaussian(sizes):
    def odds_of_division(correlation):
        size = {"mean": 0, "spread": 1, "noise": 0.1, "outlier_share": 0, "split_noise": 0.5}
        features = {"size": size | {"split_correlation": correlation}}
        model = small_model(2, "random_walk", **CELLS, features=features)
        tracker = GlmbFilter(model, filter=Filter(**NO_TRUNCATION))
        tracker.step([[0, 0]], attributes={FEATURE + "size": [0.5]})
        tracker.step([[-2, 0], [2, 0]], attributes={FEATURE + "size": sizes})
        state = tracker.state()
        mother = np.repeat(state["labels"][:, 0] > 1, state["labels"][:, 0])
        weight = state["components"][mother, 0].max()
        return weight / (1 - weight)

    own, mean = 0.01 / 1.01 + 0.25 + 0.01, [0.5 / 1.01] * 2
    joint, apart = (multivariate_normal.pdf(sizes, mean, [[own, c], [c, own]]) for c in (0.2, 0))
    assert odds_of_division(0.8) / odds_of_division(None) == pytest.approx(joint / apart, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_sampler_finds_the_weighty_divisions(seed):
    random, model = (
        np.random.default_rng(seed),
        small_model(2, "random_walk", **CELLS, detection_probability=0.95),
    )
    mothers = random.normal(0, 2.5, (4, 2))
    scans = [mothers, mothers + 0.1, np.vstack([mothers[2:], *np.add.outer([2, -2], mothers[:2])])]
    best = []
    for limit in (10**8, 0):
        tracker = OpenTracker(model, enumeration_limit=limit, prune_threshold=1e-4, merge_distance=1.5)
        for points in scans:
            estimates = tracker.step(points)
        best.append(
            (sorted(estimates.parent), max(w[0] for w, _ in joint_tables(tracker.state) or [[[1], 0]]))
        )
    assert best[0][0] == best[1][0] and max(best[0][0]) >= 0
    assert best[0][1] == pytest.approx(best[1][1], abs=0.05)


@pytest.mark.parametrize("missed", [0, 1])
def test_a_mothers_track_ends_and_each_daughter_starts_one(missed):
    tracker = glmbx.Tracker(small_model(2, "random_walk", **CELLS, detection_probability=0.9))
    for _ in range(4):
        before = tracker.step([[0, 0], [20, 20]])
    for step in range(3):
        after = tracker.step([[20, 20], [2, 0], [-2, 0]][: 2 if step < missed else 3])
    mother, other = before.track[before.detection.argsort()]
    assert before.parent.tolist() == [-1, -1]
    assert after.parent[after.detection.argsort()].tolist() == [-1, mother, mother]
    assert other in after.track and mother not in after.track
