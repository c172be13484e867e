import numpy as np
import pytest
from scipy.spatial.distance import cdist

from glmbx.metrics.matching.bins import Bins
from glmbx.metrics.matching.neighbours import find_near_pairs
from glmbx.metrics.matching.pairs import Pairs

LAYOUTS = {
    "uniform": lambda points: 40 * points,
    "crowded": lambda points: 6 * points,
    "two far clusters": lambda points: 20 * points + 1e6 * (points[:, :1] > 0.5),
    "a line": lambda points: 500 * points[:, :1] * np.ones(points.shape),
    "a lattice with pairs at the cutoff": lambda points: (25 * points).round(),
}


def search(true, estimated, cutoff, norm=2, threads=1):
    bins, pairs = Bins(cutoff), Pairs()
    bins.fill(estimated, threads)
    assert find_near_pairs(true, bins, norm, 10**7, threads, pairs)
    return pairs.arrays()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("axes", "norm", "threads"), [(2, 2, 1), (2, 1, 2), (3, 2, 2), (3, 3.5, 1)])
def test_near_pairs_equal_those_among_all_distances(layout, axes, norm, threads):
    random = np.random.default_rng(axes)
    true, estimated = (LAYOUTS[layout](random.random((size, axes))) for size in (2100, 2050))
    rows, columns, distances = search(true, estimated, 2, norm, threads)
    expected = cdist(true, estimated, "minkowski", p=norm) / 2
    assert (np.diff(rows) >= 0).all()
    assert np.array_equal(np.sort(rows * len(estimated) + columns), np.flatnonzero(expected < 1 - 1e-14))
    np.testing.assert_allclose(distances, expected[rows, columns], rtol=1e-13)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_distances_do_not_depend_on_the_unit(unit):
    true, estimated = 9 * np.random.default_rng(1).random((2, 60, 2))
    found, expected = search(true * unit, estimated * unit, 2 * unit), search(true, estimated, 2)
    np.testing.assert_allclose(np.sort(found[2]), np.sort(expected[2]), rtol=1e-12)


@pytest.mark.parametrize("sizes", [(0, 3), (3, 0)])
def test_an_empty_side_has_no_pairs(sizes):
    assert len(search(*(np.zeros((size, 2)) for size in sizes), 1)[0]) == 0
