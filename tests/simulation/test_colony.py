"""Simulated objects that divide."""

import numpy as np
import pytest
from support.lineages import SPARSE, assert_sound_lineage, cell_scenario, cells

from glmbx.errors import InputError
from glmbx.native.grid import Grid
from glmbx.simulation.contact import pushes
from glmbx.simulation.simulate import block_states, simulate


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_pushes_equal_a_sum_over_all_pairs(dimensions):
    points, grid = np.random.default_rng(dimensions).uniform(0, 20, (300, dimensions)), Grid()
    grid.fill(points, 1)
    offsets = points[:, None] - points
    apart = np.linalg.norm(offsets, axis=2, keepdims=True) + np.eye(300)[..., None]
    expected = (0.2 * np.maximum(3 - apart, 0) * offsets / apart).sum(axis=1)
    np.testing.assert_allclose(pushes(grid, dimensions, 3, 2), expected, atol=1e-12)


def test_a_colony_grows_as_expected_from_daughters_either_side_of_their_mother():
    changes = SPARSE | {"initial_objects": 300, "region": [[0, 4000]] * 2, "divisions": {"contact": 0}}
    table, _ = cells(0, **changes)
    assert_sound_lineage(table)
    np.testing.assert_allclose(
        table.groupby("frame").size(), cell_scenario(**changes).expected_objects(), rtol=0.1
    )
    tracks = table.groupby("track")
    pairs = tracks.first().query("parent >= 0").groupby("parent").filter(lambda own: len(own) == 2)
    points = pairs.sort_values("parent")[["x", "y"]].to_numpy().reshape(-1, 2, 2)
    mothers = tracks.last().loc[np.unique(pairs["parent"]), ["x", "y"]].to_numpy()
    assert np.median(np.linalg.norm(points[:, 0] - points[:, 1], axis=1)) == pytest.approx(7.5, rel=0.05)
    assert (points.mean(axis=1) - mothers).std() == pytest.approx(np.linalg.norm([0.8, 0.5, 0.25]), rel=0.1)


def test_a_tissue_keeps_its_size():
    table, _ = cells(1)
    assert table.groupby("frame").size().between(220, 420).all()
    assert table["parent"].nunique() / len(table) == pytest.approx(0.08, abs=0.02)


def test_blocks_and_threads_change_nothing():
    scenario = cell_scenario(frames=12)
    (state,) = block_states(scenario, 3, [8], threads=2)
    whole = list(simulate(scenario, 3, threads=1))[7:]
    for expected, found in zip(whole, simulate(scenario, 3, state=state, threads=2), strict=True):
        np.testing.assert_array_equal(found[1].position, expected[1].position)
        np.testing.assert_array_equal(found[0].columns["parent"], expected[0].columns["parent"])


def test_a_colony_that_outgrows_any_memory_is_refused():
    with pytest.raises((InputError, ValueError), match="divisions give more than the limit"):
        cell_scenario(frames=100_000, survival_probability=0.999)
