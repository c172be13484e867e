"""What real detectors and real objects do is learned where they do it, and only there."""

import logging

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from support.field_scenes import flights, table_of, tracked, walks

import glmbx
from glmbx.errors import InputWarning


@pytest.fixture
def random():
    return np.random.default_rng(5)


def test_columns_that_say_nothing_are_dropped(random, caplog):
    table = table_of(random, flights(random, 30, 30, 400, 2), 0.5)
    table[["score", "uncertainty", "size"]] = random.uniform(1, 2, (len(table), 3)) ** 3
    with caplog.at_level(logging.INFO, "glmbx"):
        model, f1, _ = tracked(table, feature="size")
    assert (model["score_odds"], model["uncertainty_scale"], model["features"]) == ([], 0, {"size": None})
    assert not model.keys() & {"motion_modes", "detection_modes", "outlier_share", "clutter_patches"}
    assert f1 > 0.99
    assert "makes no use of the column 'size'" in caplog.text


def test_echoes_with_low_scores_get_no_tracks(random, caplog):
    table = table_of(random, flights(random, 50, 12, 800, 2), 1.5)
    table["conf"] = random.uniform(50, 100, len(table))
    echoes = table.sample(frac=0.4, random_state=0).assign(id=-1)
    echoes[["x", "y", "conf"]] = random.normal(echoes[["x", "y", "conf"]] * (1, 1, 0.2), (5, 5, 1))
    with caplog.at_level(logging.INFO, "glmbx"):
        _, f1, tracks = tracked(pd.concat([table, echoes], ignore_index=True))
    assert f1 > 0.98 and tracks["track"].nunique() == 12
    assert "'conf' is used as each detection's score" in caplog.text


def test_a_feature_settles_what_positions_cannot(random):
    table = table_of(random, walks(random, 25, 60, 40, 1), 0.1, seen=1)
    table["area"] = np.exp(random.normal(random.normal(5, 1, 60)[table["id"]], 0.02))
    model, f1, _ = tracked(table, features=["area"])
    assert model["features"]["area"]["log"]
    assert model["features"]["area"]["noise"] == pytest.approx(0.02, rel=0.2)
    assert f1 > 0.99 > tracked(table)[1] + 0.03


def test_the_tails_of_a_feature_that_leaps_are_found(random):
    table = table_of(random, walks(random, 80, 40, 900, 1), 0.1, seen=1)
    sizes = random.normal(0, 3, 40) + 0.05 * random.standard_t(2, (80, 40)).cumsum(axis=0)
    model, _, _ = tracked(table.assign(size=sizes[table["frame"], table["id"]]), feature="size")
    assert model["features"]["size"]["degrees_of_freedom"] == pytest.approx(2, rel=0.3)


@pytest.mark.parametrize("highest", [np.inf, 0], ids=["spread out", "saturated"])
def test_a_score_that_objects_keep_is_a_feature_unless_it_piles_up(random, highest):
    table = table_of(random, walks(random, 25, 60, 40, 1), 0.1, seen=1)
    scores = random.normal(random.normal(0.5, 1, 60)[table["id"]], 0.02)
    model, f1, _ = tracked(table.assign(score=np.minimum(scores, highest)))
    assert ("score_feature" in model) == (f1 > 0.99) == bool(highest)


def test_short_tracks_that_the_filter_misses_do_not_count_as_clutter(random):
    ages = np.arange(12)[:, None] - random.integers(-3, 12, 900)
    table = table_of(random, flights(random, 12, 900, 300, 6), 0.05, seen=1.0 * ((ages >= 0) & (ages < 4)))
    model, _, _ = tracked(table)
    assert model["clutter_rate"] < 0.1 * len(table) / 12


def test_the_scale_of_the_uncertainties_is_found(random):
    table = table_of(random, flights(random, 40, 25, 600, 2), 0)
    sds = np.exp(random.normal(-1, 0.8, len(table)))
    table[["x", "y"]] += sds[:, None] * random.normal(size=(len(table), 2))
    model, f1, _ = tracked(table.assign(uncertainty=sds / 2))
    assert model["uncertainty_scale"] == pytest.approx(2, rel=0.15)
    assert f1 > 0.99


def test_objects_that_hide_keep_their_tracks(random):
    hidden = (np.arange(200)[:, None] + 10 * np.arange(6)) % 80 >= 62
    table = table_of(random, flights(random, 200, 6, 1000, 1), 0.5, seen=~hidden)
    model, _, tracks = tracked(table)
    assert tracks["track"].nunique() == 6
    assert model["detection_modes"][0]["scale"] < 0.05


