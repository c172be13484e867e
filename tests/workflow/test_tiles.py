"""Tiles and blocks with the real tracker."""

import numpy as np
import pandas as pd
import pytest
from support.experiments import assert_same_results, plan_of, read_tracks, run_directly, write_experiment
from support.gliders import gliders
from support.lineages import SPARSE, assert_sound_lineage, cell_scenario, divisions_of

import glmbx
from glmbx.errors import InputWarning
from glmbx.io.formats.arrays import load_arrays
from glmbx.io.formats.blocks import BlockReader
from glmbx.workflow.stages.draw import draw_folder

STREAM_FILES = ("tracks.h5", "smoothed.h5")
FRAMES = np.arange(60)
OWN_TABLE = {
    "detections": "spots.csv",
    "model": {
        "motion": "constant_velocity",
        "process_noise": 0.1,
        "measurement_noise": 0.15,
        "detection_probability": 0.9,
        "survival_probability": 0.999,
        "clutter_rate": 1,
        "birth_rate": 0.2,
        "birth_speed": 3,
        "region": [[0, 600], [0, 400]],
    },
    "smooth": True,
}


def line(start, velocity, frames=FRAMES):
    position = np.add(start, np.outer(frames, velocity))
    return pd.DataFrame({"frame": frames, "x": position[:, 0], "y": position[:, 1]})


# With 3 x 2 tiles the seams are at x = 200, x = 400 and y = 200.
AT_SEAMS = {
    "crosses a seam": line((110, 100), (3, 0)),
    "crosses a corner": line((110, 110), (3, 3)),
    "crosses two seams": line((150, 300), (5, 0)),
    "runs along a seam": line((200, 20), (0, 2)),
    "runs along a seam into a corner": line((310, 200), (3, 0)),
    "rests on a corner": line((200, 200), (0, 0)),
    "is born on a seam": line((200 - 20 * 2, 50), (2, 0), FRAMES[20:]),
    "is missed on a seam": line((110, 100), (3, 0), np.setdiff1d(FRAMES, [30, 31])),
    "ends on a seam": line((110, 100), (3, 0), FRAMES[:31]),
}


def track_table(folder, table, **tiling):
    path = write_experiment(folder, base=OWN_TABLE, tiling=tiling)
    table.to_csv(folder / "spots.csv", index=False)
    return run_directly(path)


@pytest.mark.parametrize("case", AT_SEAMS)
@pytest.mark.slow
def test_an_object_at_a_seam_has_one_unbroken_track(tmp_path, case):
    """Most tiles are empty throughout."""
    table = AT_SEAMS[case].copy()
    table[["x", "y"]] += np.random.default_rng(0).normal(0, 0.15, (len(table), 2))
    tiled = track_table(tmp_path / "tiled", table, tiles=[3, 2], block_frames=30)
    whole = track_table(tmp_path / "whole", table)
    for name in STREAM_FILES:
        tracks, expected = read_tracks(tiled / name), read_tracks(whole / name)
        assert tracks["track"].nunique() == 1
        assert len(tracks) > 0.85 * len(table)
        assert tracks[["frame", "detection"]].equals(expected[["frame", "detection"]])
        assert np.allclose(tracks[["x", "y"]], expected[["x", "y"]], atol=0.01)


def test_a_block_without_detections_changes_nothing(tmp_path):
    births = [{"first": 1, "last": 3, "rate": 20}, {"first": 31, "last": 33, "rate": 20}]
    scenario = {"initial_objects": 0, "births": births, "lifetime": [7, 7], "clutter_rate": 0}
    paths = [
        write_experiment(tmp_path, f"blocks{frames}", scenario=scenario, tiling={"block_frames": frames})
        for frames in (10, 40)
    ]
    assert_same_results(*map(run_directly, paths))
    assert not BlockReader(plan_of(paths[0]).runs[0].block_detections(1)).counts.any()


def test_a_table_with_no_rows_gives_no_tracks(tmp_path):
    with pytest.warns(InputWarning, match="no (smoothed )?tracks were found"):
        folder = track_table(tmp_path, line((0, 0), (1, 1))[:0], tiles=[2, 2])
    assert not BlockReader(folder / "tracks.h5").counts.any()


