import numpy as np
import pytest
from scipy import stats

from glmbx.config.scenario import Scenario
from glmbx.errors import InputError
from glmbx.io.formats.blocks import BlockReader
from glmbx.native.grid import Grid
from glmbx.simulation.births import Births, draw_clusters
from glmbx.simulation.simulate import block_states, simulate
from glmbx.simulation.store import write_scene

SMALL = {
    "frames": 40,
    "region": ((0, 1500), (0, 1000)),
    "birth_layout": "uniform",
    "initial_objects": 4000,
    "births": [{"first": 5, "last": 30, "rate": 100}],
    "lifetime": (10, 60),
    "clutter_rate": 900,
}
CROP = ((200, 400), (300, 450))
WALK_IN_3D = {"region": ((0, 90), (0, 80), (0, 70)), "motion": "random_walk", "process_noise": (1, 1, 2)}


def contents(scene):
    return [
        (
            truth.time,
            truth.position.tobytes(),
            truth.columns["track"].tobytes(),
            detections.position.tobytes(),
        )
        for truth, detections in scene
    ]


@pytest.mark.parametrize("changes", [{}, {"crop": CROP}, WALK_IN_3D])
def test_blocks_and_threads_do_not_change_the_scene(changes):
    scenario = Scenario(**SMALL | changes)
    whole = contents(simulate(scenario, 3, threads=1))
    starts = [1, 2, 17, 30]
    blocks = []
    for stop, state in zip([*starts[1:], None], block_states(scenario, 3, starts), strict=True):
        blocks += contents(simulate(scenario, 3, stop=stop, state=state, threads=2))
    assert len(whole) == 40
    assert blocks == whole
    assert contents(simulate(scenario, 3, start=20, stop=23)) == whole[19:22]
    assert contents(simulate(scenario, 4, stop=2)) != whole[:1]


@pytest.mark.parametrize("changes", [{}, {"motion": "random_walk", "process_noise": 5}])
def test_a_crop_is_a_window_of_the_whole_scene(changes):
    cropped = Scenario(**SMALL | changes, crop=CROP)
    low, high = np.transpose(CROP)
    for (whole, _), (part, _) in zip(
        simulate(Scenario(**SMALL | changes), 1), simulate(cropped, 1), strict=True
    ):
        whole = whole.take(((whole.position >= low) & (whole.position < high)).all(axis=1))
        whole, part = (frame.take(frame.columns["track"].argsort()) for frame in (whole, part))
        assert np.array_equal(whole.columns["track"], part.columns["track"])
        assert np.array_equal(whole.position, part.position)
    assert len(next(block_states(cropped, 1, [20]))["track"]) < 2000


def test_the_order_of_detections_depends_on_their_positions_alone():
    _, detections = next(simulate(Scenario(**SMALL), 1))
    shuffled = np.random.default_rng(0).permutation(detections.position)
    grid = Grid()
    grid.fill(shuffled, 1)
    assert np.array_equal(shuffled[grid.rows()], detections.position)
    assert list(detections.columns) == ["row"]


def test_clutter_is_poisson_and_uniform_at_the_density_of_the_whole_region():
    scenario = Scenario(frames=400, births=[], crop=CROP)
    frames = [detections for _, detections in simulate(scenario, 1)]
    counts, rate = [len(frame) for frame in frames], 250_000 * 200 * 150 / 144e6
    assert np.mean(counts) == pytest.approx(rate, rel=0.03)
    assert np.var(counts) == pytest.approx(rate, rel=0.25)
    points = np.concatenate([frame.position for frame in frames])
    cells, _ = np.histogramdd(points, 10, CROP)
    assert cells.sum() == len(points)
    assert stats.chisquare(cells.ravel()).pvalue > 1e-3


def test_an_object_lasts_its_lifetime():
    scenario = Scenario(**SMALL | {"lifetime": (3, 5), "speed": (0, 0), "process_noise": 0})
    frames_seen = np.bincount(np.concatenate([truth.columns["track"] for truth, _ in simulate(scenario, 1)]))
    assert np.bincount(frames_seen) / len(frames_seen) == pytest.approx(
        [0, 0, 0, 1 / 3, 1 / 3, 1 / 3], abs=0.02
    )


def test_births_follow_the_papers_distributions():
    velocity = Births(Scenario(), 1).draw(1)["velocity"]
    assert stats.kstest(np.hypot(*velocity.T), stats.uniform(1, 7).cdf).pvalue > 1e-3
    assert stats.kstest(np.arctan2(*velocity.T), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3
    means, roots = draw_clusters(Scenario(), 1)
    assert stats.kstest(means[:, 1], stats.uniform(1000, 7000).cdf).pvalue > 1e-3
    # A diagonal entry of an inverse-Wishart(4, 1000 I) matrix is inverse-gamma(3/2, 500).
    assert stats.kstest((roots[:, 1] ** 2).sum(axis=1), stats.invgamma(1.5, scale=500).cdf).pvalue > 1e-3

    one = Scenario(clusters=1, initial_objects=50_000)
    (root,) = draw_clusters(one, 1)[1]
    whitened = np.linalg.solve(root, Births(one, 1).draw(1)["position"].T)
    assert np.cov(whitened) == pytest.approx(np.eye(2), abs=0.03)


@pytest.mark.slow
def test_the_papers_scenario_peaks_within_one_percent_of_its_figure():
    (state,) = block_states(Scenario(), 7, [401])
    assert len(state["track"]) == pytest.approx(1_082_974, rel=0.01)


@pytest.mark.parametrize("changes", [{}, WALK_IN_3D, {"crop": ((0, 900), (100, 900))}])
def test_expected_objects_are_near_the_simulated_ones(changes):
    scenario = Scenario(**SMALL | changes)
    counts = [len(truth) for truth, _ in simulate(scenario, 1)]
    assert scenario.expected_objects() == pytest.approx(counts, rel=0.3)


def test_a_stored_scene_reads_back(tmp_path):
    scenario = Scenario(**SMALL, crop=CROP)
    paths = tmp_path / "truth.h5", tmp_path / "detections.h5"
    write_scene(scenario, 1, *paths, start=3, stop=6)
    for path, frames in zip(paths, zip(*simulate(scenario, 1, start=3, stop=6), strict=True), strict=True):
        with BlockReader(path) as reader:
            for stored, frame in zip(reader.frames(), frames, strict=True):
                assert stored.time == frame.time
                assert np.allclose(
                    np.sort(stored.position, axis=0), np.sort(frame.position, axis=0), atol=1e-4
                )


def test_impossible_starts_and_seeds_are_refused():
    scenario = Scenario(**SMALL)
    with pytest.raises(InputError, match="frames 1 to 40"):
        next(simulate(scenario, 1, start=41))
    with pytest.raises(InputError, match="cannot go back"):
        list(block_states(scenario, 1, [9, 3]))
    with pytest.raises(InputError, match="seed"):
        next(simulate(scenario, -1))
