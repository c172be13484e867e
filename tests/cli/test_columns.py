"""Groups, unlinked detections and degrees, from a command, from Python and through the workflow's stages."""

import numpy as np
import pandas as pd
import pytest
from support.commands import refusal, run
from support.experiments import run_directly, write_experiment
from support.field_scenes import flights, table_of, walks

import glmbx
from glmbx.config.loading import load_experiment
from glmbx.io.degrees import EARTH_RADIUS, unit_vectors

MODEL = {
    "motion": "random_walk",
    "process_noise": 1,
    "measurement_noise": 0.1,
    "detection_probability": 0.95,
    "survival_probability": 0.99,
    "clutter_rate": 1,
    "birth_rate": 0.01,
    "region": [[0, 300], [0, 300]],
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def wells():
    """The same objects in each of three wells, and a stray row in each frame of one."""
    random = np.random.default_rng(0)
    table = table_of(random, walks(random, 20, 15, 300, 1), 0.1, seen=1)
    parts = [table.assign(well=name, id=table["id"] + 100 * k) for k, name in enumerate(["007", "=B2", "C3"])]
    x, y = random.uniform(0, 300, (2, 20))
    strays = pd.DataFrame({"frame": range(20), "x": x, "y": y, "id": -1, "well": "C3"})
    return pd.concat([*parts, strays]).sample(frac=1, random_state=0, ignore_index=True)


def assert_kept_apart(tracks, table):
    tracks = tracks[tracks["detection"] >= 0]
    taken = table.iloc[tracks["detection"]].set_axis(tracks.index)
    assert sorted(tracks["detection"]) == list(range(len(table)))
    assert (taken["well"] == tracks["well"]).all()
    assert taken.groupby(tracks["track"])["id"].nunique().max() == 1
    assert tracks["track"].nunique() == 45 + 20


def test_groups_are_tracked_apart_and_no_detection_is_lost():
    table = wells()
    assert_kept_apart(glmbx.track(table, smooth=True, group="well", keep_unlinked=True, carry=True), table)


@pytest.mark.parametrize("source", ["spots.csv", "spots.h5"])
def test_a_groups_name_stays_text(source, tmp_path):
    table = wells()
    table.to_csv("spots.csv", index=False)
    run("convert spots.csv spots.h5 --kind detections")
    write_experiment(tmp_path, base={"model": MODEL})
    run(f"track {source} -o tracks.csv --config small.yaml --smooth --group well --keep-unlinked --carry")
    tracks = pd.read_csv("tracks.csv", dtype={"well": str})
    assert "input_well" not in tracks
    assert_kept_apart(tracks, table.replace({"well": {"=B2": "'=B2"}}))


def test_tiles_and_blocks_keep_groups_scores_and_unlinked_detections(tmp_path):
    table = wells()
    table.assign(score=np.where(table["id"] < 0, 0.1, 0.9)).to_csv("spots.csv", index=False)
    keys = {"detections": "spots.csv", "model": MODEL, "smooth": True, "group": "well", "keep_unlinked": True}
    folder = run_directly(write_experiment(tmp_path, base=keys, tiling={"tiles": [2, 1], "block_frames": 8}))
    assert_kept_apart(glmbx.read(folder / "smoothed.h5"), table)
    assert len(load_experiment(folder / "settings.yaml").model.score_odds) == 2


def voyages(latitude, longitude):
    """Ships that sail for some kilometres about that place, with the velocity of each towards the north."""
    random = np.random.default_rng(0)
    flat = flights(random, 30, 12, 6000, 40) - 3000
    east, north, up = unit_vectors(
        np.array([(longitude + 90, 0), (longitude, latitude + 90), (longitude, latitude)])
    )
    table = table_of(random, flat, 2, seen=1)
    x, y, z = (EARTH_RADIUS * up + np.outer(table.pop("x"), east) + np.outer(table.pop("y"), north)).T
    return table.assign(Latitude=np.degrees(np.arctan2(z, np.hypot(x, y))), lon=np.degrees(np.arctan2(y, x)))


@pytest.mark.parametrize(("latitude", "longitude"), [(-35, 180), (89.99, 10)])
def test_degrees_are_tracked_in_metres_anywhere(latitude, longitude):
    table = voyages(latitude, longitude)
    tracks = glmbx.track(table, smooth=True)
    assert tracks.attrs["model"]["measurement_noise"] == pytest.approx(2, rel=0.15)
    assert tracks["track"].nunique() == 12 and len(tracks) == len(table)
    taken = table.iloc[tracks["detection"]]
    errors = unit_vectors(tracks[["lon", "Latitude"]].to_numpy()) - unit_vectors(
        taken[["lon", "Latitude"]].to_numpy()
    )
    assert EARTH_RADIUS * np.linalg.norm(errors, axis=1).max() < 8
    by_track = tracks.groupby("track")["Latitude"]
    northwards = EARTH_RADIUS * np.radians(by_track.shift(-1) - by_track.shift(1)) / 2
    assert (northwards - tracks["vy"]).abs().median() < 1


def test_degrees_pass_through_files_scores_plots_and_the_workflow(tmp_path):
    table = voyages(-35, 180)
    table.to_csv("ships.csv", index=False)
    run("fit ships.csv -o model.yaml")
    run("track ships.csv -o tracks.h5 --smooth --config model.yaml")
    run("convert tracks.h5 tracks.csv")
    assert "link F1       1.0000" in run("evaluate ships.csv tracks.csv --cutoff 20")
    run("plot tracks.csv --detections ships.csv -o tracks.png")
    keys = {"extends": "model.yaml", "detections": "ships.csv", "truth": "ships.csv", "smooth": True}
    folder = run_directly(write_experiment(tmp_path, base=keys, evaluation={"cutoff": 20}))
    assert pd.read_csv(folder / "scores.csv")["ospa2_smoothed"].max() < 3
    columns = ["lon", "Latitude", "vx"]
    np.testing.assert_allclose(
        glmbx.read(folder / "smoothed.h5")[columns], pd.read_csv("tracks.csv")[columns]
    )
    np.testing.assert_allclose(glmbx.read("ships.csv")[columns[:2]], table[columns[:2]], rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("frame,lat,lon\n0,91,5", "", "line 2, column 'lat': '91' is not in degrees from -90 to 90"),
        ("frame,lat,lon\n0,1,5", "--scale 2", "cannot be applied to latitude"),
        ("frame,lat,depth\n0,1,5", "", "missing column 'lon'"),
        ("frame,x,y\n0,1,5", "--group well", "missing column 'well', given for group"),
        ("frame,x,y,size\n0,1,5,big", "--feature size", "line 2, column 'size'"),
        ("frame,x,y,sd\n0,1,5,-1", "--column uncertainty=sd", "'-1' is negative"),
    ],
)
def test_faults_are_named(text, options, words, tmp_path):
    (tmp_path / "spots.csv").write_text(text)
    assert words in refusal(f"track spots.csv -o tracks.csv {options}")


