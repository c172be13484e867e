"""The parts of the joining, each against a naive twin."""

import itertools

import numpy as np
import pandas as pd
import pytest
from support.broken_scenes import given

from glmbx.config.model import Model
from glmbx.core.frame import Frame
from glmbx.joining.breaks import BreakKind
from glmbx.joining.fragments import FragmentList
from glmbx.joining.loose_ends import loose_ends
from glmbx.joining.pairs import Pairs, marginals, with_swaps


def random_tracks(seed):
    random = np.random.default_rng(seed)
    spans = np.sort(random.integers(0, 30, (40, 2)))
    rows = [(2 * frame, 7 * k) for k, (first, last) in enumerate(spans) for frame in range(first, last + 1)]
    table = pd.DataFrame(random.permutation(rows), columns=["frame", "track"]).sort_values(
        "frame", kind="stable"
    )
    table[["x", "y"]] = random.uniform(0, 50, (len(table), 2))
    listed = FragmentList(Model(**given(50, 1)), 2, 1)
    for time, own in table.groupby("frame"):
        listed.add(Frame(time, own[["x", "y"]].to_numpy(), {"track": own["track"].to_numpy()}))
    return table.reset_index(drop=True), listed.finish()


@pytest.mark.parametrize("seed", range(3))
def test_fragments_hold_the_ends_of_each_track(seed):
    table, fragments = random_tracks(seed)
    assert len(fragments) == table["track"].nunique()
    speeds = np.exp(fragments.features[:, 0, -1])
    for identity, start, end, speed in zip(
        fragments.identity, fragments.starts, fragments.ends, speeds, strict=True
    ):
        own = table[table["track"] == identity["track"]]
        places = own[["x", "y"]].to_numpy()
        steps, velocity = np.diff(places, axis=0), np.zeros(2)
        for count, step in enumerate(steps, start=1):
            velocity += (step - velocity) / min(count, 3)
        assert (identity["first_row"], end["rows"], end["time"] - start["time"]) == (
            own.index[0],
            len(own),
            len(steps),
        )
        assert np.array_equal([start["position"][:2], end["position"][:2]], places[[0, -1]])
        assert np.allclose(start["velocity"][:2], steps[:3].sum(axis=0) / max(len(steps[:3]), 1), atol=1e-4)
        assert np.allclose(end["velocity"][:2], velocity, atol=1e-4)
        assert end["travel"] == pytest.approx(np.hypot(*steps.T).sum())
        assert speed == pytest.approx(end["travel"] / len(steps) if len(own) >= 10 else np.nan, nan_ok=True)
    assert np.array_equal(fragments.bounds, table[["x", "y"]].agg(["min", "max"]).T)


def exact(pairs, odds):
    total, shares = 0, np.zeros(len(odds))
    for chosen in map(np.array, itertools.product([False, True], repeat=len(odds))):
        if all(len(set(own[chosen])) == chosen.sum() for own in (pairs.end, pairs.start)):
            total, shares = total + odds[chosen].prod(), shares + chosen * odds[chosen].prod()
    return np.log(total), shares / total


@pytest.mark.parametrize("seed", range(3))
def test_marginals_are_exact_where_the_pairs_form_no_loop(seed):
    loose = loose_ends(random_tracks(seed)[1])
    pairs = Pairs.of(loose, np.array([0, 0, 1, 1, 2, 3, 4]), np.array([0, 1, 1, 2, 2, 2, 5]))
    odds = np.random.default_rng(seed).lognormal(0, 2, len(pairs))
    beliefs, (log_total, shares) = marginals(loose, pairs, odds, 10), exact(pairs, odds)
    assert np.allclose(beliefs.joined, shares)
    assert beliefs.log_total(odds) == pytest.approx(log_total)


def test_two_joins_that_could_swap_are_as_doubtful_as_they_should_be():
    loose = loose_ends(random_tracks(0)[1])
    pairs, odds = (
        Pairs.of(loose, np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])),
        1e5 * np.array([3, 1, 2, 2]),
    )
    joined = marginals(loose, pairs, odds, 100).joined
    assert joined[0] > 0.9
    assert with_swaps(pairs, odds, joined, joined > 0.5)[0] == pytest.approx(
        exact(pairs, odds)[1][0], abs=0.01
    )


def test_a_kind_of_break_is_a_density_over_gaps_and_offsets():
    kind = BreakKind(0.7, 4, 0.2, 0.5, 2, np.array([3, 1.5]), np.ones(0))
    gap, *offset = np.array(np.meshgrid(np.arange(1, 30), *[np.arange(-50, 50)] * 2)).reshape(3, -1)
    pairs = Pairs(gap, gap, gap, np.transpose(offset), np.ones((len(gap), 2)), np.empty((len(gap), 0)), 1)
    assert kind.densities(pairs).sum() == pytest.approx(0.7, rel=0.005)


def test_fragments_do_not_depend_on_the_threads():
    random, found = np.random.default_rng(0), []
    frames = [
        Frame(time, random.uniform(0, 50, (5000, 2)), {"track": random.permutation(7000)[:5000]})
        for time in range(6)
    ]
    for threads in (1, 3):
        listed = FragmentList(Model(**given(50, 1)), 1, threads)
        for frame in frames:
            listed.add(frame)
        found.append(vars(listed.finish()))
    np.testing.assert_equal(*found)