@pytest.mark.parametrize("compact", [False, True])
@pytest.mark.slow
def test_block_length_and_threads_change_nothing(tmp_path, compact):
    def run(frames, threads):
        settings = {"tiling": {"tiles": [3, 2], "block_frames": frames}, "storage": {"compact": compact}}
        return run_directly(write_experiment(tmp_path, f"blocks{frames}", **settings), threads)

    assert_same_results(run(7, threads=1), run(100, threads=2))


@pytest.mark.slow
def test_three_by_two_tiles_score_as_one(tmp_path):
    """A window of the paper's scenario, so small that most objects are near a seam."""
    base = {"extends": "demo", "scenario": {"frames": 150, "crop": [[7000, 7600], [4000, 4400]]}}
    one, six = (
        run_directly(write_experiment(tmp_path, name, base, tiling={"tiles": tiles, "block_frames": 80}))
        for name, tiles in (("one", [1, 1]), ("six", [3, 2]))
    )
    expected, scores = (pd.read_csv(folder / "scores.csv").mean() for folder in (one, six))
    for column in ("ospa2", "ospa2_smoothed"):
        assert scores[column] == pytest.approx(expected[column], rel=0.02)
    for name in STREAM_FILES:
        tracks, whole = read_tracks(six / name), read_tracks(one / name)
        assert not tracks.duplicated(["frame", "track"]).any()
        assert not tracks[tracks["detection"] >= 0].duplicated("detection").any()
        assert tracks["track"].nunique() == pytest.approx(whole["track"].nunique(), rel=0.01)
        assert near_seams(tracks) == pytest.approx(near_seams(whole), rel=0.005)


def near_seams(tracks):
    return (np.abs(tracks[["x", "x", "y"]] - [7200, 7400, 4200]) < 10).any(axis=1).sum()


@pytest.mark.parametrize("step", [1, 0.5], ids=["whole frames with gaps", "halves"])
def test_scoring_in_blocks_equals_scoring_at_once(tmp_path, step):
    frames = np.setdiff1d(np.arange(640), np.r_[100:104, 213:216, 400:440])
    truth = line((10, 10), (0.5, 0.3), frames).assign(track=1, frame=frames * step)
    truth.to_csv(tmp_path / "spots.csv", index=False)
    settings = {"truth": "spots.csv", "evaluation": {"cutoff": 2, "window": 6}, "smooth": False}
    path = write_experiment(tmp_path, base=OWN_TABLE, **settings)
    (run,) = plan_of(path).runs
    folder = run_directly(path)
    assert len(run.score_blocks) > 1
    expected = glmbx.ospa2(glmbx.read(tmp_path / "spots.csv"), glmbx.read(folder / "tracks.h5"), 2, 1, 6)
    assert len(expected) == 640
    scores = pd.read_csv(
        folder / "scores.csv", converters={name: float for name in expected if "ospa" in name}
    )
    pd.testing.assert_frame_equal(scores, expected, check_exact=True)


@pytest.mark.slow
def test_a_scenario_is_scored_from_its_blocks_as_from_its_files(tmp_path, monkeypatch):
    monkeypatch.setattr("glmbx.workflow.run.MIN_SCORED_FRAMES", 1)
    monkeypatch.setattr("glmbx.workflow.run.LEAST_TAPERED_ROWS", 1)
    changes = {"scenario": {"frames": 70}, "evaluation": {"window": 4}, "tiling": {"block_frames": 16}}
    path = write_experiment(tmp_path, **changes)
    (run,) = plan_of(path).runs
    assert run.score_edges == [0, 26, 42, 54, 62, 70]
    assert len(run.early_tracks("filtered", run.score_blocks[-1])) == 2 < len(run.blocks)
    assert run.scored_truth(1) == run.source("truth")[1:3]
    folder = run_directly(path, threads=2)
    scores = pd.read_csv(folder / "scores.csv", converters={"ospa2": float, "ospa2_smoothed": float})
    truth = pd.concat(glmbx.read(block) for block in run.source("truth"))
    for name, column in zip(STREAM_FILES, ("ospa2", "ospa2_smoothed"), strict=True):
        assert (
            scores[column].tolist()
            == glmbx.ospa2(truth, glmbx.read(folder / name), 2, 1, 4)["ospa2"].tolist()
        )


