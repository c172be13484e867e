"""Programs written for release d3b03b3, and the files that it wrote, must keep their meaning.

That release made stored-second.zip. Never regenerate it.
"""

import importlib.util
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from support.commands import run
from support.lineages import divisions_of

import glmbx

NEEDS_GEFF = pytest.mark.skipif(not importlib.util.find_spec("geff"), reason="needs the extra `geff`")
GEFF = pytest.param("geff", marks=NEEDS_GEFF)


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    with zipfile.ZipFile(Path(__file__).with_name("stored-second.zip")) as archive:
        archive.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)


def links(tracks):
    seen = tracks[tracks["detection"] >= 0].sort_values(["track", "frame"])
    following = seen.groupby("track")["detection"].shift(-1)
    return set(zip(seen["detection"][following.notna()], following.dropna(), strict=True))


def assert_nearly_the_same(ours, released):
    assert len(ours & released) >= int(0.97 * max(len(ours), len(released))) > 0


@pytest.mark.parametrize("suffix", ["parquet", "h5", GEFF])
def test_tracks_with_dates_groups_and_parents_open_whole(suffix):
    tracks, written = glmbx.read(f"cell-tracks.{suffix}"), pd.read_parquet("cell-tracks.parquet")
    assert (len(written), written["track"].nunique(), written["parent"].nunique()) == (556, 90, 34)
    assert str(tracks["frame"].iloc[0]) == "2031-05-01 10:05:00+02:00"
    assert set(tracks["well"]) == {"007", "B2"}
    assert tracks["frame"].tolist() == written["frame"].tolist()
    pd.testing.assert_frame_equal(
        tracks.drop(columns="frame").reset_index(drop=True), written.drop(columns="frame"), check_dtype=False
    )


def test_a_model_with_features_and_divisions_tracks_its_groups_as_it_did():
    run("track cells.h5 -o new.csv --config cells.yaml --smooth --carry --no-keep-unlinked")
    ours, released = pd.read_csv("new.csv", dtype={"well": str}), glmbx.read("cell-tracks.parquet")
    assert list(ours) == list(released)
    assert ours["frame"].iloc[0] == "2031-05-01T10:05:00+02:00"
    assert_nearly_the_same(links(ours), links(released))
    assert_nearly_the_same(divisions_of(ours), divisions_of(released))
    assert "division F1   1.0000" in run("evaluate cell-tracks.h5 cell-tracks.parquet --cutoff 1")


def test_a_program_with_a_model_of_modes():
    model = glmbx.Model(**yaml.safe_load(Path("walkers.yaml").read_text())["model"])
    assert len(model.motion_modes) == 3 and len(model.detection_modes) == 2
    spots = glmbx.read("walkers.parquet", "detections")
    tracks = glmbx.track(spots, model, True, 1, covariance=True, keep_unlinked=True, skipped_frames="empty")
    assert_nearly_the_same(links(tracks), links(glmbx.read("walker-tracks.parquet")))
    assert (tracks["cov_x_x"].dropna() > 0).all()
    tracker = glmbx.Tracker(model, 1, covariance=True)
    for _, rows in spots.groupby("frame"):
        estimates = tracker.step(rows[["x", "y"]].to_numpy())
    assert 14 <= len(estimates) <= 18
    assert estimates.covariance.shape[1] == len(tracker.state_names)
    assert np.nanmean(estimates.link_probability) > 0.9


def test_a_program_that_fits_features_and_divisions():
    cells = glmbx.read("cells.h5")
    keys = {"group": "well", "feature": "area", "divisions": True}
    model = glmbx.fit(cells, threads=1, **keys)
    assert model.features["area"].noise == pytest.approx(0.03, rel=0.3)
    tracks = glmbx.track(cells.sort_index(), model, smooth=True, carry=True, **keys)
    assert_nearly_the_same(links(tracks), links(glmbx.read("cell-tracks.h5")))
    assert (tracks["label"].isna() == (tracks["detection"] < 0)).all()


@pytest.mark.parametrize("suffix", ["h5", GEFF])
def test_dates_finer_than_their_files_pattern_are_kept_apart(suffix):
    run(f"convert fast.{suffix} fast.csv")
    times = pd.to_datetime(pd.read_csv("fast.csv")["frame"]).unique()
    assert times.tolist() == pd.date_range("2031-05-01", periods=4, freq="200us").tolist()


@pytest.mark.parametrize("suffix", ["h5", "csv", GEFF])
def test_durations_open(suffix):
    times = glmbx.read(f"elapsed.{suffix}")["frame"].unique()
    assert times.tolist() == pd.to_timedelta([0, 750, 1500, 2250], "ms").tolist()


@pytest.mark.parametrize("suffix", ["h5", GEFF])
def test_degrees_open(suffix):
    ships = glmbx.read(f"ships.{suffix}")
    np.testing.assert_allclose(ships["lon"], [179.99, 180.04] * 4, rtol=0, atol=1e-9)
    np.testing.assert_allclose(ships["lat"], np.repeat([-35, -34.99, -34.98, -34.97], 2), rtol=0, atol=1e-9)