def test_objects_that_end_are_not_taken_to_hide_for_ever():
    random, is_brief = np.random.default_rng(1), np.arange(150) % 5 > 0
    ages = np.arange(320)[:, None] - random.integers(-50, 320, 150)
    is_alive = (ages >= 0) & (ages <= random.geometric(np.where(is_brief, 0.2, 0.003)))
    paths = walks(random, 320, 150, 2000, 1)
    model, _, _ = tracked(table_of(random, paths, 0.1, seen=np.where(is_brief, 0.9, 1) * is_alive))
    assert model["detection_probability"] > 0.5


def test_patches_of_clutter_are_found(random):
    table = table_of(random, flights(random, 50, 15, 800, 3), 1)
    x, y = random.normal(random.choice([(200, 300), (600, 450)], 500), 15).T
    false = pd.DataFrame({"frame": random.integers(50, size=500), "x": x, "y": y, "id": -1})
    model, f1, _ = tracked(pd.concat([table, false], ignore_index=True))
    centres = sorted(patch["centre"] for patch in model["clutter_patches"])
    np.testing.assert_allclose(centres, [(200, 300), (600, 450)], atol=5)
    assert f1 > 0.97


def test_one_mover_among_still_objects_gets_its_track(random):
    steps = np.where(np.arange(80) == 7, 4.0, 0)[:, None]
    _, f1, tracks = tracked(table_of(random, walks(random, 40, 80, 900, steps), 0.1, seen=1))
    assert (f1, tracks["track"].nunique()) == (1, 80)


def test_a_misfit_that_given_keys_cause_is_reported(random):
    steps = np.where(np.arange(40) < 3, 4.0, 0)[:, None]
    table = table_of(random, walks(random, 40, 40, 900, steps), 0.1, seen=1)
    with pytest.warns(InputWarning, match="seem to form tracks of their own"):
        tracked(table, model={"motion": "random_walk", "process_noise": 0.01})


@pytest.mark.parametrize("seed", range(8))
def test_a_single_object_is_no_clutter(seed):
    random = np.random.default_rng(seed)
    table = table_of(random, walks(random, 6 + seed, 1, 100, np.array([1, 4])), 0, seen=1)
    assert glmbx.track(table.drop(columns="id"), smooth=True)["detection"].tolist() == list(range(6 + seed))


@pytest.mark.parametrize("recurs", [True, False], ids=["short and false", "faint but lasting"])
def test_tracks_with_the_scores_of_clutter_are_withheld_unless_they_last(random, recurs):
    ages = np.arange(60)[:, None] - random.integers(0, 52, 30)
    seen = (np.arange(30) < 12) | ((ages >= 0) & (ages < 8)) | (not recurs)
    table = table_of(random, flights(random, 60, 30, 900, 1), 0.5, seen=0.95 * seen)
    x, y = random.uniform(0, 900, (2, 200))
    table = pd.concat(
        [table, pd.DataFrame({"frame": random.integers(60, size=200), "x": x, "y": y, "id": -1})]
    )
    table["score"] = random.uniform(0, 0.4, len(table)) + 0.6 * table["id"].between(0, 11)
    model, _, tracks = tracked(table.reset_index(drop=True))
    assert ("recurring_clutter" in model) == recurs
    assert tracks["track"].nunique() == (12 if recurs else 30)


def test_a_velocity_that_fades_is_found(random):
    velocities = lfilter([1], [1, -0.7], random.normal(size=(60, 40, 2)), axis=0)
    model, f1, _ = tracked(
        table_of(random, walks(random, 60, 40, 900, 0) + velocities.cumsum(axis=0), 0.05, seen=1)
    )
    assert model["velocity_persistence"] == pytest.approx(0.65, abs=0.12) and f1 > 0.99


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_objects_that_rest_on_whole_pixels_raise_no_numerical_warning(random):
    steps = random.normal(0, 2, (220, 6, 2)) * (np.arange(6) < 3)[:, None]
    table = table_of(random, (random.uniform(0, 500, (6, 2)) + steps.cumsum(axis=0)).round(), 0, seen=1)
    _, f1, tracks = tracked(table)
    assert tracks["track"].nunique() == 6 and f1 > 0.99
