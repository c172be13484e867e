from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from support.naive_ospa import as_frames, imperfect_copy, naive_ospa2, random_tracks, rational_localisation

from glmbx.config.evaluation import Evaluation
from glmbx.core.frame import Frame
from glmbx.metrics.ospa.scores import GOSPA, score_frames

OSPA = ["ospa", "ospa_localisation", "ospa_cardinality"]
OSPA2 = ["ospa2", "ospa2_localisation", "ospa2_cardinality"]
CONVENTIONS = ["paper", "toolbox"]


def score(truth, tracks, evaluation, **options):
    return score_frames(as_frames(truth), as_frames(tracks), evaluation, **options)


def assert_equals_definition(truth, tracks, evaluation, every=1):
    scores = score(truth, tracks, evaluation).set_index("frame")
    assert len(scores) > 0
    for time in scores.index[::every]:
        window = range(time - evaluation.window + 1, time + 1)
        for columns, times in (OSPA, [time]), (OSPA2, window):
            expected = naive_ospa2(truth, tracks, times, evaluation)
            np.testing.assert_allclose(scores.loc[time, columns], expected, rtol=1e-11)


@pytest.mark.parametrize("convention", CONVENTIONS)
@pytest.mark.parametrize("order", [1, 2, 3.5])
@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("related", [False, True])
def test_equals_the_dense_definition(convention, order, dimensions, related):
    rng = np.random.default_rng([dimensions, int(order), related])
    truth = random_tracks(rng, 14, 25, 6, dimensions)
    tracks = imperfect_copy(rng, truth) if related else random_tracks(rng, 17, 25, 6, dimensions)
    window, cutoff = int(rng.integers(2, 12)), rng.uniform(1, 4)
    evaluation = Evaluation(cutoff=cutoff, order=order, window=window, convention=convention)
    assert_equals_definition(truth, tracks, evaluation)


@pytest.mark.parametrize("window", [64, 65, 150, 10**15])
def test_long_windows(window):
    rng = np.random.default_rng(1)
    truth = random_tracks(rng, 8, 220, 4)
    tracks = imperfect_copy(rng, truth, breaking=0.01)
    evaluation = Evaluation(cutoff=3, window=window)
    scores = score(truth, tracks, evaluation).set_index("frame")
    for time in scores.index[::20]:
        expected = naive_ospa2(truth, tracks, range(max(0, time - window + 1), time + 1), evaluation)
        np.testing.assert_allclose(scores.loc[time, OSPA2], expected, rtol=1e-10)


def test_several_blocks_of_tracks_equal_the_definition():
    rng = np.random.default_rng(2)
    truth = random_tracks(rng, 620, 4, 45, presence=0.95)
    tracks, evaluation = imperfect_copy(rng, truth), Evaluation(cutoff=2, window=3)
    scores = score(truth, tracks, evaluation)
    expected = naive_ospa2(truth, tracks, [1, 2, 3], evaluation)
    np.testing.assert_allclose(scores[OSPA2].iloc[-1], expected, rtol=1e-11)


@pytest.mark.parametrize("sizes", [(300, 300), (200, 330), (330, 200), (700, 650)])
@pytest.mark.parametrize("cutoff", [0.05, 0.15, 5])
def test_crowded_points_equal_a_dense_assignment(sizes, cutoff):
    rng = np.random.default_rng(sizes)
    true, estimated = (rng.random((size, 2)) for size in sizes)
    costs = np.minimum(cdist(true, estimated), cutoff)
    expected = (costs[linear_sum_assignment(costs)].sum() + cutoff * np.ptp(sizes)) / max(sizes)
    streams = [[Frame(0, points, {"track": np.arange(len(points))})] for points in (true, estimated)]
    scores = score_frames(*streams, Evaluation(cutoff=cutoff))
    np.testing.assert_allclose(scores.loc[0, ["ospa", "ospa2"]], expected, rtol=1e-11)


