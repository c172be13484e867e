import itertools

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.stats import chi2, norm
from support.density import OpenTracker, labels_of

from glmbx.config.filter import Filter
from glmbx.config.model import Model
from glmbx.filtering.association.gate_partition import FALLING_GATE_PROBABILITIES, gate_leaders
from glmbx.filtering.glmb import GlmbFilter
from glmbx.filtering.limits import TENTATIVE_LINK_FACTOR

VARIANCE = 1 + 2 * 0.2**2  # of the second detection about the first


def walkers(dimensions=2, side=30):
    return Model(
        motion="random_walk",
        process_noise=1,
        measurement_noise=0.2,
        detection_probability=0.9,
        survival_probability=0.99,
        clutter_rate=10,
        birth_rate=1,
        region=((0, side),) * dimensions,
    )


def two_frames(seed, dimensions=2, side=30):
    random = np.random.default_rng(seed)
    first = random.uniform(0, side, (60, dimensions))
    return first, first + random.normal(size=first.shape)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_gating_finds_the_pairs_that_all_pairs_find(dimensions):
    first, second = two_frames(dimensions, dimensions, side=60)
    tracker = OpenTracker(walkers(dimensions, side=60), gate_probability=0.99)
    tracker.step(first)
    tracker.step(second)
    distances = ((first[:, None] - second) ** 2).sum(axis=2) / VARIANCE
    inside = set(map(tuple, np.argwhere(distances <= chi2.ppf(0.99, dimensions))))
    assert {(t[0][1], t[1][1]) for t in tracker.tracks if len(t) == 2 and t[1][1] is not None} == inside


def naive_groups(ratios, threshold, cap):
    """Run belief propagation on the whole matrix, then join the strongest links first."""
    to_label = np.ones_like(ratios)
    for _ in range(6):
        offers = ratios * to_label
        to_detection = ratios / (1 + offers.sum(axis=1, keepdims=True) - offers)
        to_label = 1 / (1 + to_detection.sum(axis=0) - to_detection)
    probability = to_detection / (1 + to_detection.sum(axis=0))
    links = [
        (probability[i, j], i, probability[:, j].argmax()) for i, j in np.argwhere(probability >= threshold)
    ]
    groups = {label: frozenset([label]) for label in range(len(ratios))}
    for _, a, b in sorted(links, reverse=True):
        if len(both := groups[a] | groups[b]) <= cap:
            groups |= dict.fromkeys(both, both)
    return set(groups.values())


@pytest.mark.parametrize(("seed", "cap"), list(itertools.product(range(3), [2, 4, 6])))
def test_groups_equal_those_of_naive_belief_propagation(seed, cap):
    first, second = two_frames(seed)
    tracker = OpenTracker(
        walkers(), link_threshold=0.02 / TENTATIVE_LINK_FACTOR, max_group_size=cap, gate_probability=0.9999
    )
    tracker.step(first)
    existence = tracker.state["existence"][0]
    tracker.step(second)
    intensity = (10 + 0.9 * 1 + 0.1 * (60 - 10 - 0.9)) / 30**2
    distances = ((first[:, None] - second) ** 2).sum(axis=2) / VARIANCE
    densities = np.exp(-distances / 2) / (2 * np.pi * VARIANCE) * (distances <= chi2.ppf(0.9999, 2))
    detected = existence * 0.99 * 0.9
    expected = naive_groups(detected * densities / intensity / (1 - detected), 0.02, cap)
    found = {frozenset(row for frame, row in labels_of(group) if frame == 0) for group in tracker.groups()}
    assert found - {frozenset()} == expected
    assert max(map(len, expected)) == cap


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_rtree_partition_equals_one_from_all_pairs(dimensions):
    random = np.random.default_rng(dimensions)
    mean = random.uniform(0, 60 / dimensions**2, (150, dimensions)) * 2
    sd = random.uniform(0.1, 0.6, mean.shape)
    expected, unplaced, rounds = np.arange(150), np.arange(150), 0
    for probability in (0.9999, *FALLING_GATE_PROBABILITIES):
        reach = sd[unplaced] * norm.interval(probability ** (1 / dimensions))[1]
        meet = (abs(mean[unplaced, None] - mean[unplaced]) <= reach[:, None] + reach).all(axis=2)
        _, groups = connected_components(meet)
        for group in np.flatnonzero(np.bincount(groups) <= 5):
            expected[unplaced[groups == group]] = unplaced[groups == group][0]
        unplaced = unplaced[np.bincount(groups)[groups] > 5]
        rounds += 1
        if not len(unplaced):
            break
    assert rounds > 2
    np.testing.assert_array_equal(gate_leaders(mean, sd, 0.9999, 5), expected)


def test_gates_on_one_point_still_fit_the_cap():
    assert len(set(gate_leaders(np.zeros((30, 2)), np.ones((30, 2)), 0.99, 5))) == 30


def test_a_group_grows_only_as_far_as_its_hypotheses_can_be_kept():
    moving = walkers(side=20).model_copy(update={"motion": "constant_velocity", "birth_speed": 1})

    def largest_group(max_hypotheses):
        tracker = GlmbFilter(moving, 1, filter=Filter(max_hypotheses=max_hypotheses))
        for points in two_frames(0, side=20):
            tracker.step(points)
        return tracker.state()["group_shapes"][:, 1].max(initial=1)

    assert largest_group(100) < largest_group(100_000) < 20
