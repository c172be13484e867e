"""Divisions are learned from the detections alone, where there are any."""

import warnings

import numpy as np
import pytest
from support.field_scenes import table_of, walks
from support.lineages import SPARSE, cells, division_f1

import glmbx
from glmbx.errors import InputWarning


def test_the_rate_the_geometry_and_the_inherited_share_of_an_area_are_found():
    table, _ = cells(4, **SPARSE)
    random, sizes = np.random.default_rng(0), {}
    for track, parent in table.groupby("track")["parent"].first().items():
        sizes[track] = (
            sizes[parent] / 2 * random.lognormal(0, 0.05) if parent >= 0 else random.lognormal(6, 0.5)
        )
    table["area"] = table["track"].map(sizes) * random.lognormal(0, 0.02, len(table))
    tracks = glmbx.track(table.drop(columns=["track", "parent"]), smooth=True, divisions=True, feature="area")
    model = tracks.attrs["model"]
    assert np.mean(model["divisions"]["separation"]) == pytest.approx(8, rel=0.15)
    assert 6 < model["divisions"]["maturity"] < 16
    assert model["features"]["area"]["split_ratio"] == pytest.approx(0.5, rel=0.05)
    assert division_f1(table, tracks) > 0.97


def test_sisters_that_are_alike_are_found_to_be():
    random, table = np.random.default_rng(1), cells(5, **SPARSE)[0]
    sizes, shared = {}, {}
    for track, parent in table.sort_values("frame").groupby("track", sort=False)["parent"].first().items():
        own = shared.setdefault(parent, random.normal(0, 0.3)) + random.normal(0, 0.15)
        sizes[track] = sizes[parent] + own if parent >= 0 else random.normal()
    table["size"] = random.normal(table["track"].map(sizes), 0.02)
    size = glmbx.fit(table.drop(columns=["track", "parent"]), divisions=True, feature="size").features["size"]
    assert size.split_correlation == pytest.approx(0.8, abs=0.1)


def test_a_key_that_is_given_stays_on_any_clock():
    table = cells(5, **SPARSE | {"frames": 20})[0][["frame", "x", "y"]]
    plain = glmbx.fit(table, {"divisions": {"separation": 7}}).divisions
    timed = glmbx.fit(table.assign(frame=table["frame"] * 300), {"divisions": {"separation": 7}}).divisions
    assert plain.separation == timed.separation == 7
    assert (timed.rate * 300, timed.maturity / 300) == pytest.approx((plain.rate, plain.maturity))


def test_objects_that_never_divide_get_no_parents_and_no_advice():
    random = np.random.default_rng(6)
    ages = np.arange(30)[:, None] - random.integers(-15, 30, 300)
    table = table_of(random, walks(random, 30, 300, 200, 1), 0.2, seen=0.97 * ((ages >= 0) & (ages < 15)))
    with pytest.warns(InputWarning, match="no divisions stood out"):
        tracks = glmbx.track(table.drop(columns="id"), smooth=True, divisions=True)
    assert (tracks["parent"] == -1).all()
    with warnings.catch_warnings(action="error"):
        assert "parent" not in glmbx.track(table.drop(columns="id"))


def test_objects_that_seem_to_divide_get_advice():
    with pytest.warns(InputWarning, match="--divisions"):
        glmbx.fit(cells(7, **SPARSE)[0][["frame", "x", "y"]])
