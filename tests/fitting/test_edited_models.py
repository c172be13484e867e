"""A fitted model may lose any key, and one beside places of birth loses nothing that was fitted."""

import copy
import logging
from functools import cache

import numpy as np
import pytest
from support.field_scenes import flights, table_of, tracked, walks
from support.lineages import SPARSE, cells
from support.model_kinds import PLAIN, WITH_ATTRIBUTES, drifting_frames

import glmbx
from glmbx import InputError
from glmbx.config.model import Model
from glmbx.core.attributes import SCORE, UNCERTAINTY, attributes_of
from glmbx.core.frame import Frame
from glmbx.fitting.fit import fit_model
from glmbx.fitting.report import model_yaml

pytestmark = pytest.mark.filterwarnings("ignore::glmbx.InputWarning")

DIVISIONS = {"rate": 0.2, "maturity": 10, "separation": 8, "separation_spread": 0.2, "centre_noise": 1}
MODES = {key: WITH_ATTRIBUTES[key] for key in ("motion_modes", "detection_modes")}
NEEDED = [*PLAIN, "outlier_share", "outlier_noise", "score_odds", "uncertainty_scale"]
NEEDED += [f"features.size.{key}" for key in ("mean", "spread", "noise")]


def without(keys, path):
    keys = inner = copy.deepcopy(keys)
    *outer, last = path.split(".")
    for name in outer:
        inner = inner[name]
    del inner[last]
    return keys


def at(keys, path):
    for name in path.split("."):
        keys = keys[name]
    return keys


def refitted(frames, keys, path):
    """The value that the deleted key gets. No other that was given may change."""
    given = Model(**without(keys, path))
    model = fit_model(frames.__iter__, given, threads=1, attributes=list(attributes_of(frames[0].columns)))
    assert not model.missing_keys()
    found, kept = model.model_dump(), given.model_dump(exclude_none=True)
    rest = without(model.model_dump(exclude_none=True), path)
    assert {key: rest[key] for key in kept} == kept
    return at(found, path)


@cache
def frames_with_attributes():
    return drifting_frames(objects=50, shift=(0, 0))[:16]


@pytest.mark.parametrize("path", NEEDED)
def test_a_needed_key_that_is_deleted_is_fitted(path):
    value = refitted(frames_with_attributes(), PLAIN | WITH_ATTRIBUTES, path)
    if path in ("measurement_noise", "detection_probability") or path.startswith("features"):
        assert np.mean(value) == pytest.approx(at(PLAIN | WITH_ATTRIBUTES, path), rel=0.4)
    else:
        assert value is not None


@pytest.mark.parametrize("key", sorted(WITH_ATTRIBUTES.keys() - {*NEEDED, "features"}))
def test_a_model_that_lacks_only_an_optional_key_is_used_as_it_is(key):
    given = Model(**without(PLAIN | WITH_ATTRIBUTES, key))
    assert fit_model(frames_with_attributes().__iter__, given, attributes=[SCORE, UNCERTAINTY]) == given


@pytest.mark.parametrize("key", DIVISIONS)
def test_a_key_of_divisions_that_is_deleted_is_fitted(key):
    table, model = cells(4, **SPARSE | {"frames": 16, "initial_objects": 15})
    frames = [Frame(time, rows[["x", "y"]].to_numpy()) for time, rows in table.groupby("frame")]
    keys = model.model_dump(exclude_none=True) | MODES | {"divisions": DIVISIONS}
    value = np.mean(refitted(frames, keys, f"divisions.{key}"))
    assert value == pytest.approx(8, rel=0.2) if key == "separation" else value >= 0


def test_a_key_that_cannot_be_fitted_is_asked_for_by_name():
    keys = PLAIN | WITH_ATTRIBUTES
    with pytest.raises(InputError, match=r"motion_modes.*share"):
        Model(**keys | {"motion_modes": [{"scale": 1}]})
    with pytest.raises(InputError, match=r"give model\.features\.size\.noise"):
        frames = [Frame(frame.time, frame.position) for frame in frames_with_attributes()]
        fit_model(frames.__iter__, Model(**without(keys, "features.size.noise")), threads=1)
    with pytest.raises(InputError, match="the model needs outlier_noise"):
        glmbx.Tracker(without(keys, "outlier_noise"))


def test_a_constant_is_not_printed_as_fitted():
    model = Model(**PLAIN | WITH_ATTRIBUTES)
    assert "recurring_clutter: 0.2  # assumed" in model_yaml(model, Model())
    assert "recurring_clutter: 0.2  # given" in model_yaml(model, model)


SITE = {"mean": {"x": 400, "y": 400}, "sd": {"x": 20, "y": 20, "vx": 2, "vy": 2}, "probability": 0.01}
BESIDE_A_SITE = {"motion": "constant_velocity", "birth_sites": [SITE], "birth_rate": 0.05}


@pytest.mark.parametrize(("seed", "step"), [(0, 1), (1, 1), (2, 40)])
def test_objects_that_drift_and_jitter_keep_their_wander_beside_a_birth_site(seed, step):
    random = np.random.default_rng(seed)
    table = table_of(random, flights(random, 50, 30, 2000, 1) + walks(random, 50, 30, 0, 1.5), 0.1, seen=1)
    table["frame"] *= step
    model, f1, tracks = tracked(table, model=BESIDE_A_SITE | {"birth_rate": 0.05 / step})
    assert np.mean(model["wander"]) * step**0.5 == pytest.approx(1.5, rel=0.15)
    assert tracks["track"].nunique() == 30 and f1 > 0.99


def test_a_fit_beside_a_birth_site_finds_what_it_finds_without_one(caplog):
    random = np.random.default_rng(0)
    velocities = random.normal(0, 4, (30, 2))
    paths = (
        random.uniform(0, 2000, (30, 2))
        + random.normal(np.arange(40)[:, None], 0.3, (40, 30))[..., None] * velocities
    )
    table = table_of(random, paths, 0.05, seen=1)
    with caplog.at_level(logging.INFO, "glmbx"):
        model, f1, _ = tracked(table, model=BESIDE_A_SITE)
    assert model["time_noise"] == pytest.approx(0.3, rel=0.2) and f1 > 0.98
    assert "start only at the places of birth" not in caplog.text
    with caplog.at_level(logging.INFO, "glmbx"):
        assert glmbx.fit(table.drop(columns="id"), BESIDE_A_SITE | {"birth_rate": None}).birth_rate is None
    assert "start only at the places of birth" in caplog.text


def test_fallback_values_are_named(caplog):
    with caplog.at_level(logging.INFO, "glmbx"):
        fit_model(frames_with_attributes()[:1].__iter__, Model(**without(PLAIN, "clutter_rate")))
    assert "too small to fit model.clutter_rate to" in caplog.text