@pytest.mark.parametrize("convention", CONVENTIONS)
@pytest.mark.parametrize("order", [1, 2])
def test_metric_axioms(convention, order):
    rng = np.random.default_rng(order)
    evaluation = Evaluation(cutoff=2, order=order, window=8, convention=convention)
    for _ in range(4):
        base = random_tracks(rng, 7, 8, 4)
        sets = [base, imperfect_copy(rng, base), imperfect_copy(rng, base, noise=0.6)]
        distance = np.array(
            [[score(a, b, evaluation, first=7, last=7)["ospa2"].item() for b in sets] for a in sets]
        )
        np.testing.assert_array_equal(distance, distance.T)
        np.testing.assert_array_equal(distance > 0, ~np.eye(3, dtype=bool))
        for a, b, c in permutations(range(3)):
            assert distance[a, c] <= distance[a, b] + distance[b, c] + 1e-12


@pytest.mark.parametrize("convention", CONVENTIONS)
def test_a_window_of_one_gives_ospa(convention):
    rng = np.random.default_rng(3)
    truth = random_tracks(rng, 40, 20, 8)
    evaluation = Evaluation(cutoff=2, order=2, window=1, convention=convention)
    scores = score(truth, imperfect_copy(rng, truth), evaluation)
    np.testing.assert_allclose(scores[OSPA2], scores[OSPA], rtol=1e-12)


@pytest.mark.parametrize(
    ("convention", "order", "expected"),
    [
        # The pair is (0.3, 0.4) apart, then (0.6, 0.8), then one is absent; a second estimate is false.
        ("paper", 1, ((0.5 + 1 + 2) / 3 + 2) / 2),
        ("paper", 2, ((((0.5 + 1 + 2) / 3) ** 2 + 4) / 2) ** 0.5),
        ("toolbox", 1, ((0.7 + 1.4 + 2) / 3 + 2) / 2),
        ("toolbox", 2, (((0.25 + 1 + 4) / 3 + 4) / 2) ** 0.5),
        ("toolbox", 3, (((0.091 + 0.728 + 8) / 3 + 8) / 2) ** (1 / 3)),
    ],
)
def test_worked_example(convention, order, expected):
    truth = {7: {0: (0, 0), 1: (1, 0), 2: (2, 0)}}
    tracks = {1: {0: (0.3, 0.4), 1: (1.6, -0.8)}, 2: {1: (50, 50)}}
    scores = score(truth, tracks, Evaluation(cutoff=2, order=order, window=3, convention=convention))
    assert scores["ospa2"].iloc[-1] == pytest.approx(expected, rel=1e-13)


def test_a_swap_costs_in_ospa2_alone():
    truth = {0: dict.fromkeys(range(4), (0, 0)), 1: dict.fromkeys(range(4), (9, 0))}
    tracks = {
        0: {0: (0, 0), 1: (0, 0), 2: (0, 0), 3: (9, 0)},
        1: {0: (9, 0), 1: (9, 0), 2: (9, 0), 3: (0, 0)},
    }
    scores = score(truth, tracks, Evaluation(cutoff=2, window=4))
    assert scores["ospa"].tolist() == [0, 0, 0, 0]
    assert scores["ospa2"].tolist() == pytest.approx([0, 0, 0, 0.5])


@pytest.mark.parametrize("convention", CONVENTIONS)
@pytest.mark.parametrize(("cutoff", "order"), [(2, 20), (2, 400), (1e12, 1), (1e12, 30)])
@pytest.mark.parametrize("false_tracks", [0, 1])
def test_high_orders_and_wide_cutoffs_keep_their_precision(convention, cutoff, order, false_tracks):
    rng = np.random.default_rng(4)
    truth = {name: dict(enumerate(rng.uniform(0, 0.1, (3, 2)))) for name in range(3)}
    tracks = {name: dict(enumerate(rng.uniform(0, 0.1, (3, 2)))) for name in range(3 + false_tracks)}
    evaluation = Evaluation(cutoff=cutoff, order=order, window=2, convention=convention)
    row = score(truth, tracks, evaluation).iloc[-1]
    for column, times in ("ospa_localisation", [2]), ("ospa2_localisation", [1, 2]):
        assert row[column] == pytest.approx(
            rational_localisation(truth, tracks, times, evaluation), rel=1e-11
        )


