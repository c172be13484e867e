import numpy as np
import pytest

from glmbx.config.experiment import Tiling
from glmbx.config.scenario import Scenario
from glmbx.config.sensors import Sensor
from glmbx.tracking.tiling.halo import default_halo
from glmbx.tracking.tiling.layout import TileLayout

MODEL = Scenario().nominal_model()


def inside(box, points):
    low, high = np.transpose(box)
    return ((points >= low) & (points < high)).all(axis=1)


@pytest.mark.parametrize("tiles", [(1, 1, 1), (3, 2), (2, 3, 2)])
def test_a_point_is_near_a_seam_just_when_another_tile_reads_it(tiles):
    model = MODEL.model_copy(update={"region": ((0, 60), (-30, 30), (5, 45))})
    layout = TileLayout(Tiling(tiles=tiles, halo=4), model)
    points = np.random.default_rng(0).integers(-50, 80, (5000, 3)).astype(float)  # many lie on an edge
    owner = layout.owner(points)
    read = np.array([inside(layout.reach(tile), points) for tile in range(layout.count)])
    assert read[owner, np.arange(len(points))].all()
    for tile in range(layout.count):
        shared = read.sum(axis=0) > 1
        assert np.array_equal(layout.near_seam(tile, points[read[tile]]), shared[read[tile]])


def test_a_window_is_the_core_and_halo_within_the_region():
    layout = TileLayout(Tiling(tiles=(4, 3), halo=50), MODEL)
    assert layout.window(0) == ((0, 4050), (0, 3050))
    assert layout.window(4) == ((3950, 8050), (2950, 6050))


def test_the_default_halo_is_about_ten_frames_of_travel():
    assert 10 * 4.5 < default_halo(MODEL) < 10 * 8
    walk = MODEL.model_copy(update={"motion": "random_walk", "process_noise": (1, 10)})
    assert default_halo(walk) == pytest.approx([15.75, 150.75])


def test_a_dense_models_halo_is_that_of_the_same_separable_one():
    dense = MODEL.model_copy(
        update={"measurement_noise": None, "measurement_covariance": np.diag([0.15**2] * 2).tolist()}
    )
    assert default_halo(dense) == pytest.approx(float(default_halo(MODEL)), rel=0.08)


def test_a_radars_halo_covers_its_error_across_the_beam():
    radar = Sensor(
        kind="range_bearing",
        bearing="clockwise_from_y",
        position=(8000, -91_000),
        noise={"bearing": 0.01, "range": 2},
        clutter_rate=0,
    )
    still = MODEL.model_copy(update={"sensors": (radar,), "process_noise": 0, "birth_speed": 0})
    assert default_halo(still) == pytest.approx([5 * 0.01 * 100_000, 5 * 0.01 * 8000], rel=0.1)