def test_a_column_that_only_has_the_name_of_a_score_is_passed_over():
    table = wells().query("well == '007'").assign(confidence="high")
    with pytest.warns(glmbx.InputWarning, match="not used as the score"):
        assert glmbx.track(table, MODEL, smooth=True)["track"].nunique() == 15


def test_errors_in_degrees_are_metres_on_the_ellipsoid_across_an_ocean(tmp_path):
    from pyproj import Geod

    random = np.random.default_rng(0)
    truth = pd.DataFrame({"frame": range(40), "track": range(40)})
    truth["lon"], truth["lat"] = random.uniform(120, 280, 40), random.uniform(-70, 70, 40)
    lon, lat, _ = Geod(ellps="WGS84").fwd(truth["lon"], truth["lat"], random.uniform(0, 360, 40), [10] * 40)
    scores = glmbx.ospa2(truth, truth.assign(lon=lon, lat=lat), cutoff=50, window=1)
    np.testing.assert_allclose(scores["ospa"], 10, rtol=1e-5)


@pytest.mark.parametrize("values", [pd.array([None, 1, 2], "Int32"), pd.date_range("2031-01-01", periods=3)])
def test_a_groups_type_survives_the_workflow(tmp_path, values):
    table = wells()
    table["well"] = values[pd.factorize(table["well"])[0]]
    table["frame"] = pd.Timestamp("2031-01-01").as_unit("ns") + pd.to_timedelta(
        table["frame"] * 200_001, "ns"
    )
    table.to_parquet("spots.parquet")
    keys = {"detections": "spots.parquet", "group": "well", "tiling": {"tiles": [2, 1], "block_frames": 8}}
    tracks = glmbx.read(run_directly(write_experiment(tmp_path, base=keys)) / "tracks.h5")
    for name in ("well", "frame"):
        assert tracks[name].dtype == table[name].dtype
        assert tracks[name].tolist() == table[name].iloc[tracks["detection"]].tolist()