@pytest.mark.parametrize(
    ("convention", "order"), [("paper", 1), ("paper", 6), ("toolbox", 2), ("toolbox", 40)]
)
@pytest.mark.parametrize("tied", [False, True])
def test_rows_do_not_depend_on_blocks_row_order_ids_or_threads(convention, order, tied):
    rng = np.random.default_rng(5)
    count, frames = 2500, 12
    paths = rng.uniform(0, 200, (count, 2)) + rng.normal(0, 1, (frames, count, 2)).cumsum(axis=0)
    sides = [paths, paths + rng.normal(0, 0.3, paths.shape)]
    labels = [np.tile(np.arange(count), (frames, 1)) for _ in sides]
    labels[1] += count * (rng.random((frames, count)) < 0.03).cumsum(axis=0)
    kept = rng.random((2, frames, count)) < 0.95

    def streams(start, relabel):
        for position, ids, keep in zip(sides, labels, kept, strict=True):
            position, ids = position.round() if tied else position, ids * relabel
            whole = [Frame(time, position[time], {"track": ids[time]}) for time in range(start, frames)]
            yield [frame.take(rng.permutation(np.flatnonzero(keep[frame.time]))) for frame in whole]

    evaluation = Evaluation(cutoff=2, order=order, window=5, convention=convention)
    expected = score_frames(*streams(0, 1), evaluation, threads=1)
    blocks = [
        score_frames(
            *streams(max(first - 4, 0), -(2**40)), evaluation, threads=2, first=first, last=first + 3
        )
        for first in (0, 4, 8)
    ]
    pd.testing.assert_frame_equal(pd.concat(blocks, ignore_index=True), expected, check_exact=True)


def test_ids_may_span_int64():
    rng = np.random.default_rng(6)
    truth = random_tracks(rng, 6, 15, 5)
    tracks, evaluation = imperfect_copy(rng, truth), Evaluation(cutoff=2, window=4)
    renamed = dict(zip([-(2**63), 2**63 - 1, -1, 0, 2**32, 2**33], truth.values(), strict=True))
    pd.testing.assert_frame_equal(score(renamed, tracks, evaluation), score(truth, tracks, evaluation))


def test_columns():
    truth, evaluation = {0: {3: (0, 0)}}, Evaluation(cutoff=1)
    counts = ["frame", "true_count", "estimated_count"]
    assert list(score(truth, truth, evaluation)) == [*counts, "ospa", "ospa2", *OSPA[1:], *OSPA2[1:], *GOSPA]
    assert list(score(truth, truth, evaluation, with_ospa=False)) == counts + OSPA2


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("convention", "order"), [("paper", 1), ("toolbox", 2), ("toolbox", 9)])
def test_tracks_that_keep_changing_partners_equal_the_definition(seed, convention, order):
    rng = np.random.default_rng(seed)
    truth = random_tracks(rng, 10, 40, 4, presence=0.95)
    tracks, labels = {}, np.arange(12)
    for time in range(40):
        chosen = rng.permutation(12)[: rng.integers(4)]
        labels[chosen] = np.roll(labels[chosen], 1)
        for name, track in truth.items():
            if time in track and rng.random() < 0.9:
                noise = rng.choice([0, 1e-9, 0.2], p=[0.1, 0.1, 0.8])
                tracks.setdefault(labels[name], {})[time] = track[time] + rng.normal(0, noise, 2)
    evaluation = Evaluation(cutoff=1, order=order, window=9, convention=convention)
    assert_equals_definition(truth, tracks, evaluation, every=3)
    # With a known end, the last frames are kept in another way.
    whole, part = (score(truth, tracks, evaluation, first=first, last=39) for first in (0, 25))
    pd.testing.assert_frame_equal(part, whole[25:].reset_index(drop=True), check_exact=True)
    unbounded = score(truth, tracks, evaluation).set_index("frame")
    pd.testing.assert_frame_equal(whole.set_index("frame").loc[unbounded.index], unbounded, check_exact=True)


def test_ids_may_be_small_in_some_frames_and_large_in_others():
    rng = np.random.default_rng(7)
    truth = random_tracks(rng, 60, 30, 12)
    tracks, evaluation = imperfect_copy(rng, truth), Evaluation(cutoff=2, window=3)
    renamed = {(name - 3) * 13: track for name, track in truth.items()}
    pd.testing.assert_frame_equal(score(renamed, tracks, evaluation), score(truth, tracks, evaluation))
