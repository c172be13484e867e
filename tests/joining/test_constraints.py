"""A number of objects, and known identities."""

import numpy as np
import pandas as pd
import pytest
from support.broken_scenes import given, hiders, leapers, mayflies
from support.commands import refusal, run
from support.experiments import run_directly, write_experiment
from support.field_scenes import table_of, walks
from support.lineages import cells
from support.random_scenes import folded, identity_f1

import glmbx

pytestmark = pytest.mark.filterwarnings("ignore::glmbx.InputWarning")


def tagged_crowd(seed, share=0.2):
    random = np.random.default_rng(seed)
    table = table_of(random, folded(walks(random, 60, 15, 50, 2), 50), 0.3)
    tags = ("bee " + table["id"].astype(str)).where(random.random(len(table)) < share)
    return table.assign(tag=tags), given(50, 2, detection_probability=0.9)


def assert_obeys(table, tracks, keys=("tag",)):
    tagged = table.dropna(subset="tag").join(tracks.set_index("detection")["track"])
    assert tagged["track"].notna().all()
    assert (
        len(tagged.groupby([*keys, "track"])) == len(tagged.groupby(list(keys))) == tagged["track"].nunique()
    )
    assert not tracks.duplicated(["frame", "track"]).any()
    assert tracks["detection"][tracks["detection"] >= 0].is_unique


@pytest.mark.parametrize("seed", range(3))
def test_a_number_of_objects_joins_what_too_few_breaks_would_not_teach(seed):
    table, model = hiders(seed, frames=130)
    tracks = glmbx.track(table.drop(columns="id"), model, objects=3)
    assert tracks["track"].nunique() == 3
    assert identity_f1(table, tracks) > 0.98


@pytest.mark.parametrize("objects", [1, 7, 1000])
def test_there_are_never_more_tracks_than_objects(objects, caplog):
    table, model = mayflies(0, count=60, frames=80)
    with caplog.at_level("INFO", "glmbx"):
        tracks = glmbx.track(table.drop(columns="id"), model, objects=objects)
    assert 0 < tracks["track"].nunique() <= objects
    assert not tracks.duplicated(["frame", "track"]).any()
    assert ("left out" in caplog.text) == (objects < 1000)


def test_the_number_of_objects_is_that_of_each_group():
    table = pd.concat([leapers(seed, wells=2)[0].assign(dish=seed) for seed in range(3)], ignore_index=True)
    tracks = glmbx.track(table.drop(columns="id"), leapers(0)[1], group="dish", objects=2)
    assert tracks.groupby("dish")["track"].nunique().tolist() == [2, 2, 2]
    assert identity_f1(table.eval("id = id + 2 * dish"), tracks) > 0.95


@pytest.mark.parametrize("objects", [None, 15])
@pytest.mark.parametrize("seed", range(3))
def test_tags_are_obeyed_and_mend_the_rows_between_them(seed, objects):
    table, model = tagged_crowd(seed)
    tracks = glmbx.track(table.drop(columns="id"), model, known="tag", objects=objects)
    assert_obeys(table, tracks)
    assert (
        identity_f1(table, tracks)
        > 0.85
        > 0.8
        > identity_f1(table, glmbx.track(table[["frame", "x", "y"]], model, True))
    )
    assert tracks["track"].nunique() <= (objects or 25)


@pytest.mark.parametrize("seed", range(4))
def test_tags_are_obeyed_however_they_contradict_the_motion(seed):
    table, model = tagged_crowd(seed, share=(0.05, 0.3, 0.7, 1)[seed])
    table["tag"] = table.groupby("frame")["tag"].transform(np.random.default_rng(seed).permutation)
    table["dish"] = table["id"] % 2
    tracks = glmbx.track(table.drop(columns="id"), model, known="tag", group="dish")
    assert_obeys(table, tracks, ("tag", "dish"))


def test_tags_keep_the_lineage_whole():
    table, model = cells(0, frames=26, initial_objects=6, divisions={"cycle": [8, 14], "contact": 9})
    table = table[["frame", "x", "y"]].reset_index(drop=True)
    table["tag"] = pd.Series(0, table.drop_duplicates("frame").index[::5])
    tracks = glmbx.track(table, model, known="tag")
    assert_obeys(table, tracks)
    spans = tracks.groupby("track").agg(
        first=("frame", "min"), last=("frame", "max"), parent=("parent", "max")
    )
    daughters = spans[spans["parent"] >= 0]
    assert len(daughters)
    assert (spans["last"][daughters["parent"]].to_numpy() < daughters["first"]).all()


