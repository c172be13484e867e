"""The pass over the whole recording mends broken tracks, and leaves whole ones alone."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support.broken_scenes import blinkers, hiders, leapers, mayflies, passers_by
from support.experiments import run_directly, write_experiment
from support.random_scenes import identity_f1

import glmbx
from glmbx.files import spool
from glmbx.workflow.__main__ import run_job

pytestmark = pytest.mark.filterwarnings("ignore::glmbx.InputWarning")


def tracked(table, model, **options):
    return glmbx.track(table.drop(columns="id"), model, smooth=True, threads=1, **options)


def found_ids(tracks):
    return tracks[tracks["detection"] >= 0].set_index("detection")["track"]


@pytest.mark.parametrize("scene", [leapers, blinkers, hiders])
@pytest.mark.parametrize("seed", range(2))
def test_broken_tracks_come_out_whole(scene, seed):
    table, model = scene(seed)
    assert identity_f1(table, tracked(table, model | {"longest_gap": 0.5})) < 0.7
    tracks = tracked(table, model)
    assert identity_f1(table, tracks) > 0.95
    assert not tracks.duplicated(["frame", "track"]).any()
    seen = tracks[tracks["detection"] >= 0]
    assert (seen["link_probability"].isna() == ~seen.duplicated("track")).all()


@pytest.mark.parametrize("scene", [passers_by, mayflies])
@pytest.mark.parametrize("seed", range(3))
def test_objects_that_come_and_go_are_not_joined(scene, seed, caplog):
    table, model = scene(seed)
    with caplog.at_level("INFO", "glmbx"):
        tracks = tracked(table, model)
    assert "joined" not in caplog.text
    assert tracks.attrs["expected_missed_links"] < 0.005 * len(table)


def test_filtered_tracks_are_not_joined_but_count_their_breaks():
    table, model = leapers(0)
    tracks = glmbx.track(table.drop(columns="id"), model)
    seen = found_ids(tracks)
    missed = (len(table) - table["id"].nunique()) - (len(seen) - seen.nunique())
    assert missed > 30
    assert 0.5 < tracks.attrs["expected_missed_links"] / missed < 2
    assert tracks.attrs["expected_wrong_links"] == pytest.approx((1 - tracks["link_probability"]).sum())


def test_breaks_that_cannot_be_mended_draw_a_warning():
    """After each cut, all the objects are somewhere else."""
    table, model = leapers(0, frames=120)
    random = np.random.default_rng(0)
    places = random.uniform(0, 300, (6, 9, 2))[table["frame"] // 20, table["id"]]
    table[["x", "y"]] = random.normal(places, 0.3)
    table = table[table["frame"] % 20 < 17]
    with warnings.catch_warnings(record=True, action="always") as warned:
        tracked(table, model)
    assert any("--objects" in str(each.message) for each in warned)


def test_breaks_too_few_to_learn_from_draw_a_warning_and_whole_tracks_none():
    def warns(table, model):
        with warnings.catch_warnings(record=True, action="always") as warned:
            tracks = tracked(table, model)
        return identity_f1(table, tracks), any("may be in pieces" in str(each.message) for each in warned)

    short = [warns(*leapers(seed, wells=2, frames=40)) for seed in range(20)]
    assert any(is_warned for score, is_warned in short if score < 0.95)
    assert not any(warns(*mayflies(seed))[1] for seed in range(3))


def test_groups_are_joined_apart_by_one_model():
    tables = [leapers(seed, wells=3)[0].assign(dish=seed) for seed in range(4)]
    table = pd.concat(tables, ignore_index=True).eval("id = id + 3 * dish")
    tracks = tracked(table, leapers(0)[1], group="dish")
    assert identity_f1(table, tracks) > 0.95
    assert (tracks.groupby("track")["dish"].nunique() == 1).all()


def test_the_unit_the_clock_and_the_order_of_rows_change_no_join():
    table, model = leapers(1)
    other = table.eval("x = 1e6 + 50 * x").eval("y = 50 * y").sample(frac=1, random_state=0)
    lengths = {
        "process_noise": 15,
        "measurement_noise": 15,
        "region": 50 * np.array(model["region"]) + [[1e6], [0]],
    }
    own, theirs = found_ids(tracked(table, model)), found_ids(tracked(other, model | lengths))
    theirs.index = other.index[theirs.index]
    assert (pd.crosstab(own, theirs) > 0).sum().sum() == own.nunique() == theirs.nunique()


def test_tracks_that_wait_on_disk_are_the_same(monkeypatch):
    table, model = leapers(0)
    held = tracked(table, model, covariance=True)
    monkeypatch.setattr(spool, "HELD_BYTES", 5000)
    pd.testing.assert_frame_equal(tracked(table, model, covariance=True), held)


@pytest.mark.parametrize("tiles", [[1, 1], [2, 2]])
def test_tiles_and_blocks_are_joined_too_even_by_a_job_that_runs_twice(tmp_path, tiles):
    table, model = leapers(0)
    table.drop(columns="id").to_csv(tmp_path / "spots.csv", index=False)
    keys = {"detections": "spots.csv", "model": model, "smooth": True}
    folder = run_directly(write_experiment(tmp_path, base=keys, tiling={"tiles": tiles, "block_frames": 70}))
    tracks = glmbx.read(folder / "smoothed.h5")
    assert identity_f1(table, tracks) > 0.95
    assert tracks["link_probability"].count() == tracked(table, model)["link_probability"].count()
    run_job("assemble_smoothed", folder)
    pd.testing.assert_frame_equal(glmbx.read(folder / "smoothed.h5"), tracks)
