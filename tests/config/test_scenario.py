import pytest
from pydantic import ValidationError

from glmbx.config.model import Model
from glmbx.config.scenario import Scenario


def test_the_papers_tracker_is_told_round_figures():
    assert Scenario().nominal_model() == Model(
        motion="constant_velocity",
        process_noise=0.1,
        measurement_noise=0.15,
        detection_probability=0.9,
        survival_probability=0.999,
        clutter_rate=250_000,
        birth_rate=3000,
        birth_speed=4,
        region=((0, 16000), (0, 9000)),
    )


def test_a_crop_keeps_the_densities():
    model = Scenario(crop=((0, 1600), (0, 900))).nominal_model()
    assert (model.clutter_rate, model.birth_rate) == pytest.approx((2500, 30))
    assert model.region == ((0, 1600), (0, 900))


def test_a_scene_without_births_still_lets_tracks_start():
    model = Scenario(births=[], initial_objects=100, lifetime=None, motion="random_walk").nominal_model()
    assert model.birth_rate > 0
    assert model.missing_keys() == []


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"crop": ((0, 20000), (0, 10))}, "crop"),
        ({"region": ((0, 10), (0, 10))}, "cluster_region"),
        ({"process_noise": (1, 2, 3)}, "process_noise"),
        ({"lifetime": (9, 2)}, "lifetime"),
        ({"births": [{"first": 5, "last": 2, "rate": 1}]}, "last"),
        ({"births": [{"first": 1, "last": 9, "rate": 1e9}]}, "limit"),
        ({"clutter_rate": 1e12}, "clutter_rate"),
    ],
)
def test_impossible_settings_are_named(settings, named):
    with pytest.raises(ValidationError, match=named):
        Scenario(**settings)
