import numpy as np
import pytest
from scipy import stats

from glmbx.config.scenario import Scenario
from glmbx.native.grid import Grid
from glmbx.simulation import kernels
from glmbx.simulation.births import draw_clusters
from glmbx.simulation.ordering import in_spatial_order
from glmbx.simulation.streams import Purpose, generator

WIDE = [(-1e9, 1e9)] * 3


def pushes(count, frame=1, key=1):
    """The standard normals that `count` objects draw in one frame."""
    position, track = np.zeros((count, 3)), np.arange(count, dtype=np.int32)
    kernels.move(
        position,
        position.copy(),
        track,
        np.full_like(track, 99),
        range(frame, frame + 1),
        key,
        WIDE,
        1,
        True,
        2,
    )
    return position


def test_draws_are_normal_out_into_the_tails():
    edges = np.concatenate([[-np.inf], np.linspace(-4.4, 4.4, 221), [np.inf]])
    counts, _ = np.histogram(pushes(2_000_000), edges)
    assert stats.chisquare(counts, counts.sum() * np.diff(stats.norm.cdf(edges))).pvalue > 1e-3


def test_draws_are_uncorrelated_between_axes_objects_frames_and_keys():
    first = pushes(200_000)
    draws = np.hstack([first, np.roll(first, 1, axis=0), pushes(200_000, frame=2), pushes(200_000, key=2)])
    for power in (1, 2):
        assert np.abs(np.corrcoef(draws.T**power) - np.eye(12)).max() < 4.5 / np.sqrt(200_000)


@pytest.mark.parametrize("random_walk", [False, True])
def test_a_step_equals_its_equations(random_walk):
    random = np.random.default_rng(0)
    position, velocity = random.uniform(-1, 1, (2, 5000, 3))
    last_frame, noise = random.integers(0, 9, 5000, np.int32), (0.1, 0.2, 0)
    push = pushes(5000) * noise
    expected = position + (push if random_walk else velocity + push / 2)
    expected_velocity = velocity + (0 if random_walk else push)
    alive = (last_frame >= 1) & (np.abs(expected) < 1).all(axis=1)

    region, track = [(-1, 1)] * 3, np.arange(5000, dtype=np.int32)
    kernels.move(position, velocity, track, last_frame, range(1, 2), 1, region, noise, random_walk, 2)
    assert np.array_equal(kernels.inside(position, region, 2), alive)
    assert np.allclose(position[alive], expected[alive])
    assert np.allclose(velocity, expected_velocity)


@pytest.mark.parametrize("probability", [0.7, 1])
def test_detections_have_their_noise_and_probability_and_stay_in_the_region(probability):
    count, region = 100_000, [(-100, 100), (0, 100)]
    out = np.empty((count, 2))
    track = np.arange(count, dtype=np.int32)
    seen = kernels.measure(np.zeros((count, 2)), track, 1, 5, region, (2, 3), probability, out, 2)
    assert stats.binomtest(seen, count, probability / 2).pvalue > 1e-3
    assert stats.kstest(out[:seen, 0], stats.norm(0, 2).cdf).pvalue > 1e-3
    assert stats.kstest(out[:seen, 1], stats.halfnorm(0, 3).cdf).pvalue > 1e-3


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_several_steps_at_once_equal_one_at_a_time(axes):
    random = np.random.default_rng(axes)
    together = random.uniform(-1, 1, (2, 3000, axes))
    apart, objects = (
        together.copy(),
        (np.arange(3000, dtype=np.int32), random.integers(3, 12, 3000, np.int32)),
    )
    settings = 7, [(-4, 4)] * axes, 0.1, False
    kernels.move(*together, *objects, range(3, 9), *settings, 2)
    for frame in range(3, 9):
        kernels.move(*apart, *objects, range(frame, frame + 1), *settings, 1)
    assert np.array_equal(together, apart)


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize("size", [0, 1, 40, 30_000])
@pytest.mark.parametrize("decimals", [0, 2, 15])
def test_the_spatial_order_is_that_of_a_grid(axes, size, decimals):
    position = np.random.default_rng(size).normal(0, 3, (size, axes)).round(decimals)
    position[5::9, 0] = np.inf
    region = [(-5, 6)] * axes
    held, grid = np.flatnonzero(kernels.inside(position, region, 1)), Grid()
    grid.fill(position[held], 1)
    for threads in (1, 2):
        ordered, rows = in_spatial_order(position, region, threads)
        assert np.array_equal(rows, held[grid.rows()])
        assert np.array_equal(ordered, position[rows])


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_clusters_have_the_covariances_that_scipy_draws(axes):
    region = [(0, 9)] * axes
    scenario = Scenario(region=region, cluster_region=region, clusters=30, cluster_scale=7)
    random = generator(3, Purpose.CLUSTERS)
    random.random((30, axes))
    expected = stats.invwishart.rvs(4, 7 * np.eye(axes), 30, random).reshape(-1, axes, axes)
    assert np.array_equal(draw_clusters(scenario, 3)[1], np.linalg.cholesky(expected))
