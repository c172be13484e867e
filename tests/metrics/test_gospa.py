import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from support.commands import run

from glmbx.config.evaluation import Evaluation
from glmbx.core.frame import Frame
from glmbx.metrics.means import power_mean
from glmbx.metrics.ospa.scores import GOSPA, score_frames


def gospa(true, estimated, **keys):
    sides = ([Frame(0, np.array(p, float), {"track": np.arange(len(p))})] for p in (true, estimated))
    return score_frames(*sides, Evaluation(**keys))[GOSPA].to_numpy()[0]


@pytest.mark.parametrize("convention", ["paper", "toolbox"])
@pytest.mark.parametrize("order", [1, 2, 3.5])
@pytest.mark.parametrize("sizes", [(80, 80), (50, 90), (90, 50), (0, 4), (4, 0)])
def test_equals_the_dense_definition(convention, order, sizes):
    random, cutoff = np.random.default_rng(sizes), 1.5
    true, estimated = (random.uniform(0, 7, (size, 3)) for size in sizes)
    distances = np.minimum(cdist(true, estimated), cutoff)
    chosen = distances[linear_sum_assignment(distances**order)]
    near, half = chosen[chosen < cutoff], cutoff**order / 2
    total = np.sum(chosen**order) + half * abs(sizes[0] - sizes[1])
    expected = [total, np.sum(near**order), *(half * (size - len(near)) for size in sizes)]
    found = gospa(true, estimated, cutoff=cutoff, order=order, convention=convention)
    np.testing.assert_allclose(found**order, expected, rtol=1e-11)


@pytest.mark.parametrize(
    ("seed", "sizes", "cutoff", "order", "expected"),
    [
        (0, (6, 6), 2, 1, [7.1728721824, 3.1728721824, 2, 2]),
        (1, (9, 5), 3, 2, [5.4873468507, 12.1109754604, 18, 0]),
        (2, (4, 10), 2.5, 2, [5.5942432569, 12.5455576174, 0, 18.75]),
        (3, (12, 11), 1.5, 3, [2.8528690528, 4.6566070463, 10.125, 8.4375]),
    ],
)
def test_equals_stone_soup(seed, sizes, cutoff, order, expected):
    """The values are those of its GOSPAMetric in version 1.9.1, which takes no root of the parts."""
    random = np.random.default_rng(seed)
    total, *parts = gospa(*(random.uniform(0, 8, (size, 2)) for size in sizes), cutoff=cutoff, order=order)
    np.testing.assert_allclose([total, *np.power(parts, order)], expected, rtol=1e-9)


@pytest.mark.parametrize("true", [[[0], [1]], [[1], [0]]])
def test_of_equal_assignments_the_one_with_more_pairs_counts(true):
    assert gospa(true, [[1], [2]], cutoff=2).tolist() == [2, 2, 0, 0]


def test_a_high_order_does_not_overflow():
    assert gospa([[0]], [[3]], cutoff=100, order=1000) == pytest.approx([3, 3, 0, 0])
    assert power_mean([100, 100], 1000) == pytest.approx(100)


def test_the_summary_is_the_root_of_the_mean_power(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth = pd.DataFrame({"frame": [0, 1], "track": 0, "x": 0, "y": 0})
    truth.to_csv("truth.csv", index=False)
    truth.assign(x=[1, 7]).to_csv("tracks.csv", index=False)
    summary = run("evaluate truth.csv tracks.csv --cutoff 10 --order 2")
    assert "RMS GOSPA     5 (localisation 5, missed 0, false 0)" in summary