@pytest.mark.slow
def test_tiles_give_the_same_links_and_scores_with_dates_on_one_axis(tmp_path):
    rows = gliders(objects=12).drop(columns="y").query("frame != 11")
    dates = pd.Timestamp("2031-07-08T09:00:00+05:30") + pd.to_timedelta(40 * rows["frame"], "ms")
    results = []
    for name, times in {"frames": rows["frame"], "dates": dates.map(pd.Timestamp.isoformat)}.items():
        base = {"detections": "spots.csv", "truth": "spots.csv", "evaluation": {"cutoff": 2, "window": 5}}
        tiling = {"tiles": [2], "block_frames": 20}
        path = write_experiment(tmp_path / name, base=base, tiling=tiling, skipped_frames="dropped")
        rows.assign(frame=times).to_csv(tmp_path / name / "spots.csv", index=False)
        folder = run_directly(path)
        results.append((glmbx.read(folder / "tracks.h5"), pd.read_csv(folder / "scores.csv")))
    (plain, plain_scores), (dated, scores) = results
    assert dated[["track", "detection"]].equals(plain[["track", "detection"]])
    assert plain["detection"].nunique() > 0.8 * len(rows) and set(dated["frame"]) <= set(dates)
    np.testing.assert_allclose(scores["ospa2"], plain_scores["ospa2"], rtol=1e-4)
    assert scores["frame"][1] == "2031-07-08T09:00:00.040000+05:30" and len(scores) == 29
    draw_folder(folder, folder / "figures")
    assert (folder / "figures" / "closeup.png").is_file()


def test_density_maps_find_truth_that_is_stamped_otherwise(tmp_path):
    path = write_experiment(tmp_path, base=OWN_TABLE, truth="truth.csv", evaluation={"cutoff": 2})
    rows = line((10, 10), (1, 1), FRAMES[:12])
    rows.to_csv(tmp_path / "spots.csv", index=False)
    rows.assign(track=1, frame=rows["frame"] + 0.01).to_csv(tmp_path / "truth.csv", index=False)
    maps = load_arrays(run_directly(path) / "snapshots.h5", "snapshots")["density_truth"]
    assert maps.sum(axis=(1, 2)).tolist() == [1] * 6


def test_a_run_stores_the_columns_it_chose(tmp_path):
    folder = run_directly(write_experiment(tmp_path, storage={"columns": ["velocity"]}))
    for name in STREAM_FILES:
        assert BlockReader(folder / name).column_names == ["track", "vx", "vy"]


def test_three_dimensions_are_tiled_too(tmp_path):
    scenario = {"region": [[0, 200], [0, 200], [0, 200]], "frames": 25}
    one, four = (
        pd.read_csv(
            run_directly(write_experiment(tmp_path, name, scenario=scenario, tiling={"tiles": tiles}))
            / "scores.csv"
        )
        for name, tiles in (("one", [1, 1]), ("four", [2, 1, 2]))
    )
    assert four["ospa2"].mean() == pytest.approx(one["ospa2"].mean(), rel=0.02)


def test_tiles_and_blocks_find_the_divisions_of_one_tile(tmp_path):
    scenario = cell_scenario(
        **SPARSE | {"initial_objects": 150, "region": [[0, 600], [0, 400]], "frames": 26}
    )
    base = {
        "scenario": scenario.model_dump(mode="json", exclude_none=True),
        "divisions": True,
        "smooth": True,
    }
    base |= {"model": {"process_noise": 0.9, "birth_rate": 0.2}, "evaluation": {"cutoff": 3, "window": 5}}
    tilings = {"whole": {"block_frames": 13}, "tiled": {"tiles": [3, 2], "block_frames": 13}}
    whole, tiled = (
        run_directly(write_experiment(tmp_path / k, base=base, tiling=v)) for k, v in tilings.items()
    )
    for name in STREAM_FILES:
        tracks = read_tracks(tiled / name)
        assert_sound_lineage(tracks)
        found, expected = divisions_of(tracks), divisions_of(read_tracks(whole / name))
        assert len(expected) > 400 and len(found ^ expected) < 0.02 * len(expected)