def test_a_column_with_no_tags_says_nothing():
    table, model = leapers(0)
    spots = table.drop(columns="id")
    plain, tracks = glmbx.track(spots, model, True), glmbx.track(spots.assign(tag=None), model, known="tag")
    assert identity_f1(table, tracks) == pytest.approx(identity_f1(table, plain))


@pytest.mark.parametrize("suffix", ["csv", "parquet", "h5"])
def test_the_command_reads_tags_from_any_file(tmp_path, monkeypatch, suffix):
    monkeypatch.chdir(tmp_path)
    table, model = tagged_crowd(0)
    table.drop(columns="id").to_csv("given.csv", index=False, na_rep="NA")
    write_experiment(tmp_path, "model", {"model": model})
    run(f"convert given.csv spots.{suffix}")
    run(f"track spots.{suffix} -o tracks.csv --config model.yaml --known tag --carry")
    tagged = pd.read_csv("tracks.csv").dropna(subset="tag")
    assert len(tagged) == table["tag"].count()
    assert len(tagged.groupby(["tag", "track"])) == tagged["track"].nunique() == 15


def test_tiles_and_blocks_obey_both_constraints(tmp_path):
    table, model = tagged_crowd(1)
    table.drop(columns="id").to_csv(tmp_path / "spots.csv", index=False)
    keys = {"detections": "spots.csv", "model": model, "known": "tag", "objects": 15}
    folder = run_directly(write_experiment(tmp_path, base=keys, tiling={"tiles": [2, 1], "block_frames": 25}))
    tracks = glmbx.read(folder / "smoothed.h5")
    assert_obeys(table, tracks)
    assert tracks["track"].nunique() == 15


@pytest.mark.parametrize(
    ("tags", "options", "parts"),
    [
        ("a,,b,b", "", ["line 4", "line 5", "same known identity"]),
        ("a,b,a,c", "--objects 2", ["line 5", "line 2", "line 3", "`objects` is 2"]),
        ("a,b,a,b", "--objects 0", ["objects"]),
        ("a,b,a,b", "--objects 2 --divisions", ["objects cannot go with divisions"]),
        ("a,b,a,b", "--known name", ["missing column 'name'"]),
    ],
)
def test_constraints_that_cannot_hold_are_refused_by_their_rows(tmp_path, monkeypatch, tags, options, parts):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"frame": [0, 0, 1, 1], "x": [1, 9, 1, 9], "tag": tags.split(",")}).to_csv(
        "spots.csv", index=False
    )
    message = refusal(f"track spots.csv -o tracks.csv --known tag {options}")
    assert all(part in message for part in parts), message


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(24))
def test_any_scrap_of_a_table_gives_tracks_that_obey(seed):
    """With one to three axes, which may be flat or periodic, on any clock, and with any few rows."""
    random = np.random.default_rng(seed)
    axes, frames, count = 1 + seed % 3, random.choice([1, 2, 5, 40]), random.integers(1, 6)
    paths = (random.uniform(0, 50, (count, axes)) + random.normal(0, seed % 4, (frames, count, axes))) % 50
    paths[..., -1] = paths[..., -1] if seed % 5 else 25
    times, ids = np.nonzero((random.random((frames, count)) < 0.6) | (np.arange(frames) == 0)[:, None])
    table = pd.DataFrame(paths[times, ids], columns=list("xyz"[:axes]))
    table["frame"] = (np.arange(frames) + seed % 2 * random.random(frames))[times]
    table["tag"] = pd.Series(ids).where(random.random(len(ids)) < 0.3)
    model = given(50, 0.5, region=[[0, 50]] * axes, periodic=[seed % 7 == 0] * axes, birth_rate=2)
    for options in ({}, {"objects": 1}, {"known": "tag"}, {"known": "tag", "objects": int(count)}):
        tracks = glmbx.track(table, model, True, **options)
        assert_obeys(table if "known" in options else table[:0], tracks)
        assert tracks["track"].nunique() <= options.get("objects", len(table))
        assert not (tracks["link_probability"] > 1).any()
        assert 0 <= tracks.attrs["expected_missed_links"] < 2 * len(table)
